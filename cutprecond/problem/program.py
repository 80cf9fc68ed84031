"""Translating expressions into short register programs, which `interpreter.py` runs on many points."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.problem.expression import Expression, constant, expand_small_power, in_evaluation_order
from cutprecond.problem.interpreter import CODES, evaluate
from cutprecond.problem.samples import Samples


class Program(NamedTuple):
    """Registers 0 to 2 hold the coordinates, the next ones the constants, the rest partial results.

    `instructions` has five columns. Its first entries are the row at which they end, and the address of their machine
    code or 0. Each row in between has an operation, a target register and three operand registers. The words of any
    samples follow.
    """

    instructions: Ints
    constants: Floats
    outputs: Ints  # the register of each expression
    registers: int

    def equals(self, other: "Program") -> bool:
        return all(map(np.array_equal, self[:3], other[:3]))

    def run(self, points: Floats) -> tuple[Floats, bool]:
        """The values (expressions, n) at points (dim, n), and whether all of them are finite."""
        values = np.empty((len(self.outputs), points.shape[1]))
        return values, evaluate(*self, np.ascontiguousarray(points), values)


def compile_program(expressions: Sequence[Expression]) -> Program:
    """Translate expressions, computing each distinct subexpression once."""
    numbers: dict[tuple[str, float, float], int] = {("coordinate", axis, 0): axis for axis in range(3)}
    known: dict[Expression, int] = {}
    starts: dict[Samples, int] = {}
    words: list[Ints] = []

    def number(roots: Sequence[Expression]) -> None:
        for node in in_evaluation_order(roots):
            if node.operation == "small_power":
                base = Expression("numbered", value=known[node.operands[0]])
                expanded = expand_small_power(base, node.operands[1].value)
                number([expanded])
                known[node] = known[expanded]
            elif node.samples:
                if node.samples not in starts:
                    starts[node.samples] = sum(map(len, words))
                    words.append(node.samples.words())
                look_up = Expression("look_up", (constant(starts[node.samples]), constant(node.value)))
                number([look_up])
                known[node] = known[look_up]
            elif node.operation == "numbered":
                known[node] = int(node.value)
            else:
                operands: list[float] = [known[operand] for operand in node.operands] or [node.value, 0]
                if node.operation in ("add", "multiply"):
                    operands.sort()
                known[node] = numbers.setdefault((node.operation, operands[0], operands[-1]), len(numbers))

    number(expressions)
    return _allocate(list(numbers), [known[expression] for expression in expressions], words)


def with_gradient(expression: Expression) -> Program:
    """The program of an expression and its three derivatives."""
    return compile_program([expression, *(expression.derivative(axis) for axis in range(3))])


def _allocate(steps: Sequence[tuple[str, float, float]], outputs: Sequence[int], words: Sequence[Ints]) -> Program:
    """Give each step a register, reusing those whose value is no longer needed."""
    constants = [i for i, step in enumerate(steps) if step[0] == "constant"]
    operations = {i: (CODES[name], int(a), int(b), int(b)) for i, (name, a, b) in enumerate(steps) if name in CODES}
    _fuse(operations, outputs)
    last_use = {operand: i for i, (_, *operands) in operations.items() for operand in operands}
    register = {step: place for place, step in enumerate([0, 1, 2, *constants])}
    kept = {*register, *outputs}
    count = len(register)
    instructions = []
    free: list[int] = []
    for i, (code, *operands) in operations.items():
        if not free:
            free.append(count)
            count += 1
        register[i] = free.pop()  # never an operand's register, or the loop would not vectorise
        instructions.append([code, register[i], *(register[operand] for operand in operands)])
        free += [register[operand] for operand in sorted(set(operands) - kept) if last_use[operand] == i]
    rows = np.array([[len(instructions) + 1, 0, 0, 0, 0], *instructions], np.uint64)
    return Program(
        np.concatenate([rows.ravel(), *words, np.zeros(-sum(map(len, words)) % 5, np.uint64)]).reshape(-1, 5),
        np.array([steps[i][1] for i in constants], float),
        np.array([register[output] for output in outputs], np.uint32),
        count,
    )


def _fuse(operations: dict[int, tuple[int, int, int, int]], outputs: Sequence[int]) -> None:
    """Fold each product that is used once into the sum or product that uses it, which spares a store."""
    fused = {CODES["add"]: CODES["product_plus"], CODES["multiply"]: CODES["product_times"]}
    uses = Counter([*outputs, *(operand for _, a, b, _ in operations.values() for operand in (a, b))])
    for i, (code, a, b, _) in list(operations.items()):
        for product, other in ((a, b), (b, a)) if code in fused else ():
            if uses[product] == 1 and product in operations and operations[product][0] == CODES["multiply"]:
                _, first, second, _ = operations.pop(product)
                operations[i] = fused[code], first, second, other
                break

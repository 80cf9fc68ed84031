"""Evaluating expressions on many points.

An expression becomes a short register program, and one kernel runs any program on blocks of
points that fit the first-level cache. Each instruction is then a SIMD loop, and a new formula
needs no compilation.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel, ordered_kernel
from cutprecond.core.simd import call_address
from cutprecond.problem.expression import OPERATIONS, Expression, constant, expand_small_power, in_evaluation_order
from cutprecond.problem.samples import Samples, interpolate

BLOCK = 256
STRIDE = BLOCK + 8  # or loads would wait for stores to other registers at the same offset in a page
_NAMES = (*OPERATIONS, "look_up", "product_plus", "product_times")
CODES = {name: code for code, name in enumerate(name for name in _NAMES if name != "small_power")}
(_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _SQRT, _EXP, _LOG, _SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN,
 _SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH, _ERF, _ABS, _SIGN, _MIN, _MAX, _ATAN2,
 _LOOK_UP, _PRODUCT_PLUS, _PRODUCT_TIMES) = range(len(CODES))  # fmt: skip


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
        return values, _run(*self, np.ascontiguousarray(points), values)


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
    count, instructions = len(register), []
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
    uses = Counter([*outputs, *(operand for _, a, b, _ in operations.values() for operand in (a, b))])
    for i, (code, a, b, _) in list(operations.items()):
        for product, other in ((a, b), (b, a)) if code in (_ADD, _MULTIPLY) else ():
            if uses[product] == 1 and product in operations and operations[product][0] == _MULTIPLY:
                _, first, second, _ = operations.pop(product)
                operations[i] = _PRODUCT_PLUS if code == _ADD else _PRODUCT_TIMES, first, second, other
                break


@kernel
def make_registers(constants: Floats, count: int) -> Floats:
    """The registers (count, at least BLOCK) of a program, with its constants loaded."""
    storage = np.zeros(count * STRIDE + 8)
    aligned = -np.int64(storage.ctypes.data // 8) % 8  # loads across cache lines cost double
    registers = storage[aligned : aligned + count * STRIDE].reshape(count, STRIDE)
    for k in range(len(constants)):
        for i in range(BLOCK):
            registers[3 + k, i] = constants[k]
    return registers


@ordered_kernel
def execute(instructions: Ints, r: Floats, size: int) -> None:
    """Run a program on the first `size` points in its registers."""
    if instructions[0, 1]:
        call_address(instructions[0, 1], r.ctypes.data, size)
        return
    end = int(np.int64(instructions[0, 0]))
    for k in range(1, end):
        code, t = instructions[k, 0], instructions[k, 1]
        a, b, c = instructions[k, 2], instructions[k, 3], instructions[k, 4]
        if code == _MULTIPLY:
            for i in range(size):
                r[t, i] = r[a, i] * r[b, i]
        elif code == _PRODUCT_TIMES:
            for i in range(size):
                r[t, i] = r[a, i] * r[b, i] * r[c, i]
        elif code == _PRODUCT_PLUS:
            for i in range(size):
                r[t, i] = r[a, i] * r[b, i] + r[c, i]
        elif code == _ADD:
            for i in range(size):
                r[t, i] = r[a, i] + r[b, i]
        elif code == _SUBTRACT:
            for i in range(size):
                r[t, i] = r[a, i] - r[b, i]
        elif code == _DIVIDE:
            for i in range(size):
                r[t, i] = r[a, i] / r[b, i]
        elif code == _SQRT:
            for i in range(size):
                r[t, i] = math.sqrt(r[a, i])
        elif code == _EXP:
            for i in range(size):
                r[t, i] = _exp(r[a, i])
        elif code == _MIN:
            for i in range(size):
                r[t, i] = np.minimum(r[a, i], r[b, i])
        elif code == _MAX:
            for i in range(size):
                r[t, i] = np.maximum(r[a, i], r[b, i])
        elif code == _LOOK_UP:
            start = 5 * end + int(r[a, 0])
            for i in range(size):
                r[t, i] = interpolate(instructions, start, int(r[b, 0]), r[0, i], r[1, i], r[2, i])
        else:
            for i in range(size):
                r[t, i] = _function(code, r[a, i], r[b, i])


@ordered_kernel
def execute_once(instructions: Ints, r: Floats) -> None:
    """Run a program on one point, with one number in each register."""
    end = int(np.int64(instructions[0, 0]))
    for k in range(1, end):
        code, a, b, c = instructions[k, 0], r[instructions[k, 2]], r[instructions[k, 3]], r[instructions[k, 4]]
        if code == _MULTIPLY:
            result = a * b
        elif code == _PRODUCT_PLUS:
            result = a * b + c
        elif code == _ADD:
            result = a + b
        elif code == _PRODUCT_TIMES:
            result = a * b * c
        elif code == _SUBTRACT:
            result = a - b
        elif code == _DIVIDE:
            result = a / b
        elif code == _LOOK_UP:
            result = interpolate(instructions, 5 * end + int(a), int(b), r[0], r[1], r[2])
        else:
            result = math.sqrt(a) if code == _SQRT else _exp(a) if code == _EXP else _function(code, a, b)
        r[instructions[k, 1]] = result


@kernel
def _run(instructions: Ints, constants: Floats, outputs: Ints, count: int, points: Floats, values: Floats) -> bool:
    r = make_registers(constants, count)
    finite = True
    for first in range(0, points.shape[1], BLOCK):
        start, size = np.uint64(first), min(BLOCK, points.shape[1] - first)
        for axis in range(len(points)):
            for j in range(np.uint64(size)):
                r[axis, j] = points[axis, start + j]
        execute(instructions, r, size)
        for k in range(len(outputs)):
            t = outputs[k]
            for j in range(np.uint64(size)):
                values[k, start + j] = r[t, j]
                finite &= abs(r[t, j]) < np.inf
    return finite


LOG2_HIGH, LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@ordered_kernel
def _exp(x: float) -> float:
    """exp(x) = 2ᵏ exp(x − k log 2), to rounding. Unlike the C library's, it vectorises."""
    clipped = -750.0 if x < -750.0 else 750.0 if x > 750.0 else x
    k = np.floor(clipped * 1.4426950408889634 + 0.5)
    series = _polynomial(clipped - k * LOG2_HIGH - k * LOG2_LOW)
    half = np.floor(0.5 * k)  # two factors, so that neither overflows
    return series * _power_of_two(half) * _power_of_two(k - half)


@kernel
def _polynomial(x: float) -> float:
    total = 0.0
    for coefficient in EXP_SERIES:
        total = total * x + coefficient
    return total


@ordered_kernel
def _power_of_two(k: float) -> float:
    bits = np.float64(k + (2.0**52 + 1023)).view(np.int64)  # the low bits now hold the biased exponent
    return float(np.int64(bits << 52).view(np.float64))


@ordered_kernel
def _function(code: int, a: float, b: float) -> float:
    """The operations that are evaluated one point at a time. NaN stays NaN in each."""
    if code == _SIN:
        return math.sin(a)
    if code == _COS:
        return math.cos(a)
    if code == _ABS:
        return abs(a)
    if code == _MIN:
        return a if a < b or a != a else b
    if code == _MAX:
        return a if a > b or a != a else b
    if code == _SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else a
    if code == _POWER:
        return math.pow(a, b)
    if code == _LOG:
        return math.log(a)
    if code == _ATAN2:
        return math.atan2(a, b)
    if code == _TAN:
        return math.tan(a)
    if code == _ASIN:
        return math.asin(a)
    if code == _ACOS:
        return math.acos(a)
    if code == _ATAN:
        return math.atan(a)
    if code == _SINH:
        return math.sinh(a)
    if code == _COSH:
        return math.cosh(a)
    if code == _TANH:
        return math.tanh(a)
    if code == _ASINH:
        return math.asinh(a)
    if code == _ACOSH:
        return math.acosh(a)
    if code == _ATANH:
        return math.atanh(a)
    return math.erf(a) if code == _ERF else np.nan

"""A level set with kinks as a tree of smooth members, each of which cuts a cell on its own.

`min` and `max` become `or` and `and`, also within sums. Any other kink becomes a choice between its two branches.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from cutprecond.core.arrays import Ints, Mask
from cutprecond.problem.expression import KINKS, Expression, apply, constant, in_evaluation_order
from cutprecond.problem.program import compile_program

_MOST_STEPS = 5000
"""Kinks within sums and products multiply the branches. Past this many, the level set stays in one piece."""

_OPPOSITE = {"min": "max", "max": "min"}


class _Node(NamedTuple):
    """`member` and `constant` have a number. `min`, `max`, `minus` and `choice` have operands."""

    operation: str
    operands: tuple["_Node", ...] = ()
    number: int = 0


_Key: TypeAlias = tuple[bytes, ...]
_Split: TypeAlias = tuple[str, Expression, Expression]


class _TooManyBranchesError(Exception):
    pass


class Branches:
    """The members of a level set. Its sign follows from theirs."""

    def __init__(self, level_set: Expression) -> None:
        self.members: list[Expression] = [level_set]
        self._root = _Node("member")
        self._numbers: dict[_Key, int] = {}
        self._steps = 0
        if level_set.has_kinks:
            self.members = []
            try:
                self._root = self._tree(level_set, {})
            except (_TooManyBranchesError, RecursionError):
                self.members = [level_set]

    def deciding(self, signs: Ints) -> Mask:
        """Which members may change the level set's sign in some places, (members, places).

        Args:
            signs: Each member's sign in each place, or 0 if it may vanish there.
        """
        known: dict[int, Ints] = {}
        deciding = np.zeros(signs.shape, bool)

        def sign(node: _Node) -> Ints:
            if id(node) not in known:
                known[id(node)] = _combine(node, [sign(operand) for operand in node.operands], signs)
            return known[id(node)]

        def mark(node: _Node, places: Mask) -> None:
            places = places & (sign(node) == 0)
            if not places.any():
                return
            if node.operation == "member":
                deciding[node.number] |= places
            elif node.operation == "choice":
                switch, below, above = node.operands
                mark(switch, places)
                mark(below, places & (sign(switch) <= 0))
                mark(above, places & (sign(switch) >= 0))
            else:
                for operand in node.operands:
                    mark(operand, places)

        mark(self._root, np.ones(signs.shape[1], bool))
        return deciding

    def _tree(self, level_set: Expression, decided: dict[_Key, bool]) -> _Node:
        """The tree of an expression. `decided` says of the switches above it whether they are negative."""
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise _TooManyBranchesError
        if level_set.is_constant:
            return _Node("constant", number=-1 if level_set.value < 0 else 1)
        if level_set.operation == "multiply" and level_set.operands[1].is_constant:
            inner = self._tree(level_set.operands[0], decided)
            return inner if level_set.operands[1].value > 0 else _Node("minus", (inner,))
        if level_set.operation in _OPPOSITE:
            return _Node(level_set.operation, tuple(self._tree(term, decided) for term in _chain(level_set)))
        kink = next((node for node in in_evaluation_order([level_set]) if node.operation in KINKS), None)
        if kink is None:
            number = self._numbers.setdefault(_key(level_set), len(self.members))
            if number == len(self.members):
                self.members.append(level_set)
            return _Node("member", number=number)
        if split := _split(level_set):
            return self._tree(apply(*split), decided)
        return self._choice(level_set, kink, decided)

    def _choice(self, level_set: Expression, kink: Expression, decided: dict[_Key, bool]) -> _Node:
        """One branch where the switch of a kink is negative, and the other elsewhere."""
        switch, below, above = _branches_of(kink)
        key = _key(switch)
        if key in decided:
            return self._tree(_replace(level_set, kink, below if decided[key] else above), decided)
        sides = [
            self._tree(_replace(level_set, kink, branch), decided | {key: branch is below}) for branch in (below, above)
        ]
        return _Node("choice", (self._tree(switch, decided), *sides))


def _combine(node: _Node, operands: list[Ints], signs: Ints) -> Ints:
    """The sign of a node in each place, from those of its operands and of all members."""
    if node.operation == "member":
        return np.asarray(signs[node.number])
    if node.operation == "constant":
        return np.full(signs.shape[1], node.number, np.int8)
    if node.operation == "minus":
        return -operands[0]
    if node.operation == "choice":
        switch, below, above = operands
        return np.where(switch < 0, below, np.where(switch > 0, above, below * (below == above)))
    return np.asarray(np.min(operands, axis=0) if node.operation == "min" else np.max(operands, axis=0))


def _chain(level_set: Expression) -> list[Expression]:
    """The operands of a minimum of minima, or of a maximum of maxima. A long one is too deep for recursion."""
    terms = []
    waiting = [level_set]
    while waiting:
        node = waiting.pop()
        if node.operation == level_set.operation:
            waiting += reversed(node.operands)
        else:
            terms.append(node)
    return terms


def _split(node: Expression) -> _Split | None:
    """An expression as the `min` or `max` of two others, if only sums and constant factors lie above a kink."""
    if node.operation in _OPPOSITE:
        return node.operation, *node.operands  # type: ignore[return-value]
    if node.operation == "abs":
        return "max", node.operands[0], -node.operands[0]
    is_scaled = node.operation == "multiply" and node.operands[1].is_constant
    if not is_scaled and node.operation not in ("add", "subtract"):
        return None
    left, right = node.operands
    if split := _split(left):
        operation = _OPPOSITE[split[0]] if is_scaled and right.value < 0 else split[0]
        return operation, apply(node.operation, split[1], right), apply(node.operation, split[2], right)
    if split := _split(right):
        operation = _OPPOSITE[split[0]] if node.operation == "subtract" else split[0]
        return operation, apply(node.operation, left, split[1]), apply(node.operation, left, split[2])
    return None


def _branches_of(kink: Expression) -> tuple[Expression, Expression, Expression]:
    """The switch of a kink, its value where the switch is negative, and its value elsewhere."""
    first = kink.operands[0]
    last = kink.operands[-1]
    if kink.operation == "abs":
        return first, -first, first
    if kink.operation == "sign":
        return first, constant(-1), constant(1)
    return (first - last, first, last) if kink.operation == "min" else (first - last, last, first)


def _replace(expression: Expression, old: Expression, new: Expression) -> Expression:
    """An expression with one of its nodes replaced."""
    changed = {old: new}
    for node in in_evaluation_order([expression]):
        if node is not old and any(operand in changed for operand in node.operands):
            operation = "power" if node.operation == "small_power" else node.operation
            changed[node] = apply(operation, *(changed.get(operand, operand) for operand in node.operands))
    return changed[expression]


def _key(expression: Expression) -> _Key:
    """What expressions that are written alike have in common."""
    program = compile_program([expression])
    return program.instructions.tobytes(), program.constants.tobytes(), program.outputs.tobytes()

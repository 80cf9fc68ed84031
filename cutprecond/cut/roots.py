"""Smooth level sets for kernels: their values and gradients at single points, and their roots along segments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel, lean
from cutprecond.cut.vectors import Vector, dot, in_space, minus, moved, row
from cutprecond.problem.expression import Expression
from cutprecond.problem.interpreter import execute_once
from cutprecond.problem.program import Program, with_gradient

_STRETCHES = 6
"""A segment on which a level set need not be monotone is searched in this many parts."""

MOST_ROOTS = 2 * _STRETCHES


class LevelSets(NamedTuple):
    """The programs of some level sets, one after the other. A thread needs its `own` copy."""

    instructions: Ints
    registers: Floats  # of all programs, with their constants loaded
    places: Ints  # (level sets, 6): its first instruction and register, and the registers of φ and ∇φ

    @staticmethod
    def of(programs: Sequence[Program]) -> "LevelSets":
        """From programs that give φ and its three derivatives."""
        places = np.zeros((len(programs), 6), np.int64)
        registers = np.zeros(sum(program.registers for program in programs))
        instruction = register = 0
        for number, program in enumerate(programs):
            places[number] = instruction, register, *(register + program.outputs.astype(np.int64))
            registers[register + 3 :][: len(program.constants)] = program.constants
            instruction += len(program.instructions)
            register += program.registers
        instructions = np.concatenate([np.empty((0, 5), np.uint64), *(program.instructions for program in programs)])
        return LevelSets(instructions, registers, places)

    def own(self) -> "LevelSets":
        """A copy with registers that no other thread writes to."""
        return self._replace(registers=self.registers.copy())

    def values(self, numbers: Ints, points: Floats) -> Floats:
        """At each point (dim, n), the level set with its own number."""
        return _values(self.own(), numbers, in_space(points.T))


def segment_roots(level_set: Expression, start: Floats, end: Floats) -> Floats:
    """How far along segments (dim, n) φ has a root. It must have opposite signs at their ends."""
    return _bracketed_roots(LevelSets.of([with_gradient(level_set)]), in_space(start.T), in_space(end.T))


@kernel
def _values(level_sets: LevelSets, numbers: Ints, points: Floats) -> Floats:
    values = np.empty(len(points))
    for i, number in enumerate(numbers):
        values[i] = evaluate(level_sets, number, row(points, i))[0]
    return values


@kernel
def _bracketed_roots(level_sets: LevelSets, starts: Floats, ends: Floats) -> Floats:
    roots = np.empty(len(starts))
    for i in range(len(starts)):
        start = row(starts, i)
        end = row(ends, i)
        first = evaluate(level_sets, 0, start)[0]
        last = evaluate(level_sets, 0, end)[0]
        roots[i] = _newton(level_sets, 0, start, minus(end, start), (0.0, first), (1.0, last))
    return roots


@lean
def evaluate(level_sets: LevelSets, number: int, point: Vector) -> tuple[float, Vector]:
    """φ and ∇φ of one of the level sets."""
    instructions, registers, places = level_sets
    first = places[number, 1]
    registers[first] = point[0]
    registers[first + 1] = point[1]
    registers[first + 2] = point[2]
    execute_once(instructions[places[number, 0] :], registers[first:])
    gradient = registers[places[number, 3]], registers[places[number, 4]], registers[places[number, 5]]
    return registers[places[number, 2]], gradient


@lean
def find_roots(
    level_sets: LevelSets, number: int, start: Vector, end: Vector, monotone: bool, roots: Floats
) -> tuple[int, bool]:
    """Write how far along a segment one level set changes its sign, in ascending order.

    Returns the number of roots, and whether φ is negative at the start. Unless it is known to be `monotone`, the
    segment is split at its extrema first.
    """
    step = minus(end, start)
    stretches = 1 if monotone else _STRETCHES
    count = 0
    value, gradient = evaluate(level_sets, number, start)
    starts_negative = value < 0
    left = (0.0, value)
    left_slope = dot(gradient, step)
    for stretch in range(1, stretches + 1):
        value, gradient = evaluate(level_sets, number, moved(start, stretch / stretches, step))
        right = (stretch / stretches, value)
        right_slope = dot(gradient, step)
        middle = left
        if not monotone and left_slope * right_slope < 0:
            middle = _extremum(level_sets, number, start, step, left[0], right[0], left_slope)
        for before, after in ((left, middle), (middle, right)):
            if (before[1] < 0) != (after[1] < 0):
                roots[count] = _newton(level_sets, number, start, step, before, after)
                count += 1
        left = right
        left_slope = right_slope
    return count, starts_negative


@lean
def _extremum(
    level_sets: LevelSets, number: int, start: Vector, step: Vector, low: float, high: float, first_slope: float
) -> tuple[float, float]:
    """Where φ's slope along start + t·step changes its sign between two values of t, and φ there."""
    middle = value = 0.0
    for _ in range(30):
        middle = (low + high) / 2
        value, gradient = evaluate(level_sets, number, moved(start, middle, step))
        low, high = (middle, high) if dot(gradient, step) * first_slope > 0 else (low, middle)
    return middle, value


@lean
def _newton(
    level_sets: LevelSets,
    number: int,
    start: Vector,
    step: Vector,
    before: tuple[float, float],
    after: tuple[float, float],
) -> float:
    """The root of φ(start + t·step) between two pairs (t, φ). It bisects whenever Newton's step would leave them."""
    low = before[0]
    high = after[0]
    t = low + (high - low) * before[1] / (before[1] - after[1])
    t = t if low <= t <= high else (low + high) / 2
    for _ in range(60):
        value, gradient = evaluate(level_sets, number, moved(start, t, step))
        low, high = (t, high) if (value < 0) == (before[1] < 0) else (low, t)
        change = value / dot(gradient, step)
        if abs(change) < 1e-8:  # the next error is its square
            return min(max(t - change, low), high)
        t = t - change if low < t - change < high else (low + high) / 2
    return t

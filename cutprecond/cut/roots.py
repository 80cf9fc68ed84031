"""The roots of a level set along a segment, from a program that gives φ and its three derivatives."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.problem.expression import Expression
from cutprecond.problem.interpreter import execute_once
from cutprecond.problem.program import with_gradient

_STRETCHES = 6
MAX_ROOTS = 2 * _STRETCHES


def segment_roots(level_set: Expression, start: Floats, end: Floats) -> Floats:
    """How far along segments (dim, n) φ has a root. It must have opposite signs at their ends."""
    lines = np.zeros((start.shape[1], 2, 3))
    lines[:, 0, : len(start)] = start.T
    lines[:, 1, : len(start)] = (end - start).T
    return _bracketed_roots(*with_gradient(level_set), lines)


@kernel
def _bracketed_roots(instructions: Ints, constants: Floats, outputs: Ints, registers: int, lines: Floats) -> Floats:
    r = scalar_registers(constants, registers)
    roots = np.empty(len(lines))
    for i in range(len(lines)):
        first = _along(instructions, outputs, r, lines[i], 0.0)
        last = _along(instructions, outputs, r, lines[i], 1.0)
        roots[i] = _newton(instructions, outputs, r, lines[i], 0.0, first[0], 1.0, last[0])
    return roots


@kernel
def scalar_registers(constants: Floats, count: int) -> Floats:
    registers = np.zeros(count)
    for k in range(len(constants)):
        registers[3 + k] = constants[k]
    return registers


@kernel
def evaluate(
    instructions: Ints, outputs: Ints, r: Floats, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    r[0] = x
    r[1] = y
    r[2] = z
    execute_once(instructions, r)
    return r[outputs[0]], r[outputs[1]], r[outputs[2]], r[outputs[3]]


@kernel
def _along(instructions: Ints, outputs: Ints, r: Floats, line: Floats, t: float) -> tuple[float, float]:
    """φ and dφ/dt at line[0] + t·line[1]."""
    x = line[0, 0] + t * line[1, 0]
    y = line[0, 1] + t * line[1, 1]
    z = line[0, 2] + t * line[1, 2]
    value, gx, gy, gz = evaluate(instructions, outputs, r, x, y, z)
    return value, gx * line[1, 0] + gy * line[1, 1] + gz * line[1, 2]


@kernel
def find_roots(
    instructions: Ints, outputs: Ints, r: Floats, line: Floats, rough: bool, roots: Floats, count: int
) -> int:
    """Insert the sign changes in 0 < t < 1 among the first `count` ascending `roots`, and return the new count.

    Unless the line is `rough`, φ is monotone on it. A rough one is split at its extrema first.
    """
    stretches = _STRETCHES if rough else 1
    left = 0.0
    left_value, left_slope = _along(instructions, outputs, r, line, left)
    for stretch in range(1, stretches + 1):
        right = stretch / stretches
        right_value, right_slope = _along(instructions, outputs, r, line, right)
        middle = left
        middle_value = left_value
        if rough and left_slope * right_slope < 0:
            low = left
            high = right
            for _ in range(30):
                middle = (low + high) / 2
                middle_value, slope = _along(instructions, outputs, r, line, middle)
                low, high = (middle, high) if slope * left_slope > 0 else (low, middle)
        for a, at_a, b, at_b in ((left, left_value, middle, middle_value), (middle, middle_value, right, right_value)):
            if (at_a < 0 <= at_b) or (at_b < 0 <= at_a):
                root = _newton(instructions, outputs, r, line, a, at_a, b, at_b)
                k = count
                while roots[k - 1] > root:
                    roots[k] = roots[k - 1]
                    k -= 1
                roots[k] = root
                count = count + 1
        left = right
        left_value = right_value
        left_slope = right_slope
    return count


@kernel
def _newton(
    instructions: Ints, outputs: Ints, r: Floats, line: Floats, a: float, at_a: float, b: float, at_b: float
) -> float:
    """Newton's method, which bisects whenever it would leave the bracket."""
    t = min(max(a + (b - a) * at_a / (at_a - at_b), a), b)
    for _ in range(60):
        value, slope = _along(instructions, outputs, r, line, t)
        a, b = (t, b) if (value < 0) == (at_a < 0) else (a, t)
        step = value / slope
        if abs(step) < 1e-8:  # the next error is its square
            return min(max(t - step, a), b)
        t = t - step if a < t - step < b else (a + b) / 2
    return t

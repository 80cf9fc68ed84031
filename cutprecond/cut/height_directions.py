"""Bisecting simplices until each has an edge along which the level set is steadily monotone."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.cut.roots import evaluate, scalar_registers

MARGIN = 0.15
MARGIN_AT_KINKS = 0.35
"""Between the samples of a degree 4 lattice, a resolved function dips by less than this part of its range, and a cone
by less than that. The wider one serves only outside: inside, it would chase the seams of abutting shapes."""

_STEADY = 0.5
"""An edge serves if φ's derivative along it varies by less than this factor."""

_DEPTH_PAST_BUDGET = 6


def surely_signed(low: Floats, high: Floats) -> Mask:
    """Whether a function with this range on the lattice has no zero."""
    return np.maximum(low, -high) > MARGIN * (high - low)


@kernel
def split(
    instructions: Ints,
    constants: Floats,
    outputs: Ints,
    registers: int,
    images: Floats,
    functions: Ints,
    max_depths: Ints,
    samples: Floats,
    leaves_each: int,
    max_turn: float,
    margin: float,
) -> tuple[Ints, Floats, Floats, Ints, Mask]:
    """Bisect simplices into leaves on which the edge from corner 0 to corner 1 serves every function.

    Returns each leaf's simplex, its corners in that simplex's barycentric coordinates, its share of the
    volume, the functions that may vanish in it, and whether it is rough: no edge serves. A triangle is
    also bisected if Γ's normal turns by about `max_turn`, as it does at a corner. In a tetrahedron that would
    follow a whole edge of Γ, at great cost and for no gain.
    """
    r = scalar_registers(constants, registers)
    n = images.shape[2]
    width = n * n + 4  # a row of the stack or of the leaves: the corners, depth, functions, simplex, roughness
    stack = np.zeros((max_depths.max() + 2 if len(images) else 1, width))
    leaves = np.empty((64, width))
    count = 0
    corners = np.empty((n, 3))
    merit = np.empty((n, n))
    strength = np.empty((n, n))
    for item in range(len(images)):
        for k in range(n * n):
            stack[0, k] = k % (n + 1) == 0
        stack[0, -4] = 0
        stack[0, -3] = functions[item]
        stack[0, -2] = item
        top = 0
        budget = count + leaves_each
        while top >= 0:
            row = stack[top]
            active = 0
            turn = 0.0
            merit[:] = 1.0
            strength[:] = 0.0
            for f in range(images.shape[1]):
                if int(row[-3]) >> f & 1:
                    _image(corners, row, images[item, f])
                    spread = _rate_edges(instructions, outputs, r, corners, samples, merit, strength, margin)
                    active = active | (spread >= 0) << f
                    turn = spread if (images.shape[1], n) == (1, 3) else 0.0
            a, b = _best_edge(merit)
            row[-3] = active
            row[-1] = merit[a, b] < _STEADY or turn > max_turn
            if row[-1] and row[-4] < max_depths[item] and (count < budget or row[-4] < _DEPTH_PAST_BUDGET):
                _image(corners, row, images[item, 0])
                _bisect(row, stack[top + 1], corners, merit)
                top += 1
                continue
            if merit[a, b] <= 0:
                a, b = _best_edge(strength)
            for k in range(n):  # a < b, so these swaps bring them to the front
                row[k], row[a * n + k] = row[a * n + k], row[k]
                row[n + k], row[b * n + k] = row[b * n + k], row[n + k]
            leaves = with_room(leaves, count + 1)
            for k in range(width):
                leaves[count, k] = row[k]
            count = count + 1
            top = top - 1
    parent = np.empty(count, np.int64)
    inner = np.empty((count, n, n))
    size = np.empty(count)
    crossing = np.empty(count, np.int64)
    rough = np.empty(count, np.bool_)
    for i in range(count):
        size[i] = 0.5 ** leaves[i, -4]
        crossing[i] = leaves[i, -3]
        parent[i] = leaves[i, -2]
        rough[i] = leaves[i, -1] > 0
        for k in range(n * n):
            inner[i, k // n, k % n] = leaves[i, k]
    return parent, inner, size, crossing, rough


@kernel
def _image(corners: Floats, row: Floats, outer: Floats) -> None:
    n = len(corners)
    for i in range(n):
        for axis in range(3):
            corners[i, axis] = 0.0
            for j in range(n):
                corners[i, axis] += row[i * n + j] * outer[j, axis]


@kernel
def _rate_edges(
    instructions: Ints,
    outputs: Ints,
    r: Floats,
    corners: Floats,
    samples: Floats,
    merit: Floats,
    strength: Floats,
    margin: float,
) -> float:
    """Lower each edge's merit to min/max of φ's derivative along it, and return how much ∇φ varies.

    Returns −1 instead if φ has no zero on the simplex.
    """
    n = len(corners)
    heights = np.empty((len(samples), n))  # ∇φ · (corner − corner 0) at each sample
    low = np.inf
    high = -np.inf
    steepest = 0.0
    for q in range(len(samples)):
        x = y = z = 0.0
        for i in range(n):
            x = x + samples[q, i] * corners[i, 0]
            y = y + samples[q, i] * corners[i, 1]
            z = z + samples[q, i] * corners[i, 2]
        value, gx, gy, gz = evaluate(instructions, outputs, r, x, y, z)
        low = min(low, value)
        high = max(high, value)
        for i in range(n):
            height = (
                gx * (corners[i, 0] - corners[0, 0])
                + gy * (corners[i, 1] - corners[0, 1])
                + gz * (corners[i, 2] - corners[0, 2])
            )
            heights[q, i] = height if abs(height) < np.inf else 0.0
            steepest = max(steepest, abs(heights[q, i]))
    if low >= margin * (high - low) or -high >= MARGIN * (high - low):
        return -1.0
    spread = 0.0
    for a in range(n):
        for b in range(a + 1, n):
            least = np.inf
            most = -np.inf
            for q in range(len(samples)):
                least = min(least, heights[q, b] - heights[q, a])
                most = max(most, heights[q, b] - heights[q, a])
                strength[a, b] += abs(heights[q, b] - heights[q, a])
            # An edge nearly parallel to Γ is steady too, but its roots are ill-conditioned.
            merit[a, b] = min(merit[a, b], max(least, -most) / (max(most, -least) + 0.02 * steepest + 1e-300))
            spread = max(spread, (most - least) / (steepest + 1e-300))
    return spread


@kernel
def _best_edge(score: Floats) -> tuple[int, int]:
    first = 0
    second = 1
    for a in range(len(score)):
        for b in range(a + 1, len(score)):
            if score[a, b] > score[first, second]:
                first = a
                second = b
    return first, second


@kernel
def _bisect(row: Floats, other: Floats, corners: Floats, lengths: Floats) -> None:
    """Halve the longest edge, and leave the two halves of the simplex in `row` and `other`."""
    n = len(corners)
    lengths[:] = 0.0
    for a in range(n):
        for b in range(n):
            for axis in range(3):
                lengths[a, b] += (corners[a, axis] - corners[b, axis]) ** 2
    a, b = _best_edge(lengths)
    row[-4] += 1
    for k in range(len(row)):
        other[k] = row[k]
    for k in range(n):
        row[a * n + k] = other[b * n + k] = (row[a * n + k] + row[b * n + k]) / 2


@kernel
def with_room(table: Floats, rows: int) -> Floats:
    if rows <= len(table):
        return table
    larger = np.empty((2 * rows, table.shape[1]))
    for i in range(len(table)):
        for k in range(table.shape[1]):
            larger[i, k] = table[i, k]
    return larger

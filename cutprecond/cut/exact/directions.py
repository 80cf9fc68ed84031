"""Choosing the directions in which a simplex is swept, from samples of the members that may cross it.

With corners a, b, c, d, lines run along the edge ab, and slices lie parallel to the face abc. The integrals over lines
and slices are smooth between their breaks if three things are *steady*, which means that they vary by a small factor:
each member's slope along the lines; its slope within a slice on each face where the lines end; and the angle at which
two members cross within a slice.
"""

import math
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import lean
from cutprecond.cut.roots import LevelSets, evaluate
from cutprecond.cut.rules import lattice
from cutprecond.cut.vectors import dot, length, minus, moved, row

MOST_MEMBERS = 62
"""Each has a bit of a 64-bit number."""

_DIP = 0.4
"""Between the samples, a function dips by less than this share of its distance from a linear one, even at a cone."""

_GRAZING = 1e-3
"""A direction at less than this angle to a surface is not steady, since its roots are ill-conditioned."""

_MOST_TURN = 1.5
"""A gradient that varies by this share of its size is as bad as a slope that vanishes."""

_FALLBACK = 0.2
"""Where no slices are steady, steady lines alone count this much."""

_COINCIDENT = 1e-11
"""Two members are the same surface if they differ by less than this share of their range."""


class Samples(NamedTuple):
    """Room for the members' values on a lattice in one simplex. A member's *slot* is its place in the cell's list."""

    lattice: Floats  # (samples, corners): barycentric coordinates, beginning with the corners in turn
    values: Floats  # (slots + 1, samples). The last row is spare
    heights: Floats  # (slots + 1, samples, corners): ∇φ · (corner − first corner)
    steepness: Floats  # (slots,): the largest |∇φ|
    crossed: Ints  # (slots,): a bit for each face on which it may vanish
    meeting: Ints  # (slots,): a bit for each earlier slot whose member it may meet

    @staticmethod
    def room(corners: int) -> "Samples":
        """For simplices with this many corners."""
        points = lattice(corners - 1, 4).T
        first = points.argmax(axis=0)
        points = np.vstack([points[first], np.delete(points, first, axis=0)])
        values = np.zeros((MOST_MEMBERS + 1, len(points)))
        heights = np.zeros((MOST_MEMBERS + 1, *points.shape))
        crossed, meeting = np.zeros((2, MOST_MEMBERS), np.int64)
        return Samples(points, values, heights, np.zeros(MOST_MEMBERS), crossed, meeting)


@lean
def take_samples(
    level_sets: LevelSets, members: Ints, active: int, corners: Floats, samples: Samples
) -> tuple[int, int]:
    """Sample the `members` whose slots are `active` in a simplex.

    Returns the bits of those that may vanish in it, and of those that are negative in all of it.
    """
    negative = 0
    for slot in range(len(members)):
        if not active >> slot & 1:
            continue
        _sample(level_sets, members[slot], slot, corners, samples)
        sign = _sure_sign(samples, slot, -1)
        if sign:
            active ^= 1 << slot
            negative |= (sign < 0) << slot
            continue
        samples.crossed[slot] = 0
        for face in range(len(corners)):
            samples.crossed[slot] |= (_sure_sign(samples, slot, face) == 0) << face
        samples.meeting[slot] = 0
        for other in range(slot):
            if active >> other & 1 and _may_meet(samples, slot, other):
                samples.meeting[slot] |= 1 << other
    return active, negative


@lean
def _sample(level_sets: LevelSets, member: int, slot: int, corners: Floats, samples: Samples) -> None:
    first = row(corners, 0)
    samples.steepness[slot] = 0.0
    for q in range(len(samples.lattice)):
        point = first
        for k in range(1, len(corners)):
            point = moved(point, samples.lattice[q, k], minus(row(corners, k), first))
        samples.values[slot, q], gradient = evaluate(level_sets, member, point)
        if not length(gradient) < math.inf:  # as at the centre of a ball
            gradient = (0.0, 0.0, 0.0)
        samples.steepness[slot] = max(samples.steepness[slot], length(gradient))
        for k in range(len(corners)):
            samples.heights[slot, q, k] = dot(gradient, minus(row(corners, k), first))


@lean
def _sure_sign(samples: Samples, slot: int, face: int) -> int:
    """The sign that a sampled function keeps on a face, or with −1 in the whole simplex. 0 if it may vanish.

    Close to zero, it still keeps its sign if its tangent plane at the closest sample does. So a member that touches a
    face along an edge does not cross it.
    """
    values = samples.values[slot]
    sign = 1 if values[1 if face == 0 else 0] > 0 else -1
    closest = -1
    bend = 0.0
    for q in range(len(values)):
        if face < 0 or samples.lattice[q, face] == 0:
            if not sign * values[q] > 0:
                return 0
            closest = q if closest < 0 or abs(values[q]) < abs(values[closest]) else closest
            linear = 0.0
            for k in range(samples.lattice.shape[1]):
                linear += samples.lattice[q, k] * values[k]
            bend = max(bend, abs(values[q] - linear))
    if abs(values[closest]) > _DIP * bend:
        return sign
    heights = samples.heights[slot, closest]
    at_first_corner = values[closest]
    for k in range(len(heights)):
        at_first_corner -= samples.lattice[closest, k] * heights[k]
    for k in range(len(heights)):
        if k != face and sign * (at_first_corner + heights[k]) <= 0:
            return 0
    return sign


@lean
def _may_meet(samples: Samples, slot: int, other: int) -> bool:
    """Two members have no common zero if one, less the multiple of the other that is closest to it, has none."""
    values = samples.values
    heights = samples.heights
    count = values.shape[1]
    mean = 0.0
    for q in range(count):
        mean += values[other, q] / count
    product = square = 0.0
    for q in range(count):
        product += values[slot, q] * (values[other, q] - mean)
        square += (values[other, q] - mean) ** 2
    largest = difference = 0.0
    for q in range(count):
        values[MOST_MEMBERS, q] = values[slot, q] - product / square * values[other, q]
        for k in range(samples.heights.shape[2]):
            heights[MOST_MEMBERS, q, k] = heights[slot, q, k] - product / square * heights[other, q, k]
        largest = max(largest, abs(values[slot, q]))
        difference = max(difference, abs(values[MOST_MEMBERS, q]))
    return difference > _COINCIDENT * largest and _sure_sign(samples, MOST_MEMBERS, -1) == 0


@lean
def best_order(samples: Samples, active: int, slots: int, corners: Floats) -> tuple[tuple[int, int, int], float, float]:
    """The corners a, b and c that are best for the sweep; how steady the lines then are, and how steady all is."""
    count = len(corners)
    best = ((0, 1, count - 1), 0.0, 0.0)
    highest = -math.inf
    straightness = 1.0
    for a in range(count):
        for b in range(a + 1, count):
            along = 1.0
            for slot in range(slots):
                if active >> slot & 1:
                    along = min(along, _steadiness(samples, slot, corners, a, b, -1))
                    straightness = min(straightness, 1 - _turn(samples, slot, corners, a, b) / _MOST_TURN)
            for c in range(count):
                if c != a and c != b and along > highest:
                    steadiness = min(along, _across(samples, active, slots, corners, a, b, c))
                    merit = max(steadiness, _FALLBACK * along) if along > 0 else along
                    if merit > highest:
                        highest = merit
                        best = ((a, b, c), along, steadiness)
    return best[0], best[1], min(best[2], straightness)


@lean
def _across(samples: Samples, active: int, slots: int, corners: Floats, a: int, b: int, c: int) -> float:
    """How steady the breaks within the slices are."""
    steadiness = 1.0
    for slot in range(slots):
        if not active >> slot & 1:
            continue
        for end, opposite in ((a, b), (b, a)):
            if len(corners) == 4 and samples.crossed[slot] >> opposite & 1:
                steadiness = min(steadiness, _steadiness(samples, slot, corners, end, c, opposite))
        for other in range(slot):
            if samples.meeting[slot] >> other & 1:
                steadiness = min(steadiness, _crossing_steadiness(samples, slot, other, a, b, c))
    return steadiness


@lean
def _slopes(samples: Samples, slot: int, a: int, b: int, face: int) -> tuple[float, float]:
    """The range of a member's slope along the edge ab, on a face or with −1 in the whole simplex."""
    low = math.inf
    high = -math.inf
    for q in range(len(samples.lattice)):
        if face < 0 or samples.lattice[q, face] == 0:
            slope = samples.heights[slot, q, b] - samples.heights[slot, q, a]
            low = min(low, slope)
            high = max(high, slope)
    return low, high


@lean
def _steadiness(samples: Samples, slot: int, corners: Floats, a: int, b: int, face: int) -> float:
    """The least slope along the edge ab over the largest. It is negative if the slope changes its sign."""
    low, high = _slopes(samples, slot, a, b, face)
    grazing = _GRAZING * samples.steepness[slot] * length(minus(row(corners, b), row(corners, a))) if face < 0 else 0.0
    return max(low, -high) / (max(high, -low) + grazing + 1e-300)


@lean
def _turn(samples: Samples, slot: int, corners: Floats, a: int, b: int) -> float:
    """How much the gradient varies along the edge ab, as a share of its size."""
    low, high = _slopes(samples, slot, a, b, -1)
    return float((high - low) / (samples.steepness[slot] * length(minus(row(corners, b), row(corners, a))) + 1e-300))


@lean
def _crossing_steadiness(samples: Samples, slot: int, other: int, a: int, b: int, c: int) -> float:
    """The least Jacobian of two members in the plane abc over the largest."""
    low = math.inf
    high = -math.inf
    for q in range(len(samples.lattice)):
        first = samples.heights[slot, q]
        second = samples.heights[other, q]
        jacobian = (first[b] - first[a]) * (second[c] - second[a]) - (first[c] - first[a]) * (second[b] - second[a])
        low = min(low, jacobian)
        high = max(high, jacobian)
    return max(low, -high) / (max(high, -low) + 1e-300)

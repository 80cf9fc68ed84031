"""Sweeping one simplex by parallel lines, which the curved members divide into segments (after Saye, 2015).

A tetrahedron is swept by slices, and a slice or any other triangle by lines. Both are placed at Gauss points between
*breaks*: the places where a member crosses an edge, or where members cross each other. `directions.py` sees to it
that the integrals are smooth in between.
"""

import math
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import lean
from cutprecond.cut.exact.directions import MOST_MEMBERS
from cutprecond.cut.roots import MOST_ROOTS, LevelSets, evaluate, find_roots
from cutprecond.cut.rules import simplex_rule
from cutprecond.cut.vectors import ORIGIN, Vector, between, cross, dot, length, minus, moved, put, times

MOST_GAUSS = 16

WHOLE, SEGMENTS, POINTS = range(3)
"""What a sweep finds: simplices that no member crosses, segments of lines, and points on the members."""

_SLICES, _LINES, _ROOTS, _FOUND = range(4)
"""The rows of `Work.breaks`."""

_SAME_BREAK = 1e-14
_STARTS = ((0.3, 0.3, 0.0), (0.05, 0.05, 0.0), (0.9, 0.05, 0.0), (0.05, 0.9, 0.0))
"""From where Newton's method seeks the crossings of two members in a triangle."""


class Found(NamedTuple):
    """Tables with a row for each thing found. Rows beyond their end are only counted."""

    counts: Ints  # of WHOLE, SEGMENTS and POINTS
    labels: Ints  # (3, rows, 3): the simplex, the bits of the negative members, and for a point its member's slot
    whole: Floats  # the weight, and the corners
    segments: Floats  # the weight, and both ends
    points: Floats  # the weight, the point, and the normal, which points to where its member is positive


class Work(NamedTuple):
    """Room for a sweep, and its Gauss rules."""

    breaks: Floats
    slots: Ints  # of the member at each root of a line
    nodes: Floats  # row n begins with the n Gauss points
    weights: Floats

    @staticmethod
    def room() -> "Work":
        nodes, weights = np.zeros((2, MOST_GAUSS + 1, MOST_GAUSS))
        for count in range(1, MOST_GAUSS + 1):
            nodes[count, :count], weights[count, :count] = simplex_rule(1, 2 * count - 1)
        size = 3 * MOST_MEMBERS * MOST_ROOTS
        return Work(np.zeros((4, size)), np.zeros(size, np.int64), nodes, weights)


class Task(NamedTuple):
    """What stays the same while one simplex is swept."""

    simplex: int
    members: Ints  # by slot
    meeting: Ints  # by slot: a bit for each earlier slot whose member it may meet
    active: int  # the bits of the members that may vanish
    negative: int  # the bits of the others that are negative
    monotone: bool  # whether the members are so along the lines
    steady: bool  # whether each break within a slice occurs at most once
    slices: int  # Gauss points between two breaks
    lines: int
    on_members: bool  # whether points on the members are wanted


@lean
def sweep_tetrahedron(
    level_sets: LevelSets, task: Task, work: Work, found: Found, corners: tuple[Vector, ...], volume: float
) -> None:
    """Sweep a tetrahedron by slices parallel to its first three corners."""
    a, b, c, d = corners
    breaks = work.breaks[_SLICES]
    count = _start(breaks)
    for corner in (a, b, c):
        count = _break_at_roots(level_sets, task, work, corner, d, False, breaks, count)
    for first, second in ((a, b), (a, c), (b, c)):
        count = _break_at_crossings(level_sets, task, (first, second, d), len(_STARTS), breaks, count)
    count = _break_at_junctions(level_sets, task, corners, breaks, count)
    for k in range(count - 1):
        width = breaks[k + 1] - breaks[k]
        for q in range(task.slices):
            u = breaks[k] + width * work.nodes[task.slices, q]
            weight = 3 * volume * (1 - u) ** 2 * width * work.weights[task.slices, q]
            triangle = between(a, d, u), between(b, d, u), between(c, d, u)
            sweep_triangle(level_sets, task, work, found, triangle, weight, task.steady)


@lean
def sweep_triangle(
    level_sets: LevelSets,
    task: Task,
    work: Work,
    found: Found,
    corners: tuple[Vector, Vector, Vector],
    area: float,
    monotone: bool,
) -> None:
    """Sweep a triangle by lines parallel to its first edge. `monotone` says if the members are on the other edges."""
    a, b, c = corners
    breaks = work.breaks[_LINES]
    count = _start(breaks)
    for corner in (a, b):
        count = _break_at_roots(level_sets, task, work, corner, c, monotone, breaks, count)
    count = _break_at_crossings(level_sets, task, corners, 1 if task.steady else len(_STARTS), breaks, count)
    for k in range(count - 1):
        width = breaks[k + 1] - breaks[k]
        for q in range(task.lines):
            v = breaks[k] + width * work.nodes[task.lines, q]
            weight = 2 * area * (1 - v) * width * work.weights[task.lines, q]
            sweep_line(level_sets, task, work, found, between(a, c, v), between(b, c, v), weight)


@lean
def sweep_line(
    level_sets: LevelSets, task: Task, work: Work, found: Found, start: Vector, end: Vector, weight: float
) -> None:
    """Divide a line at its roots. Signs follow from the order of the roots, so members that coincide agree on them."""
    roots = work.breaks[_ROOTS]
    own = work.breaks[_FOUND]
    negative = task.negative
    count = 0
    for slot in range(len(task.members)):
        if task.active >> slot & 1:
            number, starts_negative = find_roots(level_sets, task.members[slot], start, end, task.monotone, own)
            negative |= starts_negative << slot
            for k in range(number):
                place = count
                while place > 0 and roots[place - 1] > own[k]:
                    roots[place] = roots[place - 1]
                    work.slots[place] = work.slots[place - 1]
                    place -= 1
                roots[place] = own[k]
                work.slots[place] = slot
                count += 1
    roots[count] = 1.0
    before = 0.0
    for k in range(count + 1):
        point = between(start, end, roots[k])
        place = add_row(found, SEGMENTS, task.simplex, negative, 0)
        if place >= 0:
            found.segments[place, 0] = weight * (roots[k] - before)
            put(found.segments, place, 1, between(start, end, before))
            put(found.segments, place, 4, point)
        before = roots[k]
        if k == count:
            break
        slot = work.slots[k]
        negative ^= 1 << slot
        if not task.on_members:
            continue
        gradient = evaluate(level_sets, task.members[slot], point)[1]
        area = weight * length(gradient) / abs(dot(gradient, minus(end, start)))
        place = add_row(found, POINTS, task.simplex, negative | 1 << slot, slot) if area < math.inf else -1
        if place >= 0:
            found.points[place, 0] = area
            put(found.points, place, 1, point)
            put(found.points, place, 4, times(1 / length(gradient), gradient))


@lean
def add_row(found: Found, kind: int, simplex: int, negative: int, slot: int) -> int:
    """Label the next row of one of the tables. Returns its place, or −1 if the table is full."""
    place = found.counts[kind]
    found.counts[kind] += 1
    if place >= found.labels.shape[1]:
        return -1
    found.labels[kind, place, 0] = simplex
    found.labels[kind, place, 1] = negative
    found.labels[kind, place, 2] = slot
    return int(place)


@lean
def _start(breaks: Floats) -> int:
    breaks[0] = 0.0
    breaks[1] = 1.0
    return 2


@lean
def _insert(breaks: Floats, count: int, value: float) -> int:
    """Put a new value between 0 and 1 among the ascending breaks, and return their number."""
    if not 0 < value < 1 or count == len(breaks):
        return count
    place = 1
    while breaks[place] < value:
        place += 1
    if min(breaks[place] - value, value - breaks[place - 1]) < _SAME_BREAK:
        return count
    for k in range(count, place, -1):
        breaks[k] = breaks[k - 1]
    breaks[place] = value
    return count + 1


@lean
def _break_at_roots(
    level_sets: LevelSets,
    task: Task,
    work: Work,
    start: Vector,
    end: Vector,
    monotone: bool,
    breaks: Floats,
    count: int,
) -> int:
    """Add the places where the members cross an edge."""
    roots = work.breaks[_FOUND]
    for slot in range(len(task.members)):
        if task.active >> slot & 1:
            for k in range(find_roots(level_sets, task.members[slot], start, end, monotone, roots)[0]):
                count = _insert(breaks, count, roots[k])
    return count


@lean
def _break_at_crossings(
    level_sets: LevelSets, task: Task, corners: tuple[Vector, Vector, Vector], starts: int, breaks: Floats, count: int
) -> int:
    """Add the places where two members cross in a triangle, as shares of the way to its last corner."""
    a, b, c = corners
    for slot in range(len(task.members)):
        for other in range(slot if task.active >> slot & 1 else 0):
            for k in range(starts if task.meeting[slot] >> other & 1 else 0):
                members = task.members[slot], task.members[other], -1
                count = _insert(breaks, count, _common_zero(level_sets, members, (a, b, c, a), _STARTS[k])[1])
    return count


@lean
def _break_at_junctions(
    level_sets: LevelSets, task: Task, corners: tuple[Vector, ...], breaks: Floats, count: int
) -> int:
    """Add the places where three members meet in a tetrahedron, as shares of the way to its last corner."""
    for slot in range(len(task.members)):
        for second in range(slot if task.active >> slot & 1 else 0):
            for third in range(second if task.meeting[slot] >> second & 1 else 0):
                if (task.meeting[slot] & task.meeting[second]) >> third & 1:
                    members = task.members[slot], task.members[second], task.members[third]
                    count = _insert(breaks, count, _common_zero(level_sets, members, corners, (0.25, 0.25, 0.25))[2])
    return count


@lean
def _common_zero(
    level_sets: LevelSets, members: tuple[int, int, int], corners: tuple[Vector, ...], start: Vector
) -> Vector:
    """Where three members vanish in a tetrahedron, in its coordinates, by Newton's method. If nowhere, its origin.

    With −1 for the third member, the zero is sought in the plane of the first three corners.
    """
    origin = corners[0]
    edges = minus(corners[1], origin), minus(corners[2], origin), minus(corners[3], origin)
    at = start
    for _ in range(30):
        point = moved(moved(moved(origin, at[0], edges[0]), at[1], edges[1]), at[2], edges[2])
        first, first_slopes = _along_edges(level_sets, members[0], point, edges)
        second, second_slopes = _along_edges(level_sets, members[1], point, edges)
        third, third_slopes = _along_edges(level_sets, members[2], point, edges)
        minors = cross(second_slopes, third_slopes)
        step = moved(times(first, minors), second, cross(third_slopes, first_slopes))
        step = times(1 / dot(first_slopes, minors), moved(step, third, cross(first_slopes, second_slopes)))
        at = moved(at, -1 / max(1.0, 2 * length(step)), step)
        depth = min(at[0], at[1], at[2], 1 - at[0] - at[1] - at[2])
        if not (depth > -1 and length(step) < math.inf):
            break
        if length(step) < 1e-8:
            return at if depth > -1e-9 else ORIGIN
    return ORIGIN


@lean
def _along_edges(
    level_sets: LevelSets, member: int, point: Vector, edges: tuple[Vector, Vector, Vector]
) -> tuple[float, Vector]:
    """A member's value, and its slopes along three edges. The member −1 stands for the third coordinate, which is 0."""
    if member < 0:
        return 0.0, (0.0, 0.0, 1.0)
    value, gradient = evaluate(level_sets, member, point)
    return value, (dot(gradient, edges[0]), dot(gradient, edges[1]), dot(gradient, edges[2]))

"""Dividing simplices by curved members. Each is bisected until it has steady directions, and is then swept."""

import math
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel, lean
from cutprecond.core.lists import Lists
from cutprecond.cut.exact.directions import Samples, best_order, take_samples
from cutprecond.cut.exact.fragments import Fragments
from cutprecond.cut.exact.sweep import (
    MOST_GAUSS,
    POINTS,
    SEGMENTS,
    WHOLE,
    Found,
    Task,
    Work,
    add_row,
    sweep_line,
    sweep_tetrahedron,
    sweep_triangle,
)
from cutprecond.cut.roots import LevelSets
from cutprecond.cut.vectors import between, length, minus, put, row

_STEADY = 0.5
"""A simplex is bisected if it is less steady than this."""

_MONOTONE = 0.2
"""If it stays less steady than this, a member may cross a line more than once."""

_MOST_HALVES = {2: 2000, 3: 300}
"""By dimension. A point where members touch costs a few for each bisection. No number would cure a whole line."""

_SMALLEST = 1e-7
"""A simplex is not bisected once its edges are shorter than this share of the first one's."""

_TOLERANCE = {2: 1e-14, 3: 1e-7}
"""By dimension, the relative error that the Gauss rules are chosen for."""

_ROWS_PER_SIMPLEX = 400


class Signed(NamedTuple):
    """Fragments whose owners are the simplices that they came from."""

    fragments: Fragments
    negative: Ints  # for each, a bit for each member of its simplex's list that is negative on it


class Swept(NamedTuple):
    """What curved members make of some simplices."""

    within: list[Signed]  # these fill the simplices
    on_members: Signed  # points, whose own member counts as negative. Their normals point to where it is not
    slots: Ints  # for each of those points, its member's place in the list


class _Limits(NamedTuple):
    slices: int  # the fewest Gauss points, for the polynomials
    lines: int
    tolerance: float
    on_members: bool


class _Halves(NamedTuple):
    """The queue of a simplex's parts."""

    corners: Floats
    shares: Floats  # of the simplex's volume
    bits: Ints  # (parts, 2): the members that may vanish, and the others that are negative


def divide_by_curves(simplices: Fragments, members: Lists, level_sets: LevelSets, dim: int, degree: int) -> Swept:
    """Divide simplices of any dimension, so that polynomials of a degree can be integrated on each part.

    Args:
        simplices: Cells, parts of cells, or parts of their faces.
        members: For each, the numbers of the level sets that may cross it.
        level_sets: All curved members.
        dim: Of the space. Only in simplices of this dimension are points put on the members.
        degree: Of the polynomials.
    """
    count, corners, _ = simplices.corners.shape
    plain = np.flatnonzero(members.lengths == 0)
    untouched = simplices if len(plain) == count else simplices.take(plain)
    rows = _ROWS_PER_SIMPLEX * (count - len(plain))
    limits = _Limits(degree // 2 + 2, (degree + 1) // 2 + 1, _TOLERANCE[dim], corners == dim + 1)
    most = _MOST_HALVES[dim]
    halves = _Halves(np.empty((most, corners, 3)), np.empty(most), np.empty((most, 2), np.int64))
    while True:
        tables = np.empty((rows, 1 + 3 * corners)), np.empty((rows, 7)), np.empty((rows, 7))
        found = Found(np.zeros(3, np.int64), np.empty((3, rows, 3), np.int64), *tables)
        if rows:
            given = simplices.corners, simplices.weights, members.starts, members.members, level_sets.own(), limits
            _divide(*given, Samples.room(corners), Work.room(), halves, found)
        if found.counts.max() <= rows:
            break
        rows = int(found.counts.max()) + _ROWS_PER_SIMPLEX * MOST_GAUSS**2  # a sweep may be taken back

    def signed(kind: int, corner_count: int) -> Signed:
        owners, negative, _ = found.labels[kind, : found.counts[kind]].T.copy()
        table = tables[kind][: len(owners)]
        points = table[:, 1 : 1 + 3 * corner_count].copy().reshape(-1, corner_count, 3)
        inherited = simplices.normals[owners] if len(simplices.normals) else simplices.normals
        normals = table[:, 4:].copy() if kind == POINTS else inherited
        return Signed(Fragments(owners, points, table[:, 0].copy(), normals), negative)

    kept = Signed(untouched._replace(owners=plain), np.zeros(len(plain), np.int64))
    within = [kept, signed(WHOLE, corners), signed(SEGMENTS, 2)]
    slots = found.labels[POINTS, : found.counts[POINTS], 2]
    return Swept(within, signed(POINTS, 1), slots)


@kernel
def _divide(
    simplices: Floats,
    weights: Floats,
    starts: Ints,
    listed: Ints,
    level_sets: LevelSets,
    limits: _Limits,
    samples: Samples,
    work: Work,
    halves: _Halves,
    found: Found,
) -> None:
    """The halves wait in a queue, so that all parts of a simplex are bisected equally often when it is full."""
    for simplex in range(len(simplices)):
        members = listed[starts[simplex] : starts[simplex + 1]]
        for k in range(simplices.shape[1]):
            put(halves.corners[0], k, 0, row(simplices[simplex], k))
        halves.shares[0] = 1.0
        halves.bits[0, 0] = (1 << len(members)) - 1
        halves.bits[0, 1] = 0
        smallest = _SMALLEST * _longest_edge(halves.corners[0])[2]
        count = 1 if len(members) else 0
        part = 0
        while part < count:
            corners = halves.corners[part]
            active, negative = take_samples(level_sets, members, halves.bits[part, 0], corners, samples)
            negative |= halves.bits[part, 1]
            order, along, steadiness = best_order(samples, active, len(members), corners)
            may_bisect = len(corners) > 2 and count + 2 <= len(halves.shares) and _longest_edge(corners)[2] > smallest
            if active and steadiness < _STEADY and may_bisect:
                _bisect(halves, part, count, active, negative)
                count += 2
            else:
                gauss = _gauss_points(max(steadiness, _STEADY), limits.tolerance / halves.shares[part])
                counts = max(gauss, limits.slices), max(gauss, limits.lines)
                monotone = along > _MONOTONE, steadiness > _MONOTONE
                task = Task(simplex, members, samples.meeting, active, negative, *monotone, *counts, limits.on_members)
                _sweep(level_sets, task, work, found, corners, order, weights[simplex] * halves.shares[part])
            part += 1


@lean
def _gauss_points(steadiness: float, tolerance: float) -> int:
    """A slope that falls to the share s puts a square root so near that each point gains ((1 − s)/(1 + s))²."""
    gain = max((1 - steadiness) / (1 + steadiness), 1e-30) ** 2
    return min(math.ceil(math.log(tolerance) / math.log(gain)), MOST_GAUSS)


@lean
def _sweep(
    level_sets: LevelSets,
    task: Task,
    work: Work,
    found: Found,
    corners: Floats,
    order: tuple[int, int, int],
    weight: float,
) -> None:
    """Sweep a simplex with its corners in an order. If no line meets a member, it is kept whole."""
    first = found.counts[SEGMENTS]
    points = found.counts[POINTS]
    a = row(corners, order[0])
    b = row(corners, order[1])
    c = row(corners, order[2])
    negative = task.negative
    if task.active:
        if len(corners) == 4:
            d = row(corners, 6 - order[0] - order[1] - order[2])
            sweep_tetrahedron(level_sets, task, work, found, (a, b, c, d), weight)
        elif len(corners) == 3:
            sweep_triangle(level_sets, task, work, found, (a, b, c), weight, False)
        else:
            sweep_line(level_sets, task, work, found, a, b, weight)
        if found.counts[SEGMENTS] > found.labels.shape[1] or found.counts[POINTS] > points:
            return
        negative = found.labels[SEGMENTS, first, 1]
        for place in range(first, found.counts[SEGMENTS]):
            if found.labels[SEGMENTS, place, 1] != negative:
                return
        found.counts[SEGMENTS] = first
    place = add_row(found, WHOLE, task.simplex, negative, 0)
    if place >= 0:
        found.whole[place, 0] = weight
        for k in range(len(corners)):
            put(found.whole, place, 1 + 3 * k, row(corners, k))


@lean
def _longest_edge(corners: Floats) -> tuple[int, int, float]:
    """Its ends, and its length."""
    longest = (0, 1, 0.0)
    for a in range(len(corners)):
        for b in range(a):
            size = length(minus(row(corners, a), row(corners, b)))
            if size > longest[2] * (1 + 1e-9):  # rounding breaks no ties
                longest = (a, b, size)
    return longest


@lean
def _bisect(halves: _Halves, part: int, count: int, active: int, negative: int) -> None:
    """Halve the longest edge of a part, and put both halves at the end of the queue."""
    corners = halves.corners[part]
    a, b, _ = _longest_edge(corners)
    for half, moving in ((count, a), (count + 1, b)):
        for k in range(len(corners)):
            put(halves.corners[half], k, 0, row(corners, k))
        put(halves.corners[half], moving, 0, between(row(corners, a), row(corners, b), 0.5))
        halves.shares[half] = halves.shares[part] / 2
        halves.bits[half, 0] = active
        halves.bits[half, 1] = negative

"""Flat, convex polygons in kernels. In 2D one is a segment.

Their corners lie on a heap, since allocating each polygon would take several times as long as clipping it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import inlined, lean
from cutprecond.cut.vectors import Vector, between, cross, dot, length, minus, moved, put, row, times

Result = TypeVar("Result")

Plane: TypeAlias = tuple[Vector, float]
"""The unit normal n and the offset d of the points with n·x = d. *Behind* it, n·x < d."""

Polygon: TypeAlias = tuple[int, int]
"""The row of its first corner on the heap, and the number of its corners."""

_FIRST_ROWS = 20_000


class Heap(NamedTuple):
    """Room for corners. A kernel frees those from some row on by setting `used[0]` back."""

    corners: Floats  # (rows, 3)
    used: Ints  # the rows in use, and 1 if there were ever too few


def with_heap(work: Callable[..., Result], *arguments: Any) -> Result:
    """Call `work(heap, *arguments)`, and again with a larger heap for as long as that runs out."""
    rows = _FIRST_ROWS
    while True:
        heap = Heap(np.empty((rows, 3)), np.zeros(2, np.int64))
        result = work(heap, *arguments)
        if not heap.used[1]:
            return result
        rows *= 8


@inlined
def _has_room(heap: Heap, rows: int) -> bool:
    if heap.used[0] + rows > len(heap.corners):
        heap.used[1] = 1
    return not heap.used[1]


@inlined
def _push(heap: Heap, point: Vector) -> None:
    put(heap.corners, heap.used[0], 0, point)
    heap.used[0] += 1


@inlined
def corner(heap: Heap, polygon: Polygon, number: int) -> Vector:
    return row(heap.corners, polygon[0] + number)


@inlined
def plane_in(table: Floats, number: int) -> Plane:
    """The plane in a row of four numbers."""
    return row(table, number), table[number, 3]


@inlined
def reverse(plane: Plane) -> Plane:
    """The same plane, facing the other way."""
    return times(-1.0, plane[0]), -plane[1]


@inlined
def heights(heap: Heap, polygon: Polygon, plane: Plane) -> tuple[float, float]:
    """The least and the greatest height of a polygon's corners over a plane."""
    low = math.inf
    high = -math.inf
    for k in range(polygon[1]):
        height = dot(plane[0], corner(heap, polygon, k)) - plane[1]
        low = min(low, height)
        high = max(high, height)
    return low, high


@inlined
def behind(heap: Heap, polygon: Polygon, plane: Plane, least: float) -> Polygon:
    """The part of a polygon behind a plane. It has no corners unless it reaches deeper than `least`."""
    low, high = heights(heap, polygon, plane)
    if low >= -least:
        return 0, 0
    return polygon if high <= 0 else _clipped(heap, polygon, plane)


@lean
def _clipped(heap: Heap, polygon: Polygon, plane: Plane) -> Polygon:
    count = polygon[1]
    begin = heap.used[0]
    for k in range(count if _has_room(heap, 2 * count) else 0):
        start = corner(heap, polygon, k)
        end = corner(heap, polygon, k + 1 if k + 1 < count else 0)
        first = dot(plane[0], start) - plane[1]
        second = dot(plane[0], end) - plane[1]
        if first <= 0:
            _push(heap, start)
        if (first < 0 < second or second < 0 < first) and (count > 2 or k == 0):
            _push(heap, between(start, end, first / (first - second)))
    return begin, heap.used[0] - begin


@lean
def sheet(heap: Heap, plane: Plane, reach: float, dim: int) -> Polygon:
    """A polygon that holds all points of a plane within `reach` of the origin."""
    normal = plane[0]
    centre = times(plane[1], normal)
    first = cross(normal, (0.0, 0.0, 1.0) if abs(normal[2]) < 0.7 else (1.0, 0.0, 0.0))
    first = times(reach / length(first), first)
    second = cross(normal, first) if dim == 3 else (0.0, 0.0, 0.0)
    begin = heap.used[0]
    for k in range(2 * dim - 2 if _has_room(heap, 4) else 0):
        along = 1.0 if k in (1, 2) else -1.0
        across = 1.0 if k > 1 else -1.0
        _push(heap, moved(moved(centre, along, first), across, second))
    return begin, heap.used[0] - begin


@lean
def polygon_of(heap: Heap, corners: Floats, origin: Vector, without: int) -> Polygon:
    """The polygon of some corners but the one numbered `without`, in coordinates from an origin."""
    begin = heap.used[0]
    for k in range(len(corners) if _has_room(heap, len(corners)) else 0):
        if k != without:
            _push(heap, minus(row(corners, k), origin))
    return begin, heap.used[0] - begin


@inlined
def fan_area(heap: Heap, polygon: Polygon, number: int, dim: int) -> float:
    """The area of the simplex of a polygon's first corner and the dim − 1 corners that follow corner `number`."""
    apex = corner(heap, polygon, 0)
    first = minus(corner(heap, polygon, number + 1), apex)
    return length(first) if dim == 2 else length(cross(first, minus(corner(heap, polygon, number + 2), apex))) / 2


@inlined
def put_fan_corners(heap: Heap, polygon: Polygon, number: int, dim: int, origin: Vector, corners: Floats) -> None:
    """Write the corners of that simplex of `fan_area`, whose polygon is given from an origin, into the last rows."""
    for k in range(dim):
        put(corners, len(corners) - dim + k, 0, moved(origin, 1.0, corner(heap, polygon, number + k if k else 0)))

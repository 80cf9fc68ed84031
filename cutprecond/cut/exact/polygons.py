"""Flat, convex polygons in kernels. One is an array (corners, 3), which in 2D holds the two ends of a segment."""

import math
from typing import TypeAlias

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.jit import inlined, ordered_kernel
from cutprecond.cut.vectors import Vector, between, cross, dot, length, minus, moved, put, row, times

Plane: TypeAlias = tuple[Vector, float]
"""The unit normal n and the offset d of the points with n·x = d. *Behind* it, n·x < d."""


@inlined
def plane_in(table: Floats, number: int) -> Plane:
    """The plane in a row of four numbers."""
    return row(table, number), table[number, 3]


@inlined
def reverse(plane: Plane) -> Plane:
    """The same plane, facing the other way."""
    return times(-1.0, plane[0]), -plane[1]


@inlined
def heights(polygon: Floats, plane: Plane) -> tuple[float, float]:
    """The least and the greatest height of a polygon's corners over a plane."""
    low = math.inf
    high = -math.inf
    for k in range(len(polygon)):
        height = dot(plane[0], row(polygon, k)) - plane[1]
        low = min(low, height)
        high = max(high, height)
    return low, high


@ordered_kernel
def behind(polygon: Floats, plane: Plane, least: float) -> Floats:
    """The part of a polygon behind a plane. It has no corners unless it reaches deeper than `least`."""
    low, high = heights(polygon, plane)
    if low >= -least:
        return polygon[:0]
    if high <= 0:
        return polygon
    count = len(polygon)
    part = np.empty((2 * count, 3))
    size = 0
    for k in range(count):
        start = row(polygon, k)
        end = row(polygon, (k + 1) % count)
        first = dot(plane[0], start) - plane[1]
        second = dot(plane[0], end) - plane[1]
        if first <= 0:
            put(part, size, 0, start)
            size += 1
        if (first < 0 < second or second < 0 < first) and (count > 2 or k == 0):
            put(part, size, 0, between(start, end, first / (first - second)))
            size += 1
    return part[:size]


@ordered_kernel
def sheet(plane: Plane, reach: float, dim: int) -> Floats:
    """A polygon that holds all points of a plane within `reach` of the origin."""
    normal = plane[0]
    centre = times(plane[1], normal)
    first = cross(normal, (0.0, 0.0, 1.0) if abs(normal[2]) < 0.7 else (1.0, 0.0, 0.0))
    first = times(reach / length(first), first)
    polygon = np.empty((2 * dim - 2, 3))
    if dim == 2:
        put(polygon, 0, 0, moved(centre, -1.0, first))
        put(polygon, 1, 0, moved(centre, 1.0, first))
        return polygon
    second = cross(normal, first)
    for k, (along, across) in enumerate(((-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0))):
        put(polygon, k, 0, moved(moved(centre, along, first), across, second))
    return polygon


@ordered_kernel
def shifted(corners: Floats, origin: Vector) -> Floats:
    """A polygon in coordinates from another origin."""
    polygon = np.empty((len(corners), 3))
    for k in range(len(corners)):
        put(polygon, k, 0, minus(row(corners, k), origin))
    return polygon


@inlined
def fan_area(polygon: Floats, number: int, dim: int) -> float:
    """The area of the simplex of a polygon's first corner and the dim − 1 corners that follow corner `number`."""
    first = minus(row(polygon, number + 1), row(polygon, 0))
    return length(first) if dim == 2 else length(cross(first, minus(row(polygon, number + 2), row(polygon, 0)))) / 2


@ordered_kernel
def append_fan_corners(table: list[float], polygon: Floats, number: int, dim: int, origin: Vector) -> None:
    """Append the coordinates of the corners of that simplex of `fan_area`, whose polygon is given from an origin."""
    for k in range(dim):
        for coordinate in moved(origin, 1.0, row(polygon, number + k if k else 0)):
            table.append(coordinate)

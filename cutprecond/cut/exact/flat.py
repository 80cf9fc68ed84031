"""Dividing cells by flat members into convex *leaves*, as Badia, Martorell and Verdugo (2022) do for STL files.

Each cell gets a binary tree of planes. A polygon splits only the leaves that it passes through.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import ordered_kernel
from cutprecond.core.lists import Lists
from cutprecond.cut.exact.fragments import Fragments
from cutprecond.cut.exact.polygons import (
    Heap,
    Plane,
    Polygon,
    behind,
    corner,
    fan_area,
    heights,
    plane_in,
    polygon_of,
    put_fan_corners,
    reverse,
    sheet,
    with_heap,
)
from cutprecond.cut.exact.simplex_table import ROWS_PER_POLYGON, SimplexTable, Touching, add_simplex
from cutprecond.cut.exact.trees import Trees, add_caps
from cutprecond.cut.vectors import ORIGIN, Vector, dot, in_space, length, minus, moved, put, row
from cutprecond.mesh.base import Maps

_NOISE = 1e-2
"""A polygon that enters a leaf by less than this share of the tie only touches it."""

_FLAT = 1e-7
"""A face that lies closer to a corner of its leaf than this share of the tie holds that corner."""

_Polygons: TypeAlias = list[tuple[Polygon, Plane]]


class FlatMembers(NamedTuple):
    """Whole planes, and polygons."""

    normals: Floats  # (n, 3)
    corners: Floats  # (n, 4, 3). The first lies in the plane
    counts: Ints  # how many corners each has, or 0 for a whole plane


def face_planes(maps: Maps) -> Floats:
    """The planes of the faces of simplices, (cells, faces, 4), from each one's origin and facing outwards."""
    gradients = np.concatenate([-maps.inverse.sum(axis=0)[None], maps.inverse]).transpose(2, 0, 1)
    lengths = np.linalg.norm(gradients, axis=2)
    planes = np.zeros((*lengths.shape, 4))
    planes[:, :, :3] = in_space(-gradients / lengths[:, :, None])
    planes[:, 0, 3] = 1 / lengths[:, 0]
    return planes


def divide_by_planes(maps: Maps, listed: Lists, members: FlatMembers, tie: float) -> tuple[Trees, Fragments, Touching]:
    """Divide simplices by the members that are `listed` for each.

    A plane that cuts less than the share `tie` of h off a leaf leaves it whole. Returns the trees, the simplices of
    each leaf, and where the leaves of each cell touch.
    """
    dim = len(maps.origin)
    origins = in_space(maps.origin.T)
    corners = in_space(np.pad(maps.jacobian, ((0, 0), (1, 0), (0, 0))).T)
    arguments = origins, corners, face_planes(maps), tie * maps.h, *listed, members
    rows = ROWS_PER_POLYGON * (len(origins) + len(listed.members))
    while True:
        simplices = SimplexTable.room(rows, dim + 1)
        touching = SimplexTable.room(rows, dim)
        roots, planes, children, leaf_cells = with_heap(_divide, *arguments, simplices, touching)
        if (needed := max(simplices.size[0], touching.size[0])) <= rows:
            break
        rows = needed
    trees = Trees(roots, origins, planes.reshape(-1, 4), children.reshape(-1, 2), leaf_cells)
    return trees, simplices.fragments(), touching.touching()


@ordered_kernel
def _divide(
    heap: Heap,
    origins: Floats,
    corners: Floats,
    walls: Floats,
    ties: Floats,
    starts: Ints,
    listed: Ints,
    members: FlatMembers,
    simplices: SimplexTable,
    touching: SimplexTable,
) -> tuple[Ints, Floats, Ints, Ints]:
    """A leaf that waits to be split is its faces and the polygons in it, each with its plane, and its link's place."""
    dim = corners.shape[1] - 1
    roots = np.empty(len(origins), np.int64)
    planes = [0.0][:0]
    children = [0][:0]
    leaf_cells = [0][:0]
    simplices.size[0] = touching.size[0] = 0
    for cell in range(len(origins)):
        heap.used[0] = 0
        origin = row(origins, cell)
        reach = 0.0
        for k in range(dim + 1):
            reach = max(reach, 2 * length(row(corners[cell], k)))
        faces = [(polygon_of(heap, corners[cell], ORIGIN, k), plane_in(walls[cell], k)) for k in range(dim + 1)]
        cuts = faces[:0]
        for member in listed[starts[cell] : starts[cell + 1]]:
            normal = row(members.normals, member)
            plane = normal, dot(normal, minus(row(members.corners[member], 0), origin))
            own = members.corners[member, : members.counts[member]]
            polygon = polygon_of(heap, own, origin, -1) if len(own) else sheet(heap, plane, reach, dim)
            cuts.append((_within(heap, polygon, faces, _NOISE * ties[cell]), plane))
        cuts = [cut for cut in cuts if cut[0][1]]
        caps = [(0, (0, 0))][:0]
        waiting = [(faces, cuts, -1)]
        while waiting and not heap.used[1]:
            faces, cuts, place = waiting.pop()
            plane, splits = _next_cut(heap, faces, cuts, ties[cell])
            link = len(children) // 2 if splits else ~len(leaf_cells)
            if place < 0:
                roots[cell] = link
            else:
                children[place] = link
            if not splits:
                _add_simplices(heap, simplices, faces, len(leaf_cells), origin, _FLAT * ties[cell])
                leaf_cells.append(cell)
                continue
            cap = _within(heap, sheet(heap, plane, reach, dim), faces, 0.0)
            caps.append((link, cap))
            for number in (plane[0][0], plane[0][1], plane[0][2], plane[1]):
                planes.append(number)
            for side in (plane, reverse(plane)):
                half = _all_behind(heap, faces, side, 0.0)
                half.append((cap, side))
                waiting.append((half, _all_behind(heap, cuts, side, _NOISE * ties[cell]), len(children)))
                children.append(0)
        if caps and not heap.used[1]:
            first = caps[0][0]
            own_planes = np.array(planes[4 * first :]).reshape(-1, 4)
            own_children = np.array(children[2 * first :]).reshape(-1, 2)
            add_caps(heap, touching, caps, own_planes, own_children, cell, origin)
    return roots, np.array(planes), np.array(children), np.array(leaf_cells)


@ordered_kernel
def _within(heap: Heap, polygon: Polygon, faces: _Polygons, least: float) -> Polygon:
    """The part of a polygon that reaches behind all faces of a leaf by more than `least`."""
    for _, wall in faces:
        polygon = behind(heap, polygon, wall, least)
    return polygon


@ordered_kernel
def _all_behind(heap: Heap, polygons: _Polygons, plane: Plane, least: float) -> _Polygons:
    """The parts of some polygons that reach behind a plane by more than `least`."""
    parts = polygons.copy()
    count = 0
    for polygon, own in polygons:
        parts[count] = behind(heap, polygon, plane, least), own
        count += parts[count][0][1] > 0
    del parts[count:]
    return parts


@ordered_kernel
def _next_cut(heap: Heap, faces: _Polygons, cuts: _Polygons, tie: float) -> tuple[Plane, bool]:
    """Take polygons off the list until the plane of one splits a leaf. Those from the middle keep its tree low."""
    while cuts:
        plane = cuts.pop(len(cuts) // 2)[1]
        lowest = highest = 0.0
        for polygon, _ in faces:
            low, high = heights(heap, polygon, plane)
            lowest = min(lowest, low)
            highest = max(highest, high)
        if min(-lowest, highest) > tie:
            return plane, True
    return faces[0][1], False


@ordered_kernel
def _add_simplices(heap: Heap, table: SimplexTable, faces: _Polygons, leaf: int, origin: Vector, flat: float) -> None:
    """Add the simplices between a corner of a leaf and the faces that do not hold it."""
    dim = table.corners.shape[1] - 1
    apex = _best_apex(heap, faces, flat)
    for polygon, plane in faces:
        height = plane[1] - dot(plane[0], apex)
        for number in range(polygon[1] - dim + 1 if height > flat else 0):
            place = add_simplex(table, (leaf, leaf, leaf), height * fan_area(heap, polygon, number, dim) / dim)
            if place >= 0:
                put(table.corners[place], 0, 0, moved(origin, 1.0, apex))
                put_fan_corners(heap, polygon, number, dim, origin, table.corners[place])


@ordered_kernel
def _best_apex(heap: Heap, faces: _Polygons, flat: float) -> Vector:
    """The corner of a leaf's largest face whose own faces have the most triangles, so that few simplices remain."""
    largest = faces[0][0]
    for polygon, _ in faces:
        largest = polygon if polygon[1] > largest[1] else largest
    best = most = 0
    for k in range(largest[1]):
        saved = 0
        for polygon, plane in faces:
            saved += (polygon[1] - 2) * (plane[1] - dot(plane[0], corner(heap, largest, k)) <= flat)
        if saved > most:
            best = k
            most = saved
    return corner(heap, largest, best)

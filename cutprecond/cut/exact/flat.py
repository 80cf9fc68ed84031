"""Dividing cells by flat members into convex *leaves*, as Badia, Martorell and Verdugo (2022) do for STL files.

Each cell gets a binary tree of planes. A polygon splits only the leaves that it passes through. Where two leaves
touch, in one cell or across a face, is found by sending a polygon down both their trees.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import inlined, lean, ordered_kernel
from cutprecond.core.lists import Lists
from cutprecond.cut.exact.fragments import NO_NORMALS, Fragments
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
from cutprecond.cut.vectors import Vector, dot, in_space, length, minus, moved, put, row
from cutprecond.mesh.base import Maps

_NOISE = 1e-2
"""A polygon that enters a leaf by less than this share of the tie only touches it."""

_FLAT = 1e-7
"""A face that lies closer to a corner of its leaf than this share of the tie holds that corner."""

_ROWS_PER_POLYGON = 12
"""The first guess at how many simplices come of each cell, face or member."""

_ORIGIN = (0.0, 0.0, 0.0)

_Polygons: TypeAlias = list[tuple[Polygon, Plane]]


class FlatMembers(NamedTuple):
    """Whole planes, and polygons."""

    normals: Floats  # (n, 3)
    corners: Floats  # (n, 4, 3). The first lies in the plane
    counts: Ints  # how many corners each has, or 0 for a whole plane


class Trees(NamedTuple):
    """The trees of some cells. A link is the number of a node, or ~leaf."""

    roots: Ints  # the link of each cell
    origins: Floats  # (cells, 3): from which the planes of each are given
    planes: Floats  # (nodes, 4)
    children: Ints  # (nodes, 2): the links behind the plane, and before it
    leaf_cells: Ints  # the cell of each leaf

    @staticmethod
    def join(batches: Sequence["Trees"]) -> "Trees":
        """The trees of consecutive batches of cells."""
        cells = nodes = leaves = 0
        renumbered = []
        for trees in batches:
            roots, children = (link + np.where(link < 0, -leaves, nodes) for link in (trees.roots, trees.children))
            renumbered.append(trees._replace(roots=roots, children=children, leaf_cells=trees.leaf_cells + cells))
            cells += len(trees.roots)
            nodes += len(trees.planes)
            leaves += len(trees.leaf_cells)
        return Trees(*map(np.concatenate, zip(*renumbered, strict=True)))

    def leaves_at(self, cells: Ints, points: Floats) -> Ints:
        """The leaf at one point (n, 3) in each of some cells."""
        links = self.roots[cells]
        points = points - self.origins[cells]
        while len(inner := np.flatnonzero(links >= 0)):
            planes = self.planes[links[inner]]
            before = (planes[:, :3] * points[inner]).sum(axis=1) >= planes[:, 3]
            links[inner] = self.children[links[inner], before.astype(np.int64)]
        return ~links


class Touching(NamedTuple):
    """Simplices along which two leaves touch."""

    fragments: Fragments  # their normals point from the first leaf to the second
    leaves: Ints  # (2, n)


class _Table(NamedTuple):
    """Room for simplices. Those beyond its end are only counted."""

    size: Ints  # one number
    labels: Ints  # (3, rows): the owner, and two leaves
    corners: Floats
    weights: Floats
    normals: Floats

    @staticmethod
    def room(rows: int, corners: int) -> "_Table":
        numbers = np.empty((rows, corners, 3)), np.empty(rows), np.empty((rows, 3))
        return _Table(np.zeros(1, np.int64), np.empty((3, rows), np.int64), *numbers)

    def fragments(self) -> Fragments:
        """A copy of the simplices, without normals."""
        own = slice(self.size[0])
        return Fragments(self.labels[0, own].copy(), self.corners[own].copy(), self.weights[own].copy(), NO_NORMALS)

    def touching(self) -> Touching:
        own = slice(self.size[0])
        fragments = Fragments(self.labels[0, own], self.corners[own], self.weights[own], self.normals[own])
        return Touching(fragments, self.labels[1:, own])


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
    rows = _ROWS_PER_POLYGON * (len(origins) + len(listed.members))
    while True:
        simplices = _Table.room(rows, dim + 1)
        touching = _Table.room(rows, dim)
        roots, planes, children, leaf_cells = with_heap(_divide, *arguments, simplices, touching)
        if (needed := max(simplices.size[0], touching.size[0])) <= rows:
            break
        rows = needed
    trees = Trees(roots, origins, planes.reshape(-1, 4), children.reshape(-1, 2), leaf_cells)
    return trees, simplices.fragments(), touching.touching()


def overlay(trees: Trees, cells: Ints, corners: Floats, normals: Floats) -> Touching:
    """Where leaves touch across some faces. The owner of each fragment is its face.

    Args:
        trees: Of all cells.
        cells: The cell before each face and that behind it, (2, faces). With −1 for the second, its leaf is −1 too.
        corners: Of the faces, (faces, dim, 3).
        normals: (faces, 3), out of the first cell.
    """
    rows = 2 * _ROWS_PER_POLYGON * len(corners)
    while True:
        table = _Table.room(rows, corners.shape[1])
        with_heap(_overlay, *trees[:4], np.ascontiguousarray(cells), corners, normals, table)
        if table.size[0] <= rows:
            break
        rows = table.size[0]
    touching = table.touching()
    touching.leaves[1, cells[1, touching.fragments.owners] < 0] = -1
    return touching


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
    simplices: _Table,
    touching: _Table,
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
        faces = [(polygon_of(heap, corners[cell], _ORIGIN, k), plane_in(walls[cell], k)) for k in range(dim + 1)]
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
            _add_caps(heap, touching, caps, own_planes, own_children, cell, origin)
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


@inlined
def _add_row(table: _Table, labels: tuple[int, int, int], weight: float) -> int:
    """Begin the next row of a table. Returns its place, or −1 if the table is full."""
    place = table.size[0]
    table.size[0] += 1
    if place >= len(table.weights):
        return -1
    for k in range(3):
        table.labels[k, place] = labels[k]
    table.weights[place] = weight
    return int(place)


@ordered_kernel
def _add_simplices(heap: Heap, table: _Table, faces: _Polygons, leaf: int, origin: Vector, flat: float) -> None:
    """Add the simplices between a corner of a leaf and the faces that do not hold it."""
    dim = table.corners.shape[1] - 1
    apex = _best_apex(heap, faces, flat)
    for polygon, plane in faces:
        height = plane[1] - dot(plane[0], apex)
        for number in range(polygon[1] - dim + 1 if height > flat else 0):
            place = _add_row(table, (leaf, leaf, leaf), height * fan_area(heap, polygon, number, dim) / dim)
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


class _Way(NamedTuple):
    """Two subtrees, down which a polygon is sent in turn."""

    links: tuple[int, int]
    first: int  # the node with which the tables of planes and children begin
    offset: Vector  # the origin of the second subtree's planes, as seen from that of the first
    owner: int
    normal: Vector
    origin: Vector


@ordered_kernel
def _add_caps(
    heap: Heap,
    table: _Table,
    caps: list[tuple[int, Polygon]],
    planes: Floats,
    children: Ints,
    cell: int,
    origin: Vector,
) -> None:
    """Add where the leaves of one cell touch. Each node comes with its plane's *cap*: its polygon in that node."""
    first = caps[0][0]
    waiting = [(0, 0, (0, 0))]
    for node, cap in caps:
        links = children[node - first, 0], children[node - first, 1]
        way = _Way(links, first, _ORIGIN, cell, row(planes, node - first), origin)
        _descend(heap, table, cap, way, planes, children, waiting)


@ordered_kernel
def _overlay(
    heap: Heap,
    roots: Ints,
    origins: Floats,
    planes: Floats,
    children: Ints,
    cells: Ints,
    corners: Floats,
    normals: Floats,
    table: _Table,
) -> None:
    table.size[0] = 0
    waiting = [(0, 0, (0, 0))]
    for face in range(len(corners)):
        heap.used[0] = 0
        here = cells[0, face]
        there = cells[1, face]
        origin = row(origins, here)
        links = roots[here], roots[there] if there >= 0 else ~0
        way = _Way(links, 0, minus(row(origins, there), origin), face, row(normals, face), origin)
        _descend(heap, table, polygon_of(heap, corners[face], origin, -1), way, planes, children, waiting)


@ordered_kernel
def _descend(
    heap: Heap,
    table: _Table,
    polygon: Polygon,
    way: _Way,
    planes: Floats,
    children: Ints,
    waiting: list[tuple[int, int, Polygon]],
) -> None:
    """Add a polygon's part in each pair of leaves. `waiting` is room for the parts, each with its two links."""
    used = heap.used[0]
    waiting[0] = way.links[0], way.links[1], polygon
    count = 1
    while count:
        count -= 1
        back, front, polygon = waiting[count]
        if back < 0 and front < 0:
            _add_touching(heap, table, (way.owner, ~back, ~front), polygon, way)
            continue
        node = (back if back >= 0 else front) - way.first
        normal = row(planes, node)
        plane = normal, planes[node, 3] + (0.0 if back >= 0 else dot(normal, way.offset))
        for child in range(2):
            part = behind(heap, polygon, reverse(plane) if child else plane, 0.0)
            if count == len(waiting):
                waiting.append(waiting[0])
            waiting[count] = (children[node, child], front, part) if back >= 0 else (back, children[node, child], part)
            count += part[1] > 0
    heap.used[0] = used


@lean
def _add_touching(heap: Heap, table: _Table, labels: tuple[int, int, int], polygon: Polygon, way: _Way) -> None:
    """Add the simplices of a polygon."""
    dim = table.corners.shape[1]
    for number in range(polygon[1] - dim + 1):
        area = fan_area(heap, polygon, number, dim)
        place = _add_row(table, labels, area) if area > 0 else -1
        if place >= 0:
            put(table.normals, place, 0, way.normal)
            put_fan_corners(heap, polygon, number, dim, way.origin, table.corners[place])

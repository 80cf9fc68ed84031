"""The binary trees of planes that divide cells into convex leaves.

Where two leaves touch, in one cell or across a face, is found by sending a polygon down both their trees.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import lean, ordered_kernel
from cutprecond.cut.exact.polygons import (
    Heap,
    Polygon,
    behind,
    fan_area,
    polygon_of,
    put_fan_corners,
    reverse,
    with_heap,
)
from cutprecond.cut.exact.simplex_table import ROWS_PER_POLYGON, SimplexTable, Touching, add_simplex
from cutprecond.cut.vectors import ORIGIN, Vector, dot, minus, put, row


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


def overlay(trees: Trees, cells: Ints, corners: Floats, normals: Floats) -> Touching:
    """Where leaves touch across some faces. The owner of each fragment is its face.

    Args:
        trees: Of all cells.
        cells: The cell before each face and that behind it, (2, faces). With −1 for the second, its leaf is −1 too.
        corners: Of the faces, (faces, dim, 3).
        normals: (faces, 3), out of the first cell.
    """
    rows = 2 * ROWS_PER_POLYGON * len(corners)
    while True:
        table = SimplexTable.room(rows, corners.shape[1])
        with_heap(_overlay, *trees[:4], np.ascontiguousarray(cells), corners, normals, table)
        if table.size[0] <= rows:
            break
        rows = table.size[0]
    touching = table.touching()
    touching.leaves[1, cells[1, touching.fragments.owners] < 0] = -1
    return touching


class _Way(NamedTuple):
    """Two subtrees, down which a polygon is sent in turn."""

    links: tuple[int, int]
    first: int  # the node with which the tables of planes and children begin
    offset: Vector  # the origin of the second subtree's planes, as seen from that of the first
    owner: int
    normal: Vector
    origin: Vector


@ordered_kernel
def add_caps(
    heap: Heap,
    table: SimplexTable,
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
        way = _Way(links, first, ORIGIN, cell, row(planes, node - first), origin)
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
    table: SimplexTable,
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
    table: SimplexTable,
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
def _add_touching(heap: Heap, table: SimplexTable, labels: tuple[int, int, int], polygon: Polygon, way: _Way) -> None:
    """Add the simplices of a polygon."""
    dim = table.corners.shape[1]
    for number in range(polygon[1] - dim + 1):
        area = fan_area(heap, polygon, number, dim)
        place = add_simplex(table, labels, area) if area > 0 else -1
        if place >= 0:
            put(table.normals, place, 0, way.normal)
            put_fan_corners(heap, polygon, number, dim, way.origin, table.corners[place])

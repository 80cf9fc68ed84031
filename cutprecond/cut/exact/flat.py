"""Dividing cells by flat members into convex *leaves*, as Badia, Martorell and Verdugo (2022) do for STL files.

Each cell gets a binary tree of planes. A polygon splits only the leaves that it passes through. Where two leaves
touch, in one cell or across a face, is found by sending a polygon down both their trees.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import ordered_kernel
from cutprecond.core.lists import Lists
from cutprecond.cut.exact.fragments import NO_NORMALS, Fragments
from cutprecond.cut.exact.polygons import (
    Plane,
    append_fan_corners,
    behind,
    fan_area,
    heights,
    plane_in,
    reverse,
    sheet,
    shifted,
)
from cutprecond.cut.vectors import Vector, dot, in_space, length, minus, moved, row
from cutprecond.mesh.base import Maps

_NOISE = 1e-2
"""A polygon that enters a leaf by less than this share of the tie only touches it."""

_FLAT = 1e-7
"""A face that lies closer to a leaf's first corner than this share of the tie holds that corner."""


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
    roots, planes, children, leaf_cells, simplices, touching = _divide(*arguments)
    trees = Trees(roots, origins, planes.reshape(-1, 4), children.reshape(-1, 2), leaf_cells)
    table = simplices.reshape(-1, 2 + 3 * (dim + 1))
    corners = np.ascontiguousarray(table[:, 2:]).reshape(-1, dim + 1, 3)
    return trees, Fragments(table[:, 0].astype(np.int64), corners, table[:, 1].copy(), NO_NORMALS), _read(touching, dim)


def overlay(trees: Trees, cells: Ints, corners: Floats, normals: Floats) -> Touching:
    """Where leaves touch across some faces. The owner of each fragment is its face.

    Args:
        trees: Of all cells.
        cells: The cell before each face and that behind it, (2, faces). With −1 for the second, its leaf is −1 too.
        corners: Of the faces, (faces, dim, 3).
        normals: (faces, 3), out of the first cell.
    """
    return _read(_overlay(*trees[:4], np.ascontiguousarray(cells), corners, normals), corners.shape[1])


def _read(numbers: Floats, dim: int) -> Touching:
    """From the rows that `_append_touching` writes."""
    table = numbers.reshape(-1, 7 + 3 * dim)
    owners, *leaves = np.ascontiguousarray(table[:, :3].T, np.int64)
    corners = np.ascontiguousarray(table[:, 7:]).reshape(-1, dim, 3)
    return Touching(Fragments(owners, corners, table[:, 3].copy(), table[:, 4:7].copy()), np.array(leaves))


@ordered_kernel
def _divide(
    origins: Floats, corners: Floats, walls: Floats, ties: Floats, starts: Ints, listed: Ints, members: FlatMembers
) -> tuple[Ints, Floats, Ints, Ints, Floats, Floats]:
    """A leaf that waits to be split is its faces and the polygons in it, each with its plane, and its link's place."""
    dim = corners.shape[1] - 1
    roots = np.empty(len(origins), np.int64)
    planes = [0.0][:0]
    children = [0][:0]
    leaf_cells = [0][:0]
    simplices = [0.0][:0]
    touching = [0.0][:0]
    for cell in range(len(origins)):
        origin = row(origins, cell)
        reach = 0.0
        for k in range(dim + 1):
            reach = max(reach, 2 * length(row(corners[cell], k)))
        faces = [(_face(corners[cell], face), plane_in(walls[cell], face)) for face in range(dim + 1)]
        cuts = faces[:0]
        for member in listed[starts[cell] : starts[cell + 1]]:
            normal = row(members.normals, member)
            plane = normal, dot(normal, minus(row(members.corners[member], 0), origin))
            count = members.counts[member]
            polygon = shifted(members.corners[member, :count], origin) if count else sheet(plane, reach, dim)
            cuts.append((polygon, plane))
        for _, plane in faces:
            cuts = _all_behind(cuts, plane, _NOISE * ties[cell])
        caps = [(0, corners[cell])][:0]
        waiting = [(faces, cuts, -1)]
        while waiting:
            faces, cuts, place = waiting.pop()
            plane, splits = _next_cut(faces, cuts, ties[cell])
            link = len(children) // 2 if splits else ~len(leaf_cells)
            if place < 0:
                roots[cell] = link
            else:
                children[place] = link
            if not splits:
                _append_simplices(simplices, faces, len(leaf_cells), dim, origin, _FLAT * ties[cell])
                leaf_cells.append(cell)
                continue
            cap = sheet(plane, reach, dim)
            for _, wall in faces:
                cap = behind(cap, wall, 0.0)
            caps.append((link, cap))
            for number in (plane[0][0], plane[0][1], plane[0][2], plane[1]):
                planes.append(number)
            for side in (plane, reverse(plane)):
                half = _all_behind(faces, side, 0.0)
                half.append((cap, side))
                waiting.append((half, _all_behind(cuts, side, _NOISE * ties[cell]), len(children)))
                children.append(0)
        if caps:
            first = caps[0][0]
            own_planes = np.array(planes[4 * first :]).reshape(-1, 4)
            own_children = np.array(children[2 * first :]).reshape(-1, 2)
            _append_caps(touching, caps, own_planes, own_children, cell, dim, origin)
    return roots, np.array(planes), np.array(children), np.array(leaf_cells), np.array(simplices), np.array(touching)


@ordered_kernel
def _face(corners: Floats, opposite: int) -> Floats:
    face = np.empty((len(corners) - 1, 3))
    for k in range(len(face)):
        for axis in range(3):
            face[k, axis] = corners[k + (k >= opposite), axis]
    return face


@ordered_kernel
def _all_behind(polygons: list[tuple[Floats, Plane]], plane: Plane, least: float) -> list[tuple[Floats, Plane]]:
    """The parts of some polygons that reach behind a plane by more than `least`."""
    parts = polygons[:0]
    for polygon, own in polygons:
        part = behind(polygon, plane, least)
        if len(part):
            parts.append((part, own))
    return parts


@ordered_kernel
def _next_cut(faces: list[tuple[Floats, Plane]], cuts: list[tuple[Floats, Plane]], tie: float) -> tuple[Plane, bool]:
    """Take polygons off the list until the plane of one splits a leaf. Those from the middle keep its tree low."""
    while cuts:
        plane = cuts.pop(len(cuts) // 2)[1]
        lowest = highest = 0.0
        for polygon, _ in faces:
            low, high = heights(polygon, plane)
            lowest = min(lowest, low)
            highest = max(highest, high)
        if min(-lowest, highest) > tie:
            return plane, True
    return faces[0][1], False


@ordered_kernel
def _append_simplices(
    table: list[float], faces: list[tuple[Floats, Plane]], leaf: int, dim: int, origin: Vector, flat: float
) -> None:
    """Append the leaf, volume and corners of each simplex between a leaf's first corner and its other faces."""
    apex = row(faces[0][0], 0)
    for polygon, plane in faces:
        height = plane[1] - dot(plane[0], apex)
        for number in range(len(polygon) - dim + 1 if height > flat else 0):
            x, y, z = moved(origin, 1.0, apex)
            for entry in (float(leaf), height * fan_area(polygon, number, dim) / dim, x, y, z):
                table.append(entry)
            append_fan_corners(table, polygon, number, dim, origin)


@ordered_kernel
def _append_caps(
    table: list[float],
    caps: list[tuple[int, Floats]],
    planes: Floats,
    children: Ints,
    cell: int,
    dim: int,
    origin: Vector,
) -> None:
    """Append where the leaves of one cell touch. Each node comes with its plane's *cap*: its polygon in that node."""
    first = caps[0][0]
    for node, cap in caps:
        normal = row(planes, node - first)
        for back, part in _descend(cap, children[node - first, 0], planes, children, first, (0.0, 0.0, 0.0)):
            for front, polygon in _descend(part, children[node - first, 1], planes, children, first, (0.0, 0.0, 0.0)):
                _append_touching(table, (cell, back, front), polygon, normal, dim, origin)


@ordered_kernel
def _descend(
    polygon: Floats, link: int, planes: Floats, children: Ints, first: int, offset: Vector
) -> list[tuple[int, Floats]]:
    """A polygon's part in each leaf below a link. The tables begin at node `first`, and their origin is `offset`."""
    parts = [(link, polygon)][:0]
    waiting = [(link, polygon)]
    while waiting:
        link, polygon = waiting.pop()
        if link < 0:
            parts.append((~link, polygon))
            continue
        normal = row(planes, link - first)
        plane = normal, planes[link - first, 3] + dot(normal, offset)
        for child, side in enumerate((plane, reverse(plane))):
            part = behind(polygon, side, 0.0)
            if len(part):
                waiting.append((children[link - first, child], part))
    return parts


@ordered_kernel
def _append_touching(
    table: list[float], labels: tuple[int, int, int], polygon: Floats, normal: Vector, dim: int, origin: Vector
) -> None:
    """Append a row for each simplex of a polygon: its owner and two leaves, its area, normal and corners."""
    owner, first, second = labels
    for number in range(len(polygon) - dim + 1):
        area = fan_area(polygon, number, dim)
        if area > 0:
            for entry in (float(owner), float(first), float(second), area, normal[0], normal[1], normal[2]):
                table.append(entry)
            append_fan_corners(table, polygon, number, dim, origin)


@ordered_kernel
def _overlay(
    roots: Ints, origins: Floats, planes: Floats, children: Ints, cells: Ints, corners: Floats, normals: Floats
) -> Floats:
    table = [0.0][:0]
    for face in range(len(corners)):
        here = cells[0, face]
        there = cells[1, face]
        origin = row(origins, here)
        offset = minus(row(origins, there), origin)
        for first, part in _descend(shifted(corners[face], origin), roots[here], planes, children, 0, (0.0, 0.0, 0.0)):
            for second, polygon in _descend(part, roots[there] if there >= 0 else ~0, planes, children, 0, offset):
                labels = face, first, second if there >= 0 else -1
                _append_touching(table, labels, polygon, row(normals, face), corners.shape[1], origin)
    return np.array(table)

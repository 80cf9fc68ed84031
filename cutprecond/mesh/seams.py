"""Joining the parts of a mesh file, and refusing those that cannot be joined.

A face that has a cell on one side only is boundary, and takes the boundary's values. So a seam between two parts that
share no nodes would hold u fixed in the middle of the domain.
"""

import logging
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.box_tree import BoxTree
from cutprecond.core.errors import InputError
from cutprecond.core.threads import slices
from cutprecond.mesh.simplices import SimplexMesh
from cutprecond.problem.field import format_point

log = logging.getLogger("cutprecond")

_ROUNDING = 2e-7
"""Of the largest coordinate: a mesh may have passed through a file of single precision."""

_MOST_ROUNDING = 1e-4
"""Of the shortest edge nearby. It keeps the nodes apart where a mesh is very fine, or far from the origin."""

_NARROW = 1e-3
"""Of a face's shortest edge. A narrower gap is more likely a seam with coarsely rounded nodes than a slit."""

_RIM = 0.05
"""The rim of a face, in barycentric coordinates. It is not probed, as the two sides of a sharp notch meet there."""

_FACES_PER_BATCH = 4096
_CELLS_PER_BATCH = 100_000


class _Faces(NamedTuple):
    """Faces of the boundary."""

    corners: Floats  # (dim, corners, faces)
    normals: Floats  # (dim, faces): outwards, of length 1
    shortest_edges: Floats


def merge_nodes(points: Floats, cells: Ints, name: str) -> Ints:
    """For each of the points (dim, n), the number of the first that lies in the same place, up to rounding."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    count = points.shape[1]
    shortest_edges = np.full(count, np.inf)
    for start, end in combinations(cells, 2):
        lengths = np.linalg.norm(points[:, start] - points[:, end], axis=0)
        np.minimum.at(shortest_edges, start, lengths)
        np.minimum.at(shortest_edges, end, lengths)
    reach = _rounding(points, shortest_edges)
    tree = KDTree(points.T)
    crowded = np.flatnonzero(tree.query_ball_point(points.T, reach, return_length=True) > 1)
    if not crowded.size:
        return np.arange(count)
    near = tree.query_ball_point(points[:, crowded].T, reach[crowded])
    pairs = (crowded.repeat([len(found) for found in near]), np.concatenate(near))
    graph = sparse.coo_array((np.ones(len(pairs[0])), pairs), shape=(count, count))
    groups = connected_components(graph, directed=False)[1]
    firsts = np.unique(groups, return_index=True)[1]
    where = format_point(points[:, crowded[0]])
    log.warning(
        "%s repeats %d nodes, as at %s; they were merged, so no slit is there", name, count - len(firsts), where
    )
    numbers: Ints = firsts[groups]
    return numbers


def check_conforming(mesh: SimplexMesh, name: str) -> None:
    """Refuse a mesh whose cells overlap, or touch without sharing whole faces. Warn of a gap that is very narrow.

    Once every shared face has its two cells on opposite sides, each such fault puts a cell just beyond a face of the
    boundary. So those faces are moved outwards a little, and must then meet no cell.
    """
    if (fold := _find_fold(mesh)) is not None:
        raise _overlap_error(name, fold)
    faces = _boundary_faces(mesh)
    corners = mesh.points(mesh.cells)
    tree = BoxTree(corners.min(axis=1), corners.max(axis=1))
    steps = faces.normals * _rounding(mesh.coordinates, faces.shortest_edges)
    centres = faces.corners.mean(axis=1, keepdims=True)
    without_rims = centres + (1 - mesh.dim * _RIM) * (faces.corners - centres)
    if contact := _find_contact(mesh, tree, without_rims + steps[:, None]):
        face, beyond = contact
        place = _without_noise(beyond - steps[:, face], mesh)
        if _count_cells_at(mesh, beyond - 2 * steps[:, face]) > 1:
            raise _overlap_error(name, place)
        finding = f"parts of {name} touch at {format_point(place)}, but their nodes or faces do not match there"
        raise InputError(f"{finding}; mesh them as one (in Gmsh: BooleanFragments, or Coherence)")
    steps = faces.normals * _NARROW * faces.shortest_edges
    if contact := _find_contact(mesh, tree, without_rims + steps[:, None]):
        face, beyond = contact
        where = format_point(_without_noise(beyond - steps[:, face], mesh))
        finding = f"{name} has a gap at {where} that is far narrower than its cells, and whose sides are boundary"
        log.warning("%s; if the parts should be joined there, mesh them as one", finding)


def _overlap_error(name: str, place: Floats) -> InputError:
    finding = f"cells of {name} overlap at {format_point(place)}"
    return InputError(f"{finding}; mesh its parts as one (in Gmsh: BooleanFragments)")


def _rounding(points: Floats, shortest_edges: Floats) -> Floats:
    """How far apart two copies of a node may lie, next to edges of these lengths."""
    distances: Floats = np.minimum(_ROUNDING * np.abs(points).max(), _MOST_ROUNDING * shortest_edges)
    return distances


def _without_noise(place: Floats, mesh: SimplexMesh) -> Floats:
    """A point for a message, with 0 for the coordinates that are mere rounding."""
    return np.where(np.abs(place) < 1e-12 * np.abs(mesh.bounds).max(), 0.0, place)


def _find_fold(mesh: SimplexMesh) -> Floats | None:
    """The centre of a face that has two cells on the same side, if there is one."""
    for batch in slices(mesh.cell_count, _CELLS_PER_BATCH):
        cells = np.arange(batch.start, batch.stop)
        maps = mesh.maps(cells)
        for face, neighbours in enumerate(mesh.neighbours(cells)):  # the face lies opposite the vertex of its number
            same_side = maps.barycentric(mesh.centres(neighbours))[face] > 0
            third_cell = (mesh.neighbours(neighbours) != cells).all(axis=0)
            folded = (neighbours >= 0) & (same_side | third_cell)
            if folded.any():
                centre: Floats = mesh.points(np.delete(mesh.cells[:, cells[folded.argmax()]], face)).mean(axis=1)
                return centre
    return None


def _boundary_faces(mesh: SimplexMesh) -> _Faces:
    opposite, cells = np.nonzero(mesh.neighbours(np.arange(mesh.cell_count)) < 0)
    others = (opposite + np.arange(1, mesh.dim + 1)[:, None]) % (mesh.dim + 1)
    corners = mesh.points(mesh.cells[others, cells])
    inverse = mesh.maps(cells).inverse
    gradients = np.concatenate([-inverse.sum(axis=0, keepdims=True), inverse])  # of the barycentric coordinates
    inwards = gradients[opposite, :, np.arange(len(cells))].T
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0)
    return _Faces(corners, -inwards / np.linalg.norm(inwards, axis=0), edges.min(axis=0))


def _count_cells_at(mesh: SimplexMesh, point: Floats) -> int:
    heights = mesh.maps(np.arange(mesh.cell_count)).barycentric(point[:, None])
    return int((heights.min(axis=0) > -1e-9).sum())


def _find_contact(mesh: SimplexMesh, tree: BoxTree, probes: Floats) -> tuple[int, Floats] | None:
    """The first of some segments or triangles (dim, corners, n) that meets a cell, and a point where it does."""
    for batch in slices(probes.shape[2], _FACES_PER_BATCH):
        numbers, cells = tree.meeting(probes[:, :, batch].min(axis=1), probes[:, :, batch].max(axis=1))
        numbers = numbers + batch.start
        maps = mesh.maps(cells)
        heights = np.stack([maps.barycentric(probes[:, corner, numbers]) for corner in range(mesh.dim)], axis=1)
        undecided = (heights.max(axis=1) >= 0).all(axis=0)  # no face of the cell has the whole probe behind it
        meets, weights = _common_points(heights[:, :, undecided])
        if meets.any():
            number = int(numbers[undecided][meets.argmax()])
            return number, probes[:, :, number] @ weights[:, meets.argmax()]
    return None


def _common_points(heights: Floats) -> tuple[Mask, Floats]:
    """Whether each probe meets its cell, and the weights (corners, pairs) of its corners at a point of both.

    `heights` (dim + 1, corners, pairs) are the barycentric coordinates of a probe's corners in a cell. At a common
    point, the weights and the weighted heights are all at least 0. Those points form a segment or a polygon, at whose
    corners dim − 1 of these conditions hold with equality. The mean of its corners is returned.
    """
    _, dim, count = heights.shape
    conditions = np.concatenate([np.broadcast_to(np.eye(dim)[:, :, None], (dim, dim, count)), heights])
    sums = np.zeros((dim, count))
    found = np.zeros(count)
    for active in combinations(conditions, dim - 1):
        weights = np.cross(active[0], active[1], axis=0) if dim == 3 else np.array([active[0][1], -active[0][0]])
        with np.errstate(all="ignore"):  # parallel conditions have no common point
            weights = weights / weights.sum(axis=0)
            is_corner = ((conditions * weights).sum(axis=1) >= -1e-12).all(axis=0)
        sums[:, is_corner] += weights[:, is_corner]
        found += is_corner
    return found > 0, sums / np.maximum(found, 1)

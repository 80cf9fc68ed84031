"""Joining the separate triangles of a file into a closed surface, or saying why they form none."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.box_tree import BoxTree
from cutprecond.core.errors import InputError
from cutprecond.core.threads import slices
from cutprecond.problem.field import format_point

PRECISION = 2e-7
"""Of a surface's size: STL files and libigl's winding numbers have single precision."""

_SAME_PLACE = 5 * PRECISION
"""Of the size. Writers round the copies of a vertex differently."""

_ON_EDGE = 1e-5
"""Of the largest coordinate: a vertex on an edge lies this far off it when they are printed with six digits."""

_MOST_ON_EDGE = 1e-3
"""Of an edge's length. It keeps a hole from being taken for a T-junction, however far it is from the origin."""

_EDGES_PER_BATCH = 1024


def stitch(corners: Floats, name: str) -> tuple[Floats, Ints]:
    """The vertices (3, n) and triangles (m, 3) of the closed surface with these corners (m, 3 corners, 3)."""
    for points, faces in _readings(corners.reshape(-1, 3)):
        if not _loose_edges(faces).size:
            return points, faces
    raise _explain_loose_edges(points, faces, name)


def _readings(corners: Floats) -> Iterator[tuple[Floats, Ints]]:
    """The vertices and triangles of corners (3m, 3), with more and more mended.

    A repeated triangle is dropped, unless it is needed: two parts that overlap may each have it.
    """
    for tolerance in (0.0, _SAME_PLACE * np.ptp(corners, axis=0).max()):
        points, faces = _merge(corners, tolerance)
        distinct = _without_repeats(faces)
        yield points, distinct
        if len(distinct) < len(faces):
            yield points, faces
    if len(distinct) < len(faces):
        yield points, _split_at_junctions(points, faces)
    yield points, _split_at_junctions(points, distinct)


def _explain_loose_edges(points: Floats, faces: Ints, name: str) -> InputError:
    def place(edges: Ints) -> str:
        return format_point(points[:, edges[:2, 0]].mean(axis=1))

    loose = _loose_edges(faces)
    triangle_counts = loose[2]
    if (single := loose[:, triangle_counts == 1]).size:
        finding = f"{single.shape[1]} edges have a triangle on one side only, the first at {place(single)}"
        return InputError(f"{name} is an open surface, which has no inside: {finding}; fill its holes")
    if (odd := loose[:, triangle_counts % 2 == 1]).size:
        finding = f"an odd number of triangles meet at {odd.shape[1]} edges, the first at {place(odd)}"
        return InputError(f"{name} has an inner wall or a stray facet: {finding}; remove it")
    return InputError(f"some triangles of {name} face inwards and some outwards, as at {place(loose)}; orient them")


def _merge(corners: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The distinct vertices among corners (3m, 3), and the triangles that have three of them."""
    order = np.lexsort(corners.T)
    new = np.append(True, np.diff(corners[order], axis=0).any(axis=1))
    points = corners[order[new]]
    numbers = np.empty(len(corners), np.int64)
    numbers[order] = np.cumsum(new) - 1
    if tolerance:
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial import KDTree

        pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray").T
        graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(points),) * 2)
        groups = connected_components(graph, directed=False)[1]
        numbers = np.unique(groups, return_index=True)[1][groups][numbers]
    used, faces = np.unique(_with_three_vertices(numbers.reshape(-1, 3)), return_inverse=True)
    return points[used].T, faces.reshape(-1, 3)


def _with_three_vertices(faces: Ints) -> Ints:
    proper: Ints = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return proper


def _without_repeats(faces: Ints) -> Ints:
    """The first of all triangles that run through the same vertices in the same direction."""
    from_lowest = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    order = np.lexsort(from_lowest.T)
    repeats = order[1:][~np.diff(from_lowest[order], axis=0).any(axis=1)]
    return np.delete(faces, repeats, axis=0)


def edge_keys(faces: Ints) -> Ints:
    """For the edge from each corner of triangles (m, 3) to the next, a number whose `divmod` by 2³¹ gives its ends."""
    following = np.roll(faces, -1, axis=1)
    keys: Ints = np.minimum(faces, following) << 31 | np.maximum(faces, following)
    return keys


def _loose_edges(faces: Ints) -> Ints:
    """The edges that triangles pass more often in one direction: their two vertices and their triangles' number."""
    keys, edges, triangle_counts = np.unique(edge_keys(faces).ravel(), return_inverse=True, return_counts=True)
    directions = np.sign(np.roll(faces, -1, axis=1) - faces).ravel()
    return np.array([*np.divmod(keys, 2**31), triangle_counts])[:, np.bincount(edges, directions) != 0]


def _split_at_junctions(points: Floats, faces: Ints) -> Ints:
    """The triangles, split where a vertex of their neighbours lies within one of their edges: at a T-junction."""
    junctions = _find_junctions(points, _loose_edges(faces)[:2])
    affected = np.isin(edge_keys(faces), [low << 31 | high for low, high in junctions]).any(axis=1)
    pieces = []
    for face in faces[affected].tolist():
        triangles = [face]
        for start, end in pairwise([*face, face[0]]):
            within = junctions.get((start, end), []) if start < end else junctions.get((end, start), [])[::-1]
            if within:
                holder = next(triangle for triangle in triangles if start in triangle and end in triangle)
                apex = sum(holder) - start - end
                triangles.remove(holder)
                triangles += [[a, b, apex] for a, b in pairwise([start, *within, end])]
        pieces += triangles
    return np.vstack([faces[~affected], _with_three_vertices(np.array(pieces, np.int64).reshape(-1, 3))])


def _find_junctions(points: Floats, edges: Ints) -> dict[tuple[int, int], list[int]]:
    """For those of the edges (2, n) that have ends of the others within them, these vertices in order along them."""
    vertices = np.unique(edges)
    tree = BoxTree(points[:, vertices], points[:, vertices])
    junctions: dict[tuple[int, int], list[int]] = {}
    largest_coordinate = np.abs(points).max()
    for batch in slices(edges.shape[1], _EDGES_PER_BATCH):
        starts = points[:, edges[0, batch]]
        ends = points[:, edges[1, batch]]
        reach = np.minimum(_ON_EDGE * largest_coordinate, _MOST_ON_EDGE * np.linalg.norm(ends - starts, axis=0))
        numbers, found = tree.meeting(np.minimum(starts, ends) - reach, np.maximum(starts, ends) + reach)
        directions = (ends - starts)[:, numbers]
        offsets = points[:, vertices[found]] - starts[:, numbers]
        along = (offsets * directions).sum(axis=0) / (directions * directions).sum(axis=0)
        distances = np.linalg.norm(offsets - along * directions, axis=0)
        within = np.flatnonzero((along > 0) & (along < 1) & (distances <= reach[numbers]))
        for k in within[np.argsort(along[within])]:
            low, high = edges[:, batch.start + numbers[k]].tolist()
            junctions.setdefault((low, high), []).append(int(vertices[found[k]]))
    return junctions

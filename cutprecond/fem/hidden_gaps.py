"""Finding gaps between stiff parts that no vertex of the mesh lies in, so that the mesh joins the parts."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.cut import INSIDE, Cut, SimplexCut

_SAMPLES = np.linspace(0, 1, 5)[:, None]
"""Where a stretch of an edge is sampled, as fractions of its length."""

_ZOOMS = 16
"""Each at least halves the stretch, so gaps down to about 1e-5 of a cell are found."""

_ON_INTERFACE = 1e-6
"""Below this share of the level set's size along an edge, a value counts as zero."""


def hidden_gaps(cut: Cut, stiff: int) -> Floats:
    """Points (dim, n) of the soft side that lie on an edge between vertices of two different stiff parts.

    An edge may also just graze a bulge of the soft side. Its ends are then joined by a detour through the cells around
    it. So a gap is where the edges that stay on the stiff side do not connect the two ends.
    """
    simplices = cut.simplices
    mesh = simplices.mesh
    edges = _stiff_edges(simplices, simplices.cells, stiff)
    suspects = edges[:, np.isfinite(_soft_points(simplices, edges, stiff)[0])]
    if not suspects.size:
        return np.empty((mesh.dim, 0))
    marked = np.zeros(mesh.vertex_count, bool)
    marked[suspects] = True
    edges = _stiff_edges(simplices, mesh.cells_around(marked), stiff)
    points = _soft_points(simplices, edges, stiff)
    leaves = np.isfinite(points[0])
    vertices, ends = np.unique(edges.ravel(), return_inverse=True)
    first, second = ends.reshape(2, -1)
    staying = (first[~leaves], second[~leaves])
    graph = sparse.coo_array((np.ones(len(staying[0])), staying), shape=(len(vertices), len(vertices)))
    component = connected_components(graph, directed=False)[1]
    # Only a marked vertex has all its edges in the graph.
    return points[:, leaves & marked[edges].all(axis=0) & (component[first] != component[second])]


def _softness(cut: SimplexCut, points: Floats, stiff: int) -> Floats:
    """The level set at points (dim, n), with the sign that makes it positive on the soft side."""
    phi: Floats = cut.level_set.where_defined(points)[0]
    return phi if stiff == INSIDE else -phi


def _stiff_edges(cut: SimplexCut, cells: Ints, stiff: int) -> Ints:
    """The vertices (2, n) of the cells' edges that have one end on the stiff side, and the other there or on Γ."""
    corners = cut.mesh.vertices(cells)
    used = np.zeros(cut.mesh.vertex_count, bool)
    used[corners] = True
    at_vertices = np.empty(cut.mesh.vertex_count)
    at_vertices[used] = _softness(cut, cut.mesh.points(np.flatnonzero(used)), stiff)
    softness = at_vertices[corners]
    zero = _ON_INTERFACE * np.abs(softness).max(axis=0)
    within = softness < -zero
    reached = softness <= zero
    keys = []
    for i, j in combinations(range(len(corners)), 2):
        chosen = (within[i] & reached[j]) | (reached[i] & within[j])
        one = corners[i, chosen].astype(np.int64)
        other = corners[j, chosen].astype(np.int64)
        keys.append(np.minimum(one, other) * cut.mesh.vertex_count + np.maximum(one, other))
    ordered = np.sort(np.concatenate(keys))
    distinct = ordered[np.diff(ordered, prepend=-1) > 0]
    return np.array(np.divmod(distinct, cut.mesh.vertex_count))


def _soft_points(cut: SimplexCut, edges: Ints, stiff: int) -> Floats:
    """For each edge a point of it on the soft side, (dim, n), or NaN. The search zooms in on the softest sample."""
    start = cut.mesh.points(edges[0])
    stop = cut.mesh.points(edges[1])
    found = np.full(start.shape, np.nan)
    searched = np.arange(edges.shape[1])
    zero = np.zeros(len(searched))
    for _ in range(_ZOOMS):
        if not len(searched):
            break
        samples = start[:, None] + _SAMPLES * (stop - start)[:, None]
        softness = _softness(cut, samples.reshape(len(samples), -1), stiff).reshape(len(_SAMPLES), -1)
        zero = np.maximum(zero, _ON_INTERFACE * np.abs(softness).max(axis=0))
        best = softness.argmax(axis=0)
        highest = softness.max(axis=0)
        soft = np.flatnonzero(highest > zero)
        found[:, searched[soft]] = samples[:, best[soft], soft]
        # Between two samples the level set is taken to rise by no more than its largest step.
        hopeful = np.flatnonzero((highest <= zero) & (highest + np.abs(np.diff(softness, axis=0)).max(axis=0) > zero))
        start = samples[:, np.maximum(best[hopeful] - 1, 0), hopeful]
        stop = samples[:, np.minimum(best[hopeful] + 1, len(_SAMPLES) - 1), hopeful]
        searched = searched[hopeful]
        zero = zero[hopeful]
    return found

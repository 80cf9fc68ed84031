"""A mesh of a closed surface with vertices about evenly spaced, from triangles of any shape and size.

CAD programs write triangles that are far longer than a cell and far thinner, and halving them all keeps them so. Here
long edges are split, short ones collapsed, and edges flipped, as by Botsch and Kobbelt, "A remeshing approach to
multiresolution modeling". No vertex is moved, so all lie on the surface. A collapse keeps the end that the surface
needs more, by the quadric error of Garland and Heckbert, and so sharp edges and corners survive.

Points are (n, 3) here, and triangles (m, 3).
"""

from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.problem.stitching import edge_keys

_LONGEST_AT_FIRST = 1.5
"""Of the spacing. Edges are split down to this, which leaves the collapses a choice of vertices."""

_SAME_LENGTH = 1.2
"""Edges whose lengths differ by less than this factor may be split in any order."""

_LONGEST = 2.5
"""Of the spacing: a collapse makes no longer edge, except in the last stage, which may go to twice this."""


class _Stage(NamedTuple):
    """Edges below `shortest` are collapsed, if that moves the surface by at most `shift`. Both are of the spacing."""

    shortest: float
    shift: float


_STAGES = (
    _Stage(0.1, 1e-4), _Stage(0.3, 1e-4), _Stage(0.3, 0.01), _Stage(0.6, 1e-4), _Stage(0.6, 0.03), _Stage(1.0, 1e-4),
    _Stage(1.0, 0.03), _Stage(1.0, 0.1), _Stage(0.7, np.inf),
)  # fmt: skip
"""Flat parts go first. The last stage gives up the features that are too small for the grid to tell apart."""

_LEAST_EVEN_HEIGHT = 0.7
"""Of the spacing. With lower triangles on a plane of the grid, the multiplier's matrix CCᵀ is nearly singular."""

_LONGEST_EVEN_EDGE = 4.0
"""Of the spacing: quartering stops with edges of up to twice the spacing, and a diagonal is longer still."""

_MOST_ROUNDS = 12
_LEAST_FACES = 12

_FLAT_COSINE = 0.95
"""An edge is flipped only if the normals beside it differ by less than 18°."""

_TURN_COSINE = 0.2
"""No collapse turns a triangle's normal by more than 78°."""

_ANGLE_NOISE = 1e-6
"""In radians. Without it, rounding would flip the diagonal of a rectangle back and forth."""

_NEEDLE = 1e-4
"""A triangle whose height is below this fraction of its longest edge has no normal to speak of."""


def remesh(points: Floats, faces: Ints, spacing: float) -> tuple[Floats, Ints]:
    """The points and triangles of the same closed surface, with edges about 1 to 2.5 times `spacing` long."""
    for _ in range(_MOST_ROUNDS):  # split, a flat triangle would give vertices that know of no plane
        before = faces
        faces = _flip_edges(points, faces, only_at_needles=True)
        if np.array_equal(faces, before):
            break
    origin = points.mean(axis=0)
    points, faces = _split_long_edges((points - origin) / spacing, faces)
    quadrics = _quadrics(points, faces)
    for stage in _STAGES:
        for _ in range(_MOST_ROUNDS):
            count = len(faces)
            faces = _collapse_short_edges(points, _flip_edges(points, faces), quadrics, stage)
            if len(faces) == count:
                break
    used, faces = np.unique(_flip_edges(points, faces), return_inverse=True)
    return origin + spacing * points[used], faces.reshape(-1, 3)


def is_even(points: Floats, faces: Ints, spacing: float) -> bool:
    """Whether the triangles suit this spacing as they are: none is thin, and none is long."""
    longest_edges = edge_lengths(points, faces).max(axis=1)
    areas = np.linalg.norm(_doubled_areas(points, faces), axis=1)
    is_thin = areas <= _LEAST_EVEN_HEIGHT * spacing * longest_edges
    return bool(not is_thin.any() and longest_edges.max() <= _LONGEST_EVEN_EDGE * spacing)


def edge_lengths(points: Floats, faces: Ints) -> Floats:
    """From each corner of each triangle to the next, (m, 3)."""
    lengths: Floats = np.linalg.norm(points[np.roll(faces, -1, axis=1)] - points[faces], axis=2)
    return lengths


def _doubled_areas(points: Floats, faces: Ints) -> Floats:
    """Each triangle's normal times twice its area, (m, 3)."""
    first, second, third = points[faces.T]
    return np.cross(second - first, third - first)


def _split_long_edges(points: Floats, faces: Ints) -> tuple[Floats, Ints]:
    """Halve the long edges that are about the longest of every triangle beside them, until none is left."""
    random = np.random.default_rng(0)
    while True:
        keys, edges = np.unique(edge_keys(faces).ravel(), return_inverse=True)
        edges = edges.reshape(-1, 3)
        starts, ends = np.divmod(keys, 2**31)
        lengths = np.linalg.norm(points[ends] - points[starts], axis=1)
        if lengths.max() <= _LONGEST_AT_FIRST:
            return points, faces
        is_split = lengths > _LONGEST_AT_FIRST
        # Edges of about the same length take turns at random. In a fan of needles each would wait for the next.
        classes = np.floor(np.log(lengths / _LONGEST_AT_FIRST) / np.log(_SAME_LENGTH))
        ranks = (np.where(is_split, classes, -1) * len(keys) + random.permutation(len(keys)))[edges]
        is_split[edges[ranks < ranks.max(axis=1, keepdims=True)]] = False
        midpoints = len(points) - 1 + np.cumsum(is_split)
        points = np.vstack([points, (points[starts[is_split]] + points[ends[is_split]]) / 2])
        halved, corners = np.nonzero(is_split[edges])
        start, end, apex = (faces[halved, (corners + k) % 3] for k in range(3))
        middle = midpoints[edges[halved, corners]]
        halves = [np.column_stack([start, middle, apex]), np.column_stack([middle, end, apex])]
        faces = np.vstack([np.delete(faces, halved, axis=0), *halves])


def _quadrics(points: Floats, faces: Ints) -> Floats:
    """For each point, Σ area · n nᵀ over the triangles at it, (n, 3, 3), whose trace is their area.

    The mean square distance from their planes of a point at the offset d is dᵀQd / trace Q.
    """
    normals = _doubled_areas(points, faces)
    areas = np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
    products = normals[:, :, None] * normals[:, None, :] / areas[:, None, None]
    quadrics = np.zeros((len(points), 3, 3))
    for corners in faces.T:
        np.add.at(quadrics, corners, products)
    return quadrics


def _collapse_short_edges(points: Floats, faces: Ints, quadrics: Floats, stage: _Stage) -> Ints:
    """One round of collapses, the shortest edges first, and of an edge's two ends the cheaper first."""
    is_short = edge_lengths(points, faces) < stage.shortest
    removed = faces[is_short]  # each edge is here in both directions
    kept = np.roll(faces, -1, axis=1)[is_short]
    offsets = points[kept] - points[removed]
    own = quadrics[removed]
    areas = np.maximum(np.einsum("eaa->e", own), np.finfo(float).tiny)
    square_shifts = np.einsum("ea,eab,eb->e", offsets, own, offsets) / areas
    order = np.lexsort((square_shifts, np.linalg.norm(offsets, axis=1)))
    order = order[square_shifts[order] <= stage.shift**2]
    faces = np.array(faces, np.int64, order="C")
    corners = np.argsort(faces.ravel(), kind="stable")
    starts = np.searchsorted(faces.ravel()[corners], np.arange(len(points) + 1))
    is_alive = np.ones(len(faces), bool)
    longest = _LONGEST if np.isfinite(stage.shift) else 2 * _LONGEST
    _collapse(np.ascontiguousarray(points), faces, is_alive, starts, corners // 3, removed[order], kept[order], longest)
    remaining: Ints = faces[is_alive]
    return remaining


@kernel
def _collapse(
    points: Floats, faces: Ints, is_alive: Mask, starts: Ints, around: Ints, removed: Ints, kept: Ints, longest: float
) -> None:
    """Move each vertex `removed[k]` onto `kept[k]` where that is allowed, changing `faces` and `is_alive`.

    The triangles at the vertex v are `around[starts[v] : starts[v + 1]]`. A collapse outdates that list for its two
    vertices, so they take part in no other.
    """
    is_outdated = np.zeros(len(points), np.bool_)
    alive_count = len(faces)
    for k in range(len(removed)):
        old = removed[k]
        new = kept[k]
        if is_outdated[old] or is_outdated[new] or alive_count <= _LEAST_FACES:
            continue
        at_old = around[starts[old] : starts[old + 1]]
        at_new = around[starts[new] : starts[new + 1]]
        if not _keeps_shape(points, faces, is_alive, at_old, old, new, longest):
            continue
        if not _keeps_topology(faces, is_alive, at_old, at_new, old, new):
            continue
        is_outdated[old] = is_outdated[new] = True
        for face in at_old:
            if is_alive[face] and _has(faces, face, new):
                is_alive[face] = False
                alive_count -= 1
            for corner in range(3):
                if faces[face, corner] == old:
                    faces[face, corner] = new


@kernel
def _has(faces: Ints, face: int, vertex: int) -> bool:
    return bool(faces[face, 0] == vertex or faces[face, 1] == vertex or faces[face, 2] == vertex)


@kernel
def _others(faces: Ints, face: int, vertex: int) -> tuple[int, int]:
    """The two vertices that follow one of a triangle's."""
    corner = 0 if faces[face, 0] == vertex else 1 if faces[face, 1] == vertex else 2
    return faces[face, (corner + 1) % 3], faces[face, (corner + 2) % 3]


@kernel
def _keeps_topology(faces: Ints, is_alive: Mask, at_old: Ints, at_new: Ints, old: int, new: int) -> bool:
    """The link condition: the only common neighbours of an edge's ends are the tips of the triangles beside it."""
    excess = 0
    for face in at_old:
        if is_alive[face]:
            excess -= _has(faces, face, new)
            neighbour = _others(faces, face, old)[0]
            for other in at_new:
                excess += is_alive[other] and _others(faces, other, new)[0] == neighbour
    return excess == 0


@kernel
def _keeps_shape(points: Floats, faces: Ints, is_alive: Mask, at_old: Ints, old: int, new: int, longest: float) -> bool:
    """Whether no triangle turns over or becomes flat, and no edge grows too long, as `old` moves to `new`."""
    for face in at_old:
        if is_alive[face] and not _has(faces, face, new):
            second, third = _others(faces, face, old)
            reach = max(_dot(points, new, second, new, second), _dot(points, new, third, new, third))
            before = _normals_dot(points, old, old, second, third)
            after = _normals_dot(points, new, new, second, third)
            if reach > longest**2:
                return False
            was_needle = before <= (_NEEDLE * reach) ** 2
            turns = _normals_dot(points, old, new, second, third) <= _TURN_COSINE * np.sqrt(abs(before * after))
            if not was_needle and (turns or after <= (_NEEDLE * reach) ** 2):
                return False
    return True


@kernel
def _dot(points: Floats, a: int, b: int, c: int, d: int) -> float:
    """(b − a) · (d − c), of the points with these numbers."""
    total = 0.0
    for axis in range(3):
        total += (points[b, axis] - points[a, axis]) * (points[d, axis] - points[c, axis])
    return total


@kernel
def _normals_dot(points: Floats, p: int, q: int, b: int, c: int) -> float:
    """The product of the doubled area vectors of the triangles pbc and qbc, by the Binet–Cauchy identity."""
    return _dot(points, b, c, b, c) * _dot(points, b, p, b, q) - _dot(points, b, c, b, p) * _dot(points, b, c, b, q)


def _flip_edges(points: Floats, faces: Ints, *, only_at_needles: bool = False) -> Ints:
    """One round of Delaunay flips in the flat parts: of edges whose two opposite angles add up to more than π."""
    keys = edge_keys(faces).ravel()
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    firsts = np.flatnonzero(np.append(True, np.diff(sorted_keys)))
    firsts = firsts[np.diff(np.append(firsts, len(keys))) == 2]  # parts that touch along an edge keep it
    left, left_corner = np.divmod(order[firsts], 3)
    right, right_corner = np.divmod(order[firsts + 1], 3)
    start, end, left_tip = (faces[left, (left_corner + k) % 3] for k in range(3))
    right_tip = faces[right, (right_corner + 2) % 3]

    normals = _doubled_areas(points, faces)
    areas = np.linalg.norm(normals, axis=1)
    excess = np.full(len(left), -np.pi)
    for face, tip in ((left, left_tip), (right, right_tip)):
        excess += np.arctan2(areas[face], ((points[start] - points[tip]) * (points[end] - points[tip])).sum(axis=1))
    is_flat = (normals[left] * normals[right]).sum(axis=1) >= _FLAT_COSINE * areas[left] * areas[right]
    has_needle = np.minimum(areas[left], areas[right]) < _NEEDLE * ((points[end] - points[start]) ** 2).sum(axis=1)
    new_keys = np.minimum(left_tip, right_tip) << 31 | np.maximum(left_tip, right_tip)
    exists = sorted_keys[np.searchsorted(sorted_keys, new_keys).clip(max=len(keys) - 1)] == new_keys
    keeps_surface = has_needle if only_at_needles else has_needle | is_flat
    wanted = np.flatnonzero((excess > _ANGLE_NOISE) & keeps_surface & ~exists & (left_tip != right_tip))

    # Each triangle takes part in the most urgent of its flips only, and each new edge is made once.
    wanted = wanted[np.argsort(excess[wanted], kind="stable")]
    urgencies = np.arange(len(wanted))
    most_urgent = np.full(len(faces), -1)
    np.maximum.at(most_urgent, left[wanted], urgencies)
    np.maximum.at(most_urgent, right[wanted], urgencies)
    chosen = wanted[(most_urgent[left[wanted]] == urgencies) & (most_urgent[right[wanted]] == urgencies)]
    chosen = chosen[np.unique(new_keys[chosen], return_index=True)[1]]
    faces = faces.copy()
    faces[left[chosen]] = np.column_stack([start, right_tip, left_tip])[chosen]
    faces[right[chosen]] = np.column_stack([end, left_tip, right_tip])[chosen]
    return faces

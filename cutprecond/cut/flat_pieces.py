"""Quadrature on the flat pieces into which a linear level set cuts a simplex, in any dimension.

With p vertices on one side and q on the other, that side's piece is a product of simplices with
p and q + 1 vertices, and the interface one with p and q. The monotone paths through the p × (q + 1)
or p × q table of corners triangulate such a product.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import TypeAlias

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.cut.quadrature import Quadrature, face_vertices, on_face_points
from cutprecond.cut.rules import simplex_rule
from cutprecond.mesh.base import Maps

INSIDE = 0
"""The side on which the level set is negative."""

OUTSIDE = 1
"""The side on which it is not."""

INTERFACE = -1
"""Asks for a rule on Γ, where a side's number asks for one on that side's pieces."""

_Corner: TypeAlias = tuple[int, int]
"""The root of φ on the edge between two vertices, or one vertex given twice."""


def on_pieces(maps: Maps, values: Floats, fitted: Mask, region: int, degree: int) -> Quadrature:
    """A rule on one region of simplices, from φ at their vertices and their faces on Γ, each (dim + 1, cells)."""
    dim = len(maps.origin)
    bits = 1 << np.arange(dim + 1)
    patterns = np.where(fitted.any(axis=0), 2 ** (dim + 1) + bits @ fitted, bits @ (values < 0))
    rule = simplex_rule(dim - (region == INTERFACE), degree)
    arguments = (
        np.ascontiguousarray(values),
        patterns,
        *piece_tables(dim, region),
        *rule,
        maps.inverse,
        maps.determinant,
    )
    return Quadrature(maps, *_integrate(*arguments))


def on_face_pieces(maps: Maps, values: Floats, fitted: Mask, faces: Ints, side: int, degree: int) -> Quadrature:
    """A rule on one side's piece of one face of each simplex. A face on Γ counts as outside."""
    dim = len(maps.origin)
    count = len(faces)
    values = np.take_along_axis(values, face_vertices(dim, faces), axis=0)
    values[:, ~values.any(axis=0) & ~fitted[faces, np.arange(count)]] = -1.0
    identity = np.eye(dim - 1)[:, :, None].repeat(count, axis=2)
    unit = Maps(identity[0], identity, identity, np.ones(count))
    unfitted = np.zeros((dim, count), bool)
    rule = on_pieces(unit, values, unfitted, side, degree)
    return on_face_points(maps, faces, rule.offsets, rule.reference, rule.weights)


@cache
def piece_tables(dim: int, region: int) -> tuple[Ints, Ints, Ints]:
    """Per pattern: the number of simplices, their corners, and the face that each covers or −1.

    The first 2^(d+1) patterns say which vertices are negative, the others which faces lie on Γ.
    """
    vertices = range(dim + 1)
    size = 2 ** (dim + 1)
    counts = np.zeros(2 * size, np.int64)
    corners = np.zeros((2 * size, dim + 1, dim + (region != INTERFACE), 2), np.int64)
    faces = np.full((2 * size, dim + 1), -1)
    for bits in range(size):
        marked = [i for i in vertices if bits >> i & 1]
        others = [i for i in vertices if i not in marked]
        if region == INTERFACE:
            crossed = list(_staircases([[(i, j) for j in others] for i in marked])) if others and marked else []
            whole = [[(i, i) for i in vertices if i != face] for face in marked]
            faces[size + bits, : len(marked)] = marked
        else:
            near, far = (marked, others) if region == INSIDE else (others, marked)
            crossed = list(_staircases([[(i, j) for j in (i, *far)] for i in near])) if near else []
            whole = [[(i, i) for i in vertices]] if region == INSIDE else []
        for pattern, simplices in ((bits, crossed), (size + bits, whole)):
            counts[pattern] = len(simplices)
            corners[pattern, : len(simplices)] = simplices or 0
    return counts, corners, faces


def _staircases(table: Sequence[Sequence[_Corner]]) -> Iterator[list[_Corner]]:
    """The paths from the table's first entry to its last that step right or down."""
    steps = len(table) + len(table[0]) - 2
    for downs in combinations(range(steps), len(table) - 1):
        rows = [sum(down < step for down in downs) for step in range(steps + 1)]
        yield [table[row][step - row] for step, row in enumerate(rows)]


@kernel
def _integrate(
    values: Floats,
    patterns: Ints,
    counts: Ints,
    table: Ints,
    faces: Ints,
    rule_points: Floats,
    rule_weights: Floats,
    inverse: Floats,
    determinant: Floats,
) -> tuple[Ints, Floats, Floats, Floats]:
    dim = len(inverse)
    span = len(rule_points)
    size = len(rule_weights)
    offsets = np.zeros(len(patterns) + 1, np.int64)
    for c in range(len(patterns)):
        offsets[c + 1] = offsets[c] + counts[patterns[c]] * size
    reference = np.empty((dim, offsets[-1]))
    weights = np.empty(offsets[-1])
    normals = np.empty((dim, offsets[-1] if span < dim else 0))
    corners = np.empty((span + 1, dim + 1))
    edges = np.eye(3)
    normal = np.empty(dim)
    for c in range(len(patterns)):
        pattern = patterns[c]
        for piece in range(counts[pattern]):
            for k in range(span + 1):  # barycentric coordinates; the last `dim` are reference coordinates
                i = table[pattern, piece, k, 0]
                j = table[pattern, piece, k, 1]
                for a in range(dim + 1):
                    corners[k, a] = 0.0
                corners[k, j] = values[i, c] / (values[i, c] - values[j, c]) if i != j else 0.0
                corners[k, i] = 1.0 - corners[k, j]
            for k in range(span):
                for a in range(dim):
                    edges[k, a] = corners[k + 1, a + 1] - corners[0, a + 1]
            scale = determinant[c]
            if span < dim:
                scale *= _unit_normals(values, c, faces[pattern, piece], inverse, edges, normal)
            scale *= abs(_determinant(edges))
            for q in range(size):
                at = np.uint64(offsets[c] + piece * size + q)
                weights[at] = scale * rule_weights[q]
                for a in range(dim):
                    position = corners[0, a + 1]
                    for k in range(span):
                        position += rule_points[k, q] * edges[k, a]
                    reference[a, at] = position
                    if span < dim:
                        normals[a, at] = normal[a]
    return offsets, reference, weights, normals


@kernel
def _unit_normals(values: Floats, c: int, face: int, inverse: Floats, edges: Floats, normal: Floats) -> float:
    """Put Γ's reference normal in the last row of `edges` and its physical one in `normal`.

    Returns |J⁻ᵀ n|, the factor of Nanson's formula for the surface element.
    """
    dim = len(normal)
    largest = length = stretch = 0.0
    for a in range(dim):
        outward = 1.0 if face == 0 else -1.0 if face == a + 1 else 0.0
        edges[dim - 1, a] = values[a + 1, c] - values[0, c] if face < 0 else outward
        largest = max(largest, abs(edges[dim - 1, a]))
    for a in range(dim):
        length += (edges[dim - 1, a] / largest) ** 2
    for a in range(dim):
        edges[dim - 1, a] /= largest * np.sqrt(length)
    for a in range(dim):
        normal[a] = 0.0
        for b in range(dim):
            normal[a] += inverse[b, a, c] * edges[dim - 1, b]
        stretch += normal[a] ** 2
    for a in range(dim):
        normal[a] /= np.sqrt(stretch)
    return float(np.sqrt(stretch))


@kernel
def _determinant(m: Floats) -> float:
    return float(
        m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1])
        - m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0])
        + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
    )

"""Quadrature on simplices cut by the true level set, by height functions (after Saye, 2015).

Take an edge along which φ is monotone. The lines parallel to it run from a bottom face to a top
face, and each meets Γ at most once. The integral along a line is a smooth function of its foot,
except where φ vanishes on either face. So the feet come from the same construction one dimension
lower, with those two functions in place of φ. A simplex with no such edge is bisected.

The simplices may be cells, or faces in a space of higher dimension.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.threads import slices
from cutprecond.cut.cut_mesh import INSIDE, INTERFACE, OUTSIDE
from cutprecond.cut.height_directions import MARGIN, MARGIN_AT_KINKS, split, surely_signed, with_room
from cutprecond.cut.quadrature import Quadrature, face_vertices, on_face_points
from cutprecond.cut.roots import MAX_ROOTS, evaluate, find_roots, scalar_registers
from cutprecond.cut.rules import lattice, simplex_rule
from cutprecond.mesh.base import Maps
from cutprecond.problem.branches import Branches
from cutprecond.problem.expression import Expression
from cutprecond.problem.program import Program, compile_program, with_gradient

_MAX_DEPTH = {2: {1: 0, 2: 72}, 3: {1: 0, 2: 16, 3: 8}}
"""Bisections, by the dimension of the space and of the simplex. Only a kink or a singular point of Γ exhausts them."""

_BUDGET = {2: 1500, 3: 60}
"""A singular point costs a few leaves per bisection. Past this many, it is a line, which depth would not cure."""

_TURN = 0.6
_TURN_AT_KINKS = 0.05
"""The angles by which Γ's normal may turn in a leaf. A plane level set with kinks may have blunt corners."""

_LEAST_GAUSS = {2: 10, 3: 4}
"""Points per interval across the lines, by the dimension of the space: they resolve Γ's curvature."""

_FEW_BRANCHES = 8
"""Beyond this many, it pays to find out which of them matter in each simplex."""


class Points(NamedTuple):
    """The points of some simplices. Those of simplex i are `offsets[i]` up to `offsets[i + 1]`."""

    offsets: Ints
    barycentric: Floats  # (points, corners)
    weights: Floats  # for the unit simplex. On Γ they still lack the factor |∇φ|
    regions: Ints


class CurvedRules:
    """The rules of one level set. They use φ and its gradient at single points."""

    def __init__(self, level_set: Expression, dim: int, extra_points: int = 0, shift: float = 0.0) -> None:
        """Γ is where level_set + shift vanishes, for a tiny shift."""
        self._dim = dim
        self._least = _LEAST_GAUSS[dim] + extra_points
        cornered = dim == 2 and level_set.has_kinks
        self._limits = _BUDGET[dim], *((_TURN_AT_KINKS, MARGIN_AT_KINKS) if cornered else (_TURN, MARGIN))
        self._program = with_gradient(level_set + shift)
        self._film = 10 * shift * level_set.has_kinks
        branches = Branches(level_set)
        self._leaves = compile_program(branches.leaves) if len(branches.leaves) > _FEW_BRANCHES else None

        @cache
        def shortened(signs: bytes) -> CurvedRules:
            rules = CurvedRules(branches.given(np.frombuffer(signs, np.int8)), dim, extra_points, shift)
            rules._leaves = None
            return rules

        self._shortened = shortened

    def points_per_cell(self, degree: int) -> int:
        return int(3 * (degree // 2 + 1) * (2 * self._across(degree + 1)) ** (self._dim - 1))

    def on_cells(self, maps: Maps, degree: int, regions: Sequence[int]) -> list[Quadrature]:
        """Rules on some regions of cells."""
        points = self.on_simplices(maps.corners, degree)
        owners = np.repeat(np.arange(len(maps.determinant)), np.diff(points.offsets))
        rules = []
        for region in regions:
            chosen = np.flatnonzero(points.regions == region)
            reference = np.ascontiguousarray(points.barycentric[chosen, 1:].T)
            weights = points.weights[chosen] * maps.determinant[owners[chosen]]
            rule = Quadrature(maps, np.searchsorted(chosen, points.offsets), reference, weights, reference[:, :0])
            if region == INTERFACE:
                gradient = np.nan_to_num(self._program.run(rule.points)[0][1 : 1 + self._dim])
                length = np.linalg.norm(gradient, axis=0)
                if self._film:
                    inner = points.barycentric[chosen].min(axis=1) > 1e-6  # a seam along a face stays a slit
                    weights[inner & self._on_seam(rule.points, gradient / (length**2 + (length == 0)))] = 0
                rule = Quadrature(maps, rule.offsets, reference, weights * length, gradient / (length + (length == 0)))
            rules.append(rule)
        return rules

    def on_faces(self, maps: Maps, faces: Ints, degree: int) -> list[Quadrature]:
        """Rules on the inside and outside pieces of one face of each cell."""
        corners = np.take_along_axis(maps.corners, face_vertices(self._dim, faces)[None], axis=1)
        offsets, barycentric, weights, regions = self.on_simplices(corners, degree)
        chosen = (np.flatnonzero(regions == side) for side in (INSIDE, OUTSIDE))
        return [
            on_face_points(maps, faces, np.searchsorted(k, offsets), barycentric[k, 1:].T, weights[k]) for k in chosen
        ]

    def on_simplices(self, corners: Floats, degree: int) -> Points:
        """Points on both sides of Γ in simplices (dim, corners, n), and on Γ if they are cells."""
        count = corners.shape[2]
        if self._leaves and count:
            groups = self._by_branches(self._leaves, corners)
            rules = [self._shortened(signs).on_simplices(corners[..., own], degree) for signs, own in groups.items()]
            return _merge(rules, np.concatenate(list(groups.values())))
        images = np.zeros((count, 1, corners.shape[1], 3))
        images[:, 0, :, : self._dim] = corners.T
        return self._rule(images, np.ones(count, np.int64), np.zeros(count, bool), degree, outermost=True)

    def _on_seam(self, points: Floats, ascent: Floats) -> Mask:
        """Whether the inside resumes just beyond: where shapes abut, the shift opens a film between them."""
        resumes: Mask = self._program.run(points + self._film * ascent)[0][0] < 0
        return resumes

    def _by_branches(self, leaves: Program, corners: Floats) -> dict[bytes, list[int]]:
        """The simplices, by the signs that the branches keep in them."""
        samples = lattice(corners.shape[1] - 1, 4)
        groups = defaultdict(list)
        for batch in slices(corners.shape[2], max(1, 5000 // len(leaves.outputs))):
            points = np.einsum("aic,iq->aqc", corners[..., batch], samples)
            values = leaves.run(points.reshape(self._dim, -1))[0].reshape(-1, *points.shape[1:])
            low = values.min(axis=1)
            high = values.max(axis=1)
            signs = np.where(surely_signed(low, high), np.sign(low), 0).astype(np.int8)
            for simplex, own in enumerate(signs.T, batch.start):
                groups[own.tobytes()].append(simplex)
        return groups

    def _across(self, degree: int) -> int:
        return max(degree // 2 + 1, self._least)

    def _rule(self, images: Floats, active: Ints, rough: Mask, degree: int, *, outermost: bool = False) -> Points:
        """A rule on each of n simplices, none of whose intervals spans a zero of that simplex's functions.

        Function f is φ on the simplex with corners images[i, f], and matters if bit f of active[i] is set.
        """
        count, functions, corners, _ = images.shape
        if corners == 1:
            return Points(np.arange(count + 1), np.ones((count, 1)), np.ones(count), np.empty(0, np.int8))
        samples = 0.998 * lattice(corners - 1, 4).T + 0.002 / corners  # off the faces, where φ may have kinks
        depths = np.where(rough, 0, _MAX_DEPTH[self._dim][corners - 1])
        parent, inner, size, active, rough = split(
            *self._program, images, active, depths, samples.copy(), *self._limits
        )
        images = inner[:, None] @ images[parent]

        faces = np.stack([np.delete(images, end, axis=2) for end in (1, 0)], axis=1)  # bottom and top
        faces = faces.reshape(len(parent), 2 * functions, corners - 1, 3)
        feet = self._rule(faces, active | active << functions, rough, degree + 1)
        gauss = simplex_rule(1, degree if outermost else 2 * self._across(degree) - 1)
        surface = outermost and corners == self._dim + 1
        program = self._program
        along = (gauss.points[0], gauss.weights, outermost, surface)
        lifted = Points(
            *_lift(*program, images, inner, size, active, rough, feet.offsets, feet.barycentric, feet.weights, *along)
        )
        return lifted._replace(offsets=lifted.offsets[np.searchsorted(parent, np.arange(count + 1))])


def _merge(rules: Sequence[Points], simplices: Ints) -> Points:
    """Rules on groups of simplices as one. `simplices` has their numbers, group by group."""
    owners = np.repeat(simplices, np.concatenate([np.diff(rule.offsets) for rule in rules]))
    order = np.argsort(owners, kind="stable")
    fields = (np.concatenate(arrays)[order] for arrays in zip(*(rule[1:] for rule in rules), strict=True))
    return Points(np.searchsorted(owners[order], np.arange(len(simplices) + 1)), *fields)


@kernel
def _lift(
    instructions: Ints,
    constants: Floats,
    outputs: Ints,
    registers: int,
    images: Floats,
    inner: Floats,
    size: Floats,
    active: Ints,
    rough: Mask,
    foot_offsets: Ints,
    feet: Floats,
    foot_weights: Floats,
    gauss: Floats,
    gauss_weights: Floats,
    signed: bool,
    surface: bool,
) -> tuple[Ints, Floats, Floats, Ints]:
    """Put Gauss points between the roots on the line above each foot, and with `surface`, points on the roots."""
    r = scalar_registers(constants, registers)
    functions = images.shape[1]
    n = images.shape[2]
    offsets = np.zeros(len(images) + 1, np.int64)
    count = 0
    table = np.empty((len(feet) * (2 * len(gauss) + 1), n + 2))  # barycentric coordinates, weight, region
    line = np.empty((2, 3))  # its start and direction
    breaks = np.empty(functions * MAX_ROOTS + 2)
    for leaf in range(len(images)):
        for foot in range(foot_offsets[leaf], foot_offsets[leaf + 1]):
            length = feet[foot, 0]  # a line's length is its foot's coordinate 0
            weight = foot_weights[foot] * size[leaf]
            breaks[0] = 0.0
            found = 1
            for f in range(functions):
                for axis in range(3):
                    line[0, axis] = length * images[leaf, f, 0, axis]
                    line[1, axis] = length * (images[leaf, f, 1, axis] - images[leaf, f, 0, axis])
                    for i in range(2, n):
                        line[0, axis] += feet[foot, i - 1] * images[leaf, f, i, axis]
                if active[leaf] >> f & 1:
                    found = find_roots(instructions, outputs, r, line, rough[leaf], breaks, found)
            breaks[found] = 1.0
            table = with_room(table, count + found * (len(gauss) + 1))
            for k in range(found):
                width = breaks[k + 1] - breaks[k]
                region = INSIDE
                if signed:
                    t = breaks[k] + width / 2
                    x = line[0, 0] + t * line[1, 0]
                    y = line[0, 1] + t * line[1, 1]
                    z = line[0, 2] + t * line[1, 2]
                    region = INSIDE if evaluate(instructions, outputs, r, x, y, z)[0] < 0 else OUTSIDE
                for q in range(len(gauss) + (surface and k > 0)):
                    if q < len(gauss):
                        t = breaks[k] + width * gauss[q]
                        table[count, n] = weight * length * width * gauss_weights[q]
                        table[count, n + 1] = region
                    else:
                        t = breaks[k]
                        x = line[0, 0] + t * line[1, 0]
                        y = line[0, 1] + t * line[1, 1]
                        z = line[0, 2] + t * line[1, 2]
                        _, gx, gy, gz = evaluate(instructions, outputs, r, x, y, z)
                        slope = abs(gx * line[1, 0] + gy * line[1, 1] + gz * line[1, 2])
                        table[count, n] = weight * length / slope if slope > 0 else 0.0
                        table[count, n + 1] = INTERFACE
                    for j in range(n):
                        table[count, j] = length * ((1 - t) * inner[leaf, 0, j] + t * inner[leaf, 1, j])
                        for i in range(2, n):
                            table[count, j] += feet[foot, i - 1] * inner[leaf, i, j]
                    count += 1
        offsets[leaf + 1] = count
    barycentric = np.empty((count, n))
    weights = np.empty(count)
    regions = np.empty(count, np.int8)
    for i in range(count):
        weights[i] = table[i, n]
        regions[i] = table[i, n + 1]
        for j in range(n):
            barycentric[i, j] = table[i, j]
    return offsets, barycentric, weights, regions

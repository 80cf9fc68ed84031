"""The form (26) on piecewise constants, on the mesh and on the coarser ones that it refines."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.sparse import selection
from cutprecond.core.threads import in_order
from cutprecond.fem.inclusions import find_pieces, stiff_side
from cutprecond.fem.prolongation import constant_prolongations
from cutprecond.methods.dg.parts import WALL, PartFaces, Parts, face_areas, interface_scales, number_parts
from cutprecond.methods.dg.terms import Form
from cutprecond.methods.interface import harmonic_weights
from cutprecond.solvers.galerkin import galerkin
from cutprecond.solvers.system import CoarseConstants, Constants, System

_BATCH = 20_000


def make_constants(form: Form, strip: Ints) -> Constants:
    parts, rest = form.parts, _interface_and_walls(form)
    volumes = parts.maps(np.arange(parts.count)).determinant / math.factorial(parts.mesh.dim)
    stiff = stiff_side(form.cut, form.problem)
    system = _system(parts, rest, stiff)

    def coarser() -> Iterator[CoarseConstants]:
        """Coarse cells would join many stiff inclusions, which the system's own hierarchy keeps apart."""
        if not len(find_pieces(system.matrix, parts.sides, ~parts.is_cut, stiff).leaders):
            yield from _coarser(parts, rest)

    return Constants(system, parts.coefficients * volumes, strip, coarser)


def hierarchy(parts: Parts, matrix: sparse.csr_array, stiff: int | None) -> Iterator[sparse.csr_array]:
    """The prolongations from continuous linear functions, for a matrix with one unknown in each part."""
    return constant_prolongations(parts.mesh, parts.cells, find_pieces(matrix, parts.sides, ~parts.is_cut, stiff))


def _system(parts: Parts, rest: sparse.csr_array, stiff: int | None = None) -> System:
    def weigh(faces: PartFaces) -> tuple[Ints, Ints, Floats]:
        return faces.here, faces.there, parts.face_scales(faces) * face_areas(parts.maps(faces.here), faces.face)

    none = np.empty(0, np.int64)
    links = zip((none, none, none), *in_order(weigh, parts.faces(parts.behind >= 0, _BATCH)), strict=True)
    here, there, weights = map(np.concatenate, links)
    matrix = _laplacian(here, there, weights, parts.count) + rest
    prolongations = partial(hierarchy, parts, matrix, stiff)
    return System(matrix, np.zeros(parts.count), parts.mesh.dim, prolongations, {}, np.flatnonzero(parts.is_cut))


def _interface_and_walls(form: Form) -> sparse.csr_array:
    parts, cut = form.parts, form.cut
    inside, outside = parts.numbers[:, cut.cells]
    mean = harmonic_weights([parts.coefficients[inside], parts.coefficients[outside]])[1]
    across = mean * cut.sizes.surface * interface_scales(cut.mesh.maps(cut.cells))
    walls = np.zeros(parts.count)
    for faces in parts.faces(parts.behind == WALL, _BATCH):
        for own, ds in form.wall_rules(faces):
            np.add.at(walls, own.here, parts.face_scales(own) * ds.measures())
    return _laplacian(inside, outside, across, parts.count) + sparse.diags_array(walls, format="csr")


def _laplacian(first: Ints, second: Ints, weights: Floats, size: int) -> sparse.csr_array:
    """The matrix of Σ weight · (v_first − v_second)²."""
    links = sparse.csr_array((weights, (first.astype(np.int32), second.astype(np.int32))), (size, size), float)
    links = links + links.T
    return sparse.diags_array(links.sum(axis=1), format="csr") - links


def _coarser(parts: Parts, rest: sparse.csr_array) -> Iterator[CoarseConstants]:
    """A coarse cell meets a side if a child does. The terms on Γ and the box keep their measure, as h doubles."""
    while coarser := parts.mesh.coarser():
        mesh, parents = coarser[0], coarser[1][parts.cells]
        active = np.zeros((mesh.cell_count, 2), bool)
        active[parents, parts.sides] = True
        numbers, cells, sides = number_parts(mesh, active)
        above, coefficients = numbers[parts.sides, parents], np.zeros(len(cells))
        np.maximum.at(coefficients, above, parts.coefficients)
        injection = selection(np.arange(parts.count), above, (parts.count, len(cells)))
        parts, rest = Parts(mesh, numbers, cells, sides, coefficients), galerkin(rest, injection).tocsr() / 2
        yield CoarseConstants(injection, partial(_system, parts, rest))

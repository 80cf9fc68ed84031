"""Raising CutFEM's default penalty where a side's piece of a cell is thin, by the rule of `fem/thin_pieces.py`."""

from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.cut import INTERFACE, Faces
from cutprecond.fem.thin_pieces import MARGIN, LinkMatrices, PieceMatrices, penalty_factors
from cutprecond.methods.cutfem.terms import Form

_FACES_PER_BATCH = 2000


def thin_piece_factors(form: Form, side: int) -> Floats:
    """For each cut cell, the factor by which one side's share of the penalty must rise."""
    cut = form.space.cut
    faces = cut.ghost_faces(side)
    whole = np.unique(faces.behind[cut.labels[faces.behind] == side])
    cells = np.concatenate([cut.cells, whole])  # of the pieces
    order = np.argsort(cells)
    behind = order[np.searchsorted(cells[order], faces.behind)]
    fractions = np.concatenate([cut.sizes[side] / (cut.sizes.inside + cut.sizes.outside), np.ones(len(whole))])
    suspects = np.pad(_suspects(form, side), (0, len(whole)))
    on_pieces = partial(_piece_matrices, form, side, cells)
    on_faces = partial(_link_matrices, form, side, faces)
    factors = penalty_factors(fractions, np.array([faces.cut, behind]), suspects, on_pieces, on_faces)
    return cut.mesh.from_owners(cut.cells, factors[: len(cut.cells)])


def _suspects(form: Form, side: int) -> Mask:
    """The cut cells whose piece may be too thin. Where gradients and coefficients are constant, sizes tell that."""
    cut = form.space.cut
    constants = [data.coefficient.constant for data in form.problem.sides]
    if form.space.element.gradient_degree or None in constants:
        return np.ones(len(cut.cells), bool)
    alpha = [np.full(len(cut.cells), constant) for constant in constants]
    fraction = cut.sizes.inside / (cut.sizes.inside + cut.sizes.outside)
    weights, penalty = form.weights_and_penalty(alpha, fraction, cut.mesh.maps(cut.cells).h)
    thin: Mask = MARGIN * weights[side] * alpha[side] / penalty * cut.sizes.surface > cut.sizes[side]
    return thin


def _piece_matrices(form: Form, side: int, cells: Ints, pieces: Ints) -> PieceMatrices:
    """The matrices of some pieces, which are numbered like `cells`: those of the cut cells, then whole cells."""
    cut, element = form.space.cut, form.space.element
    cut_pieces = pieces[pieces < len(cut.cells)]
    energy = np.empty((len(pieces), element.size, element.size))
    flux = np.zeros(energy.shape)

    def fill(batch: slice) -> None:
        dx, ds = cut.pieces(cut_pieces[batch], form.cut_degree, [side, INTERFACE])
        energy[batch] = dx.stiffness(element, form.problem.sides[side].coefficient(dx.points))
        alpha, weights, penalty = form.nitsche_factors(cut_pieces[batch], ds)
        slopes = ds.normal_derivatives(element)
        flux[batch] = ds.matrices(slopes, slopes, weights[side] * alpha[side] ** 2 / penalty)

    for _ in in_order(fill, slices(len(cut_pieces), cut.batch_length(form.cut_degree))):
        pass
    if len(cut_pieces) < len(pieces):
        energy[len(cut_pieces) :] = form.uncut_stiffness(side, cells[pieces[len(cut_pieces) :]])[0].matrices
    return PieceMatrices(form.space.dofs(side, cells[pieces]), energy, flux)


def _link_matrices(form: Form, side: int, faces: Faces, chosen: Ints) -> LinkMatrices:
    def on_batch(batch: slice) -> LinkMatrices:
        dofs, matrices, *_ = form.ghost_penalty(side, Faces(*(array[chosen[batch]] for array in faces)))[0]
        assert matrices is not None
        return LinkMatrices(dofs, matrices)

    batches = list(in_order(on_batch, slices(len(chosen), _FACES_PER_BATCH)))
    if not batches:
        return LinkMatrices(np.empty((0, 0), np.int32), np.empty((0, 0, 0)))
    return LinkMatrices(np.hstack([dofs for dofs, _ in batches]), np.vstack([energy for _, energy in batches]))

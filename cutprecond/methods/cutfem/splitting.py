"""The splitting into a continuous space and a band, and the systems in both bases.

L of equation (3.3) in Gross and Reusken takes (continuous part, band correction) to nodal values on
each side. Its column blocks are the bases of the two subspaces.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Ints
from cutprecond.core.sparse import selection
from cutprecond.core.stencils import Matrix
from cutprecond.fem.assembly import LinearSystem
from cutprecond.fem.inclusions import Pieces, find_pieces, stiff_side
from cutprecond.fem.prolongation import sidewise_prolongations
from cutprecond.methods.cutfem.sides import make_two_sides
from cutprecond.methods.cutfem.space import Space
from cutprecond.methods.cutfem.terms import Form
from cutprecond.solvers.differences import DifferenceForm, InOtherBasis
from cutprecond.solvers.galerkin import galerkin
from cutprecond.solvers.system import Subspace, System


def copy_across(space: Space) -> sparse.csr_array:
    """L − I: gives each band unknown the value of the bulk unknown at its node. Its square is zero."""
    band = np.arange(space.bulk, space.size if len(space.sides) == 2 else space.bulk)
    own = space.numbers[:, space.band_nodes[: len(band)]].min(axis=0)
    return selection(band, own, (space.size, space.size))


def make_system(form: Form, assembled: LinearSystem) -> System:
    """The system in the chosen basis, from A and b in the basis `sides`."""
    matrix, rhs, row_sums = assembled
    space, dim = form.space, form.space.cut.mesh.dim
    two_sided = len(space.sides) == 2
    split = form.options.basis == "split" and two_sided
    identity = partial(sparse.eye_array, space.size, format="csr")
    # At high degree, or if it is large, the ghost penalty couples its cells too tightly for a point smoother.
    stiff = form.options.degree > 1 or form.options.ghost > 1
    ghosts = [space.dofs(side, faces.behind) for side, faces in enumerate(form.ghost_faces) if stiff]
    near = space.marked(space.cut_dofs(), *ghosts)

    def hierarchy(unknowns: slice | Ints, *, continuous: bool = False) -> Iterator[sparse.csr_array]:
        steps, (nodes, sides) = space.nodes.coarsenings(), space.locate()
        if continuous:
            one = np.zeros(len(nodes), np.int32)[unknowns]
            return sidewise_prolongations(steps, nodes[unknowns], Pieces(one, one, one[:0]), space.fixed[None])
        pieces = find_pieces(matrix, sides, np.arange(space.size) < space.bulk, stiff_side(space.cut, form.problem))
        return sidewise_prolongations(steps, nodes[unknowns], pieces.take(unknowns), space.numbers >= space.size)

    def subspace(unknowns: slice, *, continuous: bool = False) -> Subspace:
        embedding = identity() + copy_across(space) if continuous and not split else identity()
        return Subspace(embedding[:, unknowns], partial(hierarchy, unknowns, continuous=continuous))

    def restrict(block: Matrix, unknowns: slice | Ints) -> System:
        within = np.flatnonzero(near[unknowns])
        return System(block, rhs[unknowns], dim, partial(hierarchy, unknowns), {}, within, int(stiff))

    def from_split() -> Iterator[sparse.csr_array]:
        yield identity() - copy_across(space)  # L⁻¹: only in the basis `sides` is point smoothing robust
        yield from hierarchy(slice(None))

    system = in_sides = replace(restrict(matrix, slice(None)), accurate=DifferenceForm(matrix, row_sums))
    if split:
        change = identity() + copy_across(space)
        stored = galerkin(matrix, change)
        accurate = InOtherBasis(stored, in_sides.operator, copy_across(space))
        system = replace(in_sides, stored=stored, rhs=change.T @ rhs, prolongations=from_split, accurate=accurate)
    subspaces = {
        "bulk": partial(subspace, slice(space.bulk), continuous=True),
        "band": partial(subspace, slice(space.bulk, None)),
    }
    two_sides = (lambda: make_two_sides(form, in_sides, restrict, split * copy_across(space))) if two_sided else None
    return replace(system, subspaces=subspaces, two_sides=two_sides)

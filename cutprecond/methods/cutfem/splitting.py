"""The splitting into a continuous space and a band, and the systems in both bases.

L of equation (3.3) in Gross and Reusken takes (continuous part, band correction) to nodal values on
each side. Its column blocks are the bases of the two subspaces.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.sparse import selection
from cutprecond.fem.prolongation import sidewise_prolongations
from cutprecond.methods.cutfem.space import Space
from cutprecond.solvers.products import galerkin
from cutprecond.solvers.system import Subspace, System


def copy_across(space: Space) -> sparse.csr_array:
    """L − I: gives each band unknown the value of the bulk unknown at its node. Its square is zero."""
    band = np.arange(space.bulk, space.size if len(space.sides) == 2 else space.bulk)
    own = space.numbers[:, space.band_nodes[: len(band)]].min(axis=0)
    return selection(band, own, (space.size, space.size))


def make_system(space: Space, matrix: sparse.csr_array, rhs: Floats, basis: str) -> System:
    """The system in the chosen basis, from A and b in the basis `sides`."""
    mesh = space.cut.mesh
    split = basis == "split" and len(space.sides) == 2

    def hierarchy(unknowns: slice, *, continuous: bool = False) -> Iterator[sparse.csr_array]:
        nodes, sides = space.locate()
        if continuous:
            return sidewise_prolongations(mesh, nodes[unknowns], 0 * sides[unknowns], space.fixed[None])
        return sidewise_prolongations(mesh, nodes[unknowns], sides[unknowns], space.numbers >= space.size)

    def prolongations() -> Iterator[sparse.csr_array]:
        if split:  # L⁻¹ first: only in the basis `sides` is point smoothing robust in the contrast
            yield sparse.eye_array(space.size, format="csr") - copy_across(space)
        yield from hierarchy(slice(None))

    def subspace(unknowns: slice, *, continuous: bool = False) -> Subspace:
        embedding = sparse.eye_array(space.size, format="csr")
        if continuous and not split:
            embedding += copy_across(space)
        return Subspace(embedding[:, unknowns], partial(hierarchy, unknowns, continuous=continuous))

    if split:
        change = sparse.eye_array(space.size, format="csr") + copy_across(space)
        matrix, rhs = galerkin(matrix, change), change.T @ rhs
    subspaces = {
        "bulk": partial(subspace, slice(space.bulk), continuous=True),
        "band": partial(subspace, slice(space.bulk, None)),
    }
    near = np.zeros(space.size + len(space.fixed_values), bool)
    near[space.cut_dofs()] = True
    return System(matrix, rhs, mesh.dim, prolongations, subspaces, np.flatnonzero(near[: space.size]))

"""The nodal and the constant block, each with a hierarchy that is robust in the contrast.

Both coarsen to continuous linear functions on each side. The penalty and the immersed basis tie the unknowns
around a cut cell to its stiffer side, so that side's coarse functions must reach them all.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np
from scipy import sparse

from cutprecond.core.sparse import block_diagonal, selection
from cutprecond.fem.assembly import LinearSystem
from cutprecond.fem.cut import INSIDE, OUTSIDE
from cutprecond.fem.inclusions import find_pieces
from cutprecond.fem.prolongation import constant_prolongations, sidewise_prolongations
from cutprecond.methods.eifem.options import EifemOptions
from cutprecond.methods.eifem.space import Space
from cutprecond.solvers.differences import EnrichedDifferenceForm
from cutprecond.solvers.system import Prolongations, Subspace, System


def make_system(space: Space, options: EifemOptions, assembled: LinearSystem, stiff: int | None) -> System:
    matrix = assembled.matrix.tocsr()
    cut, mesh = space.cut, space.cut.mesh
    stiffer = (space.coefficients[OUTSIDE] > space.coefficients[INSIDE]).view(np.int8)
    behind = mesh.neighbours(cut.cells)
    around = np.vstack([cut.cells, np.where(behind < 0, cut.cells, behind)])
    marked = np.zeros(mesh.vertex_count, bool)
    marked[mesh.vertices(around.ravel())] = True
    near = np.unique(space.dofs(mesh.cells_around(marked)))  # one layer more, so that it holds both sides
    near = near[near < space.size]

    free = np.flatnonzero(~mesh.on_boundary)
    vertex_sides, cell_sides = (~cut.inside_vertices).view(np.int8), cut.labels.copy()
    own = vertex_sides[free], cut.labels
    vertex_sides[mesh.vertices(cut.cells)], cell_sides[around] = stiffer, stiffer
    cores = vertex_sides[free] == own[0], cell_sides == own[1]

    def nodal() -> Iterator[sparse.csr_array]:
        fixed = np.array([mesh.on_boundary & (vertex_sides == side) for side in (INSIDE, OUTSIDE)])
        pieces = find_pieces(matrix[: space.free, : space.free], vertex_sides[free], cores[0], stiff)
        return sidewise_prolongations(mesh.coarsenings(), free, pieces, fixed)

    def constant() -> Iterator[sparse.csr_array]:
        pieces = find_pieces(matrix[space.free :, space.free :], cell_sides, cores[1], stiff)
        return constant_prolongations(mesh, np.arange(mesh.cell_count), pieces)

    def subspace(start: int, stop: int, prolongations: Prolongations) -> Subspace:
        embedding = selection(np.arange(start, stop), np.arange(stop - start), (space.size, stop - start))
        return Subspace(embedding, prolongations, near[(start <= near) & (near < stop)] - start)

    def both() -> Iterator[sparse.csr_array]:
        sizes = [space.free, mesh.cell_count]
        for steps in zip_longest(nodal(), constant()):
            blocks = [
                sparse.eye_array(size, format="csr") if p is None else p for p, size in zip(steps, sizes, strict=True)
            ]
            sizes = [block.shape[1] for block in blocks]
            yield block_diagonal(*blocks)

    subspaces = {
        "nodal": partial(subspace, 0, space.free, nodal),
        "constant": partial(subspace, space.free, space.size, constant),
    }
    definite = options.symmetric and options.penalty_rule == "safe"
    accurate = EnrichedDifferenceForm(matrix, space.free, assembled.row_sums)
    system = System(matrix, assembled.rhs, 2, both, subspaces, near, 1, accurate=accurate)
    return replace(system, symmetric=options.symmetric, definite=definite)

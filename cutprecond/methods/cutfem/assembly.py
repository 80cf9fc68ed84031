"""Assembling the terms of the form. Threads compute batches, which are added in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.assembly import Assembler
from cutprecond.fem.cut import Faces
from cutprecond.fem.stencil import StencilRows, stiffness_rows
from cutprecond.mesh.grid import Grid
from cutprecond.methods.cutfem.terms import Contribution, Form

_ENTRIES_PER_BATCH = 100_000


def assemble(form: Form, *, stencils: bool = True) -> tuple[sparse.csr_array, Floats]:
    """A and b in the basis `sides`. Without `stencils`, a box grid is assembled cell by cell like any mesh."""
    space, cut = form.space, form.space.cut
    ghost_faces = [cut.ghost_faces(side) for side in space.sides] if form.options.ghost else []
    irregular = _irregular_nodes(form, ghost_faces) if stencils else ~space.fixed
    around = cut.mesh.cells_around(irregular)
    uncut = [around[cut.labels[around] == side] for side in space.sides]

    couplings = [space.cut_dofs(), *(space.dofs(side, cells) for side, cells in enumerate(uncut))]
    couplings += [form.cell_pairs(side, faces).dofs for side, faces in enumerate(ghost_faces)]
    rows = _stencil_rows(form, ~(irregular | space.fixed))
    assembler = Assembler(space.size, space.fixed_values, couplings, rows)
    del couplings, rows

    for dofs, matrices, vectors in in_order(lambda task: task(), _tasks(form, uncut, ghost_faces)):
        if matrices is not None:
            assembler.add_matrices(dofs, matrices)
        if vectors is not None:
            assembler.add_vectors(dofs, vectors)
    return assembler.matrix(), assembler.rhs


def _irregular_nodes(form: Form, ghost_faces: Sequence[Faces]) -> Mask:
    """The free nodes whose rows are not the stencil of a box grid."""
    cut = form.space.cut
    if not isinstance(cut.mesh, Grid):
        return ~form.space.fixed
    marked = cut.mesh.on_boundary.copy()
    for cells in (cut.cells, *(faces.behind for faces in ghost_faces)):
        marked[cut.mesh.vertices(cells)] = True
    return marked & ~form.space.fixed


def _stencil_rows(form: Form, regular: Mask) -> list[StencilRows]:
    space, grid = form.space, form.space.cut.mesh
    if not isinstance(grid, Grid):
        return []
    return [
        stiffness_rows(
            grid, space.element, np.flatnonzero(regular & (numbers >= 0)), numbers, data.coefficient.constant
        )
        for numbers, data in zip(space.numbers, form.problem.sides, strict=True)
    ]


def _tasks(form: Form, uncut: Sequence[Ints], ghost_faces: Sequence[Faces]) -> Iterator[Callable[[], Contribution]]:
    """Every term on every batch. With a constant coefficient, only the cells `uncut` need their stiffness."""
    space, points = form.space, len(form.whole_cells.rule.weights)
    length = _ENTRIES_PER_BATCH // space.element.size**2
    for part in space.cut_batches(points):
        yield from (partial(form.cut_volume, side, part) for side in space.sides)
        yield partial(form.nitsche, part)
    for side, faces in enumerate(ghost_faces):
        for part in slices(len(faces.cut), length):
            yield partial(form.ghost_penalty, side, Faces(*(array[part] for array in faces)))
    for side, cells in enumerate(uncut):
        if form.problem.sides[side].coefficient.constant is not None:
            yield from (partial(form.uncut_stiffness, side, cells[part]) for part in slices(len(cells), length))
    for side, cells in space.uncut_batches():
        data = form.problem.sides[side]
        if data.coefficient.constant is None:
            yield partial(form.uncut_stiffness, side, cells)
        if not data.source.is_zero:
            yield partial(form.uncut_load, side, cells)

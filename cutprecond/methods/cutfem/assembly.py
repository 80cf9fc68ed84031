"""Assembling the terms of the form."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.assembly import Assembler, LinearSystem, Task
from cutprecond.fem.cut import INTERFACE, Faces
from cutprecond.fem.stencil import StencilRows, stiffness_rows
from cutprecond.fem.whole_boxes import whole_boxes
from cutprecond.mesh.nodes import GridNodes
from cutprecond.methods.cutfem.terms import Form

_ENTRIES_PER_BATCH = 200_000
_VALUES_PER_BATCH = 50_000


def assemble(form: Form, *, interface: bool = True, stencils: bool = True) -> LinearSystem:
    """A and b in the basis `sides`, with or without the terms on Γ.

    Without `stencils`, a box grid is assembled cell by cell like any mesh.
    """
    space, cut = form.space, form.space.cut
    _ = cut.sizes  # once, before the threads ask for them
    irregular = _irregular_nodes(form) if stencils else ~space.fixed
    around = space.nodes.cells_around(irregular)
    uncut = [around[cut.labels[around] == side] for side in space.sides]

    couplings = [space.cut_dofs(), *in_order(lambda side: space.dofs(side, uncut[side]), space.sides)]
    couplings += in_order(lambda ghosts: form.cell_pairs(*ghosts).dofs, enumerate(form.ghost_faces))
    assembler = Assembler(space.size, space.fixed_values, couplings, _stencil_rows(form, ~(irregular | space.fixed)))
    del couplings
    tasks = _tasks(form, uncut, [*space.sides, INTERFACE] if interface else space.sides)
    return _add_up(assembler, chain(tasks, _loads(form, in_boxes=stencils)))


def assemble_coupling(form: Form) -> sparse.csr_array:
    """The terms on Γ alone."""
    space = form.space
    tasks = (partial(form.on_cut_cells, part, [INTERFACE]) for part in space.cut.batches(form.cut_degree))
    return _add_up(Assembler(space.size, space.fixed_values, [space.cut_dofs()], []), tasks)[0]


def assemble_mass(form: Form, side: int) -> sparse.csr_array:
    """(u, v) over the whole cells that meet a side."""
    space = form.space
    cells = np.flatnonzero(space.cut.labels != 1 - side)
    tasks = (partial(form.mass, side, cells[part]) for part in slices(len(cells), _batch_length(form)))
    return _add_up(Assembler(space.size, space.fixed_values, [space.dofs(side, cells)], []), tasks)[0]


def _add_up(assembler: Assembler, tasks: Iterable[Task]) -> LinearSystem:
    assembler.add_up(tasks)
    return assembler.finish()


def _irregular_nodes(form: Form) -> Mask:
    """The free nodes whose rows are not a stencil of a box grid."""
    space = form.space
    if not isinstance(space.nodes, GridNodes):
        return ~space.fixed
    marked = space.nodes.lattice.rim()
    for cells in (space.cut.cells, *(faces.behind for faces in form.ghost_faces)):
        marked[space.nodes.of_cells(cells)] = True
    return marked & ~space.fixed


def _stencil_rows(form: Form, regular: Mask) -> list[StencilRows]:
    space = form.space
    if not isinstance(space.nodes, GridNodes):
        return []
    return [
        rows
        for numbers, data in zip(space.numbers, form.problem.sides, strict=True)
        for rows in stiffness_rows(
            space.nodes, space.element, regular & (numbers >= 0), numbers, data.coefficient.constant
        )
    ]


def _batch_length(form: Form) -> int:
    return _ENTRIES_PER_BATCH // form.space.element.size**2


def _tasks(form: Form, uncut: Sequence[Ints], regions: Sequence[int]) -> Iterator[Task]:
    """The other terms on every batch. With a constant coefficient, only the cells `uncut` need their stiffness."""
    space, length = form.space, _batch_length(form)
    for part in space.cut.batches(form.cut_degree):
        yield partial(form.on_cut_cells, part, regions)
    for side, faces in enumerate(form.ghost_faces):
        for part in slices(len(faces.cut), length):
            yield partial(form.ghost_penalty, side, Faces(*(array[part] for array in faces)))
    for side, data in enumerate(form.problem.sides):
        near = (uncut[side][part] for part in slices(len(uncut[side]), length))
        batches = space.cut.uncut_batches(side, length) if data.coefficient.constant is None else near
        yield from (partial(form.uncut_stiffness, side, cells) for cells in batches)


def _loads(form: Form, *, in_boxes: bool) -> Iterator[Task]:
    """Those of the uncut cells."""
    space, length = form.space, _VALUES_PER_BATCH // form.space.element.size
    boxes = whole_boxes(space.cut, space.nodes, space.element, form.whole_cells.rule) if in_boxes else None
    for side, data in enumerate(form.problem.sides):
        if data.source.is_zero:
            continue
        if boxes:
            program = boxes.program(data.source)
            yield from (partial(form.load_in_boxes, boxes, side, program, part) for part in boxes.batches(side))
        batches = boxes.other_cells(side, length) if boxes else space.cut.uncut_batches(side, length)
        yield from (partial(form.uncut_load, side, cells) for cells in batches)

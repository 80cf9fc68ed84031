"""Assembling the terms of the form. Threads compute batches, which are added in a fixed order."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from cutprecond.core.arrays import Floats, Mask
from cutprecond.core.threads import results_of, slices
from cutprecond.fem.cut import INSIDE
from cutprecond.methods.dg.blocks import Blocks, empty_blocks
from cutprecond.methods.dg.parts import WALL
from cutprecond.methods.dg.terms import Form, Term

_ENTRIES_PER_BATCH = 400_000


def assemble(form: Form, *, share: bool = True) -> tuple[Blocks, Floats, Floats]:
    """The matrix, the right-hand side (parts, size), and in that shape what the rows sum to without rounding.

    Without `share`, every part's blocks are computed.
    """
    parts, size = form.parts, form.element.size
    constant = np.array([share and side.coefficient.constant is not None for side in form.problem.sides])
    ghosts = (parts.behind >= 0) & (parts.is_cut | parts.is_cut[parts.behind.clip(0)]) & (form.ghost > 0)
    blocks = empty_blocks(parts, size, constant[parts.sides] & ~parts.is_cut & ~ghosts.any(axis=0))
    rhs = np.zeros((parts.count, size))
    row_sums = np.zeros((parts.count, size))
    for members, matrices, vectors, sums in chain.from_iterable(results_of(_tasks(form, blocks, ghosts))):
        if matrices is not None:
            blocks.add(np.ascontiguousarray(members, np.int64), np.ascontiguousarray(matrices))
        if vectors is not None:
            np.add.at(rhs, members, vectors.reshape(len(members), size, -1).swapaxes(1, 2))
        if sums is not None:
            np.add.at(row_sums, members[0], sums.T)
    return blocks, rhs, row_sums


def _tasks(form: Form, blocks: Blocks, ghosts: Mask) -> Iterator[Callable[[], list[Term]]]:
    cut, parts, length = form.cut, form.parts, _ENTRIES_PER_BATCH // (2 * form.element.size) ** 2
    yield from (partial(form.on_cut_cells, part) for part in cut.batches(form.degree))
    for side in range(2):
        cells = parts.cells[blocks.stored & ~parts.is_cut & (parts.sides == side)]
        yield from (partial(form.uncut_stiffness, side, cells[part]) for part in slices(len(cells), length))
        yield from (partial(form.uncut_load, side, cells) for cells in cut.uncut_batches(side, 10 * length))
    inner, behind = parts.behind >= 0, parts.behind.clip(0)
    for term, chosen in (
        (form.inner_faces, inner & (blocks.stored | blocks.stored[behind])),
        (form.split_faces, inner & parts.is_cut & parts.is_cut[behind] & (parts.sides == INSIDE)),
        (form.walls, parts.behind == WALL),
        (form.ghost_penalty, ghosts),
    ):
        yield from (partial(term, faces) for faces in parts.faces(chosen, length))

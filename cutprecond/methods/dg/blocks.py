"""The matrix of the form as dense blocks between parts.

On a box grid with constant coefficients, uncut parts of one side and shape have the same blocks, which are
computed and stored once.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, row_starts
from cutprecond.core.threads import over_ranges
from cutprecond.mesh.grid import Grid
from cutprecond.methods.dg.parts import WALL, Parts


class Blocks(NamedTuple):
    """Part p couples to `columns[p, s]`, if that is not negative, through `entries[rows[p], s]`.

    Slot s is the part itself, then the one behind each face, then the other side's part of its cell.
    """

    columns: Ints  # (parts, slots)
    rows: Ints
    entries: Floats  # (stored rows, slots, size, size)
    stored: Mask  # per part: whether its row is its own, and not a copy

    def add(self, parts: Ints, matrices: Floats) -> None:
        """Add matrices (n, k·size, k·size) on the bases of k parts each, (k, n)."""
        _add(parts, matrices, *self)

    def expand(self) -> sparse.csr_array:
        """The matrix on each part's basis in turn."""
        size = self.entries.shape[2]
        starts = row_starts((size * (self.columns >= 0).sum(axis=1)).repeat(size))
        columns, entries = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        slots = np.argsort(self.columns, axis=1)
        over_ranges(_expand, len(self.rows), *self[:3], slots, starts, columns, entries, grain=500)
        return csr_from_parts(starts, columns, entries, len(starts) - 1)


def empty_blocks(parts: Parts, size: int, alike: Mask) -> Blocks:
    """Zeros. The parts that are `alike` share their rows if the mesh is a box grid."""
    twins = parts.numbers[1 - parts.sides, parts.cells]
    columns = np.column_stack([np.arange(parts.count), *parts.behind, twins]).astype(np.int32)
    model = np.arange(parts.count)
    if isinstance(parts.mesh, Grid):
        walls = (1 << np.arange(len(parts.behind))) @ (parts.behind == WALL)
        kinds = (walls * 2 + parts.sides) * len(parts.mesh.edges) + parts.cells % len(parts.mesh.edges)
        first = np.zeros(kinds.max() + 1, np.int64)
        first[kinds[alike][::-1]] = model[alike][::-1]
        model[alike] = first[kinds[alike]]
    stored = model == np.arange(parts.count)
    rows = (np.cumsum(stored) - 1)[model]
    return Blocks(columns, rows, np.zeros((stored.sum(), columns.shape[1], size, size)), stored)


@kernel
def _add(parts: Ints, matrices: Floats, columns: Ints, rows: Ints, entries: Floats, stored: Mask) -> None:
    size = entries.shape[2]
    for n in range(len(matrices)):
        for a in range(len(parts)):
            for b in range(len(parts) if stored[parts[a, n]] else 0):
                slot = 0
                while columns[parts[a, n], slot] != parts[b, n]:
                    slot += 1
                block = entries[rows[parts[a, n]], slot]
                for i in range(size):
                    for j in range(size):
                        block[i, j] += matrices[n, a * size + i, b * size + j]


@kernel
def _expand(
    start: int,
    stop: int,
    behind: Ints,
    rows: Ints,
    blocks: Floats,
    slots: Ints,
    starts: Ints,
    columns: Ints,
    out: Floats,
) -> None:
    size = blocks.shape[2]
    for part in range(start, stop):
        at = starts[part * size]
        for i in range(size):
            for slot in slots[part]:
                for j in range(size if behind[part, slot] >= 0 else 0):
                    columns[at], out[at] = behind[part, slot] * size + j, blocks[rows[part], slot, i, j]
                    at += 1

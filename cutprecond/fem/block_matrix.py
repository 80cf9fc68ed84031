"""The matrix of a broken space, as dense blocks between pieces. Pieces that are copies of each other share theirs."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, row_starts
from cutprecond.core.threads import over_ranges


class BlockMatrix(NamedTuple):
    """Piece p is coupled to the piece `columns[p, s]`, if that is not negative, by the block `entries[rows[p], s]`."""

    columns: Ints  # (pieces, slots)
    rows: Ints  # per piece
    entries: Floats  # (stored rows, slots, test unknowns, trial unknowns)
    stored: Mask  # per piece: whether its row is its own, and not a copy

    def add(self, pieces: Ints, matrices: Floats) -> None:
        """Add n local matrices, each on the unknowns of k pieces in turn, to the stored rows. `pieces` is (k, n)."""
        _add(np.ascontiguousarray(pieces, np.int64), matrices, *self)

    def expand(self) -> sparse.csr_array:
        """The matrix of square blocks with all its entries. The columns of each row ascend."""
        size = self.entries.shape[2]
        starts = row_starts((size * (self.columns >= 0).sum(axis=1)).repeat(size))
        columns = np.empty(starts[-1], np.int32)
        entries = np.empty(starts[-1])
        slots = np.argsort(self.columns, axis=1)
        over_ranges(_expand, len(self.rows), *self[:3], slots, starts, columns, entries, grain=500)
        return csr_from_parts(starts, columns, entries, len(starts) - 1)


def zero_blocks(columns: Ints, kinds: Ints, shape: tuple[int, int]) -> BlockMatrix:
    """A matrix of zero blocks of a shape. The first piece of each of the `kinds` stands for all, except in kind −1."""
    pieces = np.arange(len(kinds))
    alike = np.flatnonzero(kinds >= 0)
    first = np.zeros(kinds.max(initial=0) + 1, np.int64)
    first[kinds[alike[::-1]]] = alike[::-1]
    models = pieces.copy()
    models[alike] = first[kinds[alike]]
    stored = models == pieces
    rows = (np.cumsum(stored, dtype=np.int32) - 1)[models]
    return BlockMatrix(columns, rows, np.zeros((stored.sum(), columns.shape[1], *shape)), stored)


@kernel
def _add(pieces: Ints, matrices: Floats, columns: Ints, rows: Ints, entries: Floats, stored: Mask) -> None:
    height, width = entries.shape[2:]
    for n in range(len(matrices)):
        for a in range(len(pieces)):
            for b in range(len(pieces) if stored[pieces[a, n]] else 0):
                slot = 0
                while columns[pieces[a, n], slot] != pieces[b, n]:
                    slot += 1
                block = entries[rows[pieces[a, n]], slot]
                for i in range(height):
                    for j in range(width):
                        block[i, j] += matrices[n, a * height + i, b * width + j]


@kernel
def _expand(
    start: int,
    stop: int,
    neighbours: Ints,
    rows: Ints,
    blocks: Floats,
    slots: Ints,
    starts: Ints,
    columns: Ints,
    out: Floats,
) -> None:
    size = blocks.shape[2]
    for piece in range(start, stop):
        at = starts[piece * size]
        for i in range(size):
            for slot in slots[piece]:
                for j in range(size if neighbours[piece, slot] >= 0 else 0):
                    columns[at] = neighbours[piece, slot] * size + j
                    out[at] = blocks[rows[piece], slot, i, j]
                    at += 1

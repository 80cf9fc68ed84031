"""Grouping unknowns into the connected pieces of each side, and finding the stiff inclusions among those."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import connected_pieces, parts

_FEW = 4
"""Up to this many stiff inclusions, plain coarsening takes fewer steps."""

_STIFFER = 5


class Pieces(NamedTuple):
    """For each unknown: its side, its piece of that side, and whether that is one of many stiff inclusions."""

    sides: Ints
    numbers: Ints
    leading: Mask

    def take(self, unknowns: slice | Ints) -> "Pieces":
        return Pieces(*(array[unknowns] for array in self))


def find_pieces(matrix: sparse.csr_array, sides: Ints, core: Mask, kinds: Ints | None = None) -> Pieces:
    """Only unknowns of one side, or if given of one kind, can share a piece.

    Close inclusions are linked through the unknowns around them, but weakly. So each piece is grown from its
    `core`, the unknowns that lie on their own side.
    """
    kinds = sides if kinds is None else kinds
    numbers = _grow(*parts(matrix), kinds, connected_pieces(matrix, np.where(core, kinds, ~kinds)), core)
    stiff = _stiff(matrix, sides, numbers) if numbers.max(initial=0) >= _FEW else np.empty(0, bool)
    return Pieces(sides, numbers, stiff[numbers] if stiff.sum() > _FEW else np.zeros(len(sides), bool))


def _stiff(matrix: sparse.csr_array, sides: Ints, numbers: Ints) -> Mask:
    """Which pieces have a diagonal well above that of the other side's largest piece."""
    sizes = np.bincount(numbers)
    typical = np.exp(np.bincount(numbers, np.log(np.abs(matrix.diagonal()) + 1e-300)) / sizes)
    inside = np.bincount(numbers, sides) == 0
    inner, outer = (typical[np.argmax(sizes * side)] if side.any() else np.inf for side in (inside, ~inside))
    return typical > _STIFFER * np.where(inside, outer, inner)


@kernel
def _grow(starts: Ints, columns: Ints, entries: Floats, kinds: Ints, numbers: Ints, core: Mask) -> Ints:
    """Layer by layer, each unknown outside the cores joins the piece of its kind to which it is coupled most."""
    joined, waiting = core.copy(), np.flatnonzero(~core)
    while True:
        strongest, count = np.zeros(len(waiting)), 0
        for i, row in enumerate(waiting):
            for k in range(starts[row], starts[row + 1]):
                other = columns[k]
                if joined[other] and kinds[other] == kinds[row] and abs(entries[k]) > strongest[i]:
                    strongest[i], numbers[row] = abs(entries[k]), numbers[other]
        for i, row in enumerate(waiting):
            joined[row], waiting[count] = strongest[i] > 0, row
            count += strongest[i] == 0
        if count == len(waiting):
            break
        waiting = waiting[:count]
    renumbered, count = np.full(len(numbers), -1, np.int32), 0
    for row, number in enumerate(numbers):
        if renumbered[number] < 0:
            renumbered[number], count = count, count + 1
        numbers[row] = renumbered[number]
    return numbers

"""The basis functions on pairs of neighbouring cells, with those that both cells share counted once."""

from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel


class CellPairs(NamedTuple):
    """The unknowns of pairs of cells."""

    dofs: Ints  # (distinct, pairs): the first cell's unknowns, then the others of the second
    slots: Ints  # (local, pairs): where in `dofs` each unknown of the second cell stands

    def difference(self, first: Floats, second: Floats) -> Floats:
        """First minus second, (distinct, points), from each cell's basis at equally many points a pair."""
        return _difference(first, second, self.slots, len(self.dofs))


def pair_cells(first: Ints, second: Ints) -> CellPairs:
    """Merge the unknowns (local, pairs) of cells that share a whole face."""
    return CellPairs(*_merge(first, second))


@kernel
def _merge(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    local, count = first.shape
    dofs = np.empty((2 * local, count), np.int32)
    slots = np.empty((local, count), np.uint8)
    distinct = local
    for c in range(count):
        distinct = local
        for j in range(local):
            dofs[j, c] = first[j, c]
            slot = distinct
            for i in range(local):
                slot = i if first[i, c] == second[j, c] else slot
            slots[j, c] = slot
            dofs[distinct, c] = second[j, c]
            distinct += slot == distinct
    return dofs[:distinct], slots


@kernel
def _difference(first: Floats, second: Floats, slots: Ints, distinct: int) -> Floats:
    points = first.shape[1] // slots.shape[1]
    difference = np.zeros((distinct, first.shape[1]))
    for j in range(len(first)):
        for c in range(slots.shape[1]):
            for q in range(np.uint64(c * points), np.uint64((c + 1) * points)):
                difference[j, q] += first[j, q]
                difference[slots[j, c], q] -= second[j, q]
    return difference

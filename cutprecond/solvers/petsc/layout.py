"""Numbering unknowns across ranks. Each has a key, which is the same on every rank that knows it, and one owner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cutprecond.core.arrays import Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.ranks import Ranks
from cutprecond.core.sparse import MAX_INDEX, csr_from_parts, row_starts
from cutprecond.solvers.petsc.library import Matrix, make_matrix


class Layout:
    """The unknowns that a rank knows. It holds the values of its `own`, in their order.

    Each key may stand for several `components`, which are numbered key by key.
    """

    def __init__(self, ranks: Ranks, keys: Ints, owners: Ints, *, components: int = 1) -> None:
        self.ranks, self._components, self._count = ranks, components, len(keys)
        self._own = np.flatnonzero(owners == ranks.rank)
        self.own_keys = keys[self._own]
        self.own: Ints = (components * self._own[:, None] + np.arange(components)).ravel()
        self._foreign = _by_owner(ranks, owners)
        order = np.argsort(self.own_keys, kind="stable")
        ascending, order = np.append(self.own_keys[order], -1), np.append(order, -1)
        asked = ranks.exchange([keys[places] for places in self._foreign])
        places = [np.searchsorted(ascending[:-1], wanted) for wanted in asked]
        self._sent = [
            np.where(ascending[at] == wanted, order[at], -1) for at, wanted in zip(places, asked, strict=True)
        ]
        counts = ranks.gather(len(self.own))
        self.size, first = sum(counts), sum(counts[: ranks.rank])
        if self.size > MAX_INDEX:
            raise CaseError(Status.TOO_LARGE, f"there are {self.size:.3g} unknowns, and the limit is 2^31")
        self.numbers: Ints = self.spread(np.arange(first, first + len(self.own), dtype=np.int32), missing=-1)

    def spread(self, values: NDArray[Any], missing: int = 0) -> NDArray[Any]:
        """The values of all known unknowns, from the own. `missing` is for a key that its owner does not have."""
        values = values.reshape(-1, self._components)
        padded = np.vstack([values, np.full((1, self._components), missing, values.dtype)])
        known = np.empty((self._count, self._components), values.dtype)
        known[self._own] = values
        for places, parcel in zip(self._foreign, self.ranks.exchange([padded[at] for at in self._sent]), strict=True):
            known[places] = parcel
        return known.ravel()

    def share(self, rows: sparse.csr_array) -> Matrix:
        """The matrix of which a rank has these rows, whose columns are its known unknowns."""
        columns = self.numbers[rows.indices]
        if columns.min(initial=0) < 0:
            raise CaseError(Status.FAILED, "two ranks disagree about the unknowns between them; shift Γ a little")
        return make_matrix(self.ranks, csr_from_parts(rows.indptr, columns, rows.data.copy(), self.size), len(self.own))


def coarse_layout(
    ranks: Ranks, rows: sparse.csr_array, owners_of: Callable[[Ints], Ints], fixed: Ints, components: int = 1
) -> tuple[sparse.csr_array, Layout]:
    """Number the coarse unknowns of a prolongation whose columns are keys, and return it on those.

    They are the keys that any rank's rows touch, except those that their owner lists as `fixed`.
    """
    touched, columns = np.unique(rows.indices, return_inverse=True)
    adopted = ranks.exchange([touched[places] for places in _by_owner(ranks, owners_of(touched))])
    keys = np.setdiff1d(np.concatenate([touched, *adopted]), fixed).astype(np.int64)
    layout = Layout(ranks, keys, owners_of(keys), components=components)
    places = np.searchsorted(keys, touched)
    exists = (np.append(keys, -1)[places] == touched) & (np.append(layout.numbers[::components], -1)[places] >= 0)
    kept = exists[columns]
    starts = row_starts(kept.view(np.uint8))[rows.indptr]
    return csr_from_parts(starts, places[columns[kept]].astype(np.int32), rows.data[kept], len(keys)), layout


def _by_owner(ranks: Ranks, owners: Ints) -> list[Ints]:
    """For each other rank, the places of what it owns."""
    foreign = np.flatnonzero(owners != ranks.rank)
    foreign = foreign[np.argsort(owners[foreign], kind="stable")]
    return np.split(foreign, np.searchsorted(owners[foreign], np.arange(1, ranks.size)))

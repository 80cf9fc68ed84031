"""Numbering unknowns across ranks. Each has a key, which is the same on every rank that knows it, and one owner."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.arrays import Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.ranks import Ranks
from cutprecond.core.sparse import MAX_INDEX


class Layout:
    """The unknowns that a rank knows. It holds the values of its `own`, in their order.

    Each key may stand for several `components`, which are numbered key by key.
    """

    def __init__(self, ranks: Ranks, keys: Ints, owners: Ints, *, components: int = 1) -> None:
        self.ranks = ranks
        self._components = components
        self._count = len(keys)
        self._own = np.flatnonzero(owners == ranks.rank)
        self.own_keys = keys[self._own]
        self.own: Ints = (components * self._own[:, None] + np.arange(components)).ravel()
        self._foreign = by_owner(ranks, owners)
        order = np.argsort(self.own_keys, kind="stable")
        ascending = np.append(self.own_keys[order], -1)
        order = np.append(order, -1)
        asked = ranks.exchange([keys[places] for places in self._foreign])
        places = [np.searchsorted(ascending[:-1], wanted) for wanted in asked]
        self._sent = [
            np.where(ascending[at] == wanted, order[at], -1) for at, wanted in zip(places, asked, strict=True)
        ]
        counts = ranks.gather(len(self.own))
        self.size = sum(counts)
        first = sum(counts[: ranks.rank])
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


def by_owner(ranks: Ranks, owners: Ints) -> list[Ints]:
    """For each other rank, the places of what it owns."""
    foreign = np.flatnonzero(owners != ranks.rank)
    foreign = foreign[np.argsort(owners[foreign], kind="stable")]
    return np.split(foreign, np.searchsorted(owners[foreign], np.arange(1, ranks.size)))

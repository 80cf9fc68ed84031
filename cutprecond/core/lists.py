"""Many short lists of numbers in two arrays."""

from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Ints


class Lists(NamedTuple):
    """List k is `members[starts[k] : starts[k + 1]]`."""

    starts: Ints
    members: Ints

    @staticmethod
    def of(owners: Ints, members: Ints, count: int) -> "Lists":
        """`count` lists, from the list that each member belongs to. Members keep their order."""
        return Lists(_starts(np.bincount(owners, minlength=count)), members[np.argsort(owners, kind="stable")])

    @property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @property
    def owners(self) -> Ints:
        """The list that each of the `members` belongs to."""
        return np.arange(len(self.starts) - 1).repeat(self.lengths)

    def take(self, chosen: Ints) -> "Lists":
        """Some of the lists. One may be chosen more than once."""
        lengths = self.starts[chosen + 1] - self.starts[chosen]
        starts = _starts(lengths)
        return Lists(starts, self.members[np.arange(starts[-1]) + (self.starts[chosen] - starts[:-1]).repeat(lengths)])


def _starts(lengths: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])

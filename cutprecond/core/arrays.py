"""Names for the array types in signatures, and some work on groups of numbers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def distinct(numbers: Ints) -> Ints:
    """The different ones among some numbers from 0 up, ascending. `np.unique` hashes them, which takes much longer."""
    ordered = np.sort(numbers, axis=None)
    return ordered[np.diff(ordered, prepend=-1) > 0]


def largest_of(groups: Ints, sizes: Floats) -> Ints:
    """The place of the largest item of each group, by ascending group. Groups are numbered from 0 up."""
    count = groups.max(initial=-1) + 1
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, groups, sizes)
    tied = np.flatnonzero(~(sizes < largest[groups]))
    first = np.full(count, len(groups))
    np.minimum.at(first, groups[tied], tied)
    return first[first < len(groups)]


def sums_of(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of the values in each of at least `count` groups, which are numbered from 0 up."""
    return np.asarray(np.bincount(groups, values, count), float)

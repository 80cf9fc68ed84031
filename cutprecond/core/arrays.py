"""Names for the array types in signatures, and a faster `np.unique`."""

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

"""Threaded vector operations. Sums are taken in fixed blocks, so the threads do not change them."""

import math

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.jit import kernel, ordered_kernel
from cutprecond.core.threads import over_ranges

_BLOCK = 4096
_GRAIN = 200_000


def dot(x: Floats, y: Floats, scaling: Floats | None = None) -> float:
    """x·y, or with `scaling` the product of the two vectors after each is multiplied by it."""
    sums = np.empty(-(-len(x) // _BLOCK))
    over_ranges(_block_sums, len(sums), x, y, x[:0] if scaling is None else scaling, sums, grain=_GRAIN // _BLOCK)
    return float(sums.sum())


def norm(x: Floats) -> float:
    return math.sqrt(dot(x, x))


def update(y: Floats, keep: float, add: float, x: Floats) -> None:
    """y ← keep·y + add·x."""
    over_ranges(_update, len(y), y, keep, add, x, grain=_GRAIN)


@kernel
def _block_sums(start: int, stop: int, x: Floats, y: Floats, scaling: Floats, sums: Floats) -> None:
    for block in range(start, stop):
        total = 0.0
        for i in range(np.uint64(block * _BLOCK), np.uint64(min((block + 1) * _BLOCK, len(x)))):
            total += _scaled(x[i], y[i], scaling[i]) if len(scaling) else x[i] * y[i]
        sums[block] = total


@ordered_kernel
def _scaled(x: float, y: float, scaling: float) -> float:
    """Ordered, or the square of the scaling could overflow."""
    return (scaling * x) * (scaling * y)


@ordered_kernel
def _update(start: int, stop: int, y: Floats, keep: float, add: float, x: Floats) -> None:
    """Ordered, or the rounding of an entry could depend on where a thread's range begins."""
    for i in range(np.uint64(start), np.uint64(stop)):
        y[i] = keep * y[i] + add * x[i]

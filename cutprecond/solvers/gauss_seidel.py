"""Gauss–Seidel sweeps, threaded without changing the result.

The rows are cut into chunks, by the matrix alone, and the chunks are coloured so that two of one
colour share no entry. A sweep takes one colour after another, and threads share a colour's chunks.
That is exact Gauss–Seidel in a slightly different order of the rows.
"""

from collections.abc import Callable

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.jit import ordered_kernel
from cutprecond.core.stencils import Matrix, StencilMatrix, row_of, rows_of
from cutprecond.core.threads import over_ranges
from cutprecond.solvers.products import ENTRIES_PER_THREAD
from cutprecond.solvers.runs import relax_runs

_ENTRIES_PER_CHUNK = 60_000
_MAX_CHUNKS = 64


def inverse_diagonal(matrix: Matrix, *, definite: bool = True) -> Floats:
    """1 / diag(A). If A must be definite, that must be positive."""
    return _invert(matrix.diagonal(), definite)


def _invert(diagonal: Floats, definite: bool) -> Floats:
    if not (diagonal > 0 if definite else diagonal).all():
        raise CaseError(Status.INDEFINITE, "the matrix is not positive definite: a diagonal entry is not positive")
    return 1 / diagonal


class GaussSeidel:
    """Sweeps on one matrix. With `natural`, the rows keep their order, and one thread does them all."""

    def __init__(self, matrix: Matrix, *, natural: bool = False, definite: bool = True) -> None:
        rows = rows_of(matrix)
        if isinstance(matrix, StencilMatrix):
            scaling, rows_after = _invert(matrix.diagonal_of_kinds(), definite), matrix.rows_after
            self._relax: Callable[..., None] = relax_runs
            self._arguments: tuple[Ints | Floats, ...] = *matrix.runs[:2], *rows[:4], scaling
        else:
            scaling, rows_after = _invert(matrix.diagonal(), definite), matrix.indptr.searchsorted
            self._relax, self._arguments = _relax, (*rows[:3], scaling)
        count = min(matrix.nnz // _ENTRIES_PER_CHUNK // 4 * 4, _MAX_CHUNKS)
        self._grain = 1 + ENTRIES_PER_THREAD * count // max(matrix.nnz, 1)
        if natural or not count:
            self._colours = [np.array([[0, matrix.shape[0]]])]
            return
        bounds = rows_after(np.arange(count + 1) * matrix.nnz // count)
        chunk_of = np.repeat(np.arange(count, dtype=np.uint8), np.diff(bounds))
        coupled = np.zeros((count, count), bool)
        over_ranges(_find_coupled, count, bounds, *rows, chunk_of, coupled, grain=1)
        colours = np.zeros(count, int)
        for chunk in range(count):
            taken = colours[:chunk][coupled[chunk, :chunk] | coupled[:chunk, chunk]]
            colours[chunk] = min(set(range(count)) - set(taken))
        chunks = np.column_stack([bounds[:-1], bounds[1:]])
        self._colours = [chunks[colours == colour] for colour in range(colours.max() + 1)]

    def forward(self, x: Floats, rhs: Floats) -> None:
        self._sweep(x, rhs, 1)

    def backward(self, x: Floats, rhs: Floats) -> None:
        self._sweep(x, rhs, -1)

    def symmetric(self, x: Floats, rhs: Floats) -> None:
        self.forward(x, rhs)
        self.backward(x, rhs)

    def solve(self, rhs: Floats, sweeps: int) -> Floats:
        """The result of symmetric sweeps from zero."""
        x = np.zeros(len(rhs))
        for _ in range(sweeps):
            self.symmetric(x, rhs)
        return x

    def _sweep(self, x: Floats, rhs: Floats, step: int) -> None:
        for chunks in self._colours[::step]:
            over_ranges(self._relax, len(chunks), chunks, step, *self._arguments, x, rhs, grain=self._grain)


@ordered_kernel
def _find_coupled(
    start: int,
    stop: int,
    bounds: Ints,
    starts: Ints,
    columns: Ints,
    _: Floats,
    kinds: Ints,
    bases: Ints,
    chunk_of: Ints,
    coupled: Mask,
) -> None:
    for chunk in range(start, stop):
        for row in range(bounds[chunk], bounds[chunk + 1]):
            low, high, base = row_of(starts, kinds, bases, row)
            for k in range(low, high):
                other = chunk_of[np.uint32(columns[k] + base)]
                if other != chunk:
                    coupled[chunk, other] = True


@ordered_kernel
def _relax(
    start: int,
    stop: int,
    chunks: Ints,
    step: int,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    scaling: Floats,
    x: Floats,
    rhs: Floats,
) -> None:
    """Each row is read against the direction of the sweep, so that the unknowns just relaxed are needed last."""
    one = np.uint64(1)
    for chunk in range(start, stop):
        first, end = np.uint64(chunks[chunk, 0]), np.uint64(chunks[chunk, 1])
        for i in range(end - first):
            row = first + i if step > 0 else end - one - i
            low, high = np.uint64(starts[row]), np.uint64(starts[row + one])
            total = rhs[row]
            if step > 0:
                for k in range(high - low):
                    total -= entries[high - one - k] * x[columns[high - one - k]]
            else:
                for k in range(low, high):
                    total -= entries[k] * x[columns[k]]
            x[row] += scaling[row] * total

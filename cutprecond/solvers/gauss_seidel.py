"""Gauss–Seidel sweeps, threaded without changing the result.

The rows are cut into chunks, by the matrix alone, and the chunks are coloured so that two of one
colour share no entry. A sweep takes one colour after another, and threads share a colour's chunks.
That is exact Gauss–Seidel in a slightly different order of the rows.
"""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.jit import ordered_kernel
from cutprecond.core.sparse import parts
from cutprecond.core.threads import over_ranges

_ENTRIES_PER_CHUNK = 60_000
_MAX_CHUNKS = 64


def inverse_diagonal(matrix: sparse.csr_array) -> Floats:
    """1 / diag(A), which must be positive."""
    diagonal: Floats = matrix.diagonal()
    if not (diagonal > 0).all():
        raise CaseError(Status.INDEFINITE, "the matrix is not positive definite: a diagonal entry is not positive")
    return 1 / diagonal


class GaussSeidel:
    """Sweeps over the given rows, or over all. With `natural`, they keep their order, on one thread."""

    def __init__(
        self, matrix: sparse.csr_array, scaling: Floats, rows: Ints | None = None, *, natural: bool = False
    ) -> None:
        self._matrix = parts(matrix)
        self._scaling = scaling
        self._rows = np.arange(matrix.shape[0], dtype=np.uint32) if rows is None else rows.astype(np.uint32)
        work = matrix.indptr[1:] if rows is None else np.cumsum(matrix.indptr[rows + 1] - matrix.indptr[rows])
        total = int(work[-1]) if len(work) else 0
        count = min(total // _ENTRIES_PER_CHUNK // 4 * 4, _MAX_CHUNKS)
        if natural or not count:
            self._colours = [np.array([[0, len(self._rows)]])]
            return
        bounds = np.searchsorted(work, (np.arange(count + 1) * total // count).astype(work.dtype), side="right")
        chunk_of = np.full(matrix.shape[0], count, np.uint8)
        chunk_of[self._rows] = np.repeat(np.arange(count, dtype=np.uint8), np.diff(bounds))
        coupled = np.zeros((count, count + 1), bool)
        over_ranges(_find_coupled, count, bounds, self._rows, *self._matrix[:2], chunk_of, coupled, grain=1)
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

    def _sweep(self, x: Floats, rhs: Floats, step: int) -> None:
        for chunks in self._colours[::step]:
            over_ranges(_relax, len(chunks), chunks, step, self._rows, *self._matrix, self._scaling, x, rhs, grain=1)


@ordered_kernel
def _find_coupled(
    start: int, stop: int, bounds: Ints, rows: Ints, starts: Ints, columns: Ints, chunk_of: Ints, coupled: Mask
) -> None:
    for chunk in range(start, stop):
        for row in rows[bounds[chunk] : bounds[chunk + 1]]:
            for k in range(starts[row], starts[row + 1]):
                if chunk_of[columns[k]] != chunk:
                    coupled[chunk, chunk_of[columns[k]]] = True


@ordered_kernel
def _relax(
    start: int,
    stop: int,
    chunks: Ints,
    step: int,
    rows: Ints,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    scaling: Floats,
    x: Floats,
    rhs: Floats,
) -> None:
    """The entry of the row just relaxed is subtracted last, so that the others need not wait for it."""
    for chunk in range(start, stop):
        first = chunks[chunk, 0] if step > 0 else chunks[chunk, 1] - 1
        previous, latest = rows[np.uint64(first)] if len(rows) else np.uint32(0), 0.0
        if len(rows):
            latest = x[previous]
        for i in range(chunks[chunk, 1] - chunks[chunk, 0]):
            row = rows[np.uint64(first + step * i)]
            total, coupling = rhs[row], 0.0
            for k in range(starts[row], starts[row + np.uint32(1)]):
                if columns[k] == previous:
                    coupling = entries[k]
                else:
                    total -= entries[k] * x[columns[k]]
            latest = (x[row] + scaling[row] * total) - scaling[row] * coupling * latest
            x[row], previous = latest, row

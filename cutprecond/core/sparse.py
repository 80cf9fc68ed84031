"""Building CSR matrices with 32-bit indices from the arrays that kernels fill."""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.jit import kernel

MAX_INDEX = 2**31 - 1


def row_starts(lengths: Ints) -> Ints:
    """The index pointer of rows with these lengths."""
    total = int(lengths.sum(dtype=np.int64))
    if total > MAX_INDEX:
        raise CaseError(Status.TOO_LARGE, f"a matrix would have {total:.3g} entries, and the limit is 2^31")
    starts = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    return starts


def csr_from_parts(starts: Ints, columns: Ints, entries: Floats, width: int) -> sparse.csr_array:
    """A matrix on these arrays, without a copy."""
    return sparse.csr_array((entries, columns, starts), shape=(len(starts) - 1, width))


def selection(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """The matrix with a one at each (row, column)."""
    return sparse.csr_array((np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def parts(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Row starts, columns and entries for a kernel. Unsigned indices spare it numba's test for negative ones."""
    starts, columns = (np.asarray(index, np.int32).view(np.uint32) for index in (matrix.indptr, matrix.indices))
    return starts, columns, matrix.data


@kernel
def sort_row(columns: Ints, start: int, stop: int) -> None:
    """Insertion sort, as rows are short."""
    for k in range(start + 1, stop):
        column = columns[k]
        while k > start and columns[k - 1] > column:
            columns[k] = columns[k - 1]
            k -= 1
        columns[k] = column

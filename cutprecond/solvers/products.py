"""Threaded products with CSR matrices.

The kernels are ordered: rows are too short to gain from vectorised sums.
"""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import ordered_kernel
from cutprecond.core.sparse import csr_from_parts, parts, row_starts, sort_row
from cutprecond.core.threads import over_ranges

ENTRIES_PER_THREAD = 400_000
_NOTHING = np.empty(0)


def _grain(matrix: sparse.csr_array) -> int:
    return int(ENTRIES_PER_THREAD * matrix.shape[0] // max(matrix.nnz, 1))


def multiply(matrix: sparse.csr_array, x: Floats, out: Floats | None = None) -> Floats:
    """A x."""
    return _combine(matrix, x, 1.0, _NOTHING, out)


def residual(matrix: sparse.csr_array, x: Floats, rhs: Floats, out: Floats | None = None) -> Floats:
    """b − A x."""
    return _combine(matrix, x, -1.0, rhs, out)


def add_product(matrix: sparse.csr_array, x: Floats, y: Floats) -> None:
    """y ← y + A x."""
    _combine(matrix, x, 1.0, y, y)


def absolute_product(matrix: sparse.csr_array, x: Floats) -> Floats:
    """|A| |x|, the scale of the rounding errors in A x."""
    out = np.empty(matrix.shape[0])
    over_ranges(_absolute_product, len(out), *parts(matrix), x, out, grain=_grain(matrix))
    return out


def galerkin(
    matrix: sparse.csr_array, prolongation: sparse.csr_array, restriction: sparse.csr_array | None = None
) -> sparse.csr_array:
    """PᵀA P, without forming A P. Pass Pᵀ as `restriction` if it is at hand."""
    return triple_product(prolongation.T.tocsr() if restriction is None else restriction, matrix, prolongation)


def triple_product(left: sparse.csr_array, middle: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The product of three matrices, row by row."""
    factors = *parts(left), *parts(middle), *parts(right), right.shape[1]
    ranges = over_ranges(_triple_product, left.shape[0], *factors, grain=2000)
    lengths, columns, entries = (np.concatenate(arrays) for arrays in zip(*ranges, strict=True))
    return csr_from_parts(row_starts(lengths), columns, entries, right.shape[1])


def _combine(matrix: sparse.csr_array, x: Floats, sign: float, base: Floats, out: Floats | None) -> Floats:
    out = np.empty(matrix.shape[0]) if out is None else out
    over_ranges(_product, len(out), *parts(matrix), x, sign, base, out, grain=_grain(matrix))
    return out


@ordered_kernel
def _product(
    start: int,
    stop: int,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    x: Floats,
    sign: float,
    base: Floats,
    out: Floats,
) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for k in range(starts[row], starts[row + np.uint64(1)]):
            total += entries[k] * x[columns[k]]
        out[row] = base[row] + sign * total if len(base) else total


@ordered_kernel
def _absolute_product(
    start: int, stop: int, starts: Ints, columns: Ints, entries: Floats, x: Floats, out: Floats
) -> None:
    for row in range(start, stop):
        total = 0.0
        for k in range(starts[row], starts[row + 1]):
            total += abs(entries[k] * x[columns[k]])
        out[row] = total


@ordered_kernel
def _triple_product(
    start: int,
    stop: int,
    r_starts: Ints,
    r_columns: Ints,
    r_entries: Floats,
    a_starts: Ints,
    a_columns: Ints,
    a_entries: Floats,
    p_starts: Ints,
    p_columns: Ints,
    p_entries: Floats,
    size: int,
) -> tuple[Ints, Ints, Floats]:
    """Each row of RA is gathered first, so that a row of P is read once for it."""
    one, inner = np.uint32(1), len(p_starts) - 1
    place_of, reached, gathered = np.zeros(inner, np.uint32), np.empty(inner, np.uint32), np.empty(inner)
    sums, seen_in, found = np.zeros(size), np.full(size, -1, np.int32), np.empty(size, np.int32)
    lengths = np.zeros(stop - start, np.int32)
    columns: Ints = np.empty(12 * (stop - start), np.int32)
    entries: Floats = np.empty(len(columns))
    end = 0
    for row in range(start, stop):
        count, width = 0, np.uint32(0)
        for i in range(r_starts[row], r_starts[row + 1]):
            for j in range(a_starts[r_columns[i]], a_starts[r_columns[i] + one]):
                place = place_of[a_columns[j]]
                if place >= width or reached[place] != a_columns[j]:
                    place = place_of[a_columns[j]] = width
                    reached[place], gathered[place], width = a_columns[j], 0.0, np.uint32(width + one)
                gathered[place] += r_entries[i] * a_entries[j]
        for place in range(width):
            for k in range(p_starts[reached[place]], p_starts[reached[place] + one]):
                column = p_columns[k]
                sums[column] += gathered[place] * p_entries[k]
                if seen_in[column] != row:
                    seen_in[column], found[count] = row, column
                    count += 1
        if end + count > len(columns):
            columns, entries = _enlarged(columns, entries, 2 * (end + count))
        sort_row(found, 0, count)
        for k in range(count):
            column = found[k]
            if sums[column] != 0:
                columns[end], entries[end], sums[column] = column, sums[column], 0.0
                lengths[row - start] += 1
                end += 1
    return lengths, columns[:end], entries[:end]


@ordered_kernel
def _enlarged(columns: Ints, entries: Floats, size: int) -> tuple[Ints, Floats]:
    more_columns, more_entries = np.empty(size, np.int32), np.empty(size)
    for k in range(len(columns)):
        more_columns[k], more_entries[k] = columns[k], entries[k]
    return more_columns, more_entries

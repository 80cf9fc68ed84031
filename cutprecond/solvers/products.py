"""Threaded products with sparse matrices.

The kernels are ordered: rows are too short to gain from vectorised sums.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import ordered_kernel
from cutprecond.core.sparse import csr_from_parts, parts, row_starts, sort_row
from cutprecond.core.stencils import Matrix, StencilMatrix, as_stencils, row_of, rows_of, stack_rows
from cutprecond.core.threads import in_order, over_ranges, slices
from cutprecond.solvers.runs import multiply_runs

ENTRIES_PER_THREAD = 400_000
_ENTRIES_PER_BLOCK = 1_500_000
_NOTHING = np.empty(0)


def _grain(matrix: Matrix, items: int) -> int:
    return int(ENTRIES_PER_THREAD * items // max(matrix.nnz, 1))


def multiply(matrix: Matrix, x: Floats, out: Floats | None = None) -> Floats:
    """A x."""
    return _combine(matrix, x, 1.0, _NOTHING, out)


def residual(matrix: Matrix, x: Floats, rhs: Floats) -> Floats:
    """b − A x."""
    return _combine(matrix, x, -1.0, rhs, None)


def add_product(matrix: Matrix, x: Floats, y: Floats) -> None:
    """y ← y + A x."""
    _combine(matrix, x, 1.0, y, y)


def absolute_product(matrix: Matrix, x: Floats) -> Floats:
    """|A| |x|, the scale of the rounding errors in A x."""
    out = np.empty(matrix.shape[0])
    over_ranges(_absolute_product, len(out), *rows_of(matrix), x, out, grain=_grain(matrix, len(out)))
    return out


def galerkin(matrix: Matrix, prolongation: sparse.csr_array, restriction: sparse.csr_array | None = None) -> Matrix:
    """PᵀA P, without forming A P. Pass Pᵀ as `restriction` if it is at hand. CSR gives CSR."""
    restriction = prolongation.T.tocsr() if restriction is None else restriction
    if not isinstance(matrix, StencilMatrix) or not restriction.shape[0]:
        return triple_product(restriction, matrix, prolongation)
    size, rows = restriction.shape[0], partial(_product_rows, restriction, matrix, prolongation)

    def block(part: slice) -> StencilMatrix:
        return as_stencils(rows(part.start, part.stop), np.arange(part.start, part.stop))

    return stack_rows(in_order(block, slices(size, max(_ENTRIES_PER_BLOCK * size // matrix.nnz, 1000))))


def triple_product(left: sparse.csr_array, middle: Matrix, right: sparse.csr_array) -> sparse.csr_array:
    """The product of three matrices, row by row."""
    blocks = over_ranges(partial(_product_rows, left, middle, right), left.shape[0], grain=2000)
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")


def _product_rows(
    left: sparse.csr_array, middle: Matrix, right: sparse.csr_array, start: int, stop: int
) -> sparse.csr_array:
    inner, size = right.shape  # NumPy's zeros cost only where they are touched
    scratch = np.zeros(inner, np.uint32), np.zeros(size), np.zeros(size, np.int32)
    factors: list[Any] = [*parts(left), *rows_of(middle), *parts(right), *scratch]
    lengths, columns, entries = _triple_product(start, stop, *factors)
    return csr_from_parts(row_starts(lengths), columns, entries, size)


def _combine(matrix: Matrix, x: Floats, sign: float, base: Floats, out: Floats | None) -> Floats:
    out = np.empty(matrix.shape[0]) if out is None else out
    if isinstance(matrix, StencilMatrix):
        count = len(matrix.runs.periods)
        arguments = *matrix.runs, *rows_of(matrix), x, sign, base, out
        over_ranges(multiply_runs, count, *arguments, grain=_grain(matrix, count))
    else:
        over_ranges(_product, len(out), *parts(matrix), x, sign, base, out, grain=_grain(matrix, len(out)))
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
    start: int,
    stop: int,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    kinds: Ints,
    bases: Ints,
    x: Floats,
    out: Floats,
) -> None:
    for row in range(start, stop):
        low, high, base = row_of(starts, kinds, bases, row)
        total = 0.0
        for k in range(low, high):
            total += abs(entries[k] * x[np.uint32(columns[k] + base)])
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
    a_kinds: Ints,
    a_bases: Ints,
    p_starts: Ints,
    p_columns: Ints,
    p_entries: Floats,
    place_of: Ints,
    sums: Floats,
    seen_in: Ints,
) -> tuple[Ints, Ints, Floats]:
    """Each row of RA is gathered first, so that a row of P is read once for it."""
    one, found = np.uint32(1), np.empty(len(sums), np.int32)
    reached, gathered = np.empty(len(place_of), np.uint32), np.empty(len(place_of))
    lengths = np.zeros(stop - start, np.int32)
    columns: Ints = np.empty(12 * (stop - start), np.int32)
    entries: Floats = np.empty(len(columns))
    end = 0
    for row in range(start, stop):
        count, width = 0, np.uint32(0)
        for i in range(r_starts[row], r_starts[row + 1]):
            low, high, base = row_of(a_starts, a_kinds, a_bases, r_columns[i])
            for j in range(low, high):
                inner = np.uint32(a_columns[j] + base)
                place = place_of[inner]
                if place >= width or reached[place] != inner:
                    place = place_of[inner] = width
                    reached[place], gathered[place], width = inner, 0.0, np.uint32(width + one)
                gathered[place] += r_entries[i] * a_entries[j]
        for place in range(width):
            for k in range(p_starts[reached[place]], p_starts[reached[place] + one]):
                column = p_columns[k]
                sums[column] += gathered[place] * p_entries[k]
                if seen_in[column] != row + 1:
                    seen_in[column], found[count] = row + 1, column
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

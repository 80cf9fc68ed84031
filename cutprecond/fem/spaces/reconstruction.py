"""The reconstructed space of Li, Liu, Yang and Zhao: a polynomial on each piece, fitted to one value in each."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel, summing
from cutprecond.core.sparse import csr_from_parts, row_starts
from cutprecond.core.threads import in_order, over_ranges, slices
from cutprecond.fem.block_matrix import BlockMatrix
from cutprecond.fem.spaces.space import BrokenSpace, ExtendedSpace

_RANGES = 16
"""The rows are formed in this many ranges, since those near Γ cost more."""


class Reconstruction(NamedTuple):
    """The operator R of the paper's (8).

    The patch of piece p is `members[starts[p] : starts[p + 1]]`. The matrix (size, patch) that takes its values to
    the piece's polynomial begins at `weights[offsets[p]]`.
    """

    starts: Ints
    members: Ints
    offsets: Ints
    weights: Floats
    size: int


class ReconstructedSpace(ExtendedSpace):
    """The functions R x, where x has one value for each piece."""

    def __init__(self, broken: BrokenSpace, reconstruction: Reconstruction, *, repeats_rows: bool = False) -> None:
        self.repeats_rows = repeats_rows
        self.broken = broken
        self.element = broken.element
        self.size = broken.piece_count
        self.reconstruction = reconstruction

    def dof_values(self, solution: Floats) -> Floats:
        values = np.zeros((self.size, self.element.size))
        over_ranges(_apply, self.size, *self.reconstruction, solution, values, grain=5000)
        return values.ravel()

    def restrict(self, vector: Floats) -> Floats:
        return _apply_transposed(*self.reconstruction, vector.reshape(self.size, -1))

    def project(self, blocks: BlockMatrix, trial: ExtendedSpace) -> tuple[sparse.csr_array, Floats]:
        """Each row is counted first, so that the matrix is never copied."""
        assert trial is self
        count = self.size
        patch_starts, members = self.reconstruction[:2]
        places = sparse.csr_array((np.arange(len(members)), members, patch_starts), (count, count)).tocsc()
        uses = places.indptr, places.indices, (places.data - patch_starts[places.indices]).astype(np.int32)
        del places
        lengths = np.empty(count, np.int32)

        def run(starts: Ints, columns: Ints, entries: Floats) -> None:
            arguments = *self.reconstruction, *uses, *blocks[:3], lengths, starts, columns, entries
            ranges = slices(count, 1 + count // _RANGES)
            for _ in in_order(lambda rows: _project(rows.start, rows.stop, *arguments), ranges):
                pass

        nothing = np.empty(0, np.int32)
        run(nothing, nothing, np.empty(0))
        starts = row_starts(lengths)
        columns = np.empty(starts[-1], np.int32)
        entries = np.empty(starts[-1])
        run(starts, columns, entries)
        return csr_from_parts(starts, columns, entries, count), np.zeros(count)


@kernel
def _apply(
    start: int,
    stop: int,
    starts: Ints,
    members: Ints,
    offsets: Ints,
    weights: Floats,
    size: int,
    x: Floats,
    out: Floats,
) -> None:
    for piece in range(start, stop):
        width = starts[piece + 1] - starts[piece]
        for i in range(size):
            for k in range(width):
                out[piece, i] += weights[offsets[piece] + i * width + k] * x[members[starts[piece] + k]]


@kernel
def _apply_transposed(starts: Ints, members: Ints, offsets: Ints, weights: Floats, size: int, values: Floats) -> Floats:
    x = np.zeros(len(offsets))
    for piece in range(len(x)):
        width = starts[piece + 1] - starts[piece]
        for i in range(size):
            for k in range(width):
                x[members[starts[piece] + k]] += weights[offsets[piece] + i * width + k] * values[piece, i]
    return x


@kernel
def _project(
    start: int,
    stop: int,
    patch_starts: Ints,
    members: Ints,
    offsets: Ints,
    weights: Floats,
    size: int,
    use_starts: Ints,
    users: Ints,
    places: Ints,
    neighbours: Ints,
    rows: Ints,
    blocks: Floats,
    lengths: Ints,
    starts: Ints,
    columns: Ints,
    entries: Floats,
) -> None:
    """Count each row's entries. Given `starts`, also write them.

    A row's basis function lives on the pieces whose patches use it. Its products with A are gathered for each
    piece that they reach, and only then multiplied by that piece's R.
    """
    count = len(lengths)
    writing = len(starts) > 0
    slot_of = np.full(count, -1, np.int32)
    column_seen = np.full(count, -1, np.int32)
    most = neighbours.shape[1] * np.diff(use_starts[start : stop + 1]).max()
    reached = np.empty(most, np.int32)
    gathered = np.empty((most, size))
    found = np.empty(count + 1, np.int32)
    bits = np.zeros(count // 64 + 1, np.int64)
    flat_blocks = blocks.ravel()
    flat_gathered = gathered.ravel()
    sums = np.zeros(count)
    spread = np.empty(np.diff(patch_starts).max())
    for row in range(start, stop):
        pieces = length = 0
        for use in range(use_starts[row], use_starts[row + 1]):
            user = users[use]
            first = offsets[user] + places[use]
            width = patch_starts[user + 1] - patch_starts[user]
            for slot in range(neighbours.shape[1]):
                piece = neighbours[user, slot]
                if piece < 0:
                    continue
                if slot_of[piece] < 0:
                    slot_of[piece] = pieces
                    reached[pieces] = piece
                    gathered[pieces] = 0.0
                    pieces += 1
                if writing:
                    block = (np.int64(rows[user]) * neighbours.shape[1] + slot) * size * size
                    _add_combination(gathered[slot_of[piece]], weights, first, width, flat_blocks, block, size, size)
        for n in range(pieces):
            piece = reached[n]
            slot_of[piece] = -1
            begin = np.uint64(patch_starts[piece])
            span = np.uint64(patch_starts[piece + 1]) - begin
            for k in range(span):
                column = np.uint32(members[begin + k])
                found[length] = column
                length += column_seen[column] != row  # a branch would be mispredicted
                column_seen[column] = row
            if writing:
                spread[:] = 0.0
                _add_combination(spread, flat_gathered, n * size, 1, weights, offsets[piece], size, int(span))
                for k in range(span):
                    sums[np.uint32(members[begin + k])] += spread[k]
        lengths[row] = length
        if writing:
            _sort_distinct(found, length, bits)
            for k in range(length):
                columns[starts[row] + k] = found[k]
                entries[starts[row] + k] = sums[found[k]]
                sums[found[k]] = 0.0


@kernel
def _sort_distinct(numbers: Ints, count: int, bits: Ints) -> None:
    """Sort the first few of some different numbers that come in clusters. `bits` has a zero for every 64 numbers."""
    words = 0
    for k in range(count):
        number = numbers[k]
        numbers[words] = number >> 6
        words += bits[number >> 6] == 0
        bits[number >> 6] |= 1 << (number & 63)
    k = 0
    for word in np.sort(numbers[:words]):
        while bits[word]:
            numbers[k] = 64 * word + trailing_zeros(bits[word])
            bits[word] &= bits[word] - 1
            k += 1


@summing
def _add_combination(
    total: Floats, factors: Floats, first: int, step: int, table: Floats, begin: int, height: int, width: int
) -> None:
    """total += Σᵢ factors[first + i·step] · row i, for the rows of a matrix at `table[begin]`, four at a time."""
    whole = height // 4 * 4
    w = np.uint64(width)
    for i in range(0, whole, 4):
        at = first + i * step
        a = factors[at]
        b = factors[at + step]
        c = factors[at + 2 * step]
        d = factors[at + 3 * step]
        r = np.uint64(begin) + np.uint64(i) * w
        s = r + w + w
        for j in range(w):
            total[j] += a * table[r + j] + b * table[r + w + j] + c * table[s + j] + d * table[s + w + j]
    for i in range(whole, height):
        a = factors[first + i * step]
        r = np.uint64(begin) + np.uint64(i) * w
        for j in range(w):
            total[j] += a * table[r + j]

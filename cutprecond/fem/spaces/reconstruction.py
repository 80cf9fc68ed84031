"""The reconstructed space of Li, Liu, Yang and Zhao: a polynomial on each piece, fitted to one value in each."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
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

    def __init__(self, broken: BrokenSpace, reconstruction: Reconstruction) -> None:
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
    found = np.empty(count, np.int32)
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
                    _add_combination(gathered[slot_of[piece]], weights, first, width, blocks[rows[user], slot])
        for n in range(pieces):
            piece = reached[n]
            slot_of[piece] = -1
            patch = members[patch_starts[piece] : patch_starts[piece + 1]]
            for column in patch:
                if column_seen[np.uint32(column)] != row:
                    column_seen[column] = row
                    found[length] = column
                    length += 1
            if writing:
                spread[: len(patch)] = 0.0
                matrix = weights[offsets[piece] : offsets[piece] + size * len(patch)].reshape(size, len(patch))
                _add_combination(spread[: len(patch)], gathered[n], 0, 1, matrix)
                for k in range(len(patch)):
                    sums[np.uint32(patch[k])] += spread[k]
        lengths[row] = length
        if writing:
            found[:length].sort()
            for k in range(length):
                columns[starts[row] + k] = found[k]
                entries[starts[row] + k] = sums[found[k]]
                sums[found[k]] = 0.0


@kernel
def _add_combination(total: Floats, factors: Floats, first: int, step: int, matrix: Floats) -> None:
    """total += Σᵢ factors[first + i·step] · matrix[i], four rows at a time."""
    whole = len(matrix) // 4 * 4
    for i in range(0, whole, 4):
        at = first + i * step
        a = factors[at]
        b = factors[at + step]
        c = factors[at + 2 * step]
        d = factors[at + 3 * step]
        for j in range(len(total)):
            total[j] += a * matrix[i, j] + b * matrix[i + 1, j] + c * matrix[i + 2, j] + d * matrix[i + 3, j]
    for i in range(whole, len(matrix)):
        a = factors[first + i * step]
        for j in range(len(total)):
            total[j] += a * matrix[i, j]

"""The operator R of (8), from one value in each part to a polynomial in each, and the products with it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, row_starts
from cutprecond.core.threads import in_order, over_ranges, slices
from cutprecond.methods.dg.blocks import Blocks

_RANGES = 16
"""The rows are formed in this many ranges, since those near Γ cost more."""


class Reconstruction(NamedTuple):
    """Part p's patch is `members[starts[p] : starts[p + 1]]`. Its matrix (size, patch) begins at `offsets[p]`."""

    starts: Ints
    members: Ints
    offsets: Ints
    weights: Floats
    size: int

    def apply(self, x: Floats) -> Floats:
        """Rx, as nodal values (parts, size)."""
        values = np.zeros((len(x), self.size))
        over_ranges(_apply, len(x), *self, x, values, grain=5000)
        return values

    def apply_transposed(self, values: Floats) -> Floats:
        return _apply_transposed(*self, values)

    def project(self, blocks: Blocks) -> sparse.csr_array:
        """RᵀAR. Each row is counted first, so that the matrix is never copied."""
        count = len(self.offsets)
        places = sparse.csr_array((np.arange(len(self.members)), self.members, self.starts), (count, count)).tocsc()
        uses = places.indptr, places.indices, (places.data - self.starts[places.indices]).astype(np.int32)
        del places
        lengths, none = np.empty(count, np.int32), np.empty(0, np.int32)

        def run(starts: Ints, columns: Ints, entries: Floats) -> None:
            arguments = *self, *uses, *blocks[:3], lengths, starts, columns, entries
            for _ in in_order(
                lambda rows: _project(rows.start, rows.stop, *arguments), slices(count, 1 + count // _RANGES)
            ):
                pass

        run(none, none, np.empty(0))
        starts = row_starts(lengths)
        columns, entries = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        run(starts, columns, entries)
        return csr_from_parts(starts, columns, entries, count)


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
    for part in range(start, stop):
        width = starts[part + 1] - starts[part]
        for i in range(size):
            for k in range(width):
                out[part, i] += weights[offsets[part] + i * width + k] * x[members[starts[part] + k]]


@kernel
def _apply_transposed(starts: Ints, members: Ints, offsets: Ints, weights: Floats, size: int, values: Floats) -> Floats:
    x = np.zeros(len(offsets))
    for part in range(len(x)):
        width = starts[part + 1] - starts[part]
        for i in range(size):
            for k in range(width):
                x[members[starts[part] + k]] += weights[offsets[part] + i * width + k] * values[part, i]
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

    A row's basis function lives on the parts whose patches use it. Its products with A are gathered for each
    part that they reach, and only then multiplied by that part's R.
    """
    count, writing = len(lengths), len(starts) > 0
    slot_of, column_seen = np.full(count, -1, np.int32), np.full(count, -1, np.int32)
    most = neighbours.shape[1] * np.diff(use_starts[start : stop + 1]).max()
    reached, gathered = np.empty(most, np.int32), np.empty((most, size))
    found, sums, spread = np.empty(count, np.int32), np.zeros(count), np.empty(np.diff(patch_starts).max())
    for row in range(start, stop):
        parts = length = 0
        for use in range(use_starts[row], use_starts[row + 1]):
            user = users[use]
            first, width = offsets[user] + places[use], patch_starts[user + 1] - patch_starts[user]
            for slot in range(neighbours.shape[1]):
                part = neighbours[user, slot]
                if part < 0:
                    continue
                if slot_of[part] < 0:
                    slot_of[part], reached[parts] = parts, part
                    gathered[parts] = 0.0
                    parts += 1
                if writing:
                    _add_combination(gathered[slot_of[part]], weights, first, width, blocks[rows[user], slot])
        for n in range(parts):
            part = reached[n]
            slot_of[part], patch = -1, members[patch_starts[part] : patch_starts[part + 1]]
            for column in patch:
                if column_seen[np.uint32(column)] != row:
                    column_seen[column], found[length] = row, column
                    length += 1
            if writing:
                spread[: len(patch)] = 0.0
                matrix = weights[offsets[part] : offsets[part] + size * len(patch)].reshape(size, len(patch))
                _add_combination(spread[: len(patch)], gathered[n], 0, 1, matrix)
                for k in range(len(patch)):
                    sums[np.uint32(patch[k])] += spread[k]
        lengths[row] = length
        if writing:
            found[:length].sort()
            for k in range(length):
                columns[starts[row] + k], entries[starts[row] + k], sums[found[k]] = found[k], sums[found[k]], 0.0


@kernel
def _add_combination(total: Floats, factors: Floats, first: int, step: int, matrix: Floats) -> None:
    """total += Σᵢ factors[first + i·step] · matrix[i], four rows at a time."""
    whole = len(matrix) // 4 * 4
    for i in range(0, whole, 4):
        at = first + i * step
        a, b, c, d = factors[at], factors[at + step], factors[at + 2 * step], factors[at + 3 * step]
        for j in range(len(total)):
            total[j] += a * matrix[i, j] + b * matrix[i + 1, j] + c * matrix[i + 2, j] + d * matrix[i + 3, j]
    for i in range(whole, len(matrix)):
        a = factors[first + i * step]
        for j in range(len(total)):
            total[j] += a * matrix[i, j]

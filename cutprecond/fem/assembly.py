"""Sparse assembly without triplets, with Dirichlet values moved to the right-hand side.

Unknowns are numbered from 0, and fixed values follow them. A block of `dofs` has shape
(local, cells).
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, row_starts, sort_row
from cutprecond.core.stencils import Matrix
from cutprecond.core.tabulation import as_stencils, in_best_format, place_rows
from cutprecond.core.threads import over_ranges, results_of, slices
from cutprecond.fem.stencil import StencilRows


class Contribution(NamedTuple):
    dofs: Ints  # (local, cells)
    matrices: Floats | None = None  # (cells, test, trial)
    vectors: Floats | None = None  # (local, cells)
    row_sums: Floats | None = None  # (local, cells): those of `matrices`, unless the term vanishes on constants


def add_blocks(whole: Contribution, blocks: Sequence[Contribution]) -> Contribution:
    """Join a term with others on equal shares of its unknowns. One scatter takes less time than several."""
    width, count = whole.dofs.shape
    matrices = np.zeros((count, width, width)) if whole.matrices is None else whole.matrices
    vectors = np.zeros((width, count)) if whole.vectors is None else whole.vectors
    for block, share in zip(blocks, slices(width, width // len(blocks)), strict=True):
        assert block.matrices is not None
        assert block.vectors is not None
        matrices[:, share, share] += block.matrices
        vectors[share] += block.vectors
    return Contribution(whole.dofs, matrices, vectors, whole.row_sums)


class LinearSystem(NamedTuple):
    """A x = b on the unknowns."""

    matrix: Matrix
    rhs: Floats
    row_sums: Floats  # what A's rows sum to without rounding, which is zero away from Dirichlet boundaries


Task: TypeAlias = Callable[[], list[Contribution]]


class Assembler:
    """A linear system under assembly.

    Rows that belong to one of `stencils` take their entries from it. The others get room for
    every pair of unknowns that share a column in a block of `couplings`.
    """

    def __init__(self, size: int, fixed: Floats, couplings: Sequence[Ints], stencils: Sequence[StencilRows]) -> None:
        self.rhs = np.zeros(size)
        self.row_sums = np.zeros(size)
        self._fixed = fixed
        patterned = np.zeros(size, bool)
        self._finished = np.zeros(size, bool)  # rows that `add_up` leaves alone
        lengths = np.zeros(size, np.int32)
        for stencil in stencils:
            if not stencil.complete:
                stencil.count(lengths)
            patterned[stencil.rows] = True
            self._finished[stencil.rows] = stencil.complete

        members = np.concatenate([np.empty(0, np.int32), *(block.T.ravel() for block in couplings)])
        widths = np.repeat([len(block) for block in couplings], [block.shape[1] for block in couplings])
        groups = row_starts(widths.astype(np.int32))
        rows = np.flatnonzero(~patterned)
        graph = rows, *_groups_of_rows(groups, members, patterned), groups, members
        none = np.empty(0, np.int32)
        over_ranges(_couple, len(rows), *graph, lengths, none, none, grain=5000)
        self._starts = row_starts(lengths)
        self._columns = np.empty(self._starts[-1], np.int32)
        self._entries = np.zeros(self._starts[-1])
        over_ranges(_couple, len(rows), *graph, lengths, self._starts, self._columns, grain=5000)
        self._complete = [stencil for stencil in stencils if stencil.complete]
        for stencil in stencils:
            if not stencil.complete:
                stencil.fill(self._starts, self._columns)

    def add_up(self, tasks: Iterable[Task]) -> None:
        """Threads compute the contributions, which are added in a fixed order."""
        csr = self._starts.view(np.uint32), self._columns.view(np.uint32), self._entries
        places = np.empty(len(self.rhs), np.uint32)
        for dofs, matrices, vectors, row_sums in chain.from_iterable(results_of(tasks)):
            if matrices is not None:
                _add_matrices(dofs, matrices, self._finished, *csr, places, self.rhs, self.row_sums, self._fixed)
            if row_sums is not None:
                _add_vectors(dofs, row_sums, self.row_sums)
            if vectors is not None:
                _add_vectors(dofs, vectors, self.rhs)

    def finish(self) -> LinearSystem:
        """The system, without the entries that stayed zero. Call it once.

        The matrix is CSR unless a stencil is complete.
        """
        size, rows = len(self.rhs), np.flatnonzero(~self._finished)

        def assembled() -> sparse.csr_array:
            starts = np.append(self._starts[rows], self._starts[-1])  # the other rows are empty
            matrix = csr_from_parts(starts, self._columns, self._entries, size)
            matrix.eliminate_zeros()
            return matrix

        if not self._complete:
            return LinearSystem(assembled(), self.rhs, self.row_sums)
        blocks = [partial(stencil.block, self.rhs, self.row_sums, self._fixed) for stencil in self._complete]
        matrix = place_rows(results_of([lambda: as_stencils(assembled(), rows), *blocks]))
        return LinearSystem(in_best_format(matrix), self.rhs, self.row_sums)


@kernel
def gather(values: NDArray[Any], numbers: Ints) -> NDArray[Any]:
    """values[numbers] for numbers (local, cells). NumPy would first widen them to 64 bits."""
    result = np.empty(numbers.shape, values.dtype)
    for i in range(len(numbers)):
        for c in range(numbers.shape[1]):
            result[i, c] = values[np.uint32(numbers[i, c])]
    return result


@kernel
def _groups_of_rows(groups: Ints, members: Ints, skipped: Mask) -> tuple[Ints, Ints]:
    """Transpose the lists of members, by counting."""
    size = len(skipped)
    starts = np.zeros(size + 2, np.int32)
    for member in members:
        if member < size and not skipped[member]:
            starts[member + 2] += 1
    for row in range(size):
        starts[row + 2] += starts[row + 1]
    owners = np.empty(starts[-1], np.int32)
    for group in range(len(groups) - 1):
        for k in range(groups[group], groups[group + 1]):
            member = members[k]
            if member < size and not skipped[member]:
                owners[starts[member + 1]] = group
                starts[member + 1] += 1
    return starts, owners


@kernel
def _couple(
    start: int,
    stop: int,
    rows: Ints,
    owner_starts: Ints,
    owners: Ints,
    groups: Ints,
    members: Ints,
    lengths: Ints,
    starts: Ints,
    columns: Ints,
) -> None:
    """Count each row's distinct columns. Given `starts`, also write them."""
    size = len(lengths)
    seen_in = np.full(size, -1, np.int32)
    for row in rows[start:stop]:
        length = 0
        for group in owners[owner_starts[row] : owner_starts[row + 1]]:
            for k in range(np.uint32(groups[group]), np.uint32(groups[group + 1])):
                column = np.uint32(members[k])
                if column < size and seen_in[column] != row:
                    seen_in[column] = row
                    if len(starts):
                        columns[starts[row] + length] = column
                    length += 1
        lengths[row] = length
        if len(starts):
            sort_row(columns, starts[row], starts[row + 1])


@kernel
def _add_matrices(
    dofs: Ints,
    local: Floats,
    finished: Mask,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    places: Ints,
    rhs: Floats,
    row_sums: Floats,
    fixed: Floats,
) -> None:
    """Noting the place of each column of a row takes less time than searching for a few, as it does not branch."""
    size, own = len(rhs), np.empty(len(dofs), np.uint32)
    for c in range(len(local)):
        for i in range(len(own)):
            own[i] = dofs[i, c]
        for i, row in enumerate(own):
            if row >= size or finished[row]:
                continue
            for at in range(starts[row], starts[row + np.uint32(1)]):
                places[columns[at]] = at
            for k, column in enumerate(own):
                if column >= size:
                    rhs[row] -= local[c, i, k] * fixed[column - size]
                    row_sums[row] -= local[c, i, k]
                else:
                    entries[places[column]] += local[c, i, k]


@kernel
def _add_vectors(dofs: Ints, local: Floats, rhs: Floats) -> None:
    for c in range(dofs.shape[1]):
        for i in range(len(dofs)):
            row = np.uint32(dofs[i, c])
            if row < len(rhs):
                rhs[row] += local[i, c]

"""A box grid that is refined around some points: a forest of quadtrees or octrees.

Cells that touch differ by at most one level.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import slices
from cutprecond.mesh.base import Maps
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.grid_coarsening import strides_of


class Tree:
    """Each round refines the cells that hold a point, and their face neighbours.

    Level l has the boxes of `grids[l]`. Of those, `cells[l]` exist, and `leaves[l]` are not refined. The leaves
    are numbered level by level.
    """

    def __init__(self, grid: Grid, points: Floats, rounds: int) -> None:
        self.dim = grid.dim
        self.grids = [
            Grid(grid.lower, grid.upper, (grid.counts << level).tolist(), boxes=True) for level in range(rounds + 1)
        ]
        moves = np.array(list(product((-1, 0, 1), repeat=grid.dim))).T
        refined: list[Ints] = [np.empty(0, np.int64)]
        for level in reversed(range(rounds)):
            holders = self._holders(level, points)[0]
            near = self._moved(level, holders, moves[:, np.abs(moves).sum(axis=0) <= 1])
            around = self._moved(level + 1, self.positions(level + 1, refined[0]), moves)
            refined.insert(0, np.unique(self.numbers(level, np.hstack([near, around // 2]))))
        self.cells: list[Ints] = [np.arange(self.grids[0].cell_count)]
        for level in range(rounds):
            children = self._moved(
                level + 1, 2 * self.positions(level, refined[level]), moves[:, moves.min(axis=0) >= 0]
            )
            self.cells.append(np.sort(self.numbers(level + 1, children)))
        self.leaves = [
            np.delete(cells, np.searchsorted(cells, gone)) for cells, gone in zip(self.cells, refined, strict=True)
        ]
        self.firsts = np.cumsum([0, *map(len, self.leaves)])

    @property
    def leaf_count(self) -> int:
        return int(self.firsts[-1])

    def positions(self, level: int, cells: Ints) -> Ints:
        """Along each axis, (dim, cells)."""
        return np.array(np.unravel_index(cells, tuple(self.grids[level].counts), order="F"))

    def numbers(self, level: int, positions: Ints) -> Ints:
        numbers: Ints = strides_of(self.grids[level].counts) @ positions
        return numbers

    def batches(self, length: int) -> Iterator[tuple[slice, Maps]]:
        """The leaves, at most `length` at a time."""
        for grid, leaves, first in zip(self.grids, self.leaves, self.firsts, strict=False):
            for part in slices(len(leaves), length):
                yield slice(first + part.start, first + part.stop), grid.maps(leaves[part])

    def maps(self, leaves: Ints) -> Maps:
        levels = np.searchsorted(self.firsts, leaves, side="right") - 1
        parts = [
            grid.maps(own[leaves[levels == level] - self.firsts[level]])
            for level, (grid, own) in enumerate(zip(self.grids, self.leaves, strict=True))
        ]
        places = np.argsort(np.argsort(levels, kind="stable"), kind="stable")
        return Maps(*(np.concatenate(arrays, axis=-1).take(places, axis=-1) for arrays in zip(*parts, strict=True)))

    def vertices(self) -> tuple[Floats, Ints]:
        """Their coordinates (dim, n), hanging ones included, and those of each leaf (leaves, corners)."""
        finest, corners = self.grids[-1], np.indices((2,) * self.dim)[::-1].reshape(self.dim, 1, -1)
        places = [
            (self.positions(level, own)[:, :, None] + corners) << (len(self.grids) - 1 - level)
            for level, own in enumerate(self.leaves)
        ]
        used, cells = np.unique(np.tensordot(finest.strides, np.hstack(places), 1), return_inverse=True)
        return finest.points(used), cells.reshape(self.leaf_count, -1)

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The leaf of each point (dim, n), and its coordinates there."""
        leaves, reference = np.empty(points.shape[1], np.int64), np.empty_like(points)
        for level, (own, first) in enumerate(zip(self.leaves, self.firsts, strict=False)):
            positions, within = self._holders(level, points)
            cells = self.numbers(level, positions)
            places = np.searchsorted(own, cells)
            found = np.append(own, -1)[places] == cells
            leaves[found], reference[:, found] = first + places[found], within[:, found]
        return leaves, reference

    def _holders(self, level: int, points: Floats) -> tuple[Ints, Floats]:
        """The position of each point's cell, and its place in it. A point on a grid line belongs to the lower cell."""
        finest, shift = self.grids[-1], len(self.grids) - 1 - level
        along = (points - np.array(finest.lower)[:, None]) / finest.spacing[:, None]
        tie = 1e-10 + 8 * np.finfo(float).eps * finest.reach / finest.spacing.min()
        positions = np.clip(np.ceil(along - tie).astype(np.int64) - 1, 0, finest.counts[:, None] - 1) >> shift
        return positions, along / 2**shift - positions

    def _moved(self, level: int, positions: Ints, moves: Ints) -> Ints:
        """Every position after every move, as far as that lies in the box."""
        moved = (positions[:, :, None] + moves[:, None]).reshape(self.dim, -1)
        within: Ints = moved[:, ((moved >= 0) & (moved < self.grids[level].counts[:, None])).all(axis=0)]
        return within

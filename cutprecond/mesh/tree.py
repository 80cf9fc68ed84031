"""A box grid that is refined around some points: a forest of quadtrees or octrees.

Cells that touch differ by at most one level.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import slices
from cutprecond.mesh.base import Maps
from cutprecond.mesh.grid import Grid


class Tree:
    """Each round refines the cells that hold a point, and their face neighbours.

    Level l has the boxes of `grids[l]`. Of those, `cells[l]` exist, and `leaves[l]` are not refined. The leaves
    are numbered level by level.
    """

    def __init__(self, grid: Grid, points: Floats, rounds: int) -> None:
        self.dim = grid.dim
        self.grids = [grid.refined(2**level, boxes=True) for level in range(rounds + 1)]
        moves = np.array(list(product((-1, 0, 1), repeat=grid.dim))).T
        everywhere: list[Ints] = [np.empty((grid.dim, 0), np.int64)]  # where the whole grid is refined
        for level in reversed(range(rounds)):
            whole = self.grids[level].whole
            near = moves[:, np.abs(moves).sum(axis=0) <= 1]
            marked = np.hstack([_moved(self._holders(level, points)[0], near), _moved(everywhere[0], moves) // 2])
            everywhere.insert(0, whole.box_positions(np.unique(whole.boxes_at(marked))))
        refined = [own.boxes_at(at - own.first[:, None]) for own, at in zip(self.grids, everywhere, strict=True)]
        self.cells: list[Ints] = [np.arange(self.grids[0].cell_count)]
        for level in range(rounds):
            children = _moved(2 * self.grids[level].box_positions(refined[level]), moves[:, moves.min(axis=0) >= 0])
            self.cells.append(np.sort(self.grids[level + 1].boxes_at(children)))
        self.leaves = [
            np.delete(cells, np.searchsorted(cells, gone)) for cells, gone in zip(self.cells, refined, strict=True)
        ]
        self.firsts = np.cumsum([0, *map(len, self.leaves)])
        self.whole_leaf_count = self.grids[0].whole.cell_count + (2**grid.dim - 1) * sum(len(at.T) for at in everywhere)

    @property
    def leaf_count(self) -> int:
        return int(self.firsts[-1])

    def batches(self, length: int) -> Iterator[tuple[Ints, Maps]]:
        """The leaves and their maps, at most `length` at a time."""
        for grid, boxes, first in zip(self.grids, self.leaves, self.firsts, strict=False):
            for batch in slices(len(boxes), length):
                yield first + np.arange(batch.start, batch.stop), grid.maps(boxes[batch])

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
        finest = self.grids[-1]
        corners = np.indices((2,) * self.dim)[::-1].reshape(self.dim, 1, -1)
        places = [
            (self.grids[level].box_positions(own)[:, :, None] + corners) << (len(self.grids) - 1 - level)
            for level, own in enumerate(self.leaves)
        ]
        used, cells = np.unique(np.tensordot(finest.strides, np.hstack(places), 1), return_inverse=True)
        return finest.points(used), cells.reshape(self.leaf_count, -1)

    def holds(self, points: Floats) -> Mask:
        """Which points (dim, n) lie in this window."""
        positions = self._holders(0, points)[0] - self.grids[0].first[:, None]
        return np.asarray(((positions >= 0) & (positions < self.grids[0].counts[:, None])).all(axis=0))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The leaf of each point that it holds, and its coordinates there."""
        leaves = np.empty(points.shape[1], np.int64)
        reference = np.empty_like(points)
        for level, (grid, own, first) in enumerate(zip(self.grids, self.leaves, self.firsts, strict=False)):
            positions, within = self._holders(level, points)
            cells = grid.boxes_at(positions - grid.first[:, None])
            places = np.searchsorted(own, cells)
            found = np.append(own, -1)[places] == cells
            leaves[found] = first + places[found]
            reference[:, found] = within[:, found]
        return leaves, reference

    def _holders(self, level: int, points: Floats) -> tuple[Ints, Floats]:
        """The position of each point's cell in the whole grid, and its place in it. A tie goes to the lower cell."""
        finest = self.grids[-1].whole
        shift = len(self.grids) - 1 - level
        along = (points - np.array(finest.lower)[:, None]) / finest.spacing[:, None]
        tie = 1e-10 + 8 * np.finfo(float).eps * finest.reach / finest.spacing.min()
        positions = np.clip(np.ceil(along - tie).astype(np.int64) - 1, 0, finest.counts[:, None] - 1) >> shift
        return positions, along / 2**shift - positions


def _moved(positions: Ints, moves: Ints) -> Ints:
    """Every position after every move."""
    moved: Ints = (positions[:, :, None] + moves[:, None]).reshape(len(moves), -1)
    return moved

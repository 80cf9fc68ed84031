"""One rank's part of a box grid: its own block of boxes, and a halo around that.

A method discretises a window like any grid. The rows of the block's nodes then come out complete, and those in the
halo are dropped, so assembly needs no communication.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cutprecond.core.arrays import Ints, Mask
from cutprecond.core.ranks import Ranks
from cutprecond.mesh.grid import Grid


def make_window(grid: Grid, ranks: Ranks, halo: int) -> "Window":
    """Split the grid into equal blocks, one for each rank, that are as close to cubes as the ranks allow."""
    parts = np.ones(grid.dim, np.int64)
    left = ranks.size
    for factor in range(ranks.size, 1, -1):
        while left % factor == 0 and all(factor % smaller for smaller in range(2, math.isqrt(factor) + 1)):
            parts[grid.dim - 1 - np.argmax((grid.counts / parts)[::-1])] *= factor
            left //= factor
    cuts = [np.arange(part + 1) * count // part for part, count in zip(parts, grid.counts, strict=True)]
    return Window(grid, ranks, cuts, halo)


class Window(Grid):
    """Along axis a, the blocks begin at the boxes `cuts[a]`. They are numbered like boxes.

    A block owns the vertices on its lower faces, and on the upper walls of the grid. A window's ends within the grid
    are no boundary.
    """

    def __init__(self, whole: Grid, ranks: Ranks, cuts: Sequence[Ints], halo: int) -> None:
        self._whole = whole
        self.ranks = ranks
        self._cuts = cuts
        self._halo = halo
        self._place = np.unravel_index(ranks.rank, [len(cut) - 1 for cut in cuts], order="F")
        low, high = np.array([cut[place : place + 2] for cut, place in zip(cuts, self._place, strict=True)]).T
        first = np.maximum(low - halo, 0)
        last = np.minimum(high + halo, whole.counts)
        axes = [axis[a : b + 1] for axis, a, b in zip(whole.axes, first, last, strict=True)]
        super().__init__([x[0] for x in axes], [x[-1] for x in axes], (last - first).tolist(), boxes=whole.boxes)
        self.axes = axes  # the same coordinates on every rank, to the last bit
        self.first = first

    @property
    def whole(self) -> Grid:
        return self._whole

    def refined(self, factor: int, *, boxes: bool) -> "Window":
        cuts = [factor * cut for cut in self._cuts]
        return Window(self._whole.refined(factor, boxes=boxes), self.ranks, cuts, factor * self._halo)

    def owners(self, positions: Sequence[Ints] | Ints) -> Ints:
        """The ranks that own the whole grid's vertices or boxes at these positions (dim, n)."""
        places = [np.searchsorted(cut[1:-1], along, "right") for cut, along in zip(self._cuts, positions, strict=True)]
        return np.asarray(np.ravel_multi_index(places, [len(cut) - 1 for cut in self._cuts], order="F"))

    def owns_along(self, axis: int, positions: Ints) -> Mask:
        """Whether positions on one axis of the whole grid lie in this rank's block."""
        return np.asarray(np.searchsorted(self._cuts[axis][1:-1], positions, "right") == self._place[axis])

    def identify(self, vertices: Ints) -> tuple[Ints, Ints]:
        """The numbers of vertices in the whole grid, and their owners."""
        positions = self.vertex_positions(vertices) + self.first[:, None]
        return self._whole.strides @ positions, self.owners(positions)

    def identify_cells(self, cells: Ints) -> tuple[Ints, Ints]:
        """The numbers of cells in the whole grid, and their owners."""
        boxes, shapes = np.divmod(cells, len(self.edges))
        positions = self.box_positions(boxes) + self.first[:, None]
        return self._whole.boxes_at(positions) * len(self.edges) + shapes, self.owners(positions)

    def owns_vertices(self, vertices: Ints) -> Mask:
        return self._owned(self.counts + 1)[vertices]

    def owns_cells(self, cells: Ints) -> Mask:
        return self._owned(self.counts)[cells // len(self.edges)]

    @cached_property
    def own_cells(self) -> Mask:
        """For every cell, whether it is this rank's own."""
        return self._owned(self.counts).repeat(len(self.edges))

    def _owned(self, sizes: Ints) -> Mask:
        owned: Mask = np.ones(1, bool)
        for axis, size in enumerate(sizes):
            owned = np.logical_and.outer(self.owns_along(axis, self.first[axis] + np.arange(size)), owned).ravel()
        return owned

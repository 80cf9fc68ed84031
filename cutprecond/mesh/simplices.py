"""A simplex mesh with stored coordinates and connectivity."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.threads import slices
from cutprecond.mesh.base import Coarsening, Maps, Mesh, invert


class SimplexMesh(Mesh):
    """Coordinates (dim, vertices) and cells (dim + 1, cells), with the steps down to coarser meshes."""

    def __init__(
        self, coordinates: Floats, cells: Ints, steps: tuple[Coarsening, ...] = (), parent: Mesh | None = None
    ) -> None:
        self.coordinates = np.ascontiguousarray(coordinates, float)
        self.cells = np.ascontiguousarray(cells, np.int32)
        self.steps = steps
        self._parent = parent  # whose cells have their 2^dim children in turn
        self.dim, self.vertex_count = coordinates.shape
        self.cell_count = cells.shape[1]
        batches = (np.arange(part.start, part.stop) for part in slices(self.cell_count, 20_000))
        self._determinants = np.concatenate([self.maps(batch).determinant for batch in batches])
        self.h = float(self._determinants.max() ** (1 / self.dim))

    def points(self, vertices: Ints) -> Floats:
        return self.coordinates.take(vertices, axis=1)

    def vertices(self, cells: Ints) -> Ints:
        return self.cells.take(cells, axis=1)

    def maps(self, cells: Ints) -> Maps:
        corners = self.points(self.vertices(cells))
        jacobian = corners[:, 1:] - corners[:, :1]
        return Maps(np.ascontiguousarray(corners[:, 0]), jacobian, *invert(jacobian))

    def volume(self, selected: Mask) -> float:
        return float(self._determinants[selected].sum() / math.factorial(self.dim))

    def neighbours(self, cells: Ints) -> Ints:
        return self._neighbours.take(cells, axis=1).astype(np.int64)

    def combine_flags(self, flags: Ints) -> Ints:
        combined: Ints = np.bitwise_or.reduce(flags[self.cells], axis=0)
        return combined

    def local_minima(self, values: Floats) -> Ints:
        lowest, below_one = np.ones(self.vertex_count, bool), np.zeros(self.vertex_count, bool)
        for a, b in combinations(self.cells, 2):
            difference = values[a] - values[b]
            for high, low, falls in ((a, b, difference > 0), (b, a, difference < 0)):
                lowest[high[falls]] = False
                below_one[low[falls]] = True
        return np.flatnonzero(lowest & below_one)

    def coarsenings(self) -> Iterator[Coarsening]:
        return iter(self.steps)

    def coarser(self) -> tuple[Mesh, Ints] | None:
        return None if self._parent is None else (self._parent, np.arange(self.cell_count) >> self.dim)

    @cached_property
    def on_boundary(self) -> Mask:
        marked = np.zeros(self.vertex_count, bool)
        for face, behind in enumerate(self._neighbours):
            marked[np.delete(self.cells[:, behind < 0], face, axis=0)] = True
        return marked

    @cached_property
    def reach(self) -> float:
        return float(np.abs(self.coordinates).max())

    @cached_property
    def _neighbours(self) -> Ints:
        return _find_neighbours(self.cells, self.vertex_count)


@kernel
def _find_neighbours(cells: Ints, vertex_count: int) -> Ints:
    """Match faces by chaining those that share their smallest vertex."""
    corners, count = cells.shape
    neighbours = np.full((corners, count), -1, np.int32)
    head = np.full(vertex_count, -1, np.int64)
    link, rest = np.empty(corners * count, np.int64), np.empty(corners * count, np.int64)
    for cell in range(count):
        for face in range(corners):
            low, high, total = vertex_count, 0, 0
            for i in range(corners):
                if i != face:
                    low, high, total = min(low, cells[i, cell]), max(high, cells[i, cell]), total + cells[i, cell]
            this = cell * corners + face
            rest[this] = (total - low - high) * vertex_count + high  # the face's other vertices
            other = head[low]
            while other >= 0 and rest[other] != rest[this]:
                other = link[other]
            if other >= 0:
                neighbours[face, cell] = other // corners
                neighbours[other % corners, other // corners] = cell
            else:
                link[this], head[low] = head[low], this
    return neighbours

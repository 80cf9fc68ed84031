"""A mesh cut by an interface Γ: which cells lie inside, outside and on it, and quadrature on their pieces."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.quadrature import Quadrature
from cutprecond.mesh.base import Mesh
from cutprecond.mesh.nodes import Nodes
from cutprecond.problem.field import Field

INSIDE, OUTSIDE, CUT = 0, 1, 2
INTERFACE = 2
"""The third region of a cut cell, besides INSIDE and OUTSIDE."""

REGIONS = (INSIDE, OUTSIDE, INTERFACE)

_POINTS_PER_BATCH = 60_000


class Faces(NamedTuple):
    """Interior faces, each given as a face of a cut cell."""

    cut: Ints  # the cell's position among the cut cells
    face: Ints  # the face's number in that cell
    behind: Ints  # the cell behind it


class Sizes(NamedTuple):
    """Of each cut cell."""

    inside: Floats  # the volume of its inside piece
    outside: Floats
    surface: Floats  # the area of Γ in it
    anchor: Floats  # (dim, cells): a point of Γ in it

    @staticmethod
    def from_tables(dim: int, tables: Iterable[Floats]) -> "Sizes":
        table = np.hstack([np.empty((3 + dim, 0)), *tables])
        return Sizes(table[0], table[1], table[2], table[3:])


def size_table(rules: Sequence[Quadrature]) -> Floats:
    """The rows of `Sizes` from rules on all regions. A cell that Γ misses has no true anchor."""
    anchors = np.pad(rules[INTERFACE].points, ((0, 0), (0, 1)))[:, rules[INTERFACE].offsets[:-1]]
    return np.vstack([*(rule.measures() for rule in rules), anchors])


class Cut(ABC):
    mesh: Mesh
    labels: Ints  # per cell: INSIDE, OUTSIDE or CUT
    cells: Ints  # the cut cells, ascending

    @abstractmethod
    def pieces(self, part: slice | Ints, degree: int, regions: Sequence[int]) -> list[Quadrature]:
        """Rules of the given degree on some regions of the cut cells `cells[part]`."""

    @abstractmethod
    def points_per_cell(self, degree: int) -> int:
        """About how many points such a rule has."""

    @abstractmethod
    def inside(self, nodes: Nodes, uncut: Iterator[Ints], cut: Ints) -> Mask:
        """Which nodes lie inside, given their mesh's inside cells in batches and its cut cells. One on Γ does not."""

    @property
    def simplices(self) -> "SimplexCut":
        """The cut of the simplices that the cells consist of, which are numbered cell by cell."""
        assert isinstance(self, SimplexCut)
        return self

    def batches(self, degree: int) -> Iterator[slice]:
        """Parts of the cut cells whose quadrature points fit the cache."""
        return slices(len(self.cells), self.batch_length(degree))

    def batch_length(self, degree: int) -> int:
        """How many cut cells have as many points of a rule of this degree as fit the cache."""
        return _POINTS_PER_BATCH // self.points_per_cell(degree)

    def uncut_batches(self, side: int, length: int) -> Iterator[Ints]:
        """The cells with one label, at most `length` at a time."""
        for stretch in slices(self.mesh.cell_count, 16 * length):
            cells = stretch.start + np.flatnonzero(self.labels[stretch] == side)
            yield from (cells[part] for part in slices(len(cells), length))

    def defect(self) -> float:
        """The largest |∮n| around a cell's inside piece by these rules, over h^(d−1). It should be zero."""
        return 0.0

    def ghost_faces(self, side: int) -> Faces:
        """The faces between two cells that meet `side`, at least one of them cut."""
        behind = self.mesh.neighbours(self.cells).T
        label = self.labels[behind]
        wanted = (behind >= 0) & ((label == side) | ((label == CUT) & (behind > self.cells[:, None])))
        cut, face = np.nonzero(wanted)
        return Faces(cut, face, behind[wanted])

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes.from_tables(
            self.mesh.dim, in_order(lambda part: size_table(self.pieces(part, 0, REGIONS)), self.batches(0))
        )

    def measure(self) -> tuple[float, float]:
        """The volume of the inside and the area of Γ."""
        return self.mesh.volume(self.labels == INSIDE) + float(self.sizes.inside.sum()), float(self.sizes.surface.sum())


class SimplexCut(Cut):
    level_set: Field

    @abstractmethod
    def level_in_cut_cells(self, cells: Ints, points: Floats) -> Floats:
        """The function whose zeros are the discrete Γ, at one point in each."""

    def level(self, cells: Ints, points: Floats) -> Floats:
        """The same in any cells. In an uncut one it is φ, with the sign of the cell's side."""
        labels = self.labels[cells]
        size = np.fmax(np.abs(self.level_set.where_defined(points)[0]), np.finfo(float).tiny)
        level: Floats = np.where(labels == INSIDE, -size, size)
        level[labels == CUT] = self.level_in_cut_cells(cells[labels == CUT], points[:, labels == CUT])
        return level

"""A mesh cut by an interface Γ: which material each cell belongs to, and quadrature on the pieces of cut cells.

Materials are numbered from 0. Only the code in this folder knows that one level set makes two of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.cut.quadrature import Quadrature
from cutprecond.mesh.base import Mesh
from cutprecond.mesh.nodes import Nodes
from cutprecond.problem.field import Field

INSIDE = 0
"""The material in which the level set is negative."""

OUTSIDE = 1
"""The material in which it is not."""

CUT = 127
"""The label of a cell that Γ cuts. Any other cell is labelled by its material."""

INTERFACE = -1
"""Asks for a rule on Γ, where a material's number asks for one on that material's pieces."""

EVERYTHING = (INSIDE, OUTSIDE, INTERFACE)
"""Asks for all the rules of a cut cell."""

_POINTS_PER_BATCH = 60_000
_NODES_PER_BATCH = 50_000


class Faces(NamedTuple):
    """Faces of the mesh, each given as a face of one of its cells."""

    cells: Ints
    numbers: Ints  # the face's number in that cell
    behind: Ints  # the cell behind it, or −1 on a wall

    def take(self, chosen: slice | Ints | Mask) -> "Faces":
        """Some of the faces."""
        return Faces(self.cells[chosen], self.numbers[chosen], self.behind[chosen])


class Sizes(NamedTuple):
    """The measures of each cut cell."""

    volumes: Floats  # (materials, cut cells): of its pieces
    surface: Floats  # the area of Γ in it
    anchor: Floats  # (dim, cut cells): a point of Γ in it

    @property
    def fractions(self) -> Floats:
        """Each piece's share of its cell's volume, (materials, cut cells)."""
        fractions: Floats = self.volumes / self.volumes.sum(axis=0)
        return fractions

    @staticmethod
    def from_tables(dim: int, tables: Iterable[Floats]) -> "Sizes":
        """Join the results of `size_table` for consecutive batches of cut cells."""
        table = np.hstack([np.empty((3 + dim, 0)), *tables])
        return Sizes(table[:2], table[2], table[3:])


def size_table(rules: Sequence[Quadrature]) -> Floats:
    """The rows of `Sizes` from the rules on `EVERYTHING`. A cell that Γ misses has no true anchor."""
    on_interface = rules[-1]
    anchors = np.pad(on_interface.points, ((0, 0), (0, 1)))[:, on_interface.offsets[:-1]]
    return np.vstack([*(rule.measures() for rule in rules), anchors])


class Cut(ABC):
    """A mesh whose cells are either whole, and of one material, or cut into a piece of each."""

    mesh: Mesh
    labels: Ints  # per cell: its material, or CUT
    cells: Ints  # the cut cells, ascending. A cut cell's `position` is its place among them

    material_names: tuple[str, ...] = ("inside", "outside")
    interfaces: tuple[tuple[int, int], ...] = ((INSIDE, OUTSIDE),)
    """The pairs of materials that Γ separates. Its normal points out of the first."""

    @abstractmethod
    def pieces(self, positions: slice | Ints, degree: int, wanted: Sequence[int]) -> list[Quadrature]:
        """Rules of a degree in the cut cells at some positions: for each of `wanted`, on a material or on INTERFACE."""

    def face_pieces(self, cells: Ints, faces: Ints, degree: int) -> list[Quadrature]:
        """For each material, a rule on its pieces of one face of each of some cut cells."""
        raise NotImplementedError("only the faces of simplices can be cut")

    @abstractmethod
    def points_per_cell(self, degree: int) -> int:
        """About how many points the rules of a degree have in one cut cell."""

    @property
    def simplices(self) -> "SimplexCut":
        """The cut of the simplices that the cells consist of, which are numbered cell by cell."""
        assert isinstance(self, SimplexCut)
        return self

    @property
    def owned(self) -> "Cut":
        """The cut without the cells in the halo of a rank's window, which have no material in it."""
        return self

    @property
    def materials(self) -> range:
        return range(len(self.material_names))

    def positions(self, cells: Ints) -> Ints:
        """Where some cut cells stand among all of them."""
        return np.searchsorted(self.cells, cells)

    def meets(self, material: int, cells: slice | Ints = slice(None)) -> Mask:
        """Which of some cells have a piece of a material."""
        labels = self.labels[cells]
        met: Mask = (labels == material) | (labels == CUT)
        return met

    def node_materials(self, nodes: Nodes) -> Ints:
        """The material in which each node lies. One on Γ counts as outside."""
        per_cell = len(nodes.of_cells(self.cells[:0]))
        whole = self.whole_cells(INSIDE, _NODES_PER_BATCH // per_cell)
        return (~self.simplices.inside(nodes, whole, self.cells)).view(np.int8)

    def batch_length(self, degree: int) -> int:
        """How many cut cells have as many points of the rules of a degree as fit the cache."""
        return _POINTS_PER_BATCH // self.points_per_cell(degree)

    def batches(self, degree: int) -> Iterator[slice]:
        """The positions of all cut cells, `batch_length` at a time."""
        return slices(len(self.cells), self.batch_length(degree))

    def whole_cells(self, label: int, length: int) -> Iterator[Ints]:
        """The cells with one label, at most `length` at a time."""
        for stretch in slices(self.mesh.cell_count, 16 * length):
            cells = stretch.start + np.flatnonzero(self.labels[stretch] == label)
            yield from (cells[batch] for batch in slices(len(cells), length))

    def ghost_faces(self, material: int) -> Faces:
        """The faces between two active cells of a material, at least one of them cut, as faces of a cut cell."""
        behind = self._behind
        label = self.labels[behind]
        first_of_two = (label == CUT) & (behind > self.cells[:, None])
        wanted = (behind >= 0) & ((label == material) | first_of_two)
        positions, numbers = np.nonzero(wanted)
        return Faces(self.cells[positions], numbers, behind[wanted])

    def defect(self) -> float:
        """The largest |∮n| around a cell's inside piece by these rules, over h^(d−1). It should be zero."""
        return 0.0

    @cached_property
    def sizes(self) -> Sizes:
        tables = in_order(lambda batch: size_table(self.pieces(batch, 0, EVERYTHING)), self.batches(0))
        return Sizes.from_tables(self.mesh.dim, tables)

    def measure(self) -> tuple[float, float]:
        """The volume of the inside, and the area of Γ."""
        volume = self.mesh.volume(self.labels == INSIDE) + float(self.sizes.volumes[INSIDE].sum())
        return volume, float(self.sizes.surface.sum())

    @cached_property
    def _behind(self) -> Ints:
        """The cell behind each face of each cut cell, (cut cells, faces)."""
        return self.mesh.neighbours(self.cells).T.astype(np.int32)


class SimplexCut(Cut):
    """A cut mesh of triangles or tetrahedra."""

    level_set: Field

    @abstractmethod
    def inside(self, nodes: Nodes, whole: Iterator[Ints], cut: Ints) -> Mask:
        """Which nodes lie inside, given their mesh's whole inside cells in batches, and its cut cells."""

    @abstractmethod
    def level_in_cut_cells(self, cells: Ints, points: Floats) -> Floats:
        """The function whose zeros are the discrete Γ, at one point (dim, n) in each of some cut cells."""

    def level(self, cells: Ints, points: Floats) -> Floats:
        """A function that is negative just in the discrete inside, at one point (dim, n) in each of some cells."""
        labels = self.labels[cells]
        size = np.fmax(np.abs(self.level_set.where_defined(points)[0]), np.finfo(float).tiny)
        level: Floats = np.where(labels == INSIDE, -size, size)
        level[labels == CUT] = self.level_in_cut_cells(cells[labels == CUT], points[:, labels == CUT])
        return level

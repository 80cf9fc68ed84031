"""The groups that regions consist of: cells or faces of one kind, whose rules are made in one way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from cutprecond.core.arrays import Ints
from cutprecond.core.ranks import Ranks
from cutprecond.core.threads import in_order, slices
from cutprecond.cut.cut_mesh import CUT, INTERFACE, Cut, Faces
from cutprecond.cut.quadrature import Quadrature, on_cells, on_faces
from cutprecond.cut.rules import ReferenceCell
from cutprecond.fem.batches import Batch, Once, Side
from cutprecond.mesh.base import Maps, Mesh
from cutprecond.mesh.tree import Tree

_POINTS_PER_BATCH = 50_000
"""About as many as fit the cache."""

_CELLS_PER_SEARCH = 20_000


class Selection(NamedTuple):
    """Which of a group's rules a region takes."""

    materials: tuple[int, ...]  # of each side
    on_interface: bool = False  # in cut cells: Γ, and not the material's pieces


class Group(ABC):
    """Cells or faces. A group is equal only to itself, and the regions that share one share its rules."""

    @property
    def in_bulk(self) -> bool:
        """Whether its cells are all whole, so that on a grid it consists of copies of a few."""
        return False

    @property
    @abstractmethod
    def ranks(self) -> Ranks:
        """The processes that share its mesh."""

    @abstractmethod
    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        """Its cells or faces, at most `length` at a time, as one batch for each selection.

        With `among`, which are ascending cells, it takes only those that are or touch one of them.
        """

    def owned(self) -> Self:
        """The group without what lies in the halo of a rank's window."""
        assert self.ranks.size == 1, "only volumes and Γ are integrated across ranks"
        return self


def whole_batch(material: int, cells: Ints, make_maps: Callable[[], Maps], cell: ReferenceCell, degree: int) -> Batch:
    """A batch of whole cells with one rule of a degree."""
    maps = Once(make_maps)
    rule = Once(lambda: on_cells(maps(), cell.rule(degree)))
    return Batch((Side(material, cells, maps, rule),), whole_degree=degree)


@dataclass(frozen=True, eq=False)
class _OnCut(Group):
    cut: Cut
    degree: int  # of the rules

    @property
    def ranks(self) -> Ranks:
        return self.cut.mesh.ranks

    @property
    def cell(self) -> ReferenceCell:
        return ReferenceCell(self.cut.mesh.dim, self.cut.mesh.boxes)


@dataclass(frozen=True, eq=False)
class WholeCells(_OnCut):
    """The cells with one label, each taken as a whole."""

    label: int

    @property
    def in_bulk(self) -> bool:
        return self.label != CUT

    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        length = min(length, _POINTS_PER_BATCH // len(self.cell.rule(self.degree).weights))
        if among is None:
            lists = self.cut.whole_cells(self.label, length)
        else:
            chosen = among[self.cut.labels[among] == self.label]
            lists = (chosen[batch] for batch in slices(len(chosen), length))
        for cells in lists:
            yield [self.batch(selection.materials[0], cells) for selection in selections]

    def batch(self, material: int, cells: Ints) -> Batch:
        """Any cells of the mesh, as if they were of this group."""
        return whole_batch(material, cells, partial(self.cut.mesh.maps, cells), self.cell, self.degree)

    def owned(self) -> Self:
        return replace(self, cut=self.cut.owned)


@dataclass(frozen=True, eq=False)
class CutCells(_OnCut):
    """The cut cells. Their rules on each material's pieces and on Γ are made together."""

    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        cut = self.cut
        positions = np.arange(len(cut.cells)) if among is None else cut.positions(among[cut.labels[among] == CUT])
        wanted = [INTERFACE if selection.on_interface else selection.materials[0] for selection in selections]
        for batch in slices(len(positions), cut.batch_length(self.degree)):
            cells = cut.cells[positions[batch]]
            rules = Once(partial(cut.pieces, positions[batch], self.degree, wanted))
            yield [
                _in_cut_cells(selection.materials, cells, partial(_one_of, rules, number))
                for number, selection in enumerate(selections)
            ]

    def owned(self) -> Self:
        return replace(self, cut=self.cut.owned)


def _in_cut_cells(materials: Sequence[int], cells: Ints, rule: Callable[[], Quadrature]) -> Batch:
    return Batch(tuple(Side(material, cells, lambda: rule().maps, rule) for material in materials))


def _one_of(rules: Callable[[], list[Quadrature]], number: int) -> Quadrature:
    return rules()[number]


@dataclass(frozen=True, eq=False)
class WholeFaces(_OnCut):
    """Some faces, each taken as a whole. They are all inner faces, or all on walls."""

    faces: Faces

    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        faces = self.faces if among is None else _touching(self.faces, among)
        length = min(length, _POINTS_PER_BATCH // len(self.cell.face_rule(self.degree)[1]))
        for batch in slices(len(faces.cells), length):
            yield [self.batch(selection.materials, faces.take(batch)) for selection in selections]

    def batch(self, materials: Sequence[int], faces: Faces) -> Batch:
        """Any faces of the mesh, as if they were of this group."""
        maps = Once(partial(self.cut.mesh.maps, faces.cells.astype(np.int64)))
        rule = Once(lambda: on_faces(maps(), faces.numbers, self.cell, self.degree))
        return _on_faces(self.cut.mesh, materials, faces, maps, rule)


@dataclass(frozen=True, eq=False)
class BulkFaces(_OnCut):
    """The faces between two whole cells of one material."""

    material: int

    @property
    def in_bulk(self) -> bool:
        return True

    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        if among is None:
            lists = self._all_faces
        else:
            lists = [self._faces_of(among[self.cut.labels[among] == self.material], among)]
        for faces in lists:
            yield from WholeFaces(self.cut, self.degree, faces).batches(selections, length)

    @cached_property
    def _all_faces(self) -> list[Faces]:
        return list(in_order(self._faces_of, self.cut.whole_cells(self.material, _CELLS_PER_SEARCH)))

    def _faces_of(self, cells: Ints, searched: Ints | None = None) -> Faces:
        """A face between two `searched` cells, by default all, is taken from the one with the lower number."""
        behind = self.cut.mesh.neighbours(cells).T
        first = behind > cells[:, None]
        if searched is not None:
            first |= ~np.isin(behind, searched)
        wanted = first & (behind >= 0) & (self.cut.labels[behind] == self.material)
        places, numbers = np.nonzero(wanted)
        return Faces(cells[places].astype(np.int32), numbers.astype(np.int8), behind[wanted].astype(np.int32))


@dataclass(frozen=True, eq=False)
class CutFaces(_OnCut):
    """Some faces of cut cells that Γ may cross. The rules on each material's pieces of them are made together."""

    faces: Faces

    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        chosen = self.faces if among is None else _touching(self.faces, among)
        for batch in slices(len(chosen.cells), length):
            faces = chosen.take(batch)
            maps = Once(partial(self.cut.mesh.maps, faces.cells))
            rules = Once(partial(self.cut.face_pieces, faces.cells, faces.numbers, self.degree))
            yield [
                _on_faces(self.cut.mesh, materials, faces, maps, partial(_one_of, rules, materials[0]))
                for materials, _ in selections
            ]


def _touching(faces: Faces, cells: Ints) -> Faces:
    return faces.take(np.isin(faces.cells, cells) | np.isin(faces.behind, cells))


def _on_faces(
    mesh: Mesh, materials: Sequence[int], faces: Faces, maps: Callable[[], Maps], rule: Callable[[], Quadrature]
) -> Batch:
    """A batch with one side for faces on walls, or with two if there is a second material."""
    here = Side(materials[0], faces.cells.astype(np.int64), maps, rule)
    if len(materials) == 1:
        return Batch((here,), faces.numbers)
    behind = faces.behind.astype(np.int64)
    maps_behind = Once(partial(mesh.maps, behind))
    there = Side(materials[1], behind, maps_behind, Once(lambda: rule().seen_from(maps_behind())))
    return Batch((here, there), faces.numbers)


@dataclass(frozen=True, eq=False)
class Leaves(Group):
    """The leaves of a tree, which are its cells."""

    tree: Tree
    degree: int  # of the rule
    own: bool = False  # whether those in the halo of a rank's window are left out

    @property
    def in_bulk(self) -> bool:
        return True

    @property
    def ranks(self) -> Ranks:
        return self.tree.grids[0].ranks

    def batches(self, selections: Sequence[Selection], length: int, among: Ints | None = None) -> Iterator[list[Batch]]:
        cell = ReferenceCell(self.tree.dim, box=True)
        length = min(length, _POINTS_PER_BATCH // len(cell.rule(self.degree).weights))
        for grid, boxes, first in zip(self.tree.grids, self.tree.leaves, self.tree.firsts, strict=False):
            places = np.flatnonzero(grid.owns_cells(boxes)) if self.own else np.arange(len(boxes))
            if among is not None:
                places = places[np.isin(first + places, among)]
            for batch in slices(len(places), length):
                maps = partial(grid.maps, boxes[places[batch]])
                leaves = first + places[batch]
                yield [whole_batch(materials[0], leaves, maps, cell, self.degree) for materials, _ in selections]

    def owned(self) -> Self:
        return replace(self, own=True)

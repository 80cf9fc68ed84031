"""Regions of integration: a material's volume, an interface, a wall, inner faces, ghost faces."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cutprecond.core.arrays import Ints
from cutprecond.cut.cut_mesh import CUT, Cut, Faces
from cutprecond.fem.batches import Batch
from cutprecond.fem.groups import BulkFaces, CutCells, CutFaces, Group, Selection, WholeCells, WholeFaces

Item = TypeVar("Item")

WALLS = "walls"
"""The name of the surface on which a material meets the boundary of the mesh."""

GAMMA = "Γ"
"""The name of the surface on which a material ends within the mesh."""


@dataclass(frozen=True)
class Region:
    """Where a term or an integral lives. `first | second` is the union of two regions that do not overlap."""

    members: tuple[tuple[Group, Selection], ...] = ()

    @staticmethod
    def of(group: Group, *materials: int, on_interface: bool = False) -> "Region":
        """One group, with these materials on its sides."""
        return Region(((group, Selection(materials or (0,), on_interface)),))

    def __or__(self, other: "Region") -> "Region":
        return Region(self.members + other.members)


def union(regions: Iterable[Region]) -> Region:
    """The union of regions that do not overlap."""
    return Region(tuple(member for region in regions for member in region.members))


def by_group(items: Iterable[tuple[Region, Item]]) -> dict[Group, dict[Selection, list[Item]]]:
    """Sort things that live on regions by where they live, so that each rule is made once for all of them."""
    sorted_items: dict[Group, dict[Selection, list[Item]]] = {}
    for region, item in items:
        for group, selection in region.members:
            sorted_items.setdefault(group, {}).setdefault(selection, []).append(item)
    return sorted_items


def batches_with(
    group: Group, items: dict[Selection, list[Item]], length: int, among: Ints | None = None
) -> Iterator[list[tuple[Batch, list[Item]]]]:
    """The batches of one group of `by_group`, each with its items. Those of one list lie on the same cells or faces."""
    for batches in group.batches(list(items), length, among) if items else ():
        yield list(zip(batches, items.values(), strict=True))


class Regions:
    """The regions of a cut mesh."""

    def __init__(self, cut: Cut, degree: int, cut_degree: int | None = None) -> None:
        """Their rules have this `degree`, or in cut cells `cut_degree` if that is given."""
        self.cut = cut
        self._degree = degree
        self._cut_cells = CutCells(cut, cut_degree or degree)
        self._groups: dict[Hashable, Group] = {}

    def volume(self, material: int) -> Region:
        """The volume that a material fills."""
        return Region.of(self._cut_cells, material) | self._whole_cells(material, label=material)

    def domain(self, materials: Iterable[int]) -> Region:
        """The volume that several materials fill."""
        return union(map(self.volume, materials))

    def active_cells(self, material: int) -> Region:
        """The cells that have a piece of a material, each as a whole."""
        return self._whole_cells(material, label=material) | self._whole_cells(material, label=CUT)

    def interface(self, materials: Sequence[int]) -> Region:
        """The part of Γ between two materials, with a side for each."""
        assert tuple(materials) in self.cut.interfaces
        return Region.of(self._cut_cells, *materials, on_interface=True)

    def surface(self, name: str, material: int) -> Region:
        """A part of a material's boundary, with that material as its one side and the normal pointing out of it."""
        if name == WALLS:
            return self._whole_walls(material) | Region.of(self._cut_walls, material)
        assert name == GAMMA
        assert material == self.cut.interfaces[0][0]
        return Region.of(self._cut_cells, material, on_interface=True)

    def ghost_faces(self, material: int, degree: int | None = None) -> Region:
        """The entire faces between two active cells of a material, of which the first side is a cut cell."""
        degree = self._degree if degree is None else degree
        group = self._group(("ghost", material, degree), WholeFaces, degree, lambda: self.cut.ghost_faces(material))
        return Region.of(group, material, material)

    def bulk_faces(self, material: int) -> Region:
        """The faces between two whole cells of a material."""
        return Region.of(self._group(("bulk", material), BulkFaces, self._degree, lambda: material), material, material)

    def whole_faces(self, material: int) -> Region:
        """The faces between two cells that meet a material, each as a whole, also beyond Γ."""
        return self.bulk_faces(material) | self.ghost_faces(material)

    def faces(self, material: int) -> Region:
        """A material's pieces of the faces between two cells that meet it."""

        def at_whole_cells() -> Faces:
            faces = self.cut.ghost_faces(material)
            return faces.take(self.cut.labels[faces.behind] != CUT)

        beside_cut = self._group(("beside", material), WholeFaces, self._degree, at_whole_cells)
        near = Region.of(beside_cut, material, material) | Region.of(self._cut_faces, material, material)
        return self.bulk_faces(material) | near

    @cached_property
    def wall_faces(self) -> Faces:
        """All faces on the boundary of the mesh."""
        mesh = self.cut.mesh
        cells = mesh.cells_around(mesh.on_boundary)
        places, numbers = np.nonzero(mesh.neighbours(cells).T < 0)
        return Faces(cells[places], numbers, np.full(len(places), -1))

    def _whole_cells(self, material: int, label: int) -> Region:
        return Region.of(self._group(("cells", label), WholeCells, self._degree, lambda: label), material)

    def _whole_walls(self, material: int) -> Region:
        return Region.of(
            self._group(("walls", material), WholeFaces, self._degree, lambda: self._walls(material)), material
        )

    def _walls(self, label: int) -> Faces:
        return self.wall_faces.take(self.cut.labels[self.wall_faces.cells] == label)

    @cached_property
    def _cut_walls(self) -> CutFaces:
        return CutFaces(self.cut, self._degree, self._walls(CUT))

    @cached_property
    def _cut_faces(self) -> CutFaces:
        faces = self.cut.ghost_faces(0)
        return CutFaces(self.cut, self._degree, faces.take(self.cut.labels[faces.behind] == CUT))

    def _group(self, key: Hashable, kind: Callable[..., Group], degree: int, content: Callable[[], object]) -> Group:
        """The group of a key, made when it is first asked for."""
        if key not in self._groups:
            self._groups[key] = kind(self.cut, degree, content())
        return self._groups[key]

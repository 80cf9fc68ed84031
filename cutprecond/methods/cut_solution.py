"""The solution of the methods that cut cells: a polynomial on each piece."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.cut.cut_mesh import CUT, Cut
from cutprecond.cut.quadrature import Quadrature, at_points
from cutprecond.cut.subdivision import pieces_of, subdivide
from cutprecond.fem.batches import Batch
from cutprecond.fem.functions import DiscreteFunction
from cutprecond.fem.regions import Region, Regions
from cutprecond.fem.spaces.continuous import ContinuousSpace
from cutprecond.methods.solution import CUT_IN_PICTURES, POINTS_PER_BATCH, Fields, Simplices, Solution
from cutprecond.physics.diffusion import Diffusion


@dataclass(frozen=True)
class CutSolution(Solution):
    """A function of any space on a cut mesh, with the problem that it solves."""

    cut: Cut
    function: DiscreteFunction
    problem: Diffusion
    own_flux: Callable[[Ints, Quadrature], Floats] | None = None  # at a rule's points in some cells, in place of −α∇u

    @property
    def continuous(self) -> bool:
        return isinstance(self.function.space, ContinuousSpace)

    @property
    def bounds(self) -> Floats:
        return self.cut.mesh.bounds

    @property
    def material_count(self) -> int:
        return len(self.problem.materials)

    @property
    def cell_count(self) -> int:
        return self.cut.mesh.cell_count

    @property
    def region(self) -> Region:
        return Regions(self.cut, 2 * self.function.space.element.degree + 2).domain(range(self.material_count))

    def on(self, batch: Batch) -> Floats:
        return self.function.on(batch)

    def level(self, points: Floats) -> Floats:
        cut = self.cut.simplices
        cells = cut.mesh.locate(points)
        level = np.full(points.shape[1], np.nan)
        level[cells >= 0] = cut.level(cells[cells >= 0], points[:, cells >= 0])
        return level

    def at(self, material: int, points: Floats) -> Floats:
        cells = self.cut.mesh.locate(points)
        known = (cells >= 0) & self.cut.meets(material, cells)
        if known.all():
            return self._evaluate(material, cells, points)
        values = np.full((self.function.space.components, 1 + len(points), points.shape[1]), np.nan)
        values[:, :, known] = self._evaluate(material, cells[known], points[:, known])
        return values

    def simplices(self) -> Iterator[Callable[[], Simplices]]:
        cut = self.cut.simplices
        degree = self.function.space.element.degree
        per_cell = cut.mesh.cell_count // self.cell_count

        def of(material: int, cells: Ints) -> Simplices:
            corners = subdivide(cut.mesh.maps(cells).corners, degree)
            owners = cells.repeat(corners.shape[2] // len(cells))
            if cut.labels[cells[0]] == CUT:
                phi = np.array([cut.level(owners, points) for points in corners.swapaxes(0, 1)])
                parents, corners = pieces_of(corners, phi, material)
                owners = owners[parents]
            return Simplices(material, owners // per_cell, corners)

        length = POINTS_PER_BATCH // degree**cut.mesh.dim
        for material in range(self.material_count):
            for label in (material, CUT):
                yield from (partial(of, material, cells) for cells in cut.whole_cells(label, length))

    def values(self, material: int, cells: Ints, points: Floats) -> Fields:
        u = self._evaluate(material, cells, points)[:, 0]
        exact = self.problem.materials[material].exact
        return {"u": u} | ({"error": u - exact.where_defined(points)[:1]} if exact else {})

    def fluxes(self, material: int, cells: Ints, points: Floats) -> Fields:
        if self.own_flux:
            return {"flux": self.own_flux(cells, at_points(self.cut.mesh.maps(cells), points))}
        gradient = self._evaluate(material, cells, points)[:, 1:]
        return {"flux": -self.problem.materials[material].law.flux(points, gradient)[0]}

    def mesh(self) -> tuple[Floats, Ints, Ints]:
        mesh = self.cut.mesh
        labels = np.where(self.cut.labels == CUT, np.int8(CUT_IN_PICTURES), self.cut.labels)
        return mesh.points(np.arange(mesh.vertex_count)).T, mesh.vertices(np.arange(mesh.cell_count)).T, labels

    def _evaluate(self, material: int, cells: Ints, points: Floats) -> Floats:
        return self.function.at(material, cells, at_points(self.cut.mesh.maps(cells), points))

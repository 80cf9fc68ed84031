"""The solution of the methods that cut cells: a polynomial on each side of each cell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.assembly import gather
from cutprecond.fem.cut import CUT, Cut
from cutprecond.fem.element import Element
from cutprecond.fem.quadrature import Quadrature, at_points, on_cells
from cutprecond.fem.subdivision import pieces_of, subdivide
from cutprecond.mesh.nodes import Nodes
from cutprecond.methods.solution import POINTS_PER_BATCH, Fields, Integrand, Simplices, Solution
from cutprecond.problem.equations import Diffusion


class AtNodes(NamedTuple):
    nodes: Nodes
    numbers: Ints  # (sides, nodes): where in `values`
    values: Floats

    def on_cells(self, side: int, cells: Ints) -> Floats:
        return gather(self.values, gather(self.numbers[side], self.nodes.of_cells(cells)))


@dataclass(frozen=True)
class CutSolution(Solution):
    cut: Cut
    element: Element
    problem: Diffusion
    nodal: Callable[[int, Ints], Floats]  # its values (size, cells) on one side of some cells
    at_nodes: AtNodes | None = None  # the same, if u is continuous on each side
    own_flux: Callable[[Ints, Quadrature], Floats] | None = None  # in place of −α∇u

    @property
    def continuous(self) -> bool:
        return self.at_nodes is not None

    @property
    def bounds(self) -> Floats:
        return self.cut.mesh.bounds

    @property
    def side_count(self) -> int:
        return len(self.problem.sides)

    @property
    def cell_count(self) -> int:
        return self.cut.mesh.cell_count

    def level(self, points: Floats) -> Floats:
        cut, level = self.cut.simplices, np.full(points.shape[1], np.nan)
        cells = cut.mesh.locate(points)
        level[cells >= 0] = cut.level(cells[cells >= 0], points[:, cells >= 0])
        return level

    def at(self, side: int, points: Floats) -> Floats:
        cells, values = self.cut.mesh.locate(points), np.full((1, 1 + len(points), points.shape[1]), np.nan)
        known = (cells >= 0) & (self.cut.labels[cells] != 1 - side)
        if known.all():
            return self._evaluate(side, cells, points)[None]
        values[0][:, known] = self._evaluate(side, cells[known], points[:, known])
        return values

    def integrands(self) -> Iterator[Callable[[], Integrand]]:
        degree = 2 * self.element.degree + 2
        rule = self.element.cell.rule(degree)

        def on(side: int, cells: Ints, part: slice | None) -> Integrand:
            dx = on_cells(self.cut.mesh.maps(cells), rule) if part is None else self.cut.pieces(part, degree, [side])[0]
            return Integrand(side, dx, dx.function(self.element, self.nodal(side, cells))[None])

        for side in range(self.side_count):
            yield from (partial(on, side, self.cut.cells[part], part) for part in self.cut.batches(degree))
            uncut = self.cut.uncut_batches(side, POINTS_PER_BATCH // len(rule.weights))
            yield from (partial(on, side, cells, None) for cells in uncut)

    def simplices(self) -> Iterator[Callable[[], Simplices]]:
        cut, degree = self.cut.simplices, self.element.degree
        per_cell, length = cut.mesh.cell_count // self.cell_count, POINTS_PER_BATCH // degree**cut.mesh.dim

        def of(side: int, cells: Ints) -> Simplices:
            corners = subdivide(cut.mesh.maps(cells).corners, degree)
            owners = cells.repeat(corners.shape[2] // len(cells))
            if cut.labels[cells[0]] == CUT:
                phi = np.array([cut.level(owners, points) for points in corners.swapaxes(0, 1)])
                parents, corners = pieces_of(corners, phi, side)
                owners = owners[parents]
            return Simplices(side, owners // per_cell, corners)

        for side in range(self.side_count):
            for label in (side, CUT):
                yield from (partial(of, side, cells) for cells in cut.uncut_batches(label, length))

    def values(self, side: int, cells: Ints, points: Floats) -> Fields:
        u, exact = self._evaluate(side, cells, points)[:1], self.problem.sides[side].exact
        return {"u": u} | ({"error": u - exact.where_defined(points)[:1]} if exact else {})

    def fluxes(self, side: int, cells: Ints, points: Floats) -> Fields:
        if self.own_flux:
            return {"flux": self.own_flux(cells, at_points(self.cut.mesh.maps(cells), points))}
        coefficient = self.problem.sides[side].coefficient.where_defined(points)
        return {"flux": -coefficient * self._evaluate(side, cells, points)[1:]}

    def mesh(self) -> tuple[Floats, Ints, Ints]:
        mesh = self.cut.mesh
        return mesh.points(np.arange(mesh.vertex_count)).T, mesh.vertices(np.arange(mesh.cell_count)).T, self.cut.labels

    def _evaluate(self, side: int, cells: Ints, points: Floats) -> Floats:
        return at_points(self.cut.mesh.maps(cells), points).function(self.element, self.nodal(side, cells))

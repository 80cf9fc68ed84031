"""Cutting box cells. Each is split into its Kuhn simplices, so a saddle needs no special case."""

from collections.abc import Iterator, Sequence

import numpy as np

from cutprecond.core.arrays import Ints, Mask
from cutprecond.fem.cut import CUT, INTERFACE, Cut, SimplexCut
from cutprecond.fem.quadrature import Quadrature, collect, on_cells
from cutprecond.fem.rules import simplex_rule
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.nodes import Nodes


class BoxCut(Cut):
    """The boxes of `grid`, from the cut of their simplices."""

    def __init__(self, grid: Grid, simplices: SimplexCut) -> None:
        self.mesh, self._simplices = grid, simplices
        self._labels = simplices.labels.reshape(grid.cell_count, -1)  # (boxes, shapes)
        self.labels = self._labels[:, 0].copy()
        self.labels[simplices.cells // self._labels.shape[1]] = CUT
        self.cells = np.flatnonzero(self.labels == CUT)

    @property
    def simplices(self) -> SimplexCut:
        return self._simplices

    def pieces(self, part: slice | Ints, degree: int, regions: Sequence[int]) -> list[Quadrature]:
        boxes, shapes, inner = self.cells[part], self._labels.shape[1], self._simplices
        simplices = (boxes[:, None] * shapes + np.arange(shapes))[self._labels[boxes] == CUT]
        span = np.searchsorted(inner.cells, simplices)
        rules = []
        for region, crossed in zip(regions, inner.pieces(span, degree, regions), strict=True):
            members = [(np.searchsorted(boxes, inner.cells[span] // shapes), crossed)]
            if region != INTERFACE:
                owners, shape = np.nonzero(self._labels[boxes] == region)
                maps = inner.mesh.maps(boxes[owners] * shapes + shape)
                members.append((owners, on_cells(maps, simplex_rule(self.mesh.dim, degree))))
            seen = [(owners, rule.seen_from(self.mesh.maps(boxes[owners]))) for owners, rule in members]
            rules.append(collect(self.mesh.maps(boxes), seen))
        return rules

    def points_per_cell(self, degree: int) -> int:
        return self._labels.shape[1] * self._simplices.points_per_cell(degree)

    def defect(self) -> float:
        return self._simplices.defect()

    def inside(self, nodes: Nodes, uncut: Iterator[Ints], cut: Ints) -> Mask:
        return self._simplices.inside(nodes, uncut, cut)

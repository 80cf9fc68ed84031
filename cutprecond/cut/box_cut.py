"""Cutting box cells. Each is split into its Kuhn simplices, so a saddle needs no special case."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cutprecond.core.arrays import Ints
from cutprecond.cut.cut_mesh import CUT, INTERFACE, Cut, SimplexCut
from cutprecond.cut.quadrature import Quadrature, collect, on_cells
from cutprecond.cut.rules import simplex_rule
from cutprecond.mesh.grid import Grid


class BoxCut(Cut):
    """The boxes of `grid`, from the cut of their simplices."""

    def __init__(self, grid: Grid, simplices: SimplexCut) -> None:
        self.mesh = grid
        self._simplices = simplices
        self._labels = simplices.labels.reshape(grid.cell_count, -1)  # (boxes, shapes)
        self.labels = self._labels[:, 0].copy()
        self.labels[simplices.cells // self._labels.shape[1]] = CUT
        self.cells = np.flatnonzero(self.labels == CUT)

    @property
    def simplices(self) -> SimplexCut:
        return self._simplices

    @cached_property
    def owned(self) -> "BoxCut":
        inner = self._simplices.owned
        assert isinstance(self.mesh, Grid)
        return self if inner is self._simplices else BoxCut(self.mesh, inner.simplices)

    def pieces(self, positions: slice | Ints, degree: int, wanted: Sequence[int]) -> list[Quadrature]:
        boxes = self.cells[positions]
        shapes = self._labels.shape[1]
        inner = self._simplices
        simplices = (boxes[:, None] * shapes + np.arange(shapes))[self._labels[boxes] == CUT]
        span = np.searchsorted(inner.cells, simplices)
        rules = []
        for which, crossed in zip(wanted, inner.pieces(span, degree, wanted), strict=True):
            members = [(np.searchsorted(boxes, inner.cells[span] // shapes), crossed)]
            if which != INTERFACE:
                owners, shape = np.nonzero(self._labels[boxes] == which)
                maps = inner.mesh.maps(boxes[owners] * shapes + shape)
                members.append((owners, on_cells(maps, simplex_rule(self.mesh.dim, degree))))
            seen = [(owners, rule.seen_from(self.mesh.maps(boxes[owners]))) for owners, rule in members]
            rules.append(collect(self.mesh.maps(boxes), seen))
        return rules

    def points_per_cell(self, degree: int) -> int:
        return self._labels.shape[1] * self._simplices.points_per_cell(degree)

    def defect(self) -> float:
        return self._simplices.defect()

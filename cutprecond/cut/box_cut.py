"""Cutting box cells linearly. Each is split into its Kuhn simplices, so a saddle needs no special case."""

from functools import cached_property

import numpy as np

from cutprecond.core.arrays import Floats, Ints, distinct
from cutprecond.cut.cut_mesh import CUT, Drawn
from cutprecond.cut.flat_pieces import INTERFACE
from cutprecond.cut.linear_cut import LinearCut
from cutprecond.cut.quadrature import Quadrature, collect, on_cells
from cutprecond.cut.rules import simplex_rule
from cutprecond.cut.two_sides import TwoSidedCut
from cutprecond.mesh.base import Faces
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.nodes import Nodes


class BoxCut(TwoSidedCut):
    """The boxes of a grid, from the cut of their simplices, which are numbered box by box."""

    def __init__(self, simplices: LinearCut) -> None:
        assert isinstance(simplices.mesh, Grid)
        self.mesh = simplices.mesh.refined(1, boxes=True)
        self.material_names = simplices.material_names
        self.smooth = simplices.smooth
        self._simplices = simplices
        self._labels = simplices.labels.reshape(self.mesh.cell_count, -1)  # (boxes, shapes)
        self._shapes = self._labels.shape[1]
        self.labels = self._labels[:, 0].copy()
        self.labels[simplices.cells // self._shapes] = CUT
        self.cells = np.flatnonzero(self.labels == CUT)

    @cached_property
    def owned(self) -> "BoxCut":
        inner = self._simplices.owned
        return self if inner is self._simplices else BoxCut(inner)

    def in_cells(self, positions: slice | Ints, degree: int, wanted: int) -> Quadrature:
        boxes = self.cells[positions]
        inner = self._simplices
        simplices = self._simplices_of(boxes)
        owners, shapes = np.nonzero(self._labels[boxes] == CUT)
        members = [(owners, inner.in_cells(inner.positions(simplices[owners, shapes]), degree, wanted))]
        if wanted != INTERFACE:
            owners, shapes = np.nonzero(self._labels[boxes] == wanted)
            maps = inner.mesh.maps(simplices[owners, shapes])
            members.append((owners, on_cells(maps, simplex_rule(self.mesh.dim, degree))))
        seen = [(owners, rule.seen_from(self.mesh.maps(boxes[owners]))) for owners, rule in members]
        return collect(self.mesh.maps(boxes), seen)

    def wall_links(self, material: int) -> Faces:
        inner = self._simplices
        walls = inner.mesh.wall_faces()
        lists = inner.wall_links(material), walls.take(inner.labels[walls.cells] == material)
        simplices = np.concatenate([faces.cells for faces in lists])
        numbers = np.concatenate([faces.numbers for faces in lists])
        corners = inner.mesh.maps(simplices).corners
        away = np.where(numbers == 0, corners[:, 1] - corners[:, 0], corners[:, -1] - corners[:, -2])  # from the wall
        width = 2 * self.mesh.dim
        keys = simplices // self._shapes * width + 2 * away.argmax(axis=0) + (numbers == 0)
        boxes, numbers = np.divmod(distinct(keys[self.labels[simplices // self._shapes] == CUT]), width)
        walls_behind = np.full(len(boxes), -1)
        return Faces(boxes, numbers, walls_behind, np.array([self.first_pieces(material, boxes), walls_behind]))

    def on_links(self, material: int, faces: Faces, degree: int) -> Quadrature:
        raise NotImplementedError("only the faces of simplices are cut linearly")

    def points_per_piece(self, degree: int) -> int:
        return self._shapes * self._simplices.points_per_piece(degree)

    def node_materials(self, nodes: Nodes) -> Ints:
        return self._simplices.vertex_materials

    def level(self, points: Floats) -> Floats:
        return self._simplices.level(points)

    def drawn(self, material: int, cells: Ints, parts: int) -> Drawn:
        simplices = self._simplices_of(cells).ravel()
        simplices, _, corners = self._simplices.drawn(material, simplices, parts)
        boxes = simplices // self._shapes
        return Drawn(boxes, self.first_pieces(material, boxes), corners)

    def _simplices_of(self, boxes: Ints) -> Ints:
        """(boxes, shapes)."""
        return boxes[:, None] * self._shapes + np.arange(self._shapes)

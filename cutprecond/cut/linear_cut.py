"""Cutting simplices by the nodal linear interpolant of a level set φ, which is negative inside.

The tie rule: a vertex value counts as zero if it is below 1e-10 of the largest value at the
neighbouring vertices, or below the rounding error of the vertex's position. A cell with values of
one strict sign lies on that side, and one with only zeros takes the side of its centre. Where Γ
runs along a face, the inside cell carries it, as a cut cell with an empty outside piece.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.cut.cut_mesh import CUT, INSIDE, OUTSIDE, SimplexCut
from cutprecond.cut.flat_pieces import on_face_pieces, on_pieces
from cutprecond.cut.quadrature import Quadrature
from cutprecond.cut.resolution import check_resolved
from cutprecond.cut.rules import simplex_rule
from cutprecond.mesh.base import Mesh
from cutprecond.mesh.nodes import Nodes
from cutprecond.mesh.window import Window
from cutprecond.problem.field import Field

_NEGATIVE = 1
_POSITIVE = 2
_ZERO = 4
_TIE = 1e-10
_NO_MATERIAL = -1


@dataclass
class LinearCut(SimplexCut):
    """A mesh cut by the piecewise linear interpolant of a level set. `cut_linearly` makes one."""

    mesh: Mesh
    level_set: Field
    labels: Ints
    cells: Ints
    values: Floats  # (dim + 1, cut cells): φ at their vertices
    fitted: Mask  # (dim + 1, cut cells): which of their faces are part of Γ
    inside_vertices: Mask
    on_interface: Mask  # per vertex: whether φ counts as zero
    tie: float  # the relative size up to which it does

    def pieces(self, positions: slice | Ints, degree: int, wanted: Sequence[int]) -> list[Quadrature]:
        maps = self.mesh.maps(self.cells[positions])
        values = self.values[:, positions]
        return [on_pieces(maps, values, self.fitted[:, positions], which, degree) for which in wanted]

    def face_pieces(self, cells: Ints, faces: Ints, degree: int) -> list[Quadrature]:
        positions = self.positions(cells)
        maps = self.mesh.maps(cells)
        return on_face_pieces(maps, self.values[:, positions], self.fitted[:, positions], faces, degree)

    @property
    def vertex_materials(self) -> Ints:
        """The material in which each vertex lies."""
        return (~self.inside_vertices).view(np.int8)

    def points_per_cell(self, degree: int) -> int:
        return 4 * max(len(simplex_rule(self.mesh.dim, degree).weights), 4)

    def inside(self, nodes: Nodes, whole: Iterator[Ints], cut: Ints) -> Mask:
        return self.inside_vertices

    @property
    def owned(self) -> "LinearCut":
        return self._without_halo if isinstance(self.mesh, Window) else self

    @cached_property
    def _without_halo(self) -> "LinearCut":
        assert isinstance(self.mesh, Window)
        own = self.mesh.own_cells
        kept = own[self.cells]
        labels = np.where(own, self.labels, np.int8(_NO_MATERIAL))
        values = self.values.compress(kept, axis=1)
        fitted = self.fitted.compress(kept, axis=1)
        return replace(self, labels=labels, cells=self.cells[kept], values=values, fitted=fitted)

    def level_in_cut_cells(self, cells: Ints, points: Floats) -> Floats:
        places = np.searchsorted(self.cells, cells)
        level: Floats = (self.mesh.maps(cells).barycentric(points) * self.values[:, places]).sum(axis=0)
        return np.where(self.fitted[:, places].any(axis=0), np.minimum(level, -np.finfo(float).tiny), level)


def cut_linearly(mesh: Mesh, level_set: Field, *, walls_bound_inside: bool = False) -> LinearCut:
    """Classify the cells. With `walls_bound_inside`, boundary faces on which φ vanishes belong to Γ."""
    tie = max(_TIE, 8 * float(np.finfo(float).eps) * mesh.reach / mesh.h)
    phi = _vertex_values(mesh, level_set, tie)
    flags = np.where(phi < 0, np.uint8(_NEGATIVE), np.where(phi > 0, np.uint8(_POSITIVE), np.uint8(_ZERO)))
    signs = mesh.combine_flags(flags)
    labels = ((signs & (_NEGATIVE | _POSITIVE)) - 1).view(np.int8)  # INSIDE, OUTSIDE, or −1 where φ has only zeros
    labels[labels > OUTSIDE] = CUT

    touching = np.flatnonzero(signs >= _ZERO)
    undecided = touching[labels[touching] < 0]
    labels[undecided] = np.where(level_set(mesh.centres(undecided)) < 0, INSIDE, OUTSIDE)

    carriers = touching[labels[touching] == INSIDE]
    zero = phi[mesh.vertices(carriers)] == 0
    behind = mesh.neighbours(carriers)
    outside_behind = np.where(behind < 0, walls_bound_inside, labels[behind] == OUTSIDE)
    on_interface = (zero.sum(axis=0) - zero == mesh.dim) & outside_behind
    labels[carriers[on_interface.any(axis=0)]] = CUT

    cells = np.flatnonzero(labels == CUT)
    fitted = np.zeros((mesh.dim + 1, len(cells)), bool)
    fitted[:, np.isin(cells, carriers)] = on_interface[:, on_interface.any(axis=0)]
    inside = phi <= 0
    beyond = mesh.vertices(touching[labels[touching] != INSIDE])
    inside[beyond] = phi[beyond] < 0
    check_resolved(mesh, level_set, phi, cells)
    return LinearCut(mesh, level_set, labels, cells, phi[mesh.vertices(cells)], fitted, inside, phi == 0, tie)


def _vertex_values(mesh: Mesh, level_set: Field, tie: float) -> Floats:
    """φ at every vertex, with ties set to zero."""
    phi = np.empty(mesh.vertex_count)

    def evaluate(batch: slice) -> None:
        phi[batch] = level_set(mesh.points(np.arange(batch.start, batch.stop)))

    for _ in in_order(evaluate, slices(mesh.vertex_count, 32_768)):
        pass
    size = np.abs(phi)
    suspects = (size <= tie * size.max()) & (size > 0)
    if suspects.any():
        corners = mesh.vertices(mesh.cells_around(suspects))
        phi[corners[size[corners] <= tie * size[corners].max(axis=0)]] = 0
    return phi

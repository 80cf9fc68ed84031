"""Cutting a mesh by a level set: which cells lie inside, outside and on the interface Γ.

Γ is the zero set of the nodal linear interpolant of φ, which is negative inside.

The tie rule: a vertex value counts as zero if it is below 1e-10 of the largest value at the
neighbouring vertices, or below the rounding error of the vertex's position. A cell with values of
one strict sign lies on that side, and one with only zeros takes the side of its centre. Where Γ
runs along a face, the inside cell carries it, as a cut cell with an empty outside piece.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.resolution import check_resolved
from cutprecond.mesh.base import Mesh
from cutprecond.problem.field import Field

INSIDE, OUTSIDE, CUT = 0, 1, 2
_NEGATIVE, _POSITIVE, _ZERO = 1, 2, 4
_TIE = 1e-10


class Faces(NamedTuple):
    """Interior faces, each given as a face of a cut cell."""

    cut: Ints  # the cell's position among the cut cells
    face: Ints  # the face's number in that cell
    behind: Ints  # the cell behind it


@dataclass(frozen=True)
class Cut:
    """A mesh, cut by a level set."""

    mesh: Mesh
    labels: Ints  # per cell: INSIDE, OUTSIDE or CUT
    inside: Mask  # per vertex: whether it lies inside; one on Γ lies outside
    cells: Ints  # the cut cells, ascending
    values: Floats  # (dim + 1, cut cells): φ at their vertices
    fitted: Mask  # (dim + 1, cut cells): which of their faces are part of Γ

    def ghost_faces(self, side: int) -> Faces:
        """The faces between two cells that meet `side`, at least one of them cut."""
        behind = self.mesh.neighbours(self.cells).T
        label = self.labels[behind]
        wanted = (behind >= 0) & ((label == side) | ((label == CUT) & (behind > self.cells[:, None])))
        cut, face = np.nonzero(wanted)
        return Faces(cut, face, behind[wanted])

    def inside_walls(self) -> Mask:
        """The vertices of the boundary faces that reach into the inside."""
        marked = self.mesh.on_boundary & self.inside
        if marked.any():
            cells = self.mesh.cells_around(marked)
            corners = self.mesh.vertices(cells)
            for face, behind in enumerate(self.mesh.neighbours(cells)):
                wall = np.delete(corners[:, behind < 0], face, axis=0)
                marked[wall[:, self.inside[wall].any(axis=0)]] = True
        return marked


def cut_mesh(mesh: Mesh, level_set: Field, *, walls_bound_inside: bool = False) -> Cut:
    """Classify the cells. With `walls_bound_inside`, boundary faces on which φ vanishes belong to Γ."""
    phi = _vertex_values(mesh, level_set)
    flags = np.where(phi < 0, np.uint8(_NEGATIVE), np.where(phi > 0, np.uint8(_POSITIVE), np.uint8(_ZERO)))
    signs = mesh.combine_flags(flags)
    labels = ((signs & (_NEGATIVE | _POSITIVE)) - 1).view(np.int8)  # −1 where φ has only zeros

    touching = np.flatnonzero(signs >= _ZERO)
    undecided = touching[labels[touching] < 0]
    centres = mesh.points(mesh.vertices(undecided).ravel()).reshape(mesh.dim, mesh.dim + 1, -1).mean(axis=1)
    labels[undecided] = np.where(level_set(centres) < 0, INSIDE, OUTSIDE)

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
    return Cut(mesh, labels, inside, cells, phi[mesh.vertices(cells)], fitted)


def _vertex_values(mesh: Mesh, level_set: Field) -> Floats:
    """φ at every vertex, with ties set to zero."""
    phi = np.empty(mesh.vertex_count)

    def evaluate(part: slice) -> None:
        phi[part] = level_set(mesh.points(np.arange(part.start, part.stop)))

    for _ in in_order(evaluate, slices(mesh.vertex_count, 32_768)):
        pass
    tie = max(_TIE, 8 * np.finfo(float).eps * mesh.reach / mesh.h)
    size = np.abs(phi)
    suspects = (size <= tie * size.max()) & (size > 0)
    if suspects.any():
        corners = mesh.vertices(mesh.cells_around(suspects))
        phi[corners[size[corners] <= tie * size[corners].max(axis=0)]] = 0
    return phi

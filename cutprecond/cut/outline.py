"""Γ as closed pieces inside the box, from a shape or a level set."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import CaseError, InputError, Key, Status
from cutprecond.cut.flat_pieces import INSIDE, OUTSIDE
from cutprecond.cut.linear_cut import cut_linearly
from cutprecond.mesh.boundary import Boundary, Piece, Size, has_mesh, shape_pieces
from cutprecond.mesh.contours import contour_pieces
from cutprecond.mesh.grid import Grid
from cutprecond.problem.field import Field, format_point
from cutprecond.problem.shapes import KEY, Shape

_CONTOUR_CELLS = 512
_CLOSE_CELLS = {2: 1024, 3: 128}


@dataclass(frozen=True)
class Outline:
    pieces: list[Piece]
    close: list[Boundary]  # a mesh of each that is fine enough to stand for it
    close_segments: int
    wall_material: int = OUTSIDE  # a level set may be negative on the box

    def materials(self, points: Floats) -> Ints:
        """The material in which each point (dim, n) lies."""
        return self.components(points) % 2 ^ self.wall_material

    def components(self, points: Floats) -> Ints:
        """For each point, a number that only the points of its component have. It is even in the walls' material."""
        numbers = np.zeros(points.shape[1], np.int64)
        for number, piece in enumerate(self.pieces):  # the larger ones first
            inside = piece.contains(points)
            numbers[inside] = 2 * (number + 1) + 1 - numbers[inside] % 2
        return numbers


def make_outline(grid: Grid, shape: Shape | None, make_level_set: Callable[[], Field]) -> Outline:
    """Shapes that have no mesh of their own, or that overlap, are traced like a level set."""
    if shape is not None and has_mesh(shape):
        outline = _outline([piece for member in shape.members() for piece in shape_pieces(member)])
        for boundary in outline.close:
            _refuse_outside(grid, boundary.points, KEY)
        if not _overlaps(outline):
            return outline
        if grid.dim == 3:
            raise InputError("these shapes overlap or lie within each other, which `multiplier` takes only in 2D", KEY)
    level_set = make_level_set()
    fine = Grid(grid.lower, grid.upper, [max(int(count), _CONTOUR_CELLS) for count in grid.counts])
    cut_linearly(fine, level_set)  # notices an empty inside, and parts that the grid misses
    walls = fine.points(np.flatnonzero(fine.on_boundary))
    signs = np.sign(level_set(walls))
    _refuse_outside(grid, walls[:, (signs != signs[0]) | (signs == 0)], level_set.key)
    if not (pieces := contour_pieces(fine, level_set)):
        raise InputError("Γ lies outside the box: the level set is negative in all of it", level_set.key)
    return replace(_outline(pieces), wall_material=INSIDE if signs[0] < 0 else OUTSIDE)


def refuse_unresolved(boundaries: list[Boundary], h: float) -> None:
    """Even a piece's coarsest mesh must have cells that are about as long as the background's."""
    for boundary in boundaries:
        if boundary.edge_lengths().mean(axis=1).min() < h / 2:
            where = format_point(boundary.points.mean(axis=1))
            raise CaseError(Status.UNRESOLVED, f"the piece of Γ around {where} is too small for the mesh; refine it")


def _outline(pieces: list[Piece]) -> Outline:
    coarse = [piece.mesh(Size(0.0, 16)).points for piece in pieces]
    extents = [np.ptp(points, axis=1).max() for points in coarse]
    cells = _CLOSE_CELLS[len(coarse[0])]
    pieces = [pieces[number] for number in np.argsort(extents, kind="stable")[::-1]]
    return Outline(pieces, [piece.mesh(Size(0.0, cells)) for piece in pieces], cells)


def _overlaps(outline: Outline) -> bool:
    corners = [(boundary.points.min(axis=1), boundary.points.max(axis=1)) for boundary in outline.close]
    return any(
        outline.pieces[a].contains(_with_offsets(outline.close[b].points)).any()
        for a, b in permutations(range(len(corners)), 2)
        if (corners[a][0] <= corners[b][1]).all() and (corners[b][0] <= corners[a][1]).all()
    )


def _with_offsets(points: Floats) -> Floats:
    """The points, and the same a little further out, so that shapes which only touch count too."""
    return np.hstack([points, points + 1e-9 * (points - points.mean(axis=1)[:, None])])


def _refuse_outside(grid: Grid, points: Floats, key: Key) -> None:
    lower = np.array(grid.lower)[:, None]
    upper = np.array(grid.upper)[:, None]
    margin = 1e-12 * (upper - lower)
    if (outside := ((points <= lower + margin) | (points >= upper - margin)).any(axis=0)).any():
        where = format_point(points[:, outside.argmax()])
        raise InputError(f"Γ leaves or touches the box at {where}; `multiplier` needs it strictly inside", key)

"""Grouping unknowns into the connected pieces of each side, and finding the stiff inclusions among those."""

from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.graphs import connected_pieces
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import selection
from cutprecond.core.stencils import Matrix, row_of, rows_of
from cutprecond.fem.cut import INSIDE, OUTSIDE, Cut
from cutprecond.problem.equations import Diffusion

_FEW = 4
"""Up to this many stiff inclusions, plain coarsening takes fewer steps."""

_STIFFER = 3


class Pieces(NamedTuple):
    """For each unknown, its side and its piece of that side."""

    sides: Ints
    numbers: Ints
    leaders: Ints  # the numbers of the pieces on a much stiffer side, if they are many

    def take(self, unknowns: slice | Ints) -> "Pieces":
        return Pieces(self.sides[unknowns], self.numbers[unknowns], self.leaders)


def stiff_side(cut: Cut, problem: Diffusion) -> int | None:
    """The side whose coefficient is much larger on Γ, in the geometric mean."""
    if len(problem.sides) == 1 or not len(cut.cells):
        return None
    inside, outside = (np.log(side.coefficient(cut.sizes.anchor)).mean() for side in problem.sides)
    return None if abs(inside - outside) < np.log(_STIFFER) else INSIDE if inside > outside else OUTSIDE


def find_pieces(matrix: Matrix, sides: Ints, core: Mask, stiff: int | None) -> Pieces:
    """Only unknowns of one side can share a piece.

    Close inclusions are linked through the unknowns around them, but weakly. So each piece is grown from its
    `core`, the unknowns that lie on their own side.
    """
    numbers = connected_pieces(matrix, np.where(core, sides, ~sides))
    _grow(*rows_of(matrix), sides, numbers, core.copy(), np.flatnonzero(~core))
    of_pieces = np.empty(numbers.max(initial=-1) + 1, np.int8)
    of_pieces[numbers] = sides
    leaders = np.flatnonzero(of_pieces == stiff)
    return Pieces(sides, numbers, leaders if len(leaders) > _FEW else leaders[:0])


def bridged_gaps(cut: Cut, stiff: int) -> Floats:
    """The vertices (dim, n) of the soft side that cut cells of two different stiff parts share."""
    mesh, corners = cut.simplices.mesh, cut.simplices.mesh.vertices(cut.simplices.cells)
    used = np.zeros(mesh.vertex_count, bool)
    used[corners] = True
    points, corners = mesh.points(np.flatnonzero(used)), (np.cumsum(used, dtype=np.int32) - 1)[corners]
    count, phi = points.shape[1], cut.simplices.level_set(points)
    own = (phi if stiff == INSIDE else -phi)[corners] <= 1e-4 * np.ptp(phi[corners], axis=0)  # with those on Γ
    first = np.broadcast_to(np.where(own, corners, -1).max(axis=0), corners.shape)  # the others come before it
    part = connected_pieces(selection(first[own], corners[own], (count, count)), np.zeros(count, np.int8))
    soft = ~own & (first >= 0)
    last = np.empty(count, np.int32)
    last[corners[soft]] = part[first[soft]]
    return points[:, corners[soft][last[corners[soft]] != part[first[soft]]]]


@kernel
def _grow(
    starts: Ints, columns: Ints, entries: Floats, kinds: Ints, bases: Ints, sides: Ints, numbers: Ints,
    joined: Mask, waiting: Ints,
) -> None:  # fmt: skip
    """Layer by layer, each unknown outside the cores joins the piece of its side to which it is coupled most."""
    while True:
        strongest, count = np.zeros(len(waiting)), 0
        for i, row in enumerate(waiting):
            low, high, base = row_of(starts, kinds, bases, row)
            for k in range(low, high):
                other = np.uint32(columns[k] + base)
                if joined[other] and sides[other] == sides[row] and abs(entries[k]) > strongest[i]:
                    strongest[i], numbers[row] = abs(entries[k]), numbers[other]
        for i, row in enumerate(waiting):
            joined[row], waiting[count] = strongest[i] > 0, row
            count += strongest[i] == 0
        if count == len(waiting):
            break
        waiting = waiting[:count]
    renumbered, count = np.full(len(numbers), -1, np.int32), 0
    for i, number in enumerate(numbers):
        if renumbered[number] < 0:
            renumbered[number], count = count, count + 1
        numbers[i] = renumbered[number]

"""The edges of the enriched immersed method as regions, and the penalties on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.cut.chords import edge_materials
from cutprecond.cut.cut_mesh import CUT
from cutprecond.cut.face_sizes import face_areas
from cutprecond.cut.linear_cut import LinearCut
from cutprecond.fem.averages import Average
from cutprecond.fem.batches import Batch
from cutprecond.fem.groups import BulkFaces, CutFaces, WholeFaces
from cutprecond.fem.nitsche import Penalty
from cutprecond.fem.regions import Region, Regions
from cutprecond.fem.spaces.immersed import ImmersedSpace
from cutprecond.mesh.base import Faces

_WALL_DEGREE = 7
"""The degree of the rule on the walls, where it meets a user's formula."""

_VARYING_DEGREE = 3
"""The degree of the rule on an inner edge along which the jumps or β vary. On the others, one point does."""


class Edges:
    """Every edge of the mesh once, split where a chord ends in it.

    A triangle has one set of unknowns for both its pieces, so an edge along Γ is an edge like any other, but for the
    two materials on its sides.
    """

    def __init__(self, regions: Regions, *, constant_coefficients: bool) -> None:
        assert isinstance(regions.cut, LinearCut)
        self._cut = cut = regions.cut
        self._degree = 0 if constant_coefficients else _VARYING_DEGREE
        behind = cut.mesh.neighbours(cut.cells).T
        once = (behind >= 0) & ((cut.labels[behind] != CUT) | (behind > cut.cells[:, None]))
        positions, numbers = np.nonzero(once)
        self._near = Faces(cut.cells[positions], numbers, behind[once])
        self._walls = cut.mesh.wall_faces()

    def inner(self) -> Iterator[tuple[tuple[int, int], Region]]:
        """The inner edges, by the materials on their two sides."""
        cut = self._cut
        near = self._near
        back = (cut.mesh.neighbours(near.behind) == near.cells).argmax(axis=0)
        here = edge_materials(cut, near.cells, near.numbers)
        there = edge_materials(cut, near.behind, back)
        crossed = CutFaces(cut, _VARYING_DEGREE, near.take(here == CUT))
        for first, second in product(cut.materials, repeat=2):
            whole = WholeFaces(cut, self._degree, near.take((here == first) & (there == second)))
            region = Region.of(whole, first, second)
            if first == second:
                region |= Region.of(crossed, first, first) | Region.of(
                    BulkFaces(cut, self._degree, first), first, first
                )
            yield (first, second), region

    def on_walls(self, material: int) -> Region:
        """A material's pieces of the edges on the walls."""
        materials = edge_materials(self._cut, self._walls.cells, self._walls.numbers)
        whole = WholeFaces(self._cut, _WALL_DEGREE, self._walls.take(materials == material))
        crossed = CutFaces(self._cut, _WALL_DEGREE, self._walls.take(materials == CUT))
        return Region.of(whole, material) | Region.of(crossed, material)


class PointwisePenalty(Penalty):
    """σ/|e| with σ = γβ at each point, as in the paper. It can leave the matrix indefinite."""

    def at(self, batch: Batch, average: Average) -> Floats:
        return self.gamma * average.coefficient(batch) / batch.rule.per_point(_lengths(batch))


@dataclass(frozen=True)
class SafePenalty(Penalty):
    """σ/|e| with the largest β in the edge's cells. σ also grows with |e|²/4|T| in stretched or obtuse ones."""

    space: ImmersedSpace

    def at(self, batch: Batch, average: Average) -> Floats:
        space = self.space
        lengths = _lengths(batch)
        on_chords = np.zeros(len(lengths))
        stretch = np.ones(len(lengths))
        for side in batch.sides:
            near = np.flatnonzero(space.cut.labels[side.cells] == CUT)
            positions = space.cut.positions(side.cells[near])
            largest = space.coefficients[:, positions].max(axis=0) * space.has_chord[positions]
            on_chords[near] = np.maximum(on_chords[near], largest)
            stretch = np.maximum(stretch, lengths**2 / (2 * side.maps().determinant))
        beta: Floats = np.max([*average.scales(batch), batch.rule.per_point(on_chords)], axis=0)
        return self.gamma * beta * batch.rule.per_point(stretch / lengths)


def _lengths(batch: Batch) -> Floats:
    """The length of each whole edge of a batch."""
    assert batch.faces is not None
    return face_areas(batch.maps, batch.faces)

"""The penalties of the interior penalty form, μα/h, in which h is a diameter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.cut.face_sizes import diameters, face_areas, face_diameters, volumes
from cutprecond.fem.averages import Average
from cutprecond.fem.batches import Batch
from cutprecond.fem.integration import map_batches
from cutprecond.fem.law import Law
from cutprecond.fem.nitsche import Penalty
from cutprecond.fem.regions import Regions
from cutprecond.fem.spaces.pieces import DiscontinuousSpace
from cutprecond.mesh.base import Maps

_KUHN_STRETCH = {2: 4.0, 3: 3 * math.sqrt(6)}
"""By dimension, the largest h_e·|e|/|K| of a Kuhn simplex in a cube."""

_OFF_THE_CORNERS = 0.1
"""A coefficient may vanish on the walls, so it is sampled this far from each corner towards the cell's centre."""


class LargestCoefficients:
    """About the largest α in each piece. A penalty on a face that reaches beyond Γ cannot take α at its points."""

    def __init__(self, space: DiscontinuousSpace, laws: Sequence[Law]) -> None:
        self._space = space
        self.of_pieces = np.empty(space.piece_count)
        for material, law in enumerate(laws):
            if law.is_constant:
                self.of_pieces[space.pieces.materials == material] = law.scale(np.zeros((space.cut.mesh.dim, 1)))
            else:
                self._sample(material, law)

    def __call__(self, batch: Batch) -> Floats:
        """For each face of a batch, the larger coefficient of its sides."""
        pieces = [self._space.piece_numbers(side.material, side.cells, side.pieces) for side in batch.sides]
        largest: Floats = self.of_pieces[np.array(pieces)].max(axis=0)
        return largest

    def _sample(self, material: int, law: Law) -> None:
        cut = self._space.cut

        def largest(batch: Batch) -> tuple[Ints, Floats]:
            pieces = batch.sides[0].pieces
            numbers = self._space.piece_numbers(material, batch.cells, pieces)
            if batch.whole_degree is None:
                values = law.scale(cut.pieces.anchors[:, pieces])
                np.maximum.at(values, batch.rule.per_point(np.arange(len(values))), law.scale(batch.points))
                return numbers, values
            corners = batch.maps.corners
            samples = (1 - _OFF_THE_CORNERS) * corners + _OFF_THE_CORNERS * corners.mean(axis=1, keepdims=True)
            return numbers, law.scale(samples).max(axis=0)

        for numbers, values in map_batches(largest, Regions(cut, 0).volume(material)):
            self.of_pieces[numbers] = values


@dataclass(frozen=True)
class FacePenalty(Penalty):
    """μα/h_e on inner faces and on walls, with the largest α on either side."""

    coefficients: LargestCoefficients

    def at(self, batch: Batch, average: Average) -> Floats:
        assert batch.faces is not None
        scales = face_scales([side.maps() for side in batch.sides], batch.faces)
        return batch.rule.per_point(self.gamma * self.coefficients(batch) * scales)


class InterfacePenalty(Penalty):
    """μᾱ/h_K on Γ."""

    def at(self, batch: Batch, average: Average) -> Floats:
        return self.gamma * average.coefficient(batch) * batch.rule.per_point(interface_scales(batch.maps))


def face_scales(sides: Sequence[Maps], faces: Ints) -> Floats:
    """1/h_e, raised on stretched cells, from the maps of the cells at each face and its number in the first."""
    volume = np.min([volumes(maps) for maps in sides], axis=0)
    return _reciprocal(face_diameters(sides[0], faces), face_areas(sides[0], faces) / volume, len(sides[0].origin))


def interface_scales(maps: Maps) -> Floats:
    """1/h_K, raised on stretched cells."""
    dim = len(maps.origin)
    area = np.max([face_areas(maps, np.full(len(maps.determinant), face)) for face in range(dim + 1)], axis=0)
    return _reciprocal(diameters(maps), area / volumes(maps), dim)


def _reciprocal(diameter: Floats, area_over_volume: Floats, dim: int) -> Floats:
    """The trace inequality asks for |e|/|K|, which the paper's 1/h falls short of on a stretched cell."""
    return np.maximum(1 / diameter, area_over_volume / _KUHN_STRETCH[dim])

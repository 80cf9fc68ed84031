"""The parts of a cut mesh. A part is a cell as seen from one side, so a cut cell has two."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.cut import CUT, INSIDE, OUTSIDE, Cut
from cutprecond.mesh.base import Maps, Mesh
from cutprecond.problem.equations import Diffusion

NONE, WALL = -1, -2
"""What lies behind a face if no part of the same side does."""

_BATCH = 20_000
_KUHN_STRETCH = {2: 4.0, 3: 3 * math.sqrt(6)}
"""The largest h_e·|e|/|K| of a Kuhn simplex in a cube."""


class PartFaces(NamedTuple):
    here: Ints
    face: Ints  # the face's number in that part's cell
    there: Ints  # the part behind it, or WALL


@dataclass(frozen=True)
class Parts:
    """They are numbered by cell, the inside first."""

    mesh: Mesh
    numbers: Ints  # (sides, cells), or NONE
    cells: Ints
    sides: Ints
    coefficients: Floats  # about the largest α in each part, for the penalties

    @property
    def count(self) -> int:
        return len(self.cells)

    @cached_property
    def is_cut(self) -> Mask:
        return self.numbers[1 - self.sides, self.cells] >= 0

    @cached_property
    def behind(self) -> Ints:
        """(faces, parts): the part of the same side behind each face, or NONE, or WALL."""

        def look(part: slice) -> Ints:
            cells = self.mesh.neighbours(self.cells[part])
            return np.where(cells < 0, WALL, self.numbers[self.sides[part], cells]).astype(np.int32)

        return np.hstack(list(in_order(look, slices(self.count, _BATCH))))

    def maps(self, parts: Ints) -> Maps:
        return self.mesh.maps(self.cells[parts])

    def faces(self, chosen: Mask, length: int) -> Iterator[PartFaces]:
        """The chosen of the faces (faces, parts) in batches. Each is taken from its first part, and not if NONE."""
        for stretch in slices(self.count, 16 * length):
            behind = self.behind[:, stretch].T
            first = (behind > np.arange(stretch.start, stretch.stop)[:, None]) | (behind == WALL)
            here, face = np.nonzero(chosen[:, stretch].T & first)
            found = stretch.start + here, face, behind[here, face].astype(np.int64)
            yield from (PartFaces(*(array[part] for array in found)) for part in slices(len(here), length))

    def face_scales(self, faces: PartFaces) -> Floats:
        """α/h_e, with the larger α of the two parts, raised on stretched cells."""
        here, there = faces.here, np.where(faces.there < 0, faces.here, faces.there)
        maps = self.maps(here)
        diameter, area = face_diameters(maps, faces.face), face_areas(maps, faces.face)
        volume = np.minimum(maps.determinant, self.maps(there).determinant) / math.factorial(self.mesh.dim)
        return np.maximum(self.coefficients[here], self.coefficients[there]) * _reciprocal(diameter, area, volume, maps)


def interface_scales(maps: Maps) -> Floats:
    """1/h_K, raised on stretched cells."""
    faces = [np.full(len(maps.determinant), face) for face in range(len(maps.origin) + 1)]
    area = np.max([face_areas(maps, face) for face in faces], axis=0)
    return _reciprocal(diameters(maps), area, maps.determinant / math.factorial(len(maps.origin)), maps)


def _reciprocal(diameter: Floats, area: Floats, volume: Floats, maps: Maps) -> Floats:
    """The trace inequality asks for |e|/|K|, which the paper's 1/h falls short of on a stretched cell."""
    return np.maximum(1 / diameter, area / volume / _KUHN_STRETCH[len(maps.origin)])


def diameters(maps: Maps) -> Floats:
    return face_diameters(maps, np.full(len(maps.determinant), -1))


def face_diameters(maps: Maps, faces: Ints) -> Floats:
    """The longest edge that avoids the vertex opposite each face."""
    corners, squares = np.pad(maps.jacobian, ((0, 0), (1, 0), (0, 0))), np.zeros(len(faces))
    for a in range(len(corners) + 1):
        for b in range(a):
            edge = ((corners[:, a] - corners[:, b]) ** 2).sum(axis=0)
            squares = np.maximum(squares, edge * ((faces != a) & (faces != b)))
    return np.sqrt(squares)


def face_areas(maps: Maps, faces: Ints) -> Floats:
    gradients = np.concatenate([-maps.inverse.sum(axis=0)[None], maps.inverse])[faces, :, np.arange(len(faces))]
    areas: Floats = np.linalg.norm(gradients, axis=1) * maps.determinant / math.factorial(len(maps.origin) - 1)
    return areas


def number_parts(mesh: Mesh, active: Mask) -> tuple[Ints, Ints, Ints]:
    """The `numbers`, `cells` and `sides` of the parts, from which sides each cell has, (cells, sides)."""
    cells, sides = np.nonzero(active)
    numbers = np.full((2, mesh.cell_count), NONE, np.int32)
    numbers[sides, cells] = np.arange(len(cells))
    return numbers, cells.copy(), sides.astype(np.int8)


def make_parts(cut: Cut, problem: Diffusion) -> Parts:
    active = np.column_stack([(cut.labels == side) | (cut.labels == CUT) for side in (INSIDE, OUTSIDE)])
    numbers, cells, sides = number_parts(cut.mesh, active)
    coefficients = np.empty(len(cells))
    for side, data in enumerate(problem.sides):
        alpha = data.coefficient
        if alpha.constant:
            coefficients[sides == side] = alpha.constant
            continue
        coefficients[numbers[side, cut.cells]] = alpha(cut.sizes.anchor)
        for part in cut.batches(0):
            (dx,) = cut.pieces(part, 0, [side])
            np.maximum.at(coefficients, dx.per_point(numbers[side, cut.cells[part]]), alpha(dx.points))
        for uncut in cut.uncut_batches(side, _BATCH):
            corners = cut.mesh.maps(uncut).corners  # α may vanish on the box, so stay just inside
            coefficients[numbers[side, uncut]] = alpha(0.9 * corners + 0.1 * corners.mean(axis=1, keepdims=True)).max(
                axis=0
            )
    return Parts(cut.mesh, numbers, cells, sides, coefficients)

"""The parts of a material's boundary on which a condition can hold: some walls, or where the domain ends at Γ."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cutprecond.core.arrays import Ints
from cutprecond.mesh.base import Faces, Mesh

WALL_NAMES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
"""The sides of the box around a mesh, by their numbers."""

OTHER_WALLS = len(WALL_NAMES)
"""The number of the walls of a mesh file that lie on no side of that box."""

_ON_SIDE = 1e-6
"""A face lies on a side of the box if it is closer to it than this share of a cell."""


@dataclass(frozen=True)
class Walls:
    """Some of the mesh's walls, by their numbers."""

    numbers: frozenset[int] = frozenset(range(OTHER_WALLS + 1))

    def among(self, mesh: Mesh, faces: Faces) -> Faces:
        """Those of some faces on the boundary that lie on these walls."""
        if self == Walls():
            return faces
        return faces.take(np.isin(wall_numbers(mesh, faces), list(self.numbers)))


@dataclass(frozen=True)
class Border:
    """The part of Γ that has a material outside the domain behind it."""

    beyond: int  # that material


Surface: TypeAlias = Walls | Border


def wall_numbers(mesh: Mesh, faces: Faces) -> Ints:
    """The number of the wall that each of some faces on the boundary lies on."""
    if mesh.boxes:
        return faces.numbers
    maps = mesh.maps(faces.cells)
    distances = np.abs(maps.corners[:, None] - mesh.whole.bounds.T[:, :, None, None])  # (dim, 2, corners, faces)
    distances[:, :, faces.numbers, np.arange(len(faces.cells))] = 0
    on_side = (distances.max(axis=2) < _ON_SIDE * maps.h).reshape(2 * mesh.dim, -1)
    return np.where(on_side.any(axis=0), on_side.argmax(axis=0), OTHER_WALLS)

"""The diameters and areas of simplices and of their faces."""

import math

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.mesh.base import Maps


def diameters(maps: Maps) -> Floats:
    """The longest edge of each simplex."""
    return face_diameters(maps, np.full(len(maps.determinant), -1))


def face_diameters(maps: Maps, faces: Ints) -> Floats:
    """The longest edge of one face of each simplex, which is the longest that avoids the opposite vertex."""
    corners = np.pad(maps.jacobian, ((0, 0), (1, 0), (0, 0)))
    squares = np.zeros(len(faces))
    for a in range(len(corners) + 1):
        for b in range(a):
            edge = ((corners[:, a] - corners[:, b]) ** 2).sum(axis=0)
            squares = np.maximum(squares, edge * ((faces != a) & (faces != b)))
    return np.sqrt(squares)


def face_areas(maps: Maps, faces: Ints) -> Floats:
    """The area, or in 2D the length, of one face of each simplex."""
    gradients = np.concatenate([-maps.inverse.sum(axis=0)[None], maps.inverse])  # of the barycentric coordinates
    slopes = np.linalg.norm(gradients[faces, :, np.arange(len(faces))], axis=1)
    areas: Floats = slopes * maps.determinant / math.factorial(len(maps.origin) - 1)
    return areas


def volumes(maps: Maps) -> Floats:
    """The volume of each simplex."""
    return maps.determinant / math.factorial(len(maps.origin))

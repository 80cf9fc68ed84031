"""The table into which kernels write the flat simplices that they find."""

from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import inlined
from cutprecond.cut.exact.fragments import NO_NORMALS, Fragments

ROWS_PER_POLYGON = 12
"""The first guess at how many simplices come of each cell, face or member."""


class Touching(NamedTuple):
    """Simplices along which two leaves touch."""

    fragments: Fragments  # their normals point from the first leaf to the second
    leaves: Ints  # (2, n)


class SimplexTable(NamedTuple):
    """Room for simplices. Those beyond its end are only counted."""

    size: Ints  # one number
    labels: Ints  # (3, rows): the owner, and two leaves
    corners: Floats
    weights: Floats
    normals: Floats

    @staticmethod
    def room(rows: int, corners: int) -> "SimplexTable":
        numbers = np.empty((rows, corners, 3)), np.empty(rows), np.empty((rows, 3))
        return SimplexTable(np.zeros(1, np.int64), np.empty((3, rows), np.int64), *numbers)

    def fragments(self) -> Fragments:
        """A copy of the simplices, without normals."""
        own = slice(self.size[0])
        return Fragments(self.labels[0, own].copy(), self.corners[own].copy(), self.weights[own].copy(), NO_NORMALS)

    def touching(self) -> Touching:
        own = slice(self.size[0])
        fragments = Fragments(self.labels[0, own], self.corners[own], self.weights[own], self.normals[own])
        return Touching(fragments, self.labels[1:, own])


@inlined
def add_simplex(table: SimplexTable, labels: tuple[int, int, int], weight: float) -> int:
    """Begin the next row of a table. Returns its place, or −1 if the table is full."""
    place = table.size[0]
    table.size[0] += 1
    if place >= len(table.weights):
        return -1
    for k in range(3):
        table.labels[k, place] = labels[k]
    table.weights[place] = weight
    return int(place)

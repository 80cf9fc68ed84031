"""Numbering the pieces of a cut mesh, and the space of discontinuous polynomials on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.cut.cut_mesh import Cut
from cutprecond.fem.element import lagrange
from cutprecond.fem.spaces.space import BrokenSpace
from cutprecond.mesh.base import Maps, Mesh
from cutprecond.mesh.grid import Grid

NONE = -1
"""In place of a piece's number: the cell does not meet that material."""

WALL = -2
"""In place of a piece's number: the face lies on a wall."""

_PIECES_PER_BATCH = 20_000


class PieceFaces(NamedTuple):
    """Inner faces between two pieces of one material."""

    here: Ints
    numbers: Ints  # the face's number in that piece's cell
    there: Ints


@dataclass(frozen=True)
class Pieces:
    """A whole cell is one piece, and a cut cell has one of each material. They are numbered by cell, then material."""

    mesh: Mesh
    numbers: Ints  # (materials, cells), or NONE
    cells: Ints  # of each piece
    materials: Ints  # of each piece

    @staticmethod
    def of(mesh: Mesh, meets: Mask) -> "Pieces":
        """From which materials each cell meets, (cells, materials)."""
        cells, materials = np.nonzero(meets)
        numbers = np.full(meets.shape[::-1], NONE, np.int32)
        numbers[materials, cells] = np.arange(len(cells))
        return Pieces(mesh, numbers, cells.copy(), materials.astype(np.int8))

    @property
    def count(self) -> int:
        return len(self.cells)

    @cached_property
    def is_cut(self) -> Mask:
        """For each piece, whether its cell has another."""
        is_cut: Mask = ((self.numbers >= 0).sum(axis=0, dtype=np.int8) > 1)[self.cells]
        return is_cut

    @cached_property
    def behind(self) -> Ints:
        """The piece of the same material behind each face, or NONE, or WALL: (faces, pieces)."""

        def look(batch: slice) -> Ints:
            cells = self.mesh.neighbours(self.cells[batch])
            return np.where(cells < 0, WALL, self.numbers[self.materials[batch], cells]).astype(np.int32)

        return np.hstack(list(in_order(look, slices(self.count, _PIECES_PER_BATCH))))

    def maps(self, pieces: Ints) -> Maps:
        """The maps of the cells of some pieces."""
        return self.mesh.maps(self.cells[pieces])

    def inner_faces(self) -> Iterator[PieceFaces]:
        """Every face between two pieces once, in batches."""
        for batch in slices(self.count, _PIECES_PER_BATCH):
            behind = self.behind[:, batch].T
            places, numbers = np.nonzero(behind > np.arange(batch.start, batch.stop)[:, None])
            yield PieceFaces(batch.start + places, numbers, behind[places, numbers].astype(np.int64))


class DiscontinuousSpace(BrokenSpace):
    """A polynomial on each piece, given by its values at the nodes of the whole cell."""

    def __init__(self, cut: Cut, degree: int) -> None:
        self.cut = cut
        self.element = lagrange(cut.mesh.dim, degree)
        self.pieces = Pieces.of(cut.mesh, np.column_stack([cut.meets(material) for material in cut.materials]))
        self.piece_count = self.pieces.count
        self.size = self.piece_count * self.block

    def piece_numbers(self, material: int, cells: Ints) -> Ints:
        numbers: Ints = self.pieces.numbers[material, cells]
        return numbers

    def cells_of(self, pieces: Ints) -> Ints:
        return self.pieces.cells[pieces]

    def neighbours(self) -> Ints:
        """A piece itself, those behind its faces, and the others of its cell."""
        pieces = self.pieces
        count = len(pieces.numbers)
        others = [pieces.numbers[(pieces.materials + step) % count, pieces.cells] for step in range(1, count)]
        return np.column_stack([np.arange(pieces.count), *pieces.behind, *others]).astype(np.int32)

    def kinds(self) -> Ints:
        """On a grid, whole cells are copies if they agree in material and shape, and have the same faces on walls."""
        pieces = self.pieces
        if not isinstance(pieces.mesh, Grid):
            return np.full(pieces.count, -1)
        shapes = len(pieces.mesh.edges)
        walls = (1 << np.arange(len(pieces.behind))) @ (pieces.behind == WALL)
        kinds = (walls * len(pieces.numbers) + pieces.materials) * shapes + pieces.cells % shapes
        return np.where(pieces.is_cut, -1, kinds)

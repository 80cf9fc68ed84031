"""The hierarchy below a box grid, for any cell counts.

A coarse grid keeps every second grid line, and the last one. Stretched cells are coarsened along
their short axes first, since point smoothers leave errors that are smooth only along those.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.core.threads import over_ranges
from cutprecond.mesh.base import Coarsening

_MAX_STRETCH = 1.5
"""An axis is coarsened if its cells are at most this much longer than the shortest."""


def strides_of(sizes: Ints) -> Ints:
    """How far a step along each axis moves in a lattice numbered with the first axis fastest."""
    return np.concatenate([[1], np.cumprod(sizes[:-1])])


def grid_coarsenings(counts: Ints, spacing: Floats, boxes: bool) -> Iterator[Coarsening]:
    return (GridCoarsening(fine, coarse, boxes) for fine, coarse in coarser_lines(counts, spacing))


def coarser_lines(counts: Ints, spacing: Floats) -> Iterator[tuple[list[Ints], list[Ints]]]:
    """The grid lines before and after each step down from a grid, until no axis has more than two cells."""
    lines: list[Ints] = [np.arange(count + 1) for count in counts]  # numbered on the finest grid
    while any(len(line) > 3 for line in lines):
        widths = [spacing[a] * line[1] if len(line) > 3 else np.inf for a, line in enumerate(lines)]
        coarse = [
            np.append(line[:-1:2], line[-1]) if width <= _MAX_STRETCH * min(widths) else line
            for line, width in zip(lines, widths, strict=True)
        ]
        yield lines, coarse
        lines = coarse


class GridCoarsening(Coarsening):
    """Interpolation on the Kuhn simplices or the boxes of the grid that keeps the `coarse` of the `fine` lines."""

    def __init__(self, fine: Sequence[Ints], coarse: Sequence[Ints], boxes: bool) -> None:
        self._boxes = boxes
        self._sizes = np.array([len(line) for line in fine])
        self._strides = strides_of(np.array([len(line) for line in coarse]))
        self._position = np.zeros((len(fine), self._sizes.max()))  # of each fine line, in coarse cells
        self._kept = [np.searchsorted(lines, kept) for lines, kept in zip(fine, coarse, strict=True)]
        for a, (lines, kept) in enumerate(zip(fine, coarse, strict=True)):
            self._position[a, : len(lines)] = np.interp(lines, kept, np.arange(len(kept)))

    @cached_property
    def coincident(self) -> Ints:  # type: ignore[override]
        vertices: Ints = np.zeros(1, np.int64)
        for kept, stride in zip(self._kept, strides_of(self._sizes), strict=True):
            vertices = np.add.outer(kept * stride, vertices).ravel()
        return vertices

    def parents(self, vertices: Ints) -> tuple[Ints, Floats]:
        dim = len(self._sizes)
        width = 2**dim if self._boxes else min(len(np.unique(self._position % 1)), dim + 1)
        parents = np.zeros((len(vertices), width), np.int32)
        weights = np.zeros((len(vertices), width))
        arguments = vertices, self._sizes, self._position, self._strides, parents, weights
        over_ranges(_multilinear_weights if self._boxes else _kuhn_weights, len(vertices), *arguments, grain=20_000)
        return parents, weights


@kernel
def _kuhn_weights(
    start: int, stop: int, vertices: Ints, sizes: Ints, position: Floats, strides: Ints, parents: Ints, weights: Floats
) -> None:
    """Barycentric coordinates in a Kuhn simplex: walk the axes by falling fractional position."""
    fraction = np.empty(len(sizes))
    for row in range(start, stop):
        rest = np.uint32(vertices[row])
        corner = 0
        for a in range(len(sizes)):
            along = position[a, rest % np.uint32(sizes[a])]
            rest = np.uint32(rest // np.uint32(sizes[a]))
            corner += int(along) * strides[a]
            fraction[a] = along - int(along)
        previous = 1.0
        column = 0
        while previous > 0:
            largest = 0.0
            for a in range(len(sizes)):
                largest = max(largest, fraction[a])
            parents[row, column] = corner
            weights[row, column] = previous - largest
            for a in range(len(sizes)):
                if fraction[a] == largest:
                    corner += strides[a]
                    fraction[a] = 0.0
            previous = largest
            column = column + 1


@kernel
def _multilinear_weights(
    start: int, stop: int, vertices: Ints, sizes: Ints, position: Floats, strides: Ints, parents: Ints, weights: Floats
) -> None:
    """Each axis along which a vertex lies between coarse lines doubles its parents."""
    for row in range(start, stop):
        rest = vertices[row]
        count = 1
        weights[row, 0] = 1.0
        for a in range(len(sizes)):
            along = position[a, rest % sizes[a]]
            rest = rest // sizes[a]
            fraction = along - int(along)
            for k in range(count):
                parents[row, k] += int(along) * strides[a]
                if fraction > 0:
                    parents[row, count + k] = parents[row, k] + strides[a]
                    weights[row, count + k] = weights[row, k] * fraction
                    weights[row, k] *= 1 - fraction
            count *= 2 if fraction > 0 else 1

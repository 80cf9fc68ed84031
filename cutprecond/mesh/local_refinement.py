"""Refinement near an interface, by longest edge bisection (Rivara, 1984).

Every cell that has a bisected edge is itself bisected along its longest edge, until none is left,
so the mesh stays conforming. On a Kuhn grid, d bisections give cells of half the side.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.mesh.base import Coarsening, Mesh
from cutprecond.mesh.refinement import edge_keys
from cutprecond.mesh.simplices import SimplexMesh
from cutprecond.problem.field import Field

_NEAR = 0.5
"""A cell is near Γ if φ at a vertex is below this fraction of its range there: Γ may enter between vertices."""


class _Interpolation(Coarsening):
    """A refinement that keeps the old vertices, as a matrix (fine vertices, coarse vertices)."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.coincident = np.arange(matrix.shape[1])
        self._matrix = matrix

    def parents(self, vertices: Ints) -> tuple[Ints, Floats]:
        rows = self._matrix[vertices]
        lengths = np.diff(rows.indptr)
        filled = np.arange(lengths.max()) < lengths[:, None]
        parents = np.zeros(filled.shape, np.int32)
        weights = np.zeros(filled.shape)
        parents[filled] = rows.indices
        weights[filled] = rows.data
        return parents, weights


def refine_near(mesh: Mesh, level_sets: Sequence[Field], levels: int) -> SimplexMesh:
    """Halve the cells near the level sets' zeros `levels` times. The result's h is that of a uniform refinement."""
    work = _Bisection(mesh, level_sets)
    steps = tuple(mesh.coarsenings())
    for level in range(1, levels + 1):
        work.interpolation = sparse.eye_array(work.points.shape[1], format="csr")
        while (marked := work.near_interface() & (work.generation < mesh.dim * level)).any():
            work.bisect(marked)
        steps = (_Interpolation(work.interpolation), *steps)
    refined = SimplexMesh(work.points, work.cells, steps)
    refined.h = mesh.h / 2**levels
    return refined


class _Bisection:
    """A mesh under refinement."""

    def __init__(self, mesh: Mesh, level_sets: Sequence[Field]) -> None:
        self.points = mesh.points(np.arange(mesh.vertex_count))
        self.cells = mesh.vertices(np.arange(mesh.cell_count))
        self.generation = np.zeros(mesh.cell_count, np.int16)  # how often each cell has been bisected
        self.interpolation = sparse.eye_array(mesh.vertex_count, format="csr")  # from the last finished level
        self._level_sets = level_sets
        self._edges = np.array(list(combinations(range(mesh.dim + 1), 2))).T

    def near_interface(self) -> Mask:
        near = np.zeros(self.cells.shape[1], bool)
        for level_set in self._level_sets:
            phi = level_set(self.points)[self.cells]
            near |= np.abs(phi).min(axis=0) <= _NEAR * np.ptp(phi, axis=0)
        return near if near.any() else ~near  # until the mesh sees Γ, it may be anywhere

    def bisect(self, marked: Mask) -> None:
        """Bisect the marked cells, and as many others as conformity needs."""
        known = np.empty(0, np.int64)  # the bisected edges, ascending
        midpoints = np.empty(0, np.int64)
        chosen = np.flatnonzero(marked)
        while len(chosen):
            cells = self.cells[:, chosen]
            column = np.arange(len(chosen))
            keys = edge_keys(cells)
            lengths = np.array(
                [
                    ((self.points[:, a] - self.points[:, b]) ** 2).sum(axis=0)
                    for a, b in zip(*cells[self._edges], strict=True)
                ]
            )
            longest = np.where(lengths == lengths.max(axis=0), keys, -1).argmax(axis=0)  # neighbours break ties alike
            new = np.setdiff1d(keys[longest, column], known)
            ends = np.array(np.divmod(new, 2**31))
            known = np.append(known, new)
            midpoints = np.append(midpoints, self._add_midpoints(ends))
            order = np.argsort(known, kind="stable")
            known = known[order]
            midpoints = midpoints[order]

            first = cells
            second = cells.copy()
            middle = midpoints[np.searchsorted(known, keys[longest, column])]
            first[self._edges[0, longest], column] = second[self._edges[1, longest], column] = middle
            self.cells[:, chosen] = first
            self.generation[chosen] += 1
            children = np.append(chosen, len(self.generation) + column)
            self.cells, self.generation = (
                np.hstack([self.cells, second]),
                np.append(self.generation, self.generation[chosen]),
            )

            touched = np.zeros(self.points.shape[1], np.uint8)
            touched[ends] = 1
            suspect = touched[self.cells].sum(axis=0, dtype=np.uint8) > 1
            suspect[children] = True
            keys = edge_keys(self.cells[:, suspect])
            chosen = np.flatnonzero(suspect)[
                (known.take(np.searchsorted(known, keys), mode="clip") == keys).any(axis=0)
            ]

    def _add_midpoints(self, ends: Ints) -> Ints:
        count = self.points.shape[1]
        self.points = np.hstack([self.points, self.points[:, ends].mean(axis=1)])
        rows = (self.interpolation[ends[0]] + self.interpolation[ends[1]]) / 2
        self.interpolation = sparse.vstack([self.interpolation, rows], format="csr")
        return np.arange(count, self.points.shape[1])

"""Continuous multilinear elements on a mesh of Γ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.sparse import uniform_rows
from cutprecond.fem.element import lagrange
from cutprecond.fem.rules import box_rule
from cutprecond.mesh.boundary import Boundary


@dataclass(frozen=True)
class Surface:
    """A Gauss rule with `gauss` points per direction in each cell. Points are numbered cell by cell."""

    boundary: Boundary
    gauss: int

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats]:
        """The weights (points,), the basis (points, corners), and its gradients (dim − 1, points, corners)."""
        element, rule = (
            lagrange(len(self.boundary.points) - 1, 1, box=True),
            box_rule(len(self.boundary.points) - 1, 2 * self.gauss - 1),
        )
        return rule.weights, element.values(rule.points).T, element.gradients(rule.points).swapaxes(1, 2)

    @cached_property
    def basis(self) -> sparse.csr_array:
        """(points, nodes)."""
        return self._spread(np.tile(self._tables[1], (self.boundary.cells.shape[1], 1)))

    @cached_property
    def points(self) -> Floats:
        return np.ascontiguousarray((self.basis @ self.boundary.points.T).T)

    @cached_property
    def _tangents(self) -> Floats:
        """(points, dim − 1, dim)."""
        corners = self.boundary.points[:, self.boundary.cells]
        tangents: Floats = np.einsum("bqi,aic->cqba", self._tables[2], corners - corners[:, :1])
        return tangents.reshape(-1, *tangents.shape[2:])

    @cached_property
    def areas(self) -> Floats:
        """The normals times the weights, (dim, points). On each piece, all point outwards or all inwards."""
        first, last = self._tangents[:, 0], self._tangents[:, -1]
        normals = np.cross(first, last) if first.shape[1] == 3 else first[:, ::-1] * [1, -1]
        areas: Floats = normals.T * np.tile(self._tables[0], self.boundary.cells.shape[1])
        return areas

    @cached_property
    def weights(self) -> Floats:
        weights: Floats = np.linalg.norm(self.areas, axis=0)
        return weights

    @cached_property
    def integrals(self) -> sparse.csr_array:
        """(nodes, points): takes values at the points to their integrals against each basis function."""
        return sparse.csr_array(self.basis.T * self.weights)

    def stiffness(self) -> sparse.csr_array:
        """(∇_Γ λ, ∇_Γ μ)."""
        metric_root = np.linalg.cholesky(self._tangents @ self._tangents.swapaxes(1, 2))
        reference = np.tile(self._tables[2].swapaxes(0, 1), (self.boundary.cells.shape[1], 1, 1))
        slopes = [self._spread(slope) for slope in np.linalg.solve(metric_root, reference).swapaxes(0, 1)]
        return sparse.csr_array(sum(slope.T * self.weights @ slope for slope in slopes))

    def _spread(self, values: Floats) -> sparse.csr_array:
        nodes = self.boundary.cells.T.repeat(len(self._tables[0]), axis=0)
        return uniform_rows(nodes, values, self.boundary.points.shape[1])

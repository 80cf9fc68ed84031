"""Integrals over uncut cells, which share one rule and one table of basis values.

These kernels are the fast counterparts of `Quadrature`: their inner loops run across the cells.
"""

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.jit import kernel
from cutprecond.fem.element import Element
from cutprecond.fem.rules import Rule
from cutprecond.mesh.base import Maps


class WholeCells:
    """An element tabulated on a rule. Values at the points have shape (points, cells)."""

    def __init__(self, element: Element, rule: Rule) -> None:
        self.rule = rule
        self._values = element.values(rule.points)
        self._gradients = element.gradients(rule.points)
        self._flat = element.degree == 1  # one gradient serves all points

    def points(self, maps: Maps) -> Floats:
        """(dim, points, cells)."""
        return _points(maps.origin, maps.jacobian, self.rule.points)

    def load(self, maps: Maps, source: Floats) -> Floats:
        """(f, v) for each basis function, (size, cells)."""
        return _load(self._values * self.rule.weights, maps.determinant, source)

    def stiffness(self, maps: Maps, coefficient: Floats) -> Floats:
        """(α∇u, ∇v), (cells, size, size)."""
        weighted = coefficient * self.rule.weights[:, None] * maps.determinant
        return _stiffness(self._gradients, maps.inverse, weighted.sum(axis=0)[None] if self._flat else weighted)

    def squared_errors(self, maps: Maps, nodal: Floats, exact: Floats) -> tuple[float, float]:
        """‖u − uₕ‖² and ‖∇(u − uₕ)‖², from uₕ's values (size, cells) and u with its gradient."""
        tables = self._values, self._gradients, self.rule.weights, self._flat
        return _squared_errors(*tables, maps.inverse, maps.determinant, nodal, exact)


@kernel
def _points(origin: Floats, jacobian: Floats, reference: Floats) -> Floats:
    dim, count = origin.shape
    points = np.empty((dim, reference.shape[1], count))
    for a in range(dim):
        for q in range(reference.shape[1]):
            s, t, u = reference[0, q], reference[1, q], reference[2, q] if dim == 3 else 0.0
            for c in range(count):
                points[a, q, c] = origin[a, c] + jacobian[a, 0, c] * s + jacobian[a, 1, c] * t + jacobian[a, -1, c] * u
    return points


@kernel
def _load(weighted_values: Floats, determinant: Floats, source: Floats) -> Floats:
    load = np.zeros((len(weighted_values), len(determinant)))
    for i in range(len(load)):
        for q in range(len(source)):
            factor = weighted_values[i, q]
            for c in range(len(determinant)):
                load[i, c] += factor * source[q, c] * determinant[c]
    return load


@kernel
def _stiffness(gradients: Floats, inverse: Floats, weighted: Floats) -> Floats:
    dim, size, _ = gradients.shape
    count = weighted.shape[1]
    total, slopes = np.zeros((size, size, count)), np.empty((size, count))
    for q in range(len(weighted)):
        for a in range(dim):
            slopes[:] = 0.0
            for i in range(size):
                for b in range(dim):
                    factor = gradients[b, i, q]
                    for c in range(count):
                        slopes[i, c] += factor * inverse[b, a, c]
            for i in range(size):
                for j in range(i + 1):
                    for c in range(count):
                        total[i, j, c] += weighted[q, c] * slopes[i, c] * slopes[j, c]
    local = np.empty((count, size, size))
    for c in range(count):
        for i in range(size):
            for j in range(i + 1):
                local[c, i, j] = local[c, j, i] = total[i, j, c]
    return local


@kernel
def _squared_errors(
    values: Floats,
    gradients: Floats,
    weights: Floats,
    flat: bool,
    inverse: Floats,
    determinant: Floats,
    nodal: Floats,
    exact: Floats,
) -> tuple[float, float]:
    dim, count = len(inverse), len(determinant)
    discrete, along = np.empty((dim + 1, count)), np.empty(count)  # uₕ and its gradient at one point
    squares = np.zeros(2)
    for q in range(len(weights)):
        _combine(values[:, q], nodal, discrete[0])
        if q == 0 or not flat:
            discrete[1:] = 0.0
            for b in range(dim):
                _combine(gradients[b, :, q], nodal, along)
                for a in range(dim):
                    for c in range(count):
                        discrete[a + 1, c] += inverse[b, a, c] * along[c]
        for k in range(dim + 1):
            total = 0.0
            for c in range(count):
                total += (discrete[k, c] - exact[k, q, c]) ** 2 * determinant[c]
            squares[min(k, 1)] += weights[q] * total
    return squares[0], squares[1]


@kernel
def _combine(factors: Floats, rows: Floats, out: Floats) -> None:
    out[:] = 0.0
    for i in range(len(factors)):
        factor = factors[i]
        for c in range(len(out)):
            out[c] += factor * rows[i, c]

"""The least squares fit (6) on one patch, and its stability constant (10), in the coordinates of its own cell.

A patch is given by its centres (n, dim). V holds the centred monomials at those points, and V = QR.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.fem.element import lagrange

_BISECTIONS = 16


class Monomials(NamedTuple):
    exponents: Ints  # (size, dim)
    lowered: Ints
    mass_root: Floats  # L, where LLᵀ is their mass matrix on the unit simplex
    at_nodes: Floats  # (nodes, size)


@cache
def centred_monomials(dim: int, degree: int) -> Monomials:
    element = lagrange(dim, degree)
    rule = element.cell.rule(2 * degree)

    def at(points: Floats) -> Floats:
        values: Floats = np.prod((points[:, None] - 1 / (dim + 1)) ** element.exponents, axis=2)
        return values

    values = at(rule.points.T)
    mass_root = np.linalg.cholesky(values.T * rule.weights @ values).astype(float)
    return Monomials(element.exponents, element.lowered, mass_root, at(element.exponents / degree))


@kernel
def _tabulate(point: Floats, exponents: Ints, lowered: Ints, row: Floats) -> None:
    row[0] = 1.0
    for j in range(1, len(row)):
        a = 0
        while exponents[j, a] == 0:
            a += 1
        row[j] = row[lowered[j, a]] * point[a]


@kernel
def _add_row(r: Floats, row: Floats) -> None:
    """Update the triangular factor by Givens rotations."""
    for i in range(len(row)):
        length = np.sqrt(r[i, i] ** 2 + row[i] ** 2)
        if length > 0:
            cosine = r[i, i] / length
            sine = row[i] / length
            for j in range(i, len(row)):
                r[i, j], row[j] = cosine * r[i, j] + sine * row[j], cosine * row[j] - sine * r[i, j]


@kernel
def _solve_transposed(r: Floats, x: Floats) -> None:
    """x ← R⁻ᵀx."""
    for i in range(len(x)):
        for k in range(i):
            factor = r[k, i]
            for j in range(x.shape[1]):
                x[i, j] -= factor * x[k, j]
        for j in range(x.shape[1]):
            x[i, j] /= r[i, i]


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    """aᵀb."""
    result = np.zeros((a.shape[1], b.shape[1]))
    for k in range(len(a)):
        for i in range(a.shape[1]):
            factor = a[k, i]
            for j in range(b.shape[1]):
                result[i, j] += factor * b[k, j]
    return result


@kernel
def _below(gram: Floats, bound: float) -> bool:
    """Whether all eigenvalues are: then Gaussian elimination on bound·I − gram has positive pivots."""
    rest = gram.copy()
    for i in range(len(rest)):
        pivot = bound - rest[i, i]
        if not pivot > 0:
            return False
        for j in range(i + 1, len(rest)):
            factor = rest[i, j] / pivot
            for k in range(j, len(rest)):
                rest[j, k] += factor * rest[i, k]
    return True


@kernel
def grow(
    points: Floats, least: int, bound: float, exponents: Ints, lowered: Ints, mass_root: Floats
) -> tuple[int, float]:
    """The fewest of the points, from `least` on, with Λ below a bound, or else all. Returns their number and Λ.

    Λ² is the largest ‖p‖² on the cell over Σ p(xₖ)², which is the largest eigenvalue of GᵀG with G = R⁻ᵀL.
    """
    size = len(exponents)
    r = np.zeros((size, size))
    row = np.empty(size)
    gram = np.full((size, size), np.inf)
    count = 0
    while count < len(points):
        _tabulate(points[count], exponents, lowered, row)
        _add_row(r, row)
        count += 1
        if count >= max(min(least, len(points)), size):
            g = mass_root.copy()
            _solve_transposed(r, g)
            gram = _product(g, g)
            if _below(gram, bound**2):
                break
    high = 0.0
    for i in range(size):
        high += gram[i, i]
    if not high < np.inf:
        return count, np.inf
    low = high / size
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if _below(gram, middle) else (middle, high)
    return count, float(np.sqrt(high))


@kernel
def fit(points: Floats, constraints: int, exponents: Ints, lowered: Ints, at_nodes: Floats) -> Floats:
    """The matrix (nodes, n) from the values at the points to the polynomial, which meets the first few exactly."""
    count = len(points)
    size = len(exponents)
    r = np.zeros((size, size))
    row = np.empty(size)
    v = np.empty((size, count))
    for k in range(count):
        _tabulate(points[k], exponents, lowered, row)
        for j in range(size):
            v[j, k] = row[j]
        _add_row(r, row)
    q = v.copy()
    to_nodes = np.ascontiguousarray(at_nodes.T)
    _solve_transposed(r, q)  # Qᵀ: the free fit, in the basis that is orthonormal on the points
    _solve_transposed(r, to_nodes)

    # Move the fit as little as can be onto each constraint, along directions that keep the earlier one.
    best = q.copy()
    directions = np.empty((constraints, size))
    for c in range(constraints):
        for j in range(size):
            directions[c, j] = q[j, c]
        for earlier in range(c):
            share = (directions[c] * directions[earlier]).sum() / (directions[earlier] ** 2).sum()
            for j in range(size):
                directions[c, j] -= share * directions[earlier, j]
        length = (directions[c] ** 2).sum()
        for k in range(count):
            gap = 1.0 if k == c else 0.0
            for j in range(size):
                gap -= q[j, c] * best[j, k]
            for j in range(size):
                best[j, k] += gap / length * directions[c, j]
    return _product(to_nodes, best)

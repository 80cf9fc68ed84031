"""Lagrange elements on the unit simplex, written in monomials."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel


class Element(NamedTuple):
    """Basis function i is Σ_j coefficients[i, j] · ξ^exponents[j], and is 1 at node exponents[i] / degree."""

    degree: int
    exponents: Ints  # (size, dim), by rising total degree
    lowered: Ints  # (size, dim): the monomial with one power less along each axis
    coefficients: Floats  # (size, size)

    @property
    def size(self) -> int:
        return len(self.exponents)

    def values(self, reference: Floats) -> Floats:
        """The basis at points (dim, n) in reference coordinates, (size, n)."""
        return self.derivatives(reference, reference, 0)

    def derivatives(self, reference: Floats, directions: Floats, order: int = 1) -> Floats:
        """Repeated derivatives of the basis along a reference direction (dim, n) at each point."""
        return _tabulate(self.exponents, self.lowered, self.coefficients, reference, directions, order)

    def gradients(self, reference: Floats) -> Floats:
        """The gradients by reference coordinates, (dim, size, n)."""
        axes = np.eye(len(reference))[:, :, None].repeat(reference.shape[1], axis=2)
        return np.array([self.derivatives(reference, axis) for axis in axes])


@cache
def lagrange(dim: int, degree: int) -> Element:
    """The element with equally spaced nodes. For degree 1 they are the vertices, in order."""
    powers = [power[::-1] for power in product(range(degree + 1), repeat=dim) if sum(power) <= degree]
    powers.sort(key=sum)
    exponents = np.array(powers)
    lowered = [[powers.index(tuple(np.maximum(p - axis, 0))) for axis in np.eye(dim, dtype=int)] for p in exponents]
    vandermonde = np.prod((exponents[None] / degree) ** exponents[:, None], axis=2)
    coefficients = np.linalg.inv(vandermonde)
    coefficients[np.abs(coefficients) < 1e-9] = 0
    return Element(degree, exponents, np.array(lowered), np.ascontiguousarray(coefficients))


@kernel
def _tabulate(
    exponents: Ints, lowered: Ints, coefficients: Floats, reference: Floats, directions: Floats, order: int
) -> Floats:
    size, dim = exponents.shape
    count, block = reference.shape[1], 128
    result = np.zeros((size, count))
    monomials = np.empty((size, block))
    for first in range(0, count, block):
        start, length = np.uint64(first), np.uint64(min(block, count - first))
        monomials[0] = 1.0
        for j in range(1, size):
            a = 0
            while exponents[j, a] == 0:
                a += 1
            below = lowered[j, a]
            for q in range(length):
                monomials[j, q] = monomials[below, q] * reference[a, start + q]
        for _ in range(order):
            for j in range(size - 1, -1, -1):  # in place: each monomial needs only lower ones
                monomials[j] = 0.0
                for a in range(dim):
                    power, below = exponents[j, a], lowered[j, a]
                    for q in range(length if power else np.uint64(0)):
                        monomials[j, q] += power * directions[a, start + q] * monomials[below, q]
        for i in range(size):
            for j in range(size):
                factor = coefficients[i, j]
                for q in range(length if factor else np.uint64(0)):
                    result[i, start + q] += factor * monomials[j, q]
    return result

"""Lagrange elements on the unit simplex and the unit cube, written in monomials."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.cut.rules import ReferenceCell, lattice_steps


class Element(NamedTuple):
    """Basis function i is Σ_j coefficients[i, j] · ξ^exponents[j], and is 1 at node exponents[i] / degree."""

    cell: ReferenceCell
    degree: int
    exponents: Ints  # (size, dim), by rising total degree
    lowered: Ints  # (size, dim): the monomial with one power less along each axis
    coefficients: Floats  # (size, size)

    @property
    def size(self) -> int:
        return len(self.exponents)

    @property
    def gradient_degree(self) -> int:
        """The degree of the cell's rule that integrates products of derivatives exactly."""
        return 2 * self.degree - (0 if self.cell.box else 2)

    @property
    def face_nodes(self) -> Mask:
        """Which nodes lie on each face, (faces, size)."""
        heights = (self.exponents @ self.cell.normals).T
        on_face: Mask = heights == heights.max(axis=1, keepdims=True)
        return on_face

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
def lagrange(dim: int, degree: int, box: bool = False) -> Element:
    """The element with equally spaced nodes. For a simplex of degree 1 they are the vertices, in order."""
    exponents = lattice_steps(dim, degree, box)
    powers = list(map(tuple, exponents))
    lowered = [[powers.index(tuple(np.maximum(p - axis, 0))) for axis in np.eye(dim, dtype=int)] for p in exponents]
    vandermonde = np.prod((exponents[None] / degree) ** exponents[:, None], axis=2)
    denominator = math.factorial(degree) ** (dim if box else 1)  # of the exact coefficients
    coefficients = np.round(np.linalg.inv(vandermonde) * denominator) / denominator
    return Element(ReferenceCell(dim, box), degree, exponents, np.array(lowered), np.ascontiguousarray(coefficients))


@kernel
def _tabulate(
    exponents: Ints, lowered: Ints, coefficients: Floats, reference: Floats, directions: Floats, order: int
) -> Floats:
    size, dim = exponents.shape
    count = reference.shape[1]
    block = 128
    result = np.zeros((size, count))
    monomials = np.empty((size, block))
    for first in range(0, count, block):
        start = np.uint64(first)
        length = np.uint64(min(block, count - first))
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
                    power = exponents[j, a]
                    below = lowered[j, a]
                    for q in range(length if power else np.uint64(0)):
                        monomials[j, q] += power * directions[a, start + q] * monomials[below, q]
        for i in range(size):
            for j in range(size):
                factor = coefficients[i, j]
                for q in range(length if factor else np.uint64(0)):
                    result[i, start + q] += factor * monomials[j, q]
    return result

"""Quadrature with its own points in each cell: on cut pieces, on faces and across face patches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.fem.element import Element, lagrange
from cutprecond.fem.rules import ReferenceCell, Rule
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.mesh.base import Maps

Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Quadrature:
    """Points in a batch of cells. Those of cell c are `offsets[c]` up to `offsets[c + 1]`."""

    maps: Maps
    offsets: Ints
    reference: Floats  # (dim, points), in each cell's own coordinates
    weights: Floats  # (points,), physical
    normals: Floats  # (dim, points), of unit length; empty in a volume

    @property
    def relative(self) -> Floats:
        """The points less their cell's origin."""
        return _transform(self.maps.jacobian, self.offsets, self.reference)

    @cached_property
    def points(self) -> Floats:
        return self.per_point(self.maps.origin) + self.relative

    def per_point(self, per_cell: NDArray[Scalar]) -> NDArray[Scalar]:
        """Repeat an array (..., cells) for each point."""
        return per_cell.repeat(np.diff(self.offsets), axis=-1)

    def seen_from(self, maps: Maps) -> "Quadrature":
        """The same points in the coordinates of other cells, whose polynomials are thus extended."""
        relative = self.per_point(self.maps.origin - maps.origin) + self.relative
        reference = _transform(maps.inverse, self.offsets, relative)
        return Quadrature(maps, self.offsets, reference, self.weights, self.normals)

    def values(self, element: Element) -> Floats:
        """The basis functions, (size, points)."""
        return element.values(self.reference)

    def gradients(self, element: Element) -> list[Floats]:
        """Their derivatives along each axis."""
        columns = self.maps.inverse.swapaxes(0, 1)
        return [element.derivatives(self.reference, self.per_point(column)) for column in columns]

    def normal_derivatives(self, element: Element, order: int = 1) -> Floats:
        directions = _transform(self.maps.inverse, self.offsets, self.normals)
        return element.derivatives(self.reference, directions, order)

    def function(self, element: Element, nodal: Floats) -> Floats:
        """A function with nodal values (size, cells) and then its gradient, (1 + dim, points)."""
        polynomials = element.coefficients.T @ nodal
        values = _polynomials(element.exponents, element.lowered, polynomials, self.offsets, self.reference)
        values[1:] = _transform(np.ascontiguousarray(self.maps.inverse.swapaxes(0, 1)), self.offsets, values[1:])
        return values

    def matrices(self, test: Floats, trial: Floats, factor: Floats | float = 1.0) -> Floats:
        """∫ factor · test_i · trial_j over each cell's points, (cells, i, j)."""
        return _products(test * (factor * self.weights), trial, self.offsets)

    def stiffness(self, element: Element, coefficient: Floats) -> Floats:
        """∫ α ∇vᵢ·∇vⱼ over each cell's points, (cells, i, j)."""
        if element.gradient_degree == 0:  # the gradients are constant
            mean = WholeCells(element, element.cell.rule(0))
            weight = self.measures(coefficient) / (self.maps.determinant * mean.rule.weights[0])
            return mean.stiffness(self.maps, weight[None])
        if element.cell == (3, False) and element.degree <= 3:
            # Products of gradients are polynomials, so α's moments compress a thousand points to a few nodes.
            products = lagrange(3, element.gradient_degree)
            nodes = Rule(np.ascontiguousarray(products.exponents.T / products.degree), np.ones(products.size))
            return WholeCells(element, nodes).stiffness(
                self.maps, self.load(products, coefficient) / self.maps.determinant
            )
        first, *others = (self.matrices(slope, slope, coefficient) for slope in self.gradients(element))
        return sum(others, first)

    def load(self, element: Element, source: Floats) -> Floats:
        """∫ f vᵢ over each cell's points, (i, cells), through the moments of f."""
        moments = _moments(element.exponents, element.lowered, self.offsets, self.reference, source * self.weights)
        return np.ascontiguousarray(np.einsum("ij,cj->ic", element.coefficients, moments))

    def vectors(self, test: Floats, factor: Floats) -> Floats:
        """∫ factor · test_i over each cell's points, (i, cells)."""
        return np.ascontiguousarray(_products(test, (factor * self.weights)[None], self.offsets)[:, :, 0].T)

    def measures(self, factor: Floats | float = 1.0) -> Floats:
        """∫ factor over each cell's points."""
        ones = np.ones((1, len(self.weights)))
        return self.matrices(ones, ones, factor).ravel()


def on_cells(maps: Maps, rule: Rule) -> Quadrature:
    """One rule on every whole cell."""
    count = len(maps.determinant)
    offsets = np.arange(count + 1) * len(rule.weights)
    weights = np.outer(maps.determinant, rule.weights).ravel()
    return Quadrature(maps, offsets, np.tile(rule.points, count), weights, np.empty((len(rule.points), 0)))


def at_points(maps: Maps, points: Floats) -> Quadrature:
    """One point (dim, cells) in each cell, with the weight 1."""
    offsets = np.arange(points.shape[1] + 1)
    reference = _transform(maps.inverse, offsets, np.ascontiguousarray(points - maps.origin))
    return Quadrature(maps, offsets, reference, np.ones(points.shape[1]), np.empty((len(points), 0)))


def collect(maps: Maps, members: Sequence[tuple[Ints, Quadrature]]) -> Quadrature:
    """Join rules in the coordinates of the cells `maps`. Each comes with the cell that each of its own belongs to."""
    owners = np.concatenate([cells.repeat(np.diff(rule.offsets)) for cells, rule in members])
    order = np.argsort(owners, kind="stable")
    offsets = np.searchsorted(owners[order], np.arange(len(maps.determinant) + 1))
    reference, weights, normals = (
        np.concatenate([getattr(rule, name) for _, rule in members], axis=-1)
        for name in ("reference", "weights", "normals")
    )
    return Quadrature(
        maps, offsets, reference.take(order, 1), weights[order], normals.take(order, 1) if normals.size else normals
    )


def on_faces(maps: Maps, faces: Ints, cell: ReferenceCell, degree: int) -> Quadrature:
    """A rule on one face of each cell, with the outward normal."""
    points, weights = cell.face_rule(degree)
    normals, length = _face_normals(maps, faces, cell)
    return Quadrature(
        maps,
        np.arange(len(faces) + 1) * len(weights),
        points.take(faces, axis=1).reshape(cell.dim, -1),
        np.outer(length, weights).ravel(),
        normals.repeat(len(weights), axis=1),
    )


def on_face_points(maps: Maps, faces: Ints, offsets: Ints, points: Floats, weights: Floats) -> Quadrature:
    """The same for simplices, from each face's own points and weights on the unit simplex of one dimension less."""
    dim, counts = len(maps.origin), np.diff(offsets)
    barycentric = np.zeros((dim + 1, len(weights)))
    vertices = face_vertices(dim, faces).repeat(counts, axis=1)
    np.put_along_axis(barycentric, vertices, np.vstack([1 - points.sum(axis=0), points]), axis=0)
    normals, length = _face_normals(maps, faces, ReferenceCell(dim, box=False))
    return Quadrature(maps, offsets, barycentric[1:], weights * length.repeat(counts), normals.repeat(counts, axis=1))


def face_vertices(dim: int, faces: Ints) -> Ints:
    """The vertices of one face of each simplex, (dim, cells)."""
    vertices: Ints = np.arange(dim)[:, None] + (np.arange(dim)[:, None] >= faces)
    return vertices


def _face_normals(maps: Maps, faces: Ints, cell: ReferenceCell) -> tuple[Floats, Floats]:
    """The unit outward normals, and the surface element by Nanson's formula."""
    normals = np.einsum("bac,bc->ac", maps.inverse, cell.normals.take(faces, axis=1))
    length = np.sqrt((normals * normals).sum(axis=0))
    return np.ascontiguousarray(normals / length), maps.determinant * length


def on_face_patches(here: Maps, there: Maps, element: Element) -> Iterator[tuple[Quadrature, Floats, Floats]]:
    """A rule on each of two cells in turn, with the bases of both extended to its points."""
    for maps in (here, there):
        dx = on_cells(maps, element.cell.rule(2 * element.degree))
        yield dx, dx.seen_from(here).values(element), dx.seen_from(there).values(element)


@kernel
def _transform(matrices: Floats, offsets: Ints, vectors: Floats) -> Floats:
    """Multiply the vector at each point by its cell's matrix."""
    result = np.zeros_like(vectors)
    for a in range(len(vectors)):
        for b in range(len(vectors)):
            _add_multiples(result[a], matrices[a, b], offsets, vectors[b])
    return result


@kernel
def _polynomials(exponents: Ints, lowered: Ints, polynomials: Floats, offsets: Ints, reference: Floats) -> Floats:
    """Each cell's polynomial, given in monomials, and its reference gradient."""
    size, dim = exponents.shape
    result = np.zeros((1 + dim, reference.shape[1]))
    monomials = np.ones((size, reference.shape[1]))
    for j in range(size):
        for a in range(dim):
            if exponents[j, a]:
                below = lowered[j, a]
                for q in range(reference.shape[1]):
                    monomials[j, q] = monomials[below, q] * reference[a, q]
                _add_multiples(result[1 + a], exponents[j, a] * polynomials[j], offsets, monomials[below])
        _add_multiples(result[0], polynomials[j], offsets, monomials[j])
    return result


@kernel
def _moments(exponents: Ints, lowered: Ints, offsets: Ints, reference: Floats, weights: Floats) -> Floats:
    """Σ weight · monomial over each cell's points, (cells, monomials)."""
    size, block = len(exponents), 128
    moments, terms = np.zeros((len(offsets) - 1, size)), np.empty((size, block))
    for c in range(len(moments)):
        for first in range(offsets[c], offsets[c + 1], block):
            start, length = np.uint64(first), np.uint64(min(block, offsets[c + 1] - first))
            for j in range(size):
                a, total = 0, 0.0
                while j and exponents[j, a] == 0:
                    a += 1
                below = lowered[j, a]
                for q in range(length):
                    terms[j, q] = terms[below, q] * reference[a, start + q] if j else weights[start + q]
                    total += terms[j, q]
                moments[c, j] += total
    return moments


@kernel
def _add_multiples(total: Floats, factors: Floats, offsets: Ints, values: Floats) -> None:
    for c in range(len(factors)):
        factor = factors[c]
        for q in range(np.uint64(offsets[c]), np.uint64(offsets[c + 1])):
            total[q] += factor * values[q]


@kernel
def _products(test: Floats, trial: Floats, offsets: Ints) -> Floats:
    result = np.empty((len(offsets) - 1, len(test), len(trial)))
    for c in range(len(result)):
        start, stop = np.uint64(offsets[c]), np.uint64(offsets[c + 1])
        for i in range(len(test)):
            for j in range(len(trial)):
                total = 0.0
                for q in range(start, stop):
                    total += test[i, q] * trial[j, q]
                result[c, i, j] = total
    return result

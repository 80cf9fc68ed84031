"""Quadrature rules on the unit simplex."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats


class Rule(NamedTuple):
    points: Floats  # (dim, n)
    weights: Floats  # (n,), positive, with sum 1/dim!


@cache
def simplex_rule(dim: int, degree: int) -> Rule:
    """A rule with interior points that is exact to `degree`: Gauss in 1D, Xiao–Gimbutas above."""
    if degree <= 1:
        return Rule(np.full((dim, 1), 1 / (dim + 1)), np.array([1 / math.factorial(dim)]))
    if dim == 1:
        nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        return Rule((nodes[None] + 1) / 2, weights / 2)
    from modepy import XiaoGimbutasSimplexQuadrature

    rule = XiaoGimbutasSimplexQuadrature(degree, dim)
    return Rule(np.ascontiguousarray((rule.nodes + 1) / 2), rule.weights / 2**dim)


def simplex_corners(dim: int) -> Floats:
    """The vertices of the unit simplex, (dim, dim + 1)."""
    return np.eye(dim, dim + 1, 1)


def barycentric_gradients(dim: int) -> Floats:
    """The gradients of the unit simplex's barycentric coordinates, (dim, dim + 1)."""
    return np.hstack([-np.ones((dim, 1)), np.eye(dim)])


def data_degree(needed: int, cells: int) -> int:
    """The degree of the rule for a user's formulas, given the one that the convergence order needs.

    On a coarse mesh the data vary within a cell, and a richer rule costs next to nothing.
    """
    return needed + 4 if cells <= 10_000 else needed

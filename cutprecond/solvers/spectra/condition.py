"""Condition numbers by iteration, with a few vectors of memory."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.stencils import Matrix
from cutprecond.solvers.factors import superlu
from cutprecond.solvers.inverse import best_cycle
from cutprecond.solvers.kernels.matrix_vector import multiply
from cutprecond.solvers.kernels.vectors import dot, norm, update
from cutprecond.solvers.operator import Assembled, Operator
from cutprecond.solvers.system import Apply, Iteration, System

_ACCURACY = 1e-3
"""An eigenvalue is accepted when its residual bounds its relative error by this. The error itself is
of second order in the residual."""

_MIN_LANCZOS_STEPS = 20  # at high contrast one eigenvector can fill the start, and seem to be all there is
_MAX_LANCZOS_STEPS = 50_000
_MAX_DESCENT_STEPS = 2000
_FACTORISED = 20_000


def condition(system: System) -> float:
    """κ₂(A). The largest eigenvalue comes from Lanczos, and the smallest from LOBPCG with multigrid.

    A small matrix is factorised instead, as it may be nearly singular. So is any that need not be definite.
    """
    if system.definite:
        largest = _largest(Assembled(system.matrix if system.saddle else system.stored), system.size)
    else:
        largest = math.sqrt(_largest(_Squared(system.matrix), system.size))
    if system.size <= _FACTORISED / (system.dim - 1) ** 2 or not system.definite:
        return largest * math.sqrt(_largest(_InverseSquared(system.matrix), system.size))
    return _ratio(largest, _smallest_eigenvalue(system.stored, best_cycle(system), largest))


def preconditioned_condition(system: System, iteration: Iteration) -> float:
    """λmax/λmin of P⁻¹A, by Lanczos from a random start. A solve's own steps may miss either end."""
    if iteration.precondition is np.copy and isinstance(iteration.operator, Assembled):
        return condition(system)
    start = _start(len(iteration.rhs)) * np.sqrt(np.abs(iteration.operator.diagonal()))
    ends = _lanczos(iteration.operator, iteration.precondition, start)
    return next(_ratio(high, low) for low, high, *done in ends if all(done) or low <= 0)


class _Squared(Assembled):
    """AᵀA."""

    def multiply(self, x: Floats) -> Floats:
        result: Floats = self.matrix.tocsr().T @ multiply(self.matrix, x)
        return result


class _InverseSquared(Assembled):
    """(AᵀA)⁻¹, whose largest eigenvalue belongs to the smallest singular value of A."""

    @cached_property
    def _factors(self) -> Any:
        return superlu(self.matrix.tocsr().T)

    def multiply(self, x: Floats) -> Floats:
        result: Floats = self._factors.solve(self._factors.solve(x), "T")
        return result


def _largest(operator: Operator, size: int) -> float:
    return next(high for _, high, _, done in _lanczos(operator, np.copy, _start(size)) if done)


def _ratio(largest: float, smallest: float) -> float:
    if smallest <= 0:
        raise CaseError(Status.INDEFINITE, "the matrix is not positive definite: an eigenvalue is not positive")
    return float(largest / smallest)


def _start(size: int) -> Floats:
    return np.random.default_rng(0).standard_normal(size)


def _lanczos(matrix: Operator, precondition: Apply, r: Floats) -> Iterator[tuple[float, float, bool, bool]]:
    """Now and then, the lowest and highest Ritz values of P⁻¹A, and whether each has converged."""
    diagonal: list[float] = []
    couplings: list[float] = []
    z = precondition(r)
    before = np.zeros(len(r))
    square = dot(r, z)
    report = _MIN_LANCZOS_STEPS
    accepted = [math.nan, math.nan]  # remembered, as copies of a converged Ritz value disturb its bound
    limit = min(100 + 30 * len(r), _MAX_LANCZOS_STEPS)
    for step in range(1, limit + 1):
        if not square > 0:
            raise CaseError(Status.INDEFINITE, "the preconditioner is not positive definite")
        beta = math.sqrt(square)
        r = r / beta
        z = z / beta
        following = matrix.multiply(z)
        diagonal.append(dot(following, z))
        update(following, 1.0, -diagonal[-1], r)
        update(following, 1.0, -beta, before)
        before = r
        r = following
        z = precondition(following)
        square = dot(r, z)
        beta = math.sqrt(abs(square))
        exhausted = square <= (1e-10 * diagonal[-1]) ** 2 and beta < 1e-6 * abs(diagonal[-1])
        if step >= report or exhausted:
            report = step + 1 + step // 16
            low, high = (_ritz_value(diagonal, couplings, 0.0 if exhausted else beta, top=top) for top in (False, True))
            accepted = [value if good else old for (value, good), old in zip((low, high), accepted, strict=True)]
            done = [
                abs(value - old) <= _ACCURACY * abs(value)
                for (value, _), old in zip((low, high), accepted, strict=True)
            ]
            yield low[0], high[0], done[0], done[1]
        couplings.append(beta)
    raise CaseError(Status.MAX_ITERATIONS, f"Lanczos has not converged in {limit} steps")


def _ritz_value(diagonal: list[float], couplings: list[float], beta: float, *, top: bool) -> tuple[float, bool]:
    """An extreme Ritz value, and whether its residual, or that squared over the gap, shows it to be accurate."""
    from scipy.linalg import eigh_tridiagonal

    last = len(diagonal) - 1
    pair = (max(last - 1, 0), last) if top else (0, min(1, last))
    values, vectors = eigh_tridiagonal(diagonal, couplings, select="i", select_range=pair)
    value = float(values[-top])
    bound = beta * abs(vectors[-1, -top])
    return value, bool(bound**2 <= _ACCURACY**2 * abs(value) * max(abs(value), np.ptp(values)))


def _smallest_eigenvalue(matrix: Matrix, precondition: Apply, largest: float) -> float:
    """LOBPCG with one vector (Knyazev, 2001): minimise the Rayleigh quotient over x, P⁻¹r and the last step."""
    x = precondition(_start(matrix.shape[0]))
    last: list[Floats] = []
    for _ in range(_MAX_DESCENT_STEPS):
        x /= norm(x)
        image = multiply(matrix, x)
        value = dot(x, image)
        r = image - value * x
        w = precondition(r)
        if value <= 0 or dot(r, w) * value <= (_ACCURACY / 10 * value + np.finfo(float).eps * largest) ** 2:
            return value
        basis = [x]
        for vector in (w, *last):
            for other in basis:
                update(vector, 1.0, -dot(vector, other), other)
            basis.append(vector / norm(vector))
        images = [image, *(multiply(matrix, vector) for vector in basis[1:])]
        weights = np.linalg.eigh([[dot(u, v) for u in basis] for v in images]).eigenvectors[:, 0]
        last = [sum((weight * vector for weight, vector in zip(weights[1:], basis[1:], strict=True)), start=0 * x)]
        x = weights[0] * x + last[0]
    raise CaseError(Status.MAX_ITERATIONS, f"LOBPCG has not converged in {_MAX_DESCENT_STEPS} steps")

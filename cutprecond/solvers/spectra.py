"""Condition numbers by iteration, with a few vectors of memory."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, Status
from cutprecond.solvers.inverse import best_cycle
from cutprecond.solvers.products import multiply
from cutprecond.solvers.system import Apply, System
from cutprecond.solvers.vectors import dot, norm, update

_ACCURACY = 1e-3
"""An eigenvalue is accepted when its residual bounds its relative error by this. The error itself is
of second order in the residual."""

_MAX_LANCZOS_STEPS = 50_000
_MAX_DESCENT_STEPS = 2000
_DENSE = 300


def condition(system: System) -> float:
    """κ₂(A): the largest eigenvalue by Lanczos, the smallest by LOBPCG with multigrid."""
    if system.size <= _DENSE:
        smallest, largest = linalg.eigvalsh(system.matrix.toarray())[[0, -1]]
    else:
        largest = next(high for _, high, _, done in _lanczos(system.matrix, np.copy, _start(system.size)) if done)
        smallest = _smallest_eigenvalue(system.matrix, best_cycle(system))
    return _ratio(largest, smallest)


def preconditioned_condition(system: System, precondition: Apply) -> float:
    """λmax/λmin of P⁻¹A, by Lanczos from a random start. A solve's own steps may miss either end."""
    start = _start(system.size) * np.sqrt(np.abs(system.matrix.diagonal()))
    ends = _lanczos(system.matrix, precondition, start)
    return next(_ratio(high, low) for low, high, *done in ends if all(done) or low <= 0)


def _ratio(largest: float, smallest: float) -> float:
    if smallest <= 0:
        raise CaseError(Status.INDEFINITE, "the matrix is not positive definite: an eigenvalue is not positive")
    return float(largest / smallest)


def _start(size: int) -> Floats:
    return np.random.default_rng(0).standard_normal(size)


def _lanczos(matrix: sparse.csr_array, precondition: Apply, r: Floats) -> Iterator[tuple[float, float, bool, bool]]:
    """Now and then, the lowest and highest Ritz values of P⁻¹A, and whether each has converged."""
    diagonal: list[float] = []
    couplings: list[float] = []
    z, before = precondition(r), np.zeros(len(r))
    square, report = dot(r, z), 1
    converged = [False, False]  # remembered, as copies of a converged Ritz value disturb its bound
    for step in range(1, _MAX_LANCZOS_STEPS + 1):
        if not square > 0:
            raise CaseError(Status.INDEFINITE, "the preconditioner is not positive definite")
        beta = math.sqrt(square)
        r, z = r / beta, z / beta
        following = multiply(matrix, z)
        diagonal.append(dot(following, z))
        update(following, 1.0, -diagonal[-1], r)
        update(following, 1.0, -beta, before)
        before, r, z = r, following, precondition(following)
        square = dot(r, z)
        beta = math.sqrt(abs(square))
        if step >= report or beta < 1e-6 * abs(diagonal[-1]):
            report = step + 1 + step // 16
            ends = []
            for end, index in enumerate((0, step - 1)):
                (value,), vector = linalg.eigh_tridiagonal(diagonal, couplings, select="i", select_range=(index, index))
                converged[end] |= beta * abs(vector[-1, 0]) <= _ACCURACY * abs(value)
                ends.append(float(value))
            yield ends[0], ends[1], converged[0], converged[1]
        couplings.append(beta)
    raise CaseError(Status.MAX_ITERATIONS, f"Lanczos has not converged in {_MAX_LANCZOS_STEPS} steps")


def _smallest_eigenvalue(matrix: sparse.csr_array, precondition: Apply) -> float:
    """LOBPCG with one vector (Knyazev, 2001): minimise the Rayleigh quotient over x, P⁻¹r and the last step."""
    x = precondition(_start(matrix.shape[0]))
    last: list[Floats] = []
    for _ in range(_MAX_DESCENT_STEPS):
        x /= norm(x)
        image = multiply(matrix, x)
        value = dot(x, image)
        r = image - value * x
        w = precondition(r)
        if value <= 0 or dot(r, w) <= _ACCURACY**2 / 100 * value:  # ‖r‖ in the norm of A⁻¹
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

"""All eigenvalues of a small system, by dense algebra."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, Status
from cutprecond.solvers.system import Apply, Iteration

MAX_SIZE = 3000
_ZERO = 1e-11
"""Relative to the largest eigenvalue, what counts as a zero one."""


class Spectrum(NamedTuple):
    original: NDArray[np.complex128]
    preconditioned: NDArray[np.complex128]
    columns: Mapping[str, float]


def dense(apply: Apply, size: int) -> Floats:
    return np.column_stack([apply(unit) for unit in np.eye(size)])


def spectrum(iteration: Iteration) -> Spectrum:
    """The eigenvalues of the matrix that the iteration works on, and of P⁻¹ times it."""
    size = len(iteration.rhs)
    if size > MAX_SIZE:
        raise CaseError(
            Status.TOO_LARGE, f"the system has {size} unknowns, and the limit is {MAX_SIZE}; use a lower level"
        )
    matrix = dense(iteration.operator.multiply, size)
    inverse = dense(iteration.linear or iteration.precondition, size)
    symmetric = np.abs(matrix - matrix.T).max() <= 1e-10 * np.abs(matrix).max()
    original = np.linalg.eigvalsh(matrix) if symmetric else np.linalg.eigvals(matrix)
    preconditioned = np.linalg.eigvals(inverse @ matrix)
    real = without_zeros(preconditioned).real
    columns = {"eigenvalue_min": float(real.min()), "eigenvalue_max": float(real.max()), **iteration.bounds()}
    return Spectrum(np.sort(original.astype(complex)), np.sort(preconditioned.astype(complex)), columns)


def without_zeros(eigenvalues: NDArray[np.inexact]) -> NDArray[np.inexact]:
    kept: NDArray[np.inexact] = eigenvalues[np.abs(eigenvalues) > _ZERO * np.abs(eigenvalues).max()]
    return kept

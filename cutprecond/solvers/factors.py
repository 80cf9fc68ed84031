"""Sparse direct solves."""

from typing import Any

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, Status
from cutprecond.solvers.multigrid.cycle import COARSEST
from cutprecond.solvers.system import Apply

_NEGATIVE_PIVOT = "the matrix is not positive definite: a pivot is not positive"

_PIVOT_THRESHOLD = 1e-3
"""A general matrix keeps a diagonal pivot down to this fraction of its column's largest entry, and so its sparsity."""

_QUASI_DEFINITE = 1e-8
"""The ε at which the perturbation is as large as the rounding errors, which grow like 1/ε."""


def factorise(matrix: sparse.csr_array, *, definite: bool = True) -> Apply:
    """The inverse of a matrix. One that must be `definite` is not pivoted, and U's diagonal shows whether it is."""
    if definite and matrix.shape[0] <= COARSEST:  # spares most runs the import of SuperLU
        try:
            lower = np.linalg.cholesky(matrix.toarray())
        except np.linalg.LinAlgError:
            raise CaseError(Status.INDEFINITE, _NEGATIVE_PIVOT) from None
        return lambda rhs: np.linalg.solve(lower.T, np.linalg.solve(lower, rhs))
    if not definite:
        return _balanced(matrix, 1 / np.sqrt(abs(matrix).max(axis=1).toarray()), _PIVOT_THRESHOLD)
    factors = _decompose(matrix.T, 0.0)
    if (factors.U.diagonal() <= 0).any() or (factors.perm_r != factors.perm_c).any():
        raise CaseError(Status.INDEFINITE, _NEGATIVE_PIVOT)
    solve: Apply = factors.solve
    return solve


def factorise_saddle(matrix: sparse.csr_array, primal: int) -> Apply:
    """The inverse of [A Dᵀ; D −εS] with S = diag(D diag(A)⁻¹Dᵀ), which is regular and needs no pivoting."""
    diagonal = matrix.diagonal()[:primal]
    schur = matrix[primal:, :primal].power(2) @ (1 / diagonal)
    shift = sparse.diags_array(np.concatenate([np.zeros(primal), _QUASI_DEFINITE * schur]), format="csr")
    return _balanced(matrix - shift, 1 / np.sqrt(np.concatenate([diagonal, np.where(schur > 0, schur, 1.0)])), 0.0)


def _balanced(matrix: sparse.csr_array, scaling: Floats, threshold: float) -> Apply:
    """Scaled on both sides, or the contrast would choose the pivots."""
    factors = _decompose(sparse.csc_array(matrix * scaling[:, None] * scaling), threshold)
    return lambda rhs: scaling * factors.solve(scaling * rhs)


def _decompose(matrix: sparse.csc_array, threshold: float) -> Any:
    # With relaxed supernodes, SuperLU takes minutes on a mesh that is numbered level by level.
    return superlu(matrix, "MMD_AT_PLUS_A", threshold, relax=1, panel_size=4, options={"SymmetricMode": True})


def superlu(matrix: sparse.csc_array, *arguments: Any, **options: Any) -> Any:
    """SciPy's `splu`, with a failure as the status of a row.

    SciPy reports a zero pivot as a `RuntimeError`, but also some of SuperLU's failed allocations. Others give a
    `MemoryError`, or a `SystemError` if the number of bytes overflows SuperLU's error code.
    """
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix, *arguments, **options)
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise CaseError(Status.INDEFINITE, "the matrix is singular") from None
        finding = f"the memory ran out while a matrix of {matrix.shape[0]:,} rows was factorised"
        raise CaseError(Status.TOO_LARGE, f"{finding}; use a coarser level, or a solver that factorises less") from None

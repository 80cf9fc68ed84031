"""Sparse direct solves."""

from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.errors import CaseError, Status
from cutprecond.solvers.cycle import COARSEST
from cutprecond.solvers.system import Apply

_NEGATIVE_PIVOT = "the matrix is not positive definite: a pivot is not positive"

_PIVOT_THRESHOLD = 1e-3
"""A general matrix keeps a diagonal pivot down to this fraction of its column's largest entry, and so its sparsity."""


def factorise(matrix: sparse.csr_array, *, definite: bool = True) -> Apply:
    """The inverse of a matrix. One that must be `definite` is not pivoted, and U's diagonal shows whether it is."""
    if definite and matrix.shape[0] <= COARSEST:  # spares most runs the import of SuperLU
        try:
            lower = np.linalg.cholesky(matrix.toarray())
        except np.linalg.LinAlgError:
            raise CaseError(Status.INDEFINITE, _NEGATIVE_PIVOT) from None
        return lambda rhs: np.linalg.solve(lower.T, np.linalg.solve(lower, rhs))
    from scipy.sparse.linalg import splu

    # With relaxed supernodes, SuperLU takes minutes on a mesh that is numbered level by level.
    decompose = partial(splu, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=4, options={"SymmetricMode": True})
    try:
        if not definite:
            scaling = 1 / np.sqrt(abs(matrix).max(axis=1).toarray())  # or the contrast would choose the pivots
            balanced = sparse.csc_array(matrix * scaling[:, None] * scaling)
            general = decompose(balanced, diag_pivot_thresh=_PIVOT_THRESHOLD)
            return lambda rhs: scaling * general.solve(scaling * rhs)
        factors = decompose(matrix.T, diag_pivot_thresh=0)
    except RuntimeError:
        raise CaseError(Status.INDEFINITE, "the matrix is singular") from None
    if (factors.U.diagonal() <= 0).any() or (factors.perm_r != factors.perm_c).any():
        raise CaseError(Status.INDEFINITE, _NEGATIVE_PIVOT)
    solve: Apply = factors.solve
    return solve

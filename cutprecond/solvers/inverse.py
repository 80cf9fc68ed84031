"""Solving to rounding: by a factorisation while that is cheap, by an inner iteration beyond."""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, Status
from cutprecond.solvers.algebraic import Coarsening, algebraic_prolongations
from cutprecond.solvers.cg import conjugate_gradients
from cutprecond.solvers.cycle import COARSEST, Invert, Smoothing, VCycle
from cutprecond.solvers.operator import Assembled
from cutprecond.solvers.stopping import StoppingRule
from cutprecond.solvers.system import Apply, System

_CHEAP = {2: 300_000, 3: 10_000}
"""By dimension, the unknowns up to which factorising takes about a second or less."""

_DEEP = 3
"""The first coarse level whose interface is solved exactly. Starting higher saved no iterations."""

_NEGATIVE_PIVOT = "the matrix is not positive definite: a pivot is not positive"
_TO_ROUNDING = StoppingRule(tolerance=1e-13, max_iterations=2000)


def factorise(matrix: sparse.csr_array) -> Apply:
    """The inverse of a positive definite matrix. Without pivoting, U's diagonal shows whether it is one."""
    if matrix.shape[0] <= COARSEST:  # spares most runs the import of SuperLU
        try:
            lower = np.linalg.cholesky(matrix.toarray())
        except np.linalg.LinAlgError:
            raise CaseError(Status.INDEFINITE, _NEGATIVE_PIVOT) from None
        return lambda rhs: np.linalg.solve(lower.T, np.linalg.solve(lower, rhs))
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True}
    try:
        # With relaxed supernodes, SuperLU takes minutes on a mesh that is numbered level by level.
        factors = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options=options)
    except RuntimeError:
        raise CaseError(Status.INDEFINITE, "the matrix is singular") from None
    if (factors.U.diagonal() <= 0).any() or (factors.perm_r != factors.perm_c).any():
        raise CaseError(Status.INDEFINITE, _NEGATIVE_PIVOT)
    solve: Apply = factors.solve
    return solve


def exact_inverse(system: System) -> Apply:
    """A⁻¹, to rounding."""
    if system.size <= _CHEAP[system.dim]:
        return factorise(system.matrix)
    cycle = best_cycle(system)

    def solve(rhs: Floats) -> Floats:
        outcome = conjugate_gradients(Assembled(system.matrix), rhs, cycle, _TO_ROUNDING)
        if outcome.status != Status.CONVERGED:
            raise CaseError(outcome.status, f"in the inner iteration of an exact solve, {outcome.message}")
        return outcome.solution

    return solve


def best_cycle(system: System) -> Apply:
    """The default V-cycle: geometric if the system has a hierarchy, else algebraic."""
    if system.prolongations is None:
        return algebraic_cycle(system)
    return geometric_cycle(system, best_smoothing(system))


def best_smoothing(system: System, sweeps: int = 1) -> Smoothing:
    """Solve at the interface exactly where it is stiff, and in 2D, where that is cheap, on the deep levels.

    A coarse level inherits the finest level's Nitsche penalty, which is ever stronger beside its own stiffness.
    """

    def solver(depth: int) -> Invert | None:
        exact = system.stiff_interface if depth == 0 else system.dim == 2 and depth >= _DEEP
        return factorise if exact and len(system.near_interface) else None

    return Smoothing(sweeps, growing=True, near_interface=system.near_interface, interface_solver=solver)


def geometric_cycle(system: System, smoothing: Smoothing, cycles: int = 1) -> Apply:
    """V-cycles on the system's hierarchy, whose coarsest level is large if a mesh file is."""

    def invert(coarsest: sparse.csr_array) -> Apply:
        return exact_inverse(System(coarsest, np.zeros(coarsest.shape[0]), system.dim))

    return VCycle(system.matrix, system.prolongations() if system.prolongations else (), invert, smoothing, cycles)


def algebraic_cycle(system: System, kind: Coarsening = "aggregation", cycles: int = 1) -> Apply:
    """V-cycles on PyAMG's hierarchy, with its default of a symmetric sweep before and after."""
    prolongations = algebraic_prolongations(system.matrix, kind)
    return VCycle(system.matrix, prolongations, factorise, Smoothing(symmetric=True), cycles)

"""Preconditioned MINRES (Paige and Saunders, 1975), for symmetric matrices that need not be definite."""

import math
from collections.abc import Iterator

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, Status
from cutprecond.solvers.kernels.vectors import update
from cutprecond.solvers.krylov.stopping import Monitor, Outcome, StoppingRule, Verdict
from cutprecond.solvers.operator import Operator
from cutprecond.solvers.system import Apply


def minres(matrix: Operator, rhs: Floats, precondition: Apply, rule: StoppingRule) -> Outcome:
    """Solve A x = b from x = 0. The preconditioner must be symmetric and definite."""
    x = np.zeros(len(rhs))
    if matrix.vanishes(rhs):
        return Outcome(x, Status.CONVERGED, 0, 0.0)
    z = precondition(rhs)
    monitor = Monitor(matrix, rhs, z, rule)
    steps = _steps(matrix, precondition, x, rhs.copy(), z)
    for step in range(1, rule.max_iterations + 1):
        try:
            r, z, exhausted = next(steps)
        except CaseError as error:
            return monitor.outcome(x, error.status, step - 1, str(error))
        monitor.note(matrix.norm(r))
        verdict = monitor.judge(step, x, r, z, 1.0)
        if verdict in (Verdict.CONVERGED, Verdict.STAGNATED):
            return monitor.outcome(x, Status[verdict.name], step)
        if verdict == Verdict.RESTART or exhausted:
            r = rhs - matrix.multiply(x)
            if matrix.vanishes(r):
                return monitor.outcome(x, Status.STAGNATED, step)
            steps = _steps(matrix, precondition, x, r, precondition(r))
    return monitor.outcome(x, Status.MAX_ITERATIONS, rule.max_iterations)


def _steps(
    matrix: Operator, precondition: Apply, x: Floats, r: Floats, z: Floats
) -> Iterator[tuple[Floats, Floats, bool]]:
    """Improve x in place, from its residual r and z = P⁻¹r. Yields both anew, and whether Lanczos has ended.

    The Lanczos vectors are v, with u = P⁻¹v. Each residual is a combination of the last one and the next v.
    """
    beta = remaining = _length(matrix.dot(r, z))
    v = r / beta
    u = z / beta
    before = np.zeros(len(r))
    direction = np.zeros(len(r))
    older = np.zeros(len(r))
    cosine = 1.0  # of the last rotation
    sine = 0.0
    above = far = 0.0  # the next column's two upper entries
    while True:
        following = matrix.multiply(u)
        alpha = matrix.dot(following, u)
        update(following, 1.0, -alpha, v)
        update(following, 1.0, -beta, before)
        next_u = precondition(following)
        beta = _length(matrix.dot(following, next_u), zero=1e-14 * abs(alpha))

        near = cosine * above + sine * alpha
        pivot = cosine * alpha - sine * above
        update(older, -far, -near, direction)
        update(older, 1.0, 1.0, u)
        far = sine * beta
        above = cosine * beta
        length = math.hypot(pivot, beta)
        if not length:
            raise CaseError(Status.STAGNATED, "the matrix is singular, and the system has no solution")
        cosine = pivot / length
        sine = beta / length
        direction, older = older / length, direction
        update(x, 1.0, cosine * remaining, direction)
        remaining *= -sine
        before = v
        v = following / (beta or 1.0)
        u = next_u / (beta or 1.0)
        update(r, sine**2, cosine * remaining, v)
        update(z, sine**2, cosine * remaining, u)
        yield r, z, not beta


def _length(square: float, zero: float = -1.0) -> float:
    """The root of rᵀP⁻¹r, which counts as nothing up to `zero`."""
    if not math.isfinite(square):
        raise CaseError(Status.NON_FINITE, "the matrix or the preconditioner gave a number that is not finite")
    if math.sqrt(abs(square)) <= zero:
        return 0.0
    if square <= 0:
        raise CaseError(Status.INDEFINITE, "the preconditioner is not positive definite")
    return math.sqrt(square)

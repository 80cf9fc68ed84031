"""Flexible GMRES (Saad, 1993), for matrices that are not symmetric or not definite, and preconditioners that vary."""

import math
from collections.abc import Sequence

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import Status
from cutprecond.solvers.kernels.vectors import update
from cutprecond.solvers.krylov.stopping import Monitor, Outcome, StoppingRule, Verdict
from cutprecond.solvers.operator import Operator
from cutprecond.solvers.system import Apply

_LEAST_GAIN = 1e-8
"""A whole cycle that lowers the residual by less than this fraction would only repeat itself."""


def flexible_gmres(matrix: Operator, rhs: Floats, precondition: Apply, rule: StoppingRule, restart: int) -> Outcome:
    """Solve A x = b from x = 0, preconditioned from the right. Each step minimises ‖b − Ax‖₂ within its cycle."""
    x = np.zeros(len(rhs))
    if matrix.vanishes(rhs):
        return Outcome(x, Status.CONVERGED, 0, 0.0)
    monitor = Monitor(matrix, rhs, precondition(rhs) if rule.norm == "preconditioned" else rhs, rule)
    cycle = _Cycle(matrix, x, rhs)
    for step in range(1, rule.max_iterations + 1):
        if not cycle.extend(precondition):
            reason = "the matrix or the preconditioner gave a number that is not finite"
            return monitor.outcome(cycle.solution(), Status.NON_FINITE, step - 1, reason)
        monitor.note(cycle.residual_norm)
        verdict = Verdict.CONTINUE
        if monitor.may_stop(cycle.residual_norm) and monitor.meets_residual(r := cycle.residual()):
            x = cycle.solution()
            verdict = monitor.judge(step, x, r, precondition(r), 1.0)
        if verdict in (Verdict.CONVERGED, Verdict.STAGNATED):
            return monitor.outcome(x, Status[verdict.name], step)
        if verdict == Verdict.RESTART or cycle.length == restart or cycle.exhausted:
            x = cycle.solution()
            before = cycle.initial_norm
            r = rhs - matrix.multiply(x)
            if matrix.vanishes(r):
                return monitor.outcome(x, Status.CONVERGED if rule.norm != "error" else Status.STAGNATED, step)
            if (
                verdict != Verdict.RESTART
                and matrix.norm(r) > (1 - _LEAST_GAIN) * before
                and step < rule.max_iterations
            ):
                return _stalled(monitor, x, step)
            cycle = _Cycle(matrix, x, r)
    return monitor.outcome(cycle.solution(), Status.MAX_ITERATIONS, rule.max_iterations)


def _stalled(monitor: Monitor, x: Floats, step: int) -> Outcome:
    if monitor.at_rounding(x):
        return monitor.outcome(x, Status.CONVERGED, step)
    reason = "a whole cycle gained nothing; raise `solver.restart`, or use a stronger preconditioner"
    return monitor.outcome(x, Status.STAGNATED, step, reason)


class _Cycle:
    """The Arnoldi relation A Z = V H from a start x with residual r, and H's QR factors by Givens rotations."""

    def __init__(self, matrix: Operator, x: Floats, r: Floats) -> None:
        self._matrix = matrix
        self.initial_norm = matrix.norm(r)
        self.exhausted = False  # whether A Z has stopped leading to new directions
        self._start = x
        self._basis = [r / self.initial_norm]
        self._directions: list[Floats] = []
        self._columns: list[Floats] = []  # of the triangular factor
        self._rotations: list[Floats] = []
        self._target = np.array([self.initial_norm])  # Qᵀ‖r‖e₁

    @property
    def length(self) -> int:
        return len(self._directions)

    @property
    def residual_norm(self) -> float:
        return float(abs(self._target[-1]))

    def extend(self, precondition: Apply) -> bool:
        """Take a step, if its numbers are finite."""
        z = precondition(self._basis[-1])
        w = self._matrix.multiply(z)
        column = np.empty(self.length + 2)
        for i, v in enumerate(self._basis):
            column[i] = self._matrix.dot(w, v)
            update(w, 1.0, -column[i], v)
        column[-1] = remainder = self._matrix.norm(w)
        if not np.isfinite(column).all():
            return False
        self.exhausted = remainder <= 1e-14 * np.abs(column).max()
        for i, rotation in enumerate(self._rotations):
            column[i : i + 2] = rotation @ column[i : i + 2]
        if pivot := math.hypot(*column[-2:]):
            cosine, sine = column[-2:] / pivot
            self._rotations.append(np.array([[cosine, sine], [-sine, cosine]]))
            self._target = np.append(self._target[:-1], self._target[-1] * self._rotations[-1][:, 0])
            self._columns.append(np.append(column[:-2], pivot))
            self._directions.append(z)
            w /= remainder or 1.0
            self._basis.append(w)
        return True

    def solution(self) -> Floats:
        weights = self._target[:-1].copy()
        for j, column in reversed(list(enumerate(self._columns))):
            weights[j] /= column[j]
            weights[:j] -= weights[j] * column[:j]
        return _add_combination(self._start.copy(), weights, self._directions)

    def residual(self) -> Floats:
        """b − Ax by the recurrence, without a product."""
        weights = np.append(np.zeros(self.length), self._target[-1])
        for i, rotation in reversed(list(enumerate(self._rotations))):
            weights[i : i + 2] = rotation.T @ weights[i : i + 2]
        return _add_combination(np.zeros(len(self._start)), weights, self._basis)


def _add_combination(total: Floats, weights: Floats, vectors: Sequence[Floats]) -> Floats:
    for weight, vector in zip(weights, vectors, strict=True):
        update(total, 1.0, weight, vector)
    return total

"""Noticing errors that stop falling under refinement, which are the sign of a datum that contradicts `exact`."""

import logging
from collections.abc import Sequence

import numpy as np

from cutprecond.core.columns import Row
from cutprecond.core.errors import CaseError, InputError
from cutprecond.report.results import Results, describe
from cutprecond.study.cases import Case

log = logging.getLogger("cutprecond")

_STALLED_ORDER = 0.1

_ROUNDING = 1e-10
"""A relative error that rounding alone can leave, as the condition numbers are large."""

_SOLVER_SLACK = 10
"""The solver bounds a residual, which a good preconditioner keeps within about this factor of the error."""

_VISIBLE = 1e-5
"""A relative error above this is worth the warning even if a loose tolerance explains it, as the remedy is named."""


def warn_if_stalled(series: Sequence[tuple[Case, Row]]) -> None:
    """Given the rows of one method at one point of the sweep. Refinement near Γ alone may stall for good reason."""
    variant = series[0][0].variant
    keys = list(variant.point)
    lines = [line for line in Results(keys, [row for _, row in series]).by_system if line.get("error_l2")]
    if not lines or variant.spec.refinement.region == "interface":
        return
    order = lines[-1].get("order_l2")
    error = lines[-1]["error_l2"]
    if not (isinstance(order, float) and isinstance(error, float) and abs(order) < _STALLED_ORDER):
        return
    coarsest = next(case for case, _ in series if case.level == lines[0]["level"])
    noise = np.clip(_SOLVER_SLACK * variant.spec.solver.tolerance, _ROUNDING, _VISIBLE)
    if error > noise * _size_of_solution(coarsest):
        log.warning(
            "%s: the L² error has stopped falling; check that `exact` fits every datum that the spec states, "
            "such as `boundary`, and that `solver.tolerance` is small enough",
            describe(lines[-1], [*keys, "method", "level"]),
        )


def _size_of_solution(case: Case) -> float:
    """About the L² norm of `exact`: the error of the zero vector. It is 0 if the case does not fit this process."""
    try:
        with np.errstate(all="ignore"):
            discretisation = case.method.discretise(case.domain({}), case.variant.spec.problem)
            return float(discretisation.measure(np.zeros(discretisation.system.size))["error_l2"])
    except (CaseError, InputError, MemoryError):
        return 0.0

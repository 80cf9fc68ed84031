"""Estimating a solution's errors by its distance from one on a finer mesh."""

from collections.abc import Callable

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.threads import in_order
from cutprecond.methods.solution import Integrand, Solution


def estimate_errors(coarse: Solution, fine: Solution) -> dict[str, float]:
    """The L² norm and the broken H¹ seminorm of their difference, by the coarse mesh's quadrature.

    Each side is compared with itself. The thin strip in which only the coarse mesh has a side is left out.
    """

    def squares(task: Callable[[], Integrand]) -> Floats:
        side, dx, values = task()
        difference = values - fine.at(side, dx.points)
        difference[np.isnan(difference)] = 0
        sums: Floats = np.einsum("ckq,ckq,q->k", difference, difference, dx.weights)
        return sums

    value, *slopes = sum(in_order(squares, coarse.integrands()), np.zeros(1 + coarse.bounds.shape[1]))
    return {"estimate_l2": float(np.sqrt(value)), "estimate_h1": float(np.sqrt(sum(slopes)))}

"""Estimating a solution's errors by its distance from one on a finer mesh."""

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.fem.batches import Batch
from cutprecond.fem.integration import integrate
from cutprecond.methods.solution import Solution


def estimate_errors(coarse: Solution, fine: Solution) -> dict[str, float]:
    """The L² norm and the broken H¹ seminorm of their difference, by the coarse mesh's quadrature.

    Each material is compared with itself. The thin strip in which only the coarse mesh has it is left out.
    """

    def squares(batch: Batch) -> Floats:
        difference = coarse.on(batch) - fine.at(batch.material, batch.points)
        difference[np.isnan(difference)] = 0
        sums: Floats = np.einsum("ckq,ckq,q->k", difference, difference, batch.rule.weights)
        return sums

    value, *slopes = integrate(squares, coarse.region)
    return {"estimate_l2": float(np.sqrt(value)), "estimate_h1": float(np.sqrt(sum(slopes)))}

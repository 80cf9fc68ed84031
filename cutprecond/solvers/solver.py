"""The `solver` section of a spec."""

from typing import Literal

import numpy as np
from pydantic import Field

from cutprecond.core.errors import Status
from cutprecond.core.options import Count, Options, Positive
from cutprecond.solvers.cg import conjugate_gradients
from cutprecond.solvers.inverse import exact_inverse
from cutprecond.solvers.stopping import Outcome, StoppingRule
from cutprecond.solvers.system import Apply, System

EXCUSABLE = (Status.MAX_ITERATIONS, Status.STAGNATED, Status.INDEFINITE)


class Solver(Options):
    """How each linear system is solved. Iterations start from zero."""

    type: Literal["auto", "cg", "direct"] = Field(
        "auto", description="`auto` is CG. `direct` is a sparse factorisation, and takes no preconditioner."
    )
    tolerance: Positive = Field(1e-8, description="The reduction of `norm` at which to stop.")
    absolute: bool = Field(False, description="Stop when `norm` itself is below the tolerance, or has fallen by 1e-12.")
    norm: Literal["preconditioned", "residual", "error"] = Field(
        "preconditioned", description="‖P⁻¹r‖₂, ‖r‖₂, or ‖x − x*‖₂ with x* from an exact solve."
    )
    max_iterations: Count = Field(10_000, description="The iteration limit.")
    allow_unconverged: bool = Field(
        False, description="Exit with 0 despite `max_iterations`, `stagnated` and `indefinite` rows."
    )

    def solve(self, system: System, precondition: Apply) -> Outcome:
        """Solve the system. For `direct`, `precondition` is the factorisation, and CG checks and refines it."""
        if self.type == "direct":
            outcome = conjugate_gradients(system.matrix, system.rhs, precondition, StoppingRule(self.tolerance, 10))
            return outcome._replace(iterations=max(outcome.iterations - 1, 0))
        solution = exact_inverse(system)(system.rhs) if self.norm == "error" and np.any(system.rhs) else None
        rule = StoppingRule(self.tolerance, self.max_iterations, self.norm, self.absolute, solution)
        return conjugate_gradients(system.matrix, system.rhs, precondition, rule)

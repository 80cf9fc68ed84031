"""The `solver` section of a spec."""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from cutprecond.core.errors import Status
from cutprecond.core.options import Count, Options, Positive
from cutprecond.solvers.cg import conjugate_gradients
from cutprecond.solvers.inverse import exact_inverse
from cutprecond.solvers.products import residual
from cutprecond.solvers.stopping import Outcome, StoppingRule
from cutprecond.solvers.system import Iteration, System
from cutprecond.solvers.vectors import norm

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

    def solve(self, system: System, iteration: Iteration) -> Outcome:
        """Solve the system. For `direct` the preconditioner is the factorisation, and CG checks and refines it."""
        rule = StoppingRule(self.tolerance, self.max_iterations, self.norm, self.absolute)
        if self.type == "direct":
            rule = StoppingRule(self.tolerance, 10)
        elif self.norm == "error" and system.rhs.any():
            rule = replace(rule, solution=iteration.reduce(exact_inverse(system)(system.rhs)))
        outcome = conjugate_gradients(iteration.operator, iteration.rhs, iteration.precondition, rule)
        solution = iteration.expand(outcome.solution)
        if solution is not outcome.solution and system.rhs.any():
            outcome = outcome._replace(residual=norm(residual(system.matrix, solution, system.rhs)) / norm(system.rhs))
        return outcome._replace(solution=solution, iterations=max(outcome.iterations - (self.type == "direct"), 0))

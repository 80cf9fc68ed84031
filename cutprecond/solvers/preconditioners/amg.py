"""Algebraic multigrid."""

from typing import ClassVar

from pydantic import Field

from cutprecond.core.options import Count
from cutprecond.solvers.inverse import algebraic_cycle
from cutprecond.solvers.multigrid.algebraic import Coarsening
from cutprecond.solvers.preconditioners.base import BOTH_BACKENDS, PRECONDITIONERS, Preconditioner
from cutprecond.solvers.system import Apply, System


@PRECONDITIONERS.register("amg")
class AlgebraicMultigrid(Preconditioner):
    """V-cycles on PyAMG's default hierarchy, with one symmetric Gauss–Seidel sweep before and after."""

    backends: ClassVar = BOTH_BACKENDS

    kind: Coarsening = Field("aggregation", description="Smoothed aggregation, or Ruge–Stüben coarsening.")
    cycles: Count = Field(1, description="V-cycles per application.")

    def build(self, system: System) -> Apply:
        return algebraic_cycle(system, self.kind, self.cycles)

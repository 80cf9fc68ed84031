"""Algebraic multigrid."""

from typing import Literal

import numpy as np
from pydantic import Field

from cutprecond.core.options import Count
from cutprecond.solvers.algebraic import algebraic_prolongations
from cutprecond.solvers.cycle import Smoothing, VCycle
from cutprecond.solvers.gauss_seidel import inverse_diagonal
from cutprecond.solvers.inverse import factorise
from cutprecond.solvers.preconditioners.base import PRECONDITIONERS, Preconditioner
from cutprecond.solvers.system import Apply, System


@PRECONDITIONERS.register("amg")
class AlgebraicMultigrid(Preconditioner):
    """V-cycles on PyAMG's default hierarchy, with one symmetric Gauss–Seidel sweep before and after."""

    kind: Literal["aggregation", "classical"] = Field(
        "aggregation", description="Smoothed aggregation, or Ruge–Stüben coarsening."
    )
    cycles: Count = Field(1, description="V-cycles per application.")

    def build(self, system: System) -> Apply:
        inverse_diagonal(system.matrix)  # refuse an indefinite matrix before PyAMG stumbles over it
        prolongations = algebraic_prolongations(system.matrix, self.kind)
        return VCycle(system.matrix, prolongations, factorise, np.empty(0, int), Smoothing(symmetric=True), self.cycles)

"""Geometric multigrid on the hierarchy that the method supplies."""

from typing import ClassVar, Literal

from pydantic import Field

from cutprecond.core.options import Count
from cutprecond.solvers.inverse import best_smoothing, geometric_cycle
from cutprecond.solvers.multigrid.cycle import Smoothing
from cutprecond.solvers.preconditioners.base import BOTH_BACKENDS, PRECONDITIONERS, Preconditioner
from cutprecond.solvers.system import Apply, System


@PRECONDITIONERS.register("multigrid")
class Multigrid(Preconditioner):
    """V-cycles with Galerkin coarse matrices. For CutFEM each side is coarsened on its own."""

    backends: ClassVar = BOTH_BACKENDS

    cycles: Count = Field(1, description="V-cycles per application.")
    smoother: Literal["auto", "gauss_seidel", "symmetric"] = Field(
        "auto",
        description="`gauss_seidel` sweeps forward before the coarse correction and backward after it, "
        "`symmetric` both ways each time. `auto` is `gauss_seidel` with extra sweeps at the interface "
        "and on coarse levels.",
    )
    sweeps: Count = Field(1, description="Sweeps before and after the coarse correction.")

    def build(self, system: System) -> Apply:
        if self.smoother == "auto":
            smoothing = best_smoothing(system, self.sweeps)
        else:
            smoothing = Smoothing(self.sweeps, symmetric=self.smoother == "symmetric")
        return geometric_cycle(system, smoothing, self.cycles)

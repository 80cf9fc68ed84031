"""The subspace splitting of Gross and Reusken: equation (7.1) of their paper."""

from typing import ClassVar

from pydantic import Field

from cutprecond.solvers.preconditioners.base import BOTH_BACKENDS, PRECONDITIONERS, Preconditioner
from cutprecond.solvers.preconditioners.blocks import Block, block_jacobi
from cutprecond.solvers.preconditioners.multigrid import Multigrid
from cutprecond.solvers.preconditioners.pointwise import SymmetricGaussSeidel
from cutprecond.solvers.system import Apply, System


@PRECONDITIONERS.register("split")
class Split(Preconditioner):
    """Block Jacobi on the continuous space and the interface band: P⁻¹ = Σ Eᵢ Bᵢ⁻¹ Eᵢᵀ."""

    needs: ClassVar = ("bulk", "band")
    backends: ClassVar = BOTH_BACKENDS

    bulk: Block = Field(default_factory=Multigrid, description="The preconditioner B₀ of the bulk.")
    band: Block = Field(default_factory=SymmetricGaussSeidel, description="The preconditioner B₁ of the band.")

    def build(self, system: System) -> Apply:
        return block_jacobi(system, {"bulk": self.bulk, "band": self.band})

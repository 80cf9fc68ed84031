"""Elman's BFBt preconditioner, as in section 6.1 of Benzi, Feder, Heltai and Mugnaioni."""

from typing import ClassVar

from scipy import sparse

from cutprecond.solvers.factors import factorise
from cutprecond.solvers.inverse import repeated_inverse
from cutprecond.solvers.preconditioners.base import PRECONDITIONERS, Preconditioner
from cutprecond.solvers.saddle.blocks import SADDLE, block_preconditioner
from cutprecond.solvers.saddle.masses import pressure_schur
from cutprecond.solvers.system import Apply, System


@PRECONDITIONERS.register("bfbt")
class Bfbt(Preconditioner):
    """Block triangular, with (CCᵀ)⁻¹CACᵀ(CCᵀ)⁻¹ for the inverse Schur complement on Γ."""

    needs: ClassVar = (SADDLE,)

    @property
    def symmetric(self) -> bool:
        return False

    def build(self, system: System) -> Apply:
        assert system.saddle is not None
        primal = system.saddle.primal
        (*pressures, on_interface) = system.saddle.constraints
        rows = on_interface.matrix
        gram = factorise(sparse.csr_array(rows @ rows.T))
        middle = rows @ primal.matrix @ rows.T
        schur = [*map(pressure_schur, pressures), lambda r: gram(middle @ gram(r))]
        return block_preconditioner(system.saddle, repeated_inverse(primal), schur, triangular=True)

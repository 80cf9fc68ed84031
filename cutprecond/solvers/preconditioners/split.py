"""The subspace splitting of Gross and Reusken: equation (7.1) of their paper."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.solvers.preconditioners.base import PRECONDITIONERS, AnyPreconditioner, Preconditioner
from cutprecond.solvers.preconditioners.multigrid import Multigrid
from cutprecond.solvers.preconditioners.pointwise import SymmetricGaussSeidel
from cutprecond.solvers.products import add_product, multiply
from cutprecond.solvers.system import Apply, System


@PRECONDITIONERS.register("split")
class Split(Preconditioner):
    """Block Jacobi on the continuous space and the interface band: P⁻¹ = Σ Eᵢ Bᵢ⁻¹ Eᵢᵀ."""

    subspaces: ClassVar = ("bulk", "band")

    bulk: AnyPreconditioner = Field(default_factory=Multigrid, description="The preconditioner B₀ of the bulk.")
    band: AnyPreconditioner = Field(
        default_factory=SymmetricGaussSeidel, description="The preconditioner B₁ of the band."
    )

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        for name in self.subspaces:
            if getattr(self, name).subspaces:
                usable = ", ".join(option.name for option in PRECONDITIONERS if not option.subspaces)
                raise InputError(f"a block has no subspaces to split again; these work here: {usable}", (name,))
        return self

    def build(self, system: System) -> Apply:
        blocks = []
        for name in self.subspaces:
            subspace = system.subspaces[name]()
            if subspace.embedding.shape[1]:
                inverse = getattr(self, name).build(system.restrict(subspace))
                blocks.append((subspace.embedding, inverse, subspace.embedding.T.tocsr()))

        def apply(r: Floats) -> Floats:
            z = np.zeros(len(r))
            for embedding, inverse, restriction in blocks:
                add_product(embedding, inverse(multiply(restriction, r)), z)
            return z

        return apply

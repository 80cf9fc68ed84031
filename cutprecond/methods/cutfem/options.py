"""The options of the discrete form."""

from typing import Literal

from pydantic import Field

from cutprecond.core.options import Count, NonNegative
from cutprecond.methods.base import Method


class CutFemOptions(Method):
    degree: Count = Field(1, le=1, description="The polynomial degree.")
    cell: Literal["simplex"] = Field("simplex", description="Box grids are split into Kuhn simplices.")
    nitsche: NonNegative | None = Field(None, description="The Nitsche penalty γ. Left out: 10·degree².")
    ghost: NonNegative = Field(0.1, description="The ghost penalty β.")
    weights: Literal["harmonic", "volume"] = Field(
        "harmonic", description="The weights of the flux average: by the coefficients, or by the cut fractions."
    )
    ghost_form: Literal["jump", "patch"] = Field(
        "jump", description="Penalise jumps of normal derivatives, or the difference of neighbouring polynomials."
    )
    ghost_scaling: Literal["coefficient", "none"] = Field(
        "coefficient", description="Whether each side's ghost penalty is multiplied by its coefficient."
    )
    basis: Literal["sides", "split"] = Field(
        "sides", description="Nodal values on each side, or the paper's continuous part plus band correction."
    )

    @property
    def penalty(self) -> float:
        return 10.0 * self.degree**2 if self.nitsche is None else self.nitsche

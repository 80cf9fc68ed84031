"""What the discontinuous methods have in common."""

from typing import Annotated

from pydantic import Field

from cutprecond.core.errors import InputError
from cutprecond.core.options import FROM_FORMULA
from cutprecond.fem.curved_cut import CurvedCut
from cutprecond.fem.linear_cut import cut_linearly
from cutprecond.mesh.base import Mesh
from cutprecond.methods.base import CuttingMethod, Setting
from cutprecond.methods.dg.parts import Parts, make_parts
from cutprecond.problem import field
from cutprecond.problem.equations import Diffusion

_COARSE = (5000, 100_000, 100_000)
"""A mesh gets one more Gauss point across Γ for each of these cell counts that it is within, since Γ then bends
enough in a cell for the usual rules to err by more than 1e-9."""


class Discontinuous(CuttingMethod):
    degree: Annotated[int, Field(ge=1, le=4), FROM_FORMULA] = Field(
        1, description="The polynomial degree: 1 to 4 in 2D, and 1 to 3 in 3D."
    )

    def check(self, setting: Setting) -> None:
        if self.degree == 4 and setting.dim == 3:
            raise InputError("in 3D the degree is at most 3", ("degree",))


def cut_into_parts(mesh: Mesh, level_set: field.Field, problem: Diffusion) -> tuple[CurvedCut, Parts]:
    cut = CurvedCut(cut_linearly(mesh, level_set), extra_points=sum(mesh.cell_count <= count for count in _COARSE))
    return cut, make_parts(cut, problem)

"""CutFEM from the problem to the system."""

import math
from typing import ClassVar

from cutprecond.core.arrays import Floats
from cutprecond.fem.cut import cut_mesh
from cutprecond.fem.pieces import measure_geometry
from cutprecond.mesh.base import Mesh
from cutprecond.methods.base import METHODS, Discretisation
from cutprecond.methods.cutfem.assembly import assemble
from cutprecond.methods.cutfem.errors import measure_errors
from cutprecond.methods.cutfem.options import CutFemOptions
from cutprecond.methods.cutfem.space import number_unknowns
from cutprecond.methods.cutfem.splitting import copy_across, make_system
from cutprecond.methods.cutfem.terms import Form
from cutprecond.problem.equations import Diffusion
from cutprecond.problem.field import Field


@METHODS.register("cutfem")
class CutFem(CutFemOptions):
    """Continuous elements on each side, joined by Nitsche's method and stabilised by a ghost penalty."""

    default_preconditioner: ClassVar = "multigrid"
    remedy: ClassVar = "raise the penalty `method.nitsche`, or `method.ghost`"

    def discretise(self, mesh: Mesh, level_set: Field, problem: Diffusion) -> Discretisation:
        cut = cut_mesh(mesh, level_set, walls_bound_inside=len(problem.sides) == 1)
        space = number_unknowns(cut, problem, self.degree)
        system = make_system(space, *assemble(Form(space, problem, self)), self.basis)
        volume, surface = measure_geometry(cut)

        def measure(solution: Floats) -> dict[str, float]:
            if self.basis == "split":
                solution = solution + copy_across(space) @ solution
            return measure_errors(space, problem, solution)

        columns = {
            "dofs_bulk": space.bulk,
            "dofs_band": len(space.band_nodes),
            "cut_cells": len(cut.cells),
            "volume": volume,
            "surface": surface,
        }
        remark = "" if len(cut.cells) else "no cell is cut: the whole mesh lies inside"
        return Discretisation(system, columns, measure, remark)

    def memory(self, cells: float, dim: int) -> float:
        return 400 * cells / math.factorial(dim)

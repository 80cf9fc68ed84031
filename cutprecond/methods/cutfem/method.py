"""CutFEM from the problem to the system."""

import math
from typing import ClassVar

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.fem.assembly import gather
from cutprecond.fem.box_cut import BoxCut
from cutprecond.fem.curved_cut import CurvedCut
from cutprecond.fem.cut import Cut
from cutprecond.fem.linear_cut import cut_linearly
from cutprecond.mesh.base import Mesh
from cutprecond.mesh.grid import Grid
from cutprecond.methods.base import METHODS, Discretisation, Setting, describe_cut
from cutprecond.methods.cutfem.assembly import assemble
from cutprecond.methods.cutfem.options import CutFemOptions
from cutprecond.methods.cutfem.sides import refuse_floating
from cutprecond.methods.cutfem.space import number_unknowns
from cutprecond.methods.cutfem.splitting import copy_across, make_system
from cutprecond.methods.cutfem.terms import Form
from cutprecond.methods.errors import measure_errors
from cutprecond.methods.solution import CutSolution
from cutprecond.problem.equations import SIDE_NAMES, Diffusion, Interface, Problem
from cutprecond.problem.field import Field


@METHODS.register("cutfem")
class CutFem(CutFemOptions):
    """Continuous elements on each side, joined by Nitsche's method and stabilised by a ghost penalty."""

    default_preconditioner: ClassVar = "multigrid"
    problems: ClassVar = ("interface", "fictitious")

    @property
    def remedy(self) -> str:
        return "raise the penalty `method.nitsche`, or `method.ghost`"

    def cut_and_discretise(self, mesh: Mesh, level_set: Field, problem: Diffusion) -> Discretisation:
        linear = cut_linearly(mesh, level_set, walls_bound_inside=len(problem.sides) == 1)
        cut: Cut = linear if self.degree == 1 else CurvedCut(linear)
        if self.cell == "box":
            assert isinstance(mesh, Grid)
            cut = BoxCut(mesh.as_boxes(), cut.simplices)
        space = number_unknowns(cut, problem, self.degree)
        form = Form(space, problem, self)
        matrix, rhs = assemble(form)
        if problem.jump is None:
            refuse_floating(space, matrix)
        system = make_system(form, matrix, rhs)
        columns, remark = describe_cut(cut, problem)

        boundary = problem.sides[0].boundary
        if not len(space.fixed_values) and "boundary" in boundary.key and not boundary.is_zero:
            unused = "`problem.boundary` has no effect, as the domain does not meet the box; `value` sets u on Γ"
            remark = "; ".join(filter(None, [remark, unused]))

        def function(solution: Floats) -> CutSolution:
            if self.basis == "split":
                solution = solution + copy_across(space) @ solution
            values = np.concatenate([solution, space.fixed_values])
            return CutSolution(
                cut, space.element, problem, lambda *at: gather(values, space.dofs(*at)), continuous=True
            )

        columns |= {"dofs_bulk": space.bulk, "dofs_band": len(space.band_nodes)}
        return Discretisation(system, columns, lambda x: measure_errors(function(x)), function, remark)

    def check(self, setting: Setting) -> None:
        if self.cell == "box" and not setting.on_grid:
            raise InputError("box cells need `geometry.box` and uniform refinement; use `simplex`", ("cell",))

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return ("bulk", "band", *(SIDE_NAMES if isinstance(problem, Interface) else ()))

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        """About 200 bytes a node, and 16 for each entry of its row. Factorisations come on top."""
        entries = (self.degree + 2) ** dim * (1 if self.cell == "box" else 0.45)
        return float((200 + 16 * entries) * self.degree**dim * cells / math.factorial(dim))

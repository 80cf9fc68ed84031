"""CutFEM from the problem to the system."""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.ranks import Ranks
from cutprecond.fem.box_cut import BoxCut
from cutprecond.fem.curved_cut import CurvedCut
from cutprecond.fem.cut import Cut
from cutprecond.fem.linear_cut import LinearCut, cut_linearly
from cutprecond.mesh.base import Mesh
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.window import make_window
from cutprecond.methods.base import METHODS, Discretisation, Domain, Setting, Share
from cutprecond.methods.cut_description import describe_cut
from cutprecond.methods.cut_solution import AtNodes, CutSolution
from cutprecond.methods.cutfem.assembly import assemble
from cutprecond.methods.cutfem.options import CutFemOptions
from cutprecond.methods.cutfem.penalty import thin_piece_factors
from cutprecond.methods.cutfem.sides import floating_parts, refuse_floating
from cutprecond.methods.cutfem.space import Space, number_unknowns
from cutprecond.methods.cutfem.splitting import copy_across, make_system
from cutprecond.methods.cutfem.terms import Form
from cutprecond.methods.errors import measure_errors
from cutprecond.problem.equations import SIDE_NAMES, Diffusion, Diffusive, Interface, Problem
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
        form = self._form(cut_linearly(mesh, level_set, walls_bound_inside=len(problem.sides) == 1), problem)
        space = form.space
        assembled = assemble(form)
        if problem.jump is None:
            refuse_floating(space, floating_parts(space, assembled.matrix))
        system = make_system(form, assembled)
        columns, remark = _describe(form, space.cut, space.bulk, len(space.band_nodes))
        function = partial(self._function, space, problem, space.cut)
        return Discretisation(system, columns, lambda x: measure_errors(function(x)), function, remark)

    def share(self, domain: Domain, problem: Problem, ranks: Ranks) -> Share:
        from cutprecond.methods.cutfem.sharing import HALO, share_system

        assert isinstance(problem, Diffusive)
        assert isinstance(domain.mesh, Grid)
        window, data = make_window(domain.mesh, ranks, HALO), problem.data(domain.mesh.dim)
        linear = cut_linearly(window, domain.level_set(), walls_bound_inside=len(data.sides) == 1)
        form, own = self._form(linear, data), self._cut(linear.within(window.own_cells))
        system, layout = share_system(form, window)
        bulk = ranks.total(int((layout.own < form.space.bulk).sum()))
        columns, remark = _describe(form, own, bulk, layout.size - bulk)
        function = partial(self._function, form.space, data, own)
        return Share(system, columns, lambda x: measure_errors(function(layout.spread(x))), remark)

    def _cut(self, linear: LinearCut) -> Cut:
        cut = linear if self.degree == 1 else CurvedCut(linear)
        if self.cell == "simplex":
            return cut
        assert isinstance(linear.mesh, Grid)
        return BoxCut(linear.mesh.refined(1, boxes=True), cut)

    def _form(self, linear: LinearCut, problem: Diffusion) -> Form:
        form = Form(number_unknowns(self._cut(linear), problem, self.degree), problem, self)
        if self.nitsche is not None or problem.jump is None:
            return form
        return replace(form, factors=[thin_piece_factors(form, side) for side in form.space.sides])

    def _function(self, space: Space, problem: Diffusion, cut: Cut, solution: Floats) -> CutSolution:
        if self.basis == "split":
            solution = solution + copy_across(space) @ solution
        at_nodes = AtNodes(space.nodes, space.numbers, np.concatenate([solution, space.fixed_values]))
        return CutSolution(cut, space.element, problem, at_nodes.on_cells, at_nodes)

    def check_shared(self, setting: Setting) -> None:
        if self.degree > 1:
            raise InputError("the backend petsc takes only degree 1", ("degree",))
        if not setting.on_grid:
            raise InputError("the backend petsc needs `geometry.box` and uniform refinement")

    def check(self, setting: Setting) -> None:
        if self.cell == "box" and not setting.on_grid:
            raise InputError("box cells need `geometry.box` and uniform refinement; use `simplex`", ("cell",))

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return ("bulk", "band", *(SIDE_NAMES if isinstance(problem, Interface) else ()))

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        """About 200 bytes a node, and 16 for each entry of its row. Factorisations come on top."""
        entries = (self.degree + 2) ** dim * (1 if self.cell == "box" else 0.45)
        return float((200 + 16 * entries) * self.degree**dim * cells / math.factorial(dim))


def _describe(form: Form, cut: Cut, bulk: int, band: int) -> tuple[dict[str, float], str]:
    columns, remark = describe_cut(cut, form.problem)
    boundary = form.problem.sides[0].boundary
    if not cut.mesh.ranks.total(len(form.space.fixed_values)) and "boundary" in boundary.key and not boundary.is_zero:
        unused = "`problem.boundary` has no effect, as the domain does not meet the box; `value` sets u on Γ"
        remark = "; ".join(filter(None, [remark, unused]))
    return columns | {"dofs_bulk": bulk, "dofs_band": band}, remark

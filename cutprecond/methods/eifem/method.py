"""The enriched immersed method from the problem to the system."""

from collections.abc import Sequence
from functools import cache, partial
from typing import ClassVar

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import in_order
from cutprecond.fem.assembly import Assembler, LinearSystem
from cutprecond.fem.cut import INSIDE, OUTSIDE
from cutprecond.fem.inclusions import stiff_side
from cutprecond.fem.linear_cut import cut_linearly
from cutprecond.fem.quadrature import Quadrature
from cutprecond.mesh.base import Mesh
from cutprecond.methods.base import METHODS, Discretisation, Setting
from cutprecond.methods.cut_description import describe_cut
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.methods.eifem.blocks import make_system
from cutprecond.methods.eifem.chords import through_true_roots
from cutprecond.methods.eifem.edges import Segments, list_segments
from cutprecond.methods.eifem.errors import measure_errors
from cutprecond.methods.eifem.flux import raviart_thomas, recover_outflow
from cutprecond.methods.eifem.jumps import check_jumps, refuse_jump
from cutprecond.methods.eifem.options import EifemOptions
from cutprecond.methods.eifem.space import LINEAR, make_space
from cutprecond.methods.eifem.terms import Form
from cutprecond.problem.equations import Diffusion, Problem
from cutprecond.problem.field import Field

_CELLS_PER_BATCH = 10_000


@METHODS.register("eifem")
class Eifem(EifemOptions):
    """Immersed linear elements plus a constant in each triangle, with a locally conservative flux. 2D, no jumps."""

    default_preconditioner: ClassVar = "multigrid"
    dimensions: ClassVar = (2,)
    takes_jumps: ClassVar = False

    @property
    def remedy(self) -> str:
        if self.penalty_rule == "pointwise":
            return "use `method.penalty_rule: safe`, or keep this matrix and solve it with `solver.type: fgmres`"
        return "raise `method.penalty`"

    def cut_and_discretise(self, mesh: Mesh, level_set: Field, problem: Diffusion) -> Discretisation:
        linear = cut_linearly(mesh, level_set)
        exact, roots = through_true_roots(linear, level_set)
        check_jumps(linear, roots, level_set, problem)
        cut = exact if self.roots == "exact" else linear
        form = Form(make_space(cut, problem), problem, self)
        segments = list_segments(form.space)
        assembled, sources = _assemble(form, segments)
        columns, remark = describe_cut(cut, problem)
        measure = partial(measure_errors, form, segments, sources)
        function = partial(_as_function, form, segments)
        system = make_system(form.space, self, assembled, stiff_side(cut, problem))
        return Discretisation(system, columns, measure, function, remark)

    def check(self, setting: Setting) -> None:
        for name in ("jump", "flux_jump"):
            stated = getattr(setting.problem, name)
            if stated and stated.expression.is_constant and stated.expression.value:
                refuse_jump(f"`problem.{name}` is {stated.expression.value:g}", ())

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return "nodal", "constant"

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        return 900.0 * cells


def _assemble(form: Form, segments: Sequence[Segments]) -> tuple[LinearSystem, Floats]:
    """The system, and each cell's ∫f."""
    space, cut = form.space, form.space.cut
    assembler = Assembler(space.size, space.fixed_values, list(in_order(form.dofs, segments)), [])
    assembler.add_up(partial(form.pieces, part) for part in cut.batches(form.load_degree))
    for side in (INSIDE, OUTSIDE):
        assembler.add_up(partial(form.uncut, side, cells) for cells in cut.uncut_batches(side, _CELLS_PER_BATCH))
    sources = assembler.rhs[space.free :].copy()
    assembler.add_up(partial(form.edges, batch) for batch in segments)
    return assembler.finish(), sources


def _as_function(form: Form, segments: Sequence[Segments], solution: Floats) -> CutSolution:
    space, values = form.space, np.concatenate([solution, form.space.fixed_values])
    outflow = cache(partial(recover_outflow, form, segments, values))

    def flux(cells: Ints, dx: Quadrature) -> Floats:
        return raviart_thomas(dx, outflow()[:, cells])[:2]

    return CutSolution(space.cut, LINEAR, form.problem, partial(space.nodal, values), own_flux=flux)

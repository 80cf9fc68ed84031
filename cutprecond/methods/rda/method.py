"""The reconstructed approximation from the problem to the system."""

import math
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.options import FROM_FORMULA, Positive
from cutprecond.core.sparse import symmetrise
from cutprecond.fem.element import lagrange
from cutprecond.fem.inclusions import stiff_side
from cutprecond.mesh.base import Mesh
from cutprecond.methods.base import METHODS, Discretisation, Setting
from cutprecond.methods.cut_description import describe_cut
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.methods.dg.assembly import assemble
from cutprecond.methods.dg.errors import as_function, measure_dg_errors
from cutprecond.methods.dg.method import Discontinuous, cut_into_parts
from cutprecond.methods.dg.slivers import describe_stranded, stranded, trace_bounds
from cutprecond.methods.dg.terms import Form
from cutprecond.methods.rda.constants import hierarchy, make_constants
from cutprecond.methods.rda.patches import make_patches
from cutprecond.problem import field
from cutprecond.problem.equations import Diffusion, Problem
from cutprecond.solvers.differences import DifferenceForm
from cutprecond.solvers.system import System

_PATCH_SIZES = {2: (5, 9, 14, 20), 3: (8, 20, 40)}
_ROW_LENGTHS = {2: (22, 45, 75, 110), 3: (80, 200, 400)}


@METHODS.register("rda")
class Rda(Discontinuous):
    """One unknown in each cell and side, from which a polynomial is fitted on a patch of neighbours."""

    default_preconditioner: ClassVar = "low_order"

    penalty: Positive | None = Field(
        None,
        description="The penalty μ on faces and on Γ. Left out: 4·degree, and more in thin wedges.",
    )
    patch_size: Annotated[int, Field(ge=3, le=500), FROM_FORMULA] | None = Field(
        None,
        description="The cells that a patch starts with; an unstable one grows. "
        "Left out: 5, 9, 14, 20 by degree in 2D, and 8, 20, 40 in 3D.",
    )

    @property
    def remedy(self) -> str:
        return "raise `method.penalty` or `method.patch_size`, or refine the mesh"

    def cut_and_discretise(self, mesh: Mesh, level_set: field.Field, problem: Diffusion) -> Discretisation:
        cut, parts = cut_into_parts(mesh, level_set, problem)
        reconstruction, stability, unmatched = make_patches(parts, self.degree, self._start(mesh.dim))
        patch_is_cut = np.logical_and.reduceat(parts.is_cut[reconstruction.members], reconstruction.starts[:-1])
        slivers = trace_bounds(cut, parts, self.degree) * (stranded(cut, parts) & patch_is_cut & (self.penalty is None))
        form = Form(cut, parts, lagrange(mesh.dim, self.degree), problem, self.penalty or 4.0 * self.degree, slivers)
        blocks, load, row_sums = assemble(form)
        matrix, rhs = reconstruction.project(blocks), reconstruction.apply_transposed(load)
        del blocks
        symmetrise(matrix)

        at_wall = mesh.combine_flags(mesh.on_boundary.view(np.uint8))[parts.cells] > 0
        strip = np.flatnonzero(parts.is_cut | at_wall)
        system = System(
            matrix,
            rhs,
            mesh.dim,
            partial(hierarchy, parts, matrix, stiff_side(cut, problem)),
            near_interface=strip,
            stiff_levels=int(mesh.dim == 2),
            constants=partial(make_constants, form, strip),
            accurate=DifferenceForm(matrix, reconstruction.apply_transposed(row_sums)),
        )

        def measure(solution: Floats) -> dict[str, float]:
            return measure_dg_errors(form, reconstruction.apply(solution))

        def function(solution: Floats) -> CutSolution:
            return as_function(form, reconstruction.apply(solution))

        columns, remark = describe_cut(cut, problem)
        columns |= {"patch_stability": stability, "unmatched_cells": unmatched}
        return Discretisation(system, columns, measure, function, remark, describe_stranded(parts, slivers))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self._start(setting.dim) < (needed := math.comb(self.degree + setting.dim, self.degree)):
            message = f"a polynomial of degree {self.degree} in {setting.dim}D needs at least {needed} cells"
            raise InputError(message, ("patch_size",))

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return ("constants",)

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        """The matrix, and as much again for the patches, the blocks and the vectors."""
        growth = self._start(dim) / _PATCH_SIZES[dim][self.degree - 1]
        return (400 + 24 * _ROW_LENGTHS[dim][self.degree - 1] * growth) * cells

    def _start(self, dim: int) -> int:
        return self.patch_size or _PATCH_SIZES[dim][self.degree - 1]

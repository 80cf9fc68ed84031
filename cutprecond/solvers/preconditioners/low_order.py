"""Preconditioning by the piecewise constant matrix A₀: section 5 of Li, Liu, Yang and Zhao."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import InputError, suggest
from cutprecond.core.options import plain_name
from cutprecond.solvers.factors import factorise
from cutprecond.solvers.inverse import best_cycle, exact_inverse
from cutprecond.solvers.kernels.galerkin import galerkin
from cutprecond.solvers.kernels.gauss_seidel import GaussSeidel
from cutprecond.solvers.kernels.matrix_vector import absolute_product, add_product, residual
from cutprecond.solvers.kernels.schwarz import Schwarz
from cutprecond.solvers.multigrid.cycle import Cycle, Level, Smoothing
from cutprecond.solvers.preconditioners.base import PRECONDITIONERS, Preconditioner
from cutprecond.solvers.system import Apply, Constants, System

_COARSEST = {2: 1500, 3: 5000}
"""By dimension, the unknowns of a level that is solved directly. The paper's coarsest meshes have fewer."""

_DAMPING = {2: 0.25, 3: 0.1}
"""By dimension. It scales the eigenvalues of A₀⁻¹A, which mostly exceed 1, to lie around the strip's, which are 1."""


def _read_switch(given: Any) -> bool | str:
    choices: dict[str, bool | str] = {"auto": "auto", "true": True, "false": False}
    if plain_name(given) not in choices:
        raise InputError(f"unknown choice '{given}'; {suggest(given, choices)}")
    return choices[plain_name(given)]


@PRECONDITIONERS.register("low_order")
class LowOrder(Preconditioner):
    """The inverse of the same form on piecewise constants, with or without exact solves on a strip."""

    needs: ClassVar = ("constants",)

    inverse: Literal["multigrid", "smoothed", "exact"] = Field(
        "multigrid", description="A W-cycle on rediscretised or on smoothed aggregation levels, or an exact solve."
    )
    strip: Annotated[bool | Literal["auto"], BeforeValidator(_read_switch)] = Field(
        "auto",
        description="Solve exactly on the cut cells and those at the box, before and after. "
        "`auto` does so in 2D, sweeps over blocks of them in 3D, and on a mesh file adds a Gauss–Seidel sweep.",
    )

    def build(self, system: System) -> Apply:
        constants = system.extra(Constants)
        inverse = exact_inverse(constants.system) if self.inverse == "exact" else _w_cycle(constants, self.inverse)
        if not self.strip:
            return inverse
        if self.strip != "auto":
            return _with_exact_strip(system, constants.strip, inverse, _DAMPING[2])
        if system.dim == 2:
            inverse = _with_exact_strip(system, constants.strip, inverse, _DAMPING[2])
        else:
            inverse = _between_sweeps(system, Schwarz(system.stored, constants.blocks()), inverse, _DAMPING[3])
        return inverse if constants.on_grid else _between_sweeps(system, GaussSeidel(system.stored), inverse, 1.0)


def _with_exact_strip(system: System, strip: Ints, inverse: Apply, damping: float) -> Apply:
    """An exact solve on the strip, a damped correction, and that solve again."""
    rows = system.matrix[strip]
    solve = factorise(rows[:, strip], definite=system.definite)
    columns = rows.T.tocsr()

    def apply(r: Floats) -> Floats:
        first = solve(r[strip])
        rest = r.copy()
        add_product(columns, -first, rest)
        x = damping * inverse(rest)
        x[strip] += first
        x[strip] += solve(residual(rows, x, r[strip]))
        return x

    return apply


def _between_sweeps(system: System, smoother: GaussSeidel | Schwarz, inverse: Apply, damping: float) -> Apply:
    """A forward sweep, a damped correction, and a backward sweep."""

    def apply(r: Floats) -> Floats:
        x = np.zeros(len(r))
        smoother.forward(x, r)
        x += damping * inverse(residual(system.stored, x, r))
        smoother.backward(x, r)
        return x

    return apply


def _w_cycle(constants: Constants, kind: str) -> Apply:
    """Algorithm 2, or with `smoothed` Algorithm 1. Where the meshes are not nested, V-cycles go on below."""
    system = constants.system
    mass = constants.mass
    levels = []
    bound = (absolute_product(system.matrix, np.ones(len(mass))) / mass).max()  # of D⁻¹A₀, by Gershgorin
    coarser = constants.coarser()
    while system.size > _COARSEST[system.dim] and (step := next(coarser, None)):
        matrix = system.matrix
        prolongation = step.injection
        if kind == "smoothed":
            prolongation = prolongation - sparse.diags_array(1 / (bound * mass), format="csr") @ (matrix @ prolongation)
            system = system.like(galerkin(matrix, prolongation))
            mass = step.injection.T @ mass
            bound = bound / 4
        else:
            system = step.system()
        levels.append(Level(matrix, prolongation, prolongation.T.tocsr(), Smoothing(), 0))
    coarsest = factorise(system.matrix) if system.size <= _COARSEST[system.dim] else best_cycle(system)
    return Cycle(levels, coarsest, visits=2)

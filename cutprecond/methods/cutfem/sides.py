"""The two sides as subdomains: their floating parts, and the matrices that domain decomposition needs."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import InputError
from cutprecond.core.graphs import connected_pieces
from cutprecond.core.stencils import Matrix
from cutprecond.methods.cutfem.assembly import assemble, assemble_coupling, assemble_mass
from cutprecond.methods.cutfem.space import Space
from cutprecond.methods.cutfem.terms import Form
from cutprecond.problem.field import format_point
from cutprecond.solvers.system import System, TwoSides


def floating_parts(space: Space, energy: Matrix) -> Ints:
    """For each unknown, the number of its part if no Dirichlet value holds that part, or else −1.

    A part is a set of unknowns that `energy` connects.
    """
    parts = connected_pieces(energy, np.zeros(space.size, np.int8))
    held = np.zeros(parts.max(initial=-1) + 1, bool)
    cells = space.nodes.cells_around(space.fixed)
    for side in space.sides:
        dofs = space.dofs(side, cells[space.cut.labels[cells] != 1 - side])
        held[parts[space.marked(dofs[:, (dofs >= space.size).any(axis=0)])]] = True
    numbers: Ints = np.where(held, -1, np.cumsum(~held) - 1)[parts]
    return numbers


def refuse_floating(space: Space, parts: Ints) -> None:
    """With only a flux on Γ, a part that does not reach the box has no unique solution."""
    if parts.max(initial=-1) >= 0:
        points = space.nodes.points(space.locate()[0][parts == parts[parts >= 0].min()])
        raise InputError(
            f"the part of the domain around {format_point(points.mean(axis=1))} floats: with only a flux on its "
            "boundary, u is determined up to a constant; give `value` instead, or let the part reach the box",
            ("problem", "flux"),
        )


def make_two_sides(
    form: Form, system: System, restrict: Callable[[sparse.csr_array, Ints], System], change: sparse.csr_array
) -> TwoSides:
    """Assemble the terms apart: at high contrast the weak ones cannot be recovered from their sum."""
    space = form.space
    energy = assemble(form, interface=False)[0].tocsr()
    nodes, sides = space.locate()
    parts = floating_parts(space, energy)
    floating = np.flatnonzero(parts >= 0)
    points = space.nodes.points(nodes[floating])
    low, high = (np.full((parts.max() + 1, len(points)), start) for start in (np.inf, -np.inf))
    np.minimum.at(low, parts[floating], points.T)
    np.maximum.at(high, parts[floating], points.T)

    def mean(coefficient: Floats) -> float:
        return float(np.average(coefficient, weights=space.cut.sizes.surface)) if len(coefficient) else 1.0

    return TwoSides(
        system=system,
        change=change,
        sides=sides,
        on_cut=space.marked(space.cut_dofs()),
        coefficients=[mean(side.coefficient(space.cut.sizes.anchor)) for side in form.problem.sides],
        energy=energy,
        coupling=assemble_coupling(form),
        mass=lambda side: assemble_mass(form, side),
        parts=parts,
        diameters=(high - low).max(axis=1),
        restrict=restrict,
    )

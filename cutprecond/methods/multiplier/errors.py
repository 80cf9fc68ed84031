"""Errors against the exact solution, over the whole box."""

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.threads import in_order
from cutprecond.fem.quadrature import on_cells
from cutprecond.fem.rules import data_degree
from cutprecond.mesh.base import Maps
from cutprecond.methods.multiplier.solution import TreeSolution
from cutprecond.methods.multiplier.terms import Form
from cutprecond.methods.solution import POINTS_PER_BATCH


def measure_errors(solution: TreeSolution) -> dict[str, float]:
    """Those of u in L² and in the H¹ seminorm, and that of p in L² up to a constant in each region."""
    form, space = solution.form, solution.form.space
    if not form.problem.exact:
        return {}
    rule = space.element.cell.rule(data_degree(2 * space.element.degree + 2, space.tree.leaf_count))

    def squares(batch: tuple[slice, Maps]) -> Floats:
        dx, total = on_cells(batch[1], rule), np.zeros(1 + space.tree.dim)
        for difference, pair in zip(solution.on(batch[0], dx), form.problem.exact, strict=True):
            sides = form.sides(pair, dx.points)
            for exact, at in (
                [(pair[0], slice(None))] if sides is None else zip(pair, (sides == 0, sides == 1), strict=True)
            ):
                difference[:, at] -= exact.components(dx.points[:, at])
            total += np.einsum("kq,kq,q->k", difference, difference, dx.weights)
        return total

    batches = space.tree.batches(POINTS_PER_BATCH // len(rule.weights))
    value, *slopes = sum(in_order(squares, batches), np.zeros(1 + space.tree.dim))
    errors = {"error_l2": float(np.sqrt(value)), "error_h1": float(np.sqrt(sum(slopes)))}
    if form.pressures:
        errors["error_pressure"] = _pressure_error(form, solution.pressure)
    return errors


def _pressure_error(form: Form, nodal: Floats) -> float:
    """A jump of p across Γ is balanced by a normal multiplier, so each region has a constant of its own."""
    space, exact = form.pressures, form.problem.pressure
    assert space is not None
    assert exact is not None
    rule, count = space.element.cell.rule(7), 2 * len(form.outline.pieces) + 2

    def moments(means: Floats) -> Floats:
        def within(batch: tuple[slice, Maps]) -> Floats:
            dx = on_cells(batch[1], rule)
            regions = form.outline.regions(dx.points)
            difference = dx.function(space.element, np.ascontiguousarray(nodal[batch[0]].T))[0] - exact(dx.points)
            difference -= means[regions]
            return np.array([np.bincount(regions, dx.weights * difference**power, count) for power in range(3)])

        batches = space.tree.batches(POINTS_PER_BATCH // len(rule.weights))
        return sum(in_order(within, batches), np.zeros((3, count)))

    volumes, sums, _ = moments(np.zeros(count))
    return float(np.sqrt(moments(sums / np.where(volumes > 0, volumes, 1))[2].sum()))

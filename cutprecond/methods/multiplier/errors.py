"""Errors over the whole box: against the exact solution, and in the balance of mass."""

from collections.abc import Callable

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import in_order
from cutprecond.fem.quadrature import on_cells
from cutprecond.fem.rules import Rule, data_degree
from cutprecond.mesh.base import Maps
from cutprecond.methods.multiplier.solution import TreeSolution
from cutprecond.methods.multiplier.terms import Form
from cutprecond.methods.solution import POINTS_PER_BATCH

_LEAK = 0.2
"""A free obstacle gives about 0.1 on 8² cells, and a gap of three cells 0.3."""


def measure(solution: TreeSolution) -> dict[str, float | str]:
    """The errors, and a remark if much of a flow is lost."""
    columns: dict[str, float | str] = {**_errors(solution)}
    if solution.form.pressures and (lost := _leak(solution)) > _LEAK:
        columns["message"] = (
            f"the cells' mass imbalances add up to {lost:.0%} of the flow, so some may leak through Γ, most of all "
            "at narrow gaps; refine, or raise `method.local_refinement`"
        )
    return columns


def _integrate(form: Form, rule: Rule, work: Callable[[tuple[Ints, Maps]], Floats], zero: Floats) -> Floats:
    """Add up some integrals over all batches of leaves, on all ranks."""
    batches = form.space.tree.batches(POINTS_PER_BATCH // len(rule.weights), own=True)
    return form.ranks.total(sum(in_order(work, batches), zero))


def _leak(solution: TreeSolution) -> float:
    """½ Σ |∫ div u| over the cells, relative to ∫|u| / L, which in a channel of length L is its throughput."""
    space = solution.form.space
    rule = space.element.cell.rule(3)

    def sums(batch: tuple[Ints, Maps]) -> Floats:
        dx = on_cells(batch[1], rule)
        u = solution.on(batch[0], dx)
        return np.array([np.abs(dx.measures(np.trace(u[:, 1:]))).sum(), np.linalg.norm(u[:, 0], axis=0) @ dx.weights])

    lost, speed = _integrate(solution.form, rule, sums, np.zeros(2))
    return float(lost / 2 * solution.form.unit / speed) if speed else 0.0


def _errors(solution: TreeSolution) -> dict[str, float]:
    """Those of u in L² and in the H¹ seminorm, and that of p in L² up to a constant in each region."""
    form, space = solution.form, solution.form.space
    if not form.problem.exact:
        return {}
    rule = space.element.cell.rule(data_degree(2 * space.element.degree + 2, space.tree.whole_leaf_count))

    def squares(batch: tuple[Ints, Maps]) -> Floats:
        dx, total = on_cells(batch[1], rule), np.zeros(1 + space.tree.dim)
        for difference, pair in zip(solution.on(batch[0], dx), form.problem.exact, strict=True):
            sides = form.sides(pair, dx.points)
            for exact, at in (
                [(pair[0], slice(None))] if sides is None else zip(pair, (sides == 0, sides == 1), strict=True)
            ):
                difference[:, at] -= exact.components(dx.points[:, at])
            total += np.einsum("kq,kq,q->k", difference, difference, dx.weights)
        return total

    value, *slopes = _integrate(form, rule, squares, np.zeros(1 + space.tree.dim))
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
        def within(batch: tuple[Ints, Maps]) -> Floats:
            dx = on_cells(batch[1], rule)
            regions = form.outline.regions(dx.points)
            difference = dx.function(space.element, np.ascontiguousarray(nodal[batch[0]].T))[0] - exact(dx.points)
            difference -= means[regions]
            return np.array([np.bincount(regions, dx.weights * difference**power, count) for power in range(3)])

        return _integrate(form, rule, within, np.zeros((3, count)))

    volumes, sums, _ = moments(np.zeros(count))
    return float(np.sqrt(moments(sums / np.where(volumes > 0, volumes, 1))[2].sum()))

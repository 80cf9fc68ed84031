"""Errors over the whole box: against the exact solution, and in the balance of mass."""

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.fem.batches import Batch
from cutprecond.fem.integration import integrate
from cutprecond.methods.multiplier.tree_solution import TreeSolution

_LEAK = 0.2
"""A free obstacle gives about 0.1 on 8² cells, and a gap of three cells 0.3."""

_DIVERGENCE_DEGREE = 3
_PRESSURE_DEGREE = 7


def measure(solution: TreeSolution) -> dict[str, float | str]:
    """The errors, and a remark if much of a flow is lost."""
    columns: dict[str, float | str] = {**_errors(solution)}
    if solution.immersion.pressures and (lost := _leak(solution)) > _LEAK:
        columns["message"] = (
            f"the cells' mass imbalances add up to {lost:.0%} of the flow, so some may leak through Γ, most of all "
            "at narrow gaps; refine, or raise `method.local_refinement`"
        )
    return columns


def _leak(solution: TreeSolution) -> float:
    """½ Σ |∫ div u| over the cells, relative to ∫|u| / L, which in a channel of length L is its throughput."""

    def sums(batch: Batch) -> Floats:
        u = solution.on(batch)
        imbalances = batch.rule.measures(np.trace(u[:, 1:]))
        return np.array([np.abs(imbalances).sum(), np.linalg.norm(u[:, 0], axis=0) @ batch.rule.weights])

    lost, speed = integrate(sums, solution.immersion.box(_DIVERGENCE_DEGREE))
    return float(lost / 2 * solution.immersion.unit / speed) if speed else 0.0


def _errors(solution: TreeSolution) -> dict[str, float]:
    """The errors of u in L² and in the H¹ seminorm, and that of p in L², if the exact solution is known."""
    immersion = solution.immersion
    if not immersion.problem.exact:
        return {}

    def squares(batch: Batch) -> Floats:
        differences = solution.on(batch)
        for difference, pair in zip(differences, immersion.problem.exact, strict=True):
            if pair[0].program.equals(pair[1].program):
                difference -= pair[0].components(batch.points)
                continue
            materials = immersion.outline.materials(batch.points)
            for material, exact in enumerate(pair):
                difference[:, materials == material] -= exact.components(batch.points[:, materials == material])
        sums: Floats = np.einsum("ckq,ckq,q->k", differences, differences, batch.rule.weights)
        return sums

    value, *slopes = integrate(squares, immersion.box(2 * immersion.space.element.degree + 2, for_data=True))
    errors = {"error_l2": float(np.sqrt(value)), "error_h1": float(np.sqrt(sum(slopes)))}
    if immersion.pressures:
        errors["error_pressure"] = _pressure_error(solution)
    return errors


def _pressure_error(solution: TreeSolution) -> float:
    """A jump of p across Γ is balanced by a normal multiplier, so each component has a constant of its own."""
    immersion = solution.immersion
    exact = immersion.problem.pressure
    assert exact is not None
    count = 2 * len(immersion.outline.pieces) + 2

    def moments(means: Floats) -> Floats:
        def within(batch: Batch) -> Floats:
            components = immersion.outline.components(batch.points)
            difference = solution.pressure.on(batch)[0, 0] - exact(batch.points) - means[components]
            weights = batch.rule.weights
            return np.array([np.bincount(components, weights * difference**power, count) for power in range(3)])

        return integrate(within, immersion.box(_PRESSURE_DEGREE))

    volumes, sums, _ = moments(np.zeros(count))
    return float(np.sqrt(moments(sums / np.where(volumes > 0, volumes, 1))[2].sum()))

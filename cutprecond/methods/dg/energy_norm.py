"""The errors of a discontinuous solution, with the energy norm ‖·‖_DG of Li, Liu, Yang and Zhao."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.fem.batches import Batch
from cutprecond.fem.functions import DiscreteFunction, SquaredErrors
from cutprecond.fem.integration import integrate
from cutprecond.fem.nitsche import Nitsche, Penalty
from cutprecond.fem.regions import Regions, union
from cutprecond.fem.terms import Term
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.methods.dg.interior_penalty import interior_penalty
from cutprecond.methods.dg.penalties import InterfacePenalty, LargestCoefficients
from cutprecond.methods.error_norms import error_regions


def measure_dg_errors(solution: CutSolution, regions: Regions, largest: LargestCoefficients) -> dict[str, float]:
    """The errors in L², in the broken H¹ seminorm, and in the energy norm, if the exact solution is known.

    That norm is ‖√α ∇(u − uₕ)‖ with the penalty terms of the form at μ = 1, on the form's own `regions`.
    """
    problem = solution.problem
    function = solution.function
    if not problem.exact:
        return {}
    terms = list(interior_penalty(regions, problem, 1.0, largest))
    (on_interface,) = _with_penalty(terms, InterfacePenalty)
    errors = SquaredErrors(function, problem.exact)

    def squares(batch: Batch) -> Floats:
        if len(batch.sides) == 2:
            return np.array([0, 0, _squared_jumps(function, on_interface, batch)])
        law = problem.laws[batch.material]
        l2, h1 = errors(batch)
        if law.coefficient.constant is not None:
            return np.array([l2, h1, law.coefficient.constant * h1])
        slopes = function.on(batch)[0, 1:] - problem.exact[batch.material].components(batch.points)[1:]
        return np.array([l2, h1, (slopes**2).sum(axis=0) * law.scale(batch.points) @ batch.rule.weights])

    finer = error_regions(solution.cut, function.space.element.degree)
    interfaces = union(finer.interface(contact.numbers) for contact in problem.contacts)
    l2, h1, energy = integrate(squares, finer.domain(solution.cut.materials) | interfaces)
    for term in _with_penalty(terms, Penalty):
        if term is not on_interface:
            energy += integrate(partial(_squared_jumps, function, term), term.region)
    return {"error_l2": float(np.sqrt(l2)), "error_h1": float(np.sqrt(h1)), "error_energy": float(np.sqrt(energy))}


def _with_penalty(terms: Iterable[Term], kind: type[Penalty]) -> list[Nitsche]:
    return [term for term in terms if isinstance(term, Nitsche) and term.has_penalty and isinstance(term.penalty, kind)]


def _squared_jumps(function: DiscreteFunction, term: Nitsche, batch: Batch) -> float:
    """∫ s([uₕ] − jump)² on a batch, with the penalty s and the given jump of a term."""
    gap = function.on(batch)[0, 0]
    if len(batch.sides) == 2:
        gap -= function.on(batch, side=1)[0, 0]
    if term.jump is not None:
        gap -= term.jump(batch.points)
    return float(term.penalty_at(batch) * gap**2 @ batch.rule.weights)

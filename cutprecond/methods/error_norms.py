"""The errors of a solution on a cut mesh, against the exact one, over the discrete materials."""

import numpy as np

from cutprecond.cut.cut_mesh import Cut
from cutprecond.cut.rules import data_degree
from cutprecond.fem.functions import SquaredErrors
from cutprecond.fem.integration import integrate
from cutprecond.fem.regions import Regions
from cutprecond.methods.cut_solution import CutSolution


def error_regions(cut: Cut, degree: int) -> Regions:
    """The regions of a cut mesh, with rules for the squared errors of polynomials of a degree."""
    return Regions(cut, data_degree(2 * degree + 2, cut.mesh.whole.cell_count))


def measure_errors(solution: CutSolution) -> dict[str, float]:
    """The L² norm and the broken H¹ seminorm of u − uₕ, if u is known."""
    problem = solution.problem
    if not problem.exact:
        return {}
    regions = error_regions(solution.cut, solution.function.space.element.degree)
    squares = integrate(SquaredErrors(solution.function, problem.exact), regions.domain(range(len(problem.materials))))
    l2, h1 = np.sqrt(squares).tolist()
    return {"error_l2": l2, "error_h1": h1}

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import cutprecond
from cutprecond.solvers import inverse
from cutprecond.solvers.krylov.fgmres import flexible_gmres
from cutprecond.solvers.krylov.stopping import StoppingRule
from cutprecond.solvers.operator import Assembled
from cutprecond.solvers.preconditioners import PRECONDITIONERS
from cutprecond.solvers.solver import Solver
from cutprecond.solvers.spectra import condition as spectra
from support import discretise, solve, spec

PROBLEM = {"coefficient": {"inside": 100}, "source": "exp(x + 2*y)"}
NON_SYMMETRIC = {"type": "eifem", "theta": 1}


@pytest.fixture(scope="module")
def system():
    return discretise(spec(cells=10, problem=PROBLEM, method=NON_SYMMETRIC)).system


def test_each_step_minimises_the_residual_over_the_krylov_space(system):
    matrix, rhs, scaling = system.matrix, system.rhs, 1 / system.matrix.diagonal()
    directions = [scaling * rhs]
    for steps in range(1, 6):
        rule = StoppingRule(1e-12, steps, "residual")
        outcome = flexible_gmres(Assembled(matrix), rhs, lambda r: scaling * r, rule, restart=30)
        best = np.linalg.lstsq(matrix @ np.column_stack(directions), rhs)[1][0] ** 0.5
        assert outcome.residual * np.linalg.norm(rhs) == pytest.approx(best, rel=1e-8)
        directions.append(scaling * (matrix @ directions[-1]))


@pytest.mark.parametrize("norm", ["preconditioned", "residual", "error"])
@pytest.mark.parametrize("restart", [3, 30])
def test_each_rule_stops_at_the_first_step_that_meets_it(system, norm, restart):
    iteration, exact = PRECONDITIONERS.read("auxiliary").prepare(system), spsolve(system.matrix, system.rhs)

    def size(x):
        r = system.rhs - system.matrix @ x
        return np.linalg.norm({"preconditioned": iteration.precondition(r), "residual": r, "error": x - exact}[norm])

    options = {"norm": norm, "restart": restart, "tolerance": 1e-6}
    outcome = Solver(**options).solve(system, iteration)
    earlier = Solver(**options, max_iterations=outcome.iterations - 1).solve(system, iteration)
    assert (outcome.status, earlier.status) == ("converged", "max_iterations")
    assert size(outcome.solution) <= 1e-6 * size(0 * exact) < size(earlier.solution)


def test_a_preconditioner_that_varies(system):
    cycle, random = inverse.best_cycle(system), np.random.default_rng(0)
    rule = StoppingRule(1e-10, 100, "residual")
    outcome = flexible_gmres(Assembled(system.matrix), system.rhs, lambda r: random.uniform(1, 9) * cycle(r), rule, 30)
    assert outcome.status == "converged"
    np.testing.assert_allclose(outcome.solution, spsolve(system.matrix, system.rhs), atol=1e-9)


def test_a_limit_that_is_no_multiple_of_the_restart():
    solver = {"type": "fgmres", "restart": 2, "max_iterations": 3}
    row = cutprecond.run(spec(cells=16, preconditioner="jacobi", solver=solver)).iloc[0]
    assert (row.status, row.iterations) == ("max_iterations", 3)


@pytest.mark.parametrize(
    ("precondition", "restart", "status"),
    [(np.copy, 3, "stagnated"), (np.copy, 9, "converged"), (np.zeros_like, 9, "stagnated"), (np.log, 9, "non_finite")],
)
def test_a_cyclic_shift(precondition, restart, status):
    shift = Assembled(sparse.csr_array(np.roll(np.eye(8), 1, axis=0)))
    with np.errstate(all="ignore"):
        outcome = flexible_gmres(shift, np.eye(8)[0], precondition, StoppingRule(1e-8, 99, "residual"), restart)
    assert outcome.status == status


@pytest.mark.parametrize("cheap", [60, 10_000])
def test_exact_solves_and_the_condition_number_without_symmetry(system, cheap, monkeypatch):
    monkeypatch.setitem(inverse._CHEAP, 2, cheap)
    solution = inverse.exact_inverse(system)(system.rhs)
    np.testing.assert_allclose(solution, spsolve(system.matrix, system.rhs), atol=1e-11)
    assert spectra.condition(system) == pytest.approx(np.linalg.cond(system.matrix.toarray()), rel=1e-2)


def test_it_agrees_with_cg_and_copes_with_extreme_requests():
    by_cg = solve(cells=16, solver={"tolerance": 1e-11}).error_l2[0]
    for tolerance in (1e-11, 1e-18):
        rows = solve(cells=16, preconditioner=["multigrid", "exact"], solver={"type": "fgmres", "tolerance": tolerance})
        np.testing.assert_allclose(rows.error_l2, by_cg, rtol=1e-7)
    assert solve(problem={"exact": 0}, solver={"type": "fgmres"}).iterations[0] == 0
    hopeless = spec(cells=32, problem={"coefficient": {"inside": 1e18}, "source": 1}, solver={"type": "fgmres"})
    assert cutprecond.run(hopeless).status[0] != "converged"

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import fractional_matrix_power

import cutprecond
from cutprecond.solvers.krylov.minres import minres
from cutprecond.solvers.krylov.stopping import StoppingRule
from cutprecond.solvers.operator import Assembled
from cutprecond.solvers.preconditioners.rational import inverse_root_fractions, root_inverse
from cutprecond.solvers.spectra.eigenvalues import dense
from support import solve, spec

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.standard_normal((40, 40))
MATRIX += MATRIX.T
RHS, SCALING = RANDOM.standard_normal(40), RANDOM.uniform(1, 3, 40)


def run(rule, precondition=lambda r: SCALING * r):
    return minres(Assembled(sparse.csr_array(MATRIX)), RHS, precondition, rule)


def test_each_step_minimises_the_residual_in_the_preconditioners_norm():
    directions, root = [SCALING * RHS], np.sqrt(SCALING)
    for steps in range(1, 7):
        basis = np.column_stack(directions)
        best = basis @ np.linalg.lstsq(root[:, None] * MATRIX @ basis, root * RHS)[0]
        np.testing.assert_allclose(run(StoppingRule(1e-12, steps, "residual")).solution, best, atol=1e-9)
        directions.append(SCALING * (MATRIX @ directions[-1]))


@pytest.mark.parametrize("norm", ["residual", "preconditioned"])
@pytest.mark.parametrize("tolerance", [1e-4, 1e-10, 1e-18])
def test_converged_means_a_small_true_residual(norm, tolerance):
    outcome = run(StoppingRule(tolerance, 1000, norm))
    assert outcome.status == "converged"
    assert np.linalg.norm(RHS - MATRIX @ outcome.solution) < max(3 * tolerance, 1e-13) * np.linalg.norm(RHS)


def test_faulty_preconditioners():
    rule = StoppingRule(1e-8, 99, "residual")
    assert run(rule, lambda r: (SCALING - 2) * r).status == "indefinite"
    assert run(rule, lambda r: np.nan * r).status == "non_finite"


def test_it_solves_definite_systems_too():
    by_cg = solve(cells=16).error_l2[0]
    rows = solve(cells=16, preconditioner=["exact", "multigrid"], solver={"type": "minres", "tolerance": 1e-10})
    np.testing.assert_allclose(rows.error_l2, by_cg, rtol=1e-5)
    hopeless = spec(cells=32, problem={"coefficient": {"inside": 1e18}, "source": 1}, solver={"type": "minres"})
    assert cutprecond.run(hopeless).status[0] != "converged"


@pytest.mark.parametrize("largest", [10, 1e5, 1e10])
def test_the_rational_approximation(largest):
    (weights, shifts), x = inverse_root_fractions(largest), np.geomspace(1, largest, 500)
    assert min(weights.min(), shifts.min()) > 0
    np.testing.assert_allclose((weights / (x[:, None] + shifts)).sum(axis=1), x**-0.5, rtol=1e-5)


def test_the_root_of_a_laplacian():
    neighbours = np.roll(np.eye(30), 1, axis=0) + np.roll(np.eye(30), -1, axis=0)
    stiffness, mass = 30 * (2 * np.eye(30) - neighbours), (4 * np.eye(30) + neighbours) / 180
    expected = fractional_matrix_power(np.linalg.solve(mass, stiffness + mass), 0.5) @ np.linalg.inv(mass)
    found = dense(root_inverse(sparse.csr_array(stiffness), sparse.csr_array(mass)), 30)
    np.testing.assert_allclose(found, expected.real, atol=1e-5 * abs(expected).max())

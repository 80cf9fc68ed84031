"""The fast paths of large grids, against their plain counterparts."""

import numpy as np
import pytest
from scipy import sparse

import cutprecond
from cutprecond.core import stencils, tabulation
from cutprecond.core.graphs import connected_rows
from cutprecond.core.stencils import StencilMatrix
from cutprecond.core.tabulation import add_rows, as_stencils
from cutprecond.core.threads import using_threads
from cutprecond.fem.grid import whole_boxes
from cutprecond.problem import machine_code
from cutprecond.solvers.inverse import best_cycle
from cutprecond.solvers.kernels.galerkin import galerkin
from cutprecond.solvers.kernels.gauss_seidel import GaussSeidel
from cutprecond.solvers.kernels.matrix_vector import absolute_product, multiply, residual
from support import SPHERE, discretise, field, shaped, spec, without_timings

DISC = {"type": "circle", "center": [0.05, -0.1], "radius": 0.3}
BALL = {"type": "sphere", "center": [0.05, -0.1, 0], "radius": 0.2}
POLYNOMIAL = {"type": "interface", "coefficient": {"inside": 5, "outside": 1}, "exact": "exp(x - y) * (y^2 + 1)"}
STUDIES = {
    "linear": spec(cells=[301, 37], problem=POLYNOMIAL),
    "cubic": spec(cells=[33, 20], method={"degree": 3}),
    "boxes": spec(cells=31, method={"degree": 2, "cell": "box", "basis": "split"}, problem=POLYNOMIAL),
    "space": spec(SPHERE.replace("0.6", "0.3"), dim=3, cells=[38, 14, 13], problem=POLYNOMIAL),
    "fictitious": spec(cells=70, problem={"type": "fictitious", "exact": "exp(x)*y"}),
    "poisson": shaped(DISC, cells=50, problem={"type": "immersed", "exact": "exp(x)*y"}),
    "stokes": shaped(DISC, cells=24, problem={"type": "stokes", "source": ["y", 0]}),
    "stokes_3d": shaped(BALL, dim=3, cells=[11, 5, 5], problem={"type": "stokes", "source": ["y", 0, 0]},
                        method={"local_refinement": 0, "segments": 4}),
}  # fmt: skip


def fast_paths_from(monkeypatch, size):
    for module, name in ((tabulation, "WORTH_IT"), (machine_code, "WORTH_IT"), (whole_boxes, "_FROM_CELLS")):
        monkeypatch.setattr(module, name, size)


@pytest.mark.parametrize("name", STUDIES)
def test_stencils_act_like_csr(name, monkeypatch):
    fast_paths_from(monkeypatch, 0)
    system = discretise(STUDIES[name]).system
    system = system.saddle.primal if system.saddle else system
    plain = system.matrix
    fast = system.stored if isinstance(system.stored, StencilMatrix) else as_stencils(plain)
    x, b = np.random.default_rng(0).normal(size=(2, system.size))
    assert fast.runs.periods.any()
    assert (fast.nnz, fast.shape) == (plain.nnz, plain.shape)
    np.testing.assert_array_equal(fast.diagonal(), plain.diagonal())
    np.testing.assert_array_equal(residual(fast, x, b), residual(plain, x, b))
    np.testing.assert_array_equal(absolute_product(fast, x), absolute_product(plain, x))
    np.testing.assert_array_equal(connected_rows(fast, x > 0), connected_rows(plain, x > 0))
    np.testing.assert_allclose(GaussSeidel(fast).solve(b, 2), GaussSeidel(plain).solve(b, 2), rtol=1e-7, atol=1e-10)

    some, y = np.flatnonzero(x > 0), x.copy()
    GaussSeidel(fast, some, natural=True).symmetric(y, b)
    x[some] += GaussSeidel(plain[some][:, some], natural=True).solve((b - plain @ x)[some], 1)
    np.testing.assert_allclose(y, x, rtol=1e-7, atol=1e-10)

    few = sparse.random_array(plain.shape, density=20 / system.size**2, rng=0, format="csr")
    assert (add_rows(fast, few).tocsr() != plain + few).nnz == 0
    prolongation = next(system.hierarchy.prolongations())
    assert (galerkin(fast, prolongation).tocsr() != galerkin(plain, prolongation)).nnz == 0
    for transfer in (prolongation, prolongation.T.tocsr()):
        u = x[: transfer.shape[1]]
        np.testing.assert_array_equal(multiply(as_stencils(transfer), u), multiply(transfer, u))


@pytest.mark.parametrize("name", STUDIES)
def test_the_fast_paths_change_no_result(name, monkeypatch):
    rows = []
    for size in (0, np.inf):
        fast_paths_from(monkeypatch, size)
        rows.append(without_timings(cutprecond.run(STUDIES[name] | {"solver": {"tolerance": 1e-11}})).iloc[0])
    fast, plain = rows
    assert (fast.status, fast.dofs) == ("converged", plain.dofs)
    assert abs(fast.iterations - plain.iterations) <= 1
    if "exact" in STUDIES[name]["problem"]:
        assert (fast.error_l2, fast.error_h1) == pytest.approx((plain.error_l2, plain.error_h1), rel=1e-4)


def test_a_galerkin_product_computes_few_of_the_rows_that_are_copies(monkeypatch):
    system, computed = discretise(spec(cells=700)).system, []
    monkeypatch.setattr(
        "cutprecond.solvers.kernels.galerkin.as_stencils",
        lambda rows, *at: computed.extend(at) or as_stencils(rows, *at),
    )
    coarse = galerkin(system.stored, next(system.hierarchy.prolongations()))
    assert 0 < sum(map(len, computed)) < 0.2 * coarse.shape[0]


def test_threads_change_no_bit_on_a_large_grid():
    found = []
    for threads in (1, 3):
        with using_threads(threads):
            discretisation = discretise(spec(cells=700))
            assert isinstance(discretisation.system.stored, StencilMatrix)
            x = best_cycle(discretisation.system)(discretisation.system.rhs)
            found.append((x.tobytes(), discretisation.measure(x)))
    assert found[0] == found[1]


@pytest.mark.parametrize("key", ["source", "exact"])
def test_an_undefined_formula_is_named_in_whole_boxes(key, monkeypatch):
    fast_paths_from(monkeypatch, 0)
    problem = {"type": "interface", key: "sqrt(hypot(x - 0.8, y - 0.8) - 0.1)"} | (
        {"source": 1} if key == "exact" else {}
    )
    with pytest.raises(cutprecond.InputError, match=rf"problem.{key}.*undefined or infinite at \(x, y\) = \(0.[78]"):
        cutprecond.run(spec(cells=32, problem=problem))


@pytest.mark.parametrize(
    "text",
    ["x", "3", "x*y*z + x/y - z", "exp(x*y)", "sqrt(x) + abs(y)", "min(sqrt(x), y)", "max(y, sqrt(x))", "sin(x)"],
)
def test_machine_code_agrees_with_the_interpreter(text):
    points = np.random.default_rng(0).normal(size=(3, 1003)) * np.logspace(-2, 2, 1003)
    points[:, :3] = [[0, np.inf, np.nan], [0, -1, 1], [1, 1, 1]]
    program = field(text).program
    compiled = machine_code.with_machine_code(program)
    assert bool(compiled.instructions[0, 1]) == ("sin" not in text)
    np.testing.assert_allclose(compiled.run(points)[0], program.run(points)[0], rtol=1e-15)


def test_a_matrix_is_not_expanded_beyond_the_memory(monkeypatch):
    monkeypatch.setattr(stencils, "installed_memory", lambda: 1e7)
    rows = cutprecond.run(spec(cells=400, preconditioner=["multigrid", "split", "amg"]))
    assert list(rows.status) == ["converged", "converged", "too_large"]
    assert "the default preconditioner does without" in rows.message[2]

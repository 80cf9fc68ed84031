import numpy as np
import pandas as pd
import pytest

import cutprecond
from cutprecond import InputError
from cutprecond.solvers.preconditioners import PRECONDITIONERS
from support import CIRCLE, SPHERE, beside_published, discretise, on_square_mesh, solve, spec, without_timings

TIGHT = {"tolerance": 1e-13}
ERRORS = ["error_l2", "error_h1", "error_flux", "error_divergence"]
VARIANTS = [
    {"type": "eifem"},
    {"type": "eifem", "theta": 0, "roots": "exact"},
    {"type": "eifem", "theta": 1, "penalty_rule": "pointwise"},
]
PAPER = {"type": "eifem", "penalty_rule": "pointwise", "roots": "exact"}


def kinked(level_set, along, inside=1000):
    """Linear on each side of a straight Γ, with no jumps. `along` is linear, and constant across Γ."""
    exact = {"inside": f"({level_set})/{inside} + {along}", "outside": f"{level_set} + {along}"}
    return {"coefficient": {"inside": inside}, "exact": exact}


def radial(inside, radius=0.4):
    """The paper's solution."""
    cube = "(x^2 + y^2)^1.5"
    exact = {"inside": f"{cube}/{inside}", "outside": f"{cube} + (1/{inside} - 1)*{radius}^3"}
    return {"coefficient": {"inside": inside}, "exact": exact}


@pytest.mark.parametrize("inside", [1e-3, 1000])
@pytest.mark.parametrize(
    ("level_set", "along", "cells"),
    [
        ("x - 0.5", "y", 8),
        ("0.5 - x", "y", 8),
        ("x - y", "x + y", 8),
        ("y - x", "x + y", 8),
        ("x + y - 1", "x - y", 8),
        ("x - 0.3", "y", 10),
        ("x + 0.3*y - 0.61", "y - 0.3*x", 8),
        ("x - 0.5*y - 0.25", "2*y + x", [12, 4]),
    ],
)
def test_patch(level_set, along, cells, inside):
    problem = kinked(level_set, along, inside)
    rows = solve(level_set, box=(0, 1), cells=cells, problem=problem, method=VARIANTS, solver=TIGHT)
    size = max(1, 1 / inside)
    assert rows.error_l2.max() < 1e-10 * size
    assert rows.error_h1.max() < 1e-9 * size


@pytest.mark.parametrize("inside", [0.01, 10, 1000])
def test_patch_on_obtuse_triangles(inside):
    line = "x + 0.3*y - 0.21"
    data = spec(line, problem=kinked(line, "y - 0.3*x", inside), method=VARIANTS[:2], solver=TIGHT)
    assert cutprecond.run(on_square_mesh(data, "0..2")).error_h1.max(skipna=False) < 1e-7


@pytest.mark.parametrize(("level_set", "surface"), [("x - 0.5", 1), ("y - x", 2**0.5), ("x + 0.3*y - 0.61", 1.09**0.5)])
def test_a_constant_flux_is_recovered_exactly(level_set, surface):
    row = solve(level_set, box=(0, 1), problem=kinked(level_set, "1"), method="eifem", solver=TIGHT).iloc[0]
    assert row[ERRORS].max() < 1e-8
    assert row.surface == pytest.approx(surface)


@pytest.mark.parametrize("inside", [1e-3, 1000])
def test_slivers(inside):
    widths = [sign * 10.0**-power for power in range(2, 17, 2) for sign in (1, -1)]
    sweep = {"parameters": {"eps": 0}, "sweep": {"eps": widths}, "solver": {"tolerance": 1e-12}}
    line = "x - 0.5 - eps"
    rows = solve(line, box=(0, 1), cells=16, problem=kinked(line, "y", inside), method=VARIANTS[:2], **sweep)
    assert rows.error_l2.max() < 1e-9 * max(1, 1 / inside)
    assert rows.iterations.max() <= 25
    np.testing.assert_allclose(rows.volume[::2], 0.5 + np.array(widths), atol=1e-10)


def variable_problem():
    """u = φ·g/α + c has no jumps, whatever the coefficients."""
    alpha = {"inside": "(10 + 5*sin(x + y))", "outside": "(1 + x^2)"}
    exact = {side: f"((x - 0.5)^2 + y^2 - 0.49)*cos(x + 2*y)/{a} + 1" for side, a in alpha.items()}
    return {"coefficient": alpha, "exact": exact}


@pytest.mark.parametrize("mesh", ["grid", "stretched", "file"])
def test_orders_with_variable_coefficients_and_an_interface_that_meets_the_box(mesh):
    cells = [9, 3] if mesh == "stretched" else 8
    data = spec("hypot(x - 0.5, y) - 0.7", cells=cells, levels=[3, 5], problem=variable_problem(), method=VARIANTS)
    rows = cutprecond.run(on_square_mesh(data, [2, 4]) if mesh == "file" else data)
    assert set(rows.status) == {"converged"}
    last = rows[rows.level == rows.level.max()]
    assert last.order_l2.min() > 1.85
    assert last[["order_h1", "order_flux", "order_divergence"]].min().min() > 0.9


@pytest.mark.parametrize("roots", ["linear", "exact"])
def test_a_circle_through_vertices(roots):
    method = {"type": "eifem", "roots": roots}
    rows = solve("hypot(x, y) - 0.5", cells=20, levels=[0, 2], problem=radial(1000, 0.5), method=method)
    assert (rows.order_l2[1], rows.order_h1[1]) == pytest.approx((2, 1), abs=0.1)
    assert rows.surface[1] == pytest.approx(np.pi, rel=1e-3)


def test_exact_roots_lie_on_the_interface():
    """So two level sets of one circle give the same chords."""
    areas = [
        solve(level_set, cells=16, problem={"source": 1}, method={"type": "eifem", "roots": "exact"}).volume[0]
        for level_set in (CIRCLE, "(x^2 + y^2)^3 - 0.6^6")
    ]
    assert areas[0] == pytest.approx(areas[1], rel=1e-12)
    assert 0 < np.pi * 0.36 - areas[0] < 0.01


@pytest.mark.parametrize(("inside", "bound"), [(1e-3, 1e-10), (1, 1e-10), (1000, 1e-10), (1e6, 1e-7)])
def test_conservation_needs_no_exact_solution(inside, bound):
    problem = {"coefficient": {"inside": inside}, "source": "exp(x + 2*y)", "boundary": "x*y"}
    rows = solve("hypot(x - 0.5, y) - 0.7", cells=32, problem=problem, method=VARIANTS[:2], solver=TIGHT)
    assert rows.conservation.max() < bound
    assert "error_flux" not in rows
    loose = solve("hypot(x - 0.5, y) - 0.7", cells=32, problem=problem, method="eifem", solver={"tolerance": 1e-5})
    assert loose.conservation[0] > 100 * rows.conservation.max()


@pytest.mark.parametrize("inside", [1e-6, 1, 1e6])
@pytest.mark.parametrize("mesh", [8, [9, 3], [24, 2], "file"], ids=str)
def test_the_default_form_is_symmetric_and_definite(inside, mesh):
    for x, y, radius in np.random.default_rng(0).uniform([-0.5, -0.5, 0.5], [0.5, 0.5, 0.9], (5, 3)):
        data = spec(f"hypot(x - {x}, y - {y}) - {radius}", cells=mesh, problem={"coefficient": {"inside": inside}})
        data["method"] = "eifem"
        matrix = discretise(on_square_mesh(data, 1) if mesh == "file" else data).system.matrix.toarray()
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        assert abs(matrix - matrix.T).max() < 1e-12
        assert np.linalg.eigvalsh(matrix)[0] > 0


@pytest.mark.parametrize("inside", [1e-6, 1e-3, 1, 1e3, 1e6])
def test_the_default_counts_are_robust_and_flat(inside):
    preconditioners = ["multigrid", "auxiliary", {"type": "auxiliary", "blocks": "exact", "label": "exact"}]
    options = {"method": "eifem", "preconditioner": preconditioners, "solver": {"tolerance": 1e-7}}
    rows = solve("hypot(x, y) - 0.4", cells=32, levels=[0, 2], problem=radial(inside), **options)
    counts = rows.pivot(index="level", columns="preconditioner", values="iterations")
    assert counts.max().max() <= 18
    assert (counts.loc[2] <= counts.loc[0] + 2).all()
    assert (counts.auxiliary <= counts.exact + 2).all()


@pytest.mark.parametrize("options", [{"sweeps": 0}, {}, {"sweeps": 2, "blocks": "amg"}, {"blocks": "exact"}], ids=str)
def test_auxiliary_is_symmetric_and_definite(options):
    system = discretise(spec(cells=12, problem=radial(100, 0.6), method="eifem")).system
    apply = PRECONDITIONERS.read({"type": "auxiliary", **options}).build(system)
    matrix = np.column_stack([apply(unit) for unit in np.eye(system.size)])
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-11)
    assert np.linalg.eigvalsh(matrix)[0] > 0


def test_every_plain_preconditioner_gives_the_same_solution():
    names = ["none", "jacobi", "sgs", "exact", "amg", "multigrid", "auxiliary"]
    rows = solve(problem=radial(10, 0.6), method=VARIANTS[:2], preconditioner=names, solver={"tolerance": 1e-10})
    for _, group in rows.groupby("method"):
        np.testing.assert_allclose(group.error_flux, group.error_flux.iloc[0], rtol=1e-6)


def test_an_indefinite_matrix_is_reported_with_the_remedy():
    data = spec("hypot(x, y) - 0.4", cells=32, problem=radial(1000), method=PAPER)
    assert (np.linalg.eigvalsh(discretise(data).system.matrix.toarray()) < 0).sum() == 2
    rows = cutprecond.run(data | {"preconditioner": ["multigrid", "auxiliary", "exact", "amg"]})
    assert set(rows.status) == {"indefinite"}
    assert rows.message.str.contains("penalty_rule: safe.*fgmres").all()
    direct, iterative = (cutprecond.run(data | {"solver": {"type": name}}).iloc[0] for name in ("direct", "fgmres"))
    assert "not positive definite" in direct.message
    assert (direct.error_flux, iterative.error_flux) == pytest.approx((0.7338, 0.7338), rel=1e-3)
    weak = cutprecond.run(spec(problem={"source": 1}, method={"type": "eifem", "penalty": 0.1})).iloc[0]
    assert (weak.status, "method.penalty" in weak.message) == ("indefinite", True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem": {"jump": 1}}, "problem.jump.*take jumps: cut"),
        ({"problem": {"flux_jump": "x"}}, r"flux_jump.*\[α∂ₙu\] = .*take jumps: cut"),
        ({"problem": {"exact": {"inside": "x", "outside": "x + 1e-5"}}}, r"\[u\] = -1e-05.*take jumps: cut"),
        ({"problem": {"exact": "x", "coefficient": {"inside": 1.001}}}, r"exact.*\[α∂ₙu\] = "),
        ({"level_set": "x", "problem": {"jump": "sin(4*pi*y)"}}, r"\[u\] = "),
        ({"level_set": SPHERE, "dim": 3}, "does not solve 3D interface problems; these do: cut"),
        ({"problem": {"type": "fictitious"}}, "these do: cutdg, cutfem"),
        ({"preconditioner": "split"}, "these do: amg, auxiliary"),
        ({"method": "cutfem", "preconditioner": "auxiliary"}, "does not work with cutfem"),
        ({"method": VARIANTS[1], "solver": {"type": "cg"}}, "these work: auto, fgmres, direct"),
        ({"method": {"type": "eifem", "theta": 2}}, "theta"),
        ({"preconditioner": {"type": "auxiliary", "blocks": "auxiliary"}}, "blocks: a block has no subspaces"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        cutprecond.run(spec(**{"problem": {"source": 1}, "method": "eifem", **changes}))


@pytest.mark.parametrize(("size", "centre"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_other_units(size, centre):
    def run(size, centre):
        parameters = {"r": f"hypot(x - {centre}, y - {centre}) / {size}"}
        problem = {"coefficient": {"inside": 10}, "exact": {"inside": "(r^2 - 0.25)/10", "outside": "r^2 - 0.25"}}
        box = (centre - size, centre + size)
        return solve("r - 0.5", box=box, cells=21, parameters=parameters, problem=problem, method=VARIANTS[:2])

    plain, scaled = run(1, 0), run(size, centre)
    assert list(scaled.iterations) == list(plain.iterations)
    np.testing.assert_allclose(scaled[ERRORS[:3]], plain[ERRORS[:3]] * [size, 1, 1], rtol=1e-5)


def test_degenerate_geometries():
    def run(level_set, **options):
        return cutprecond.run(spec(level_set, **{"problem": {"exact": "x - 2*y"}, "method": "eifem", **options}))

    whole = run("x^2 + y^2 - 9", solver=TIGHT).iloc[0]
    assert (whole.cut_cells, whole.error_h1 < 1e-10, "no cell is cut" in whole.message) == (0, True, True)
    assert run("x^2 + y^2 + 1").status[0] == "unresolved"
    assert run("x - 0.3", cells=1, solver=TIGHT).error_h1[0] < 1e-10
    speck = run(
        "hypot(x - 0.06, y - 0.06) - 0.02", levels="1..4", problem={"coefficient": {"inside": 1e3}, "source": 1}
    )
    assert list(speck.status) == ["unresolved"] + ["converged"] * 3
    assert speck.iterations.max() <= 15
    union = "min(max(abs(x - 0.3) - 0.1, abs(y - 0.5) - 0.3), max(abs(x - 0.5) - 0.3, abs(y - 0.5) - 0.1))"
    row = run(union, box=(0, 1), cells=20, solver=TIGHT).iloc[0]
    assert (row.volume, row.surface, row.error_h1) == pytest.approx((0.2, 2.4, 0), abs=0.06)
    assert run(CIRCLE, cells=37, problem=radial(1000, 0.6)).iterations[0] <= 15


def test_it_agrees_with_cutfem_on_a_locally_refined_mesh():

    data = spec("hypot(x, y) - 0.4", cells=8, levels=3, problem=radial(100), method=["cutfem", "eifem"])
    data["refinement"]["region"] = "interface"
    rows = cutprecond.run(data)
    assert rows.error_h1[1] == pytest.approx(rows.error_h1[0], rel=0.05)


def test_results_do_not_depend_on_threads():
    data = spec(cells=200, problem=radial(10, 0.6), method=VARIANTS[:2], solver={"tolerance": 1e-4})
    one, three = (without_timings(cutprecond.run(data, threads=threads)) for threads in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)


# Not the paper's values: they come from a separate NumPy implementation of the method, which shares no code with
# cutprecond, and which reproduces the paper's other columns to three digits. It is not part of this project.
SECOND_OPINION_FLUX = [7.528e-2, 3.757e-2, 1.840e-2, 9.141e-3]  # levels 0 to 3, with the inside coefficient 10
SECOND_OPINION_L2 = {  # levels 0 to 2, by the inside coefficient, integrated with a rule of high degree
    1: [2.814e-3, 7.237e-4, 1.835e-4],
    10: [2.920e-3, 7.485e-4, 1.902e-4],
    100: [2.900e-3, 7.390e-4, 1.900e-4],
    1000: [2.913e-3, 7.576e-4, 1.892e-4],
}


def test_the_papers_errors():
    rows = beside_published("jo_kwak_lee_errors").set_index(["parameters.beta_in", "level"])
    assert len(rows) == 24
    # Table 4 prints Table 6's fluxes again, and Table 8 its last one, so these seven say nothing about our values.
    rows.loc[10, "error_flux_paper"] = np.nan
    rows.loc[(1000, 5), "error_flux_paper"] = np.nan
    np.testing.assert_allclose(rows.error_flux[10][:4], SECOND_OPINION_FLUX, rtol=0.01)
    for column in ERRORS[1:]:
        assert (rows[column] / rows[f"{column}_paper"] - 1).abs().max() < 0.01
    assert rows.conservation.max() < 1e-10
    assert (rows.error_l2 / rows.error_l2_paper).max() < 1.26
    for inside, errors in SECOND_OPINION_L2.items():
        np.testing.assert_allclose(rows.error_l2[inside][:3], errors, rtol=0.01)
    assert rows.order_l2.min() > 1.9


def test_the_papers_counts():
    rows = beside_published("jo_kwak_lee_iterations").query("preconditioner == 'GS1'")
    assert len(rows) == 18
    assert (rows.iterations <= np.where(rows["parameters.beta_out"] <= 100, 15, 30)).all()


def test_a_flux_that_the_tolerance_leaves_leaky_draws_a_warning():
    exact = {"inside": "(x^2 + y^2 - 0.25)*exp(x) + 1", "outside": "(x^2 + y^2 - 0.25)*exp(x)/1e8 + 1"}
    options = {"cells": 16, "problem": {"coefficient": {"outside": 1e8}, "exact": exact}, "method": "eifem"}
    assert "not conservative" in solve("hypot(x, y) - 0.5", **options).message[0]
    assert "not conservative" not in str(solve("hypot(x, y) - 0.5", solver=TIGHT, **options).message[0])

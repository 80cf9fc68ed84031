import numpy as np
import pytest

import cutprecond
from cutprecond.cut.cutting import cut_mesh
from cutprecond.fem.assembly import assemble
from cutprecond.fem.grid import whole_boxes
from cutprecond.fem.regions import Regions
from cutprecond.fem.spaces.continuous import ContinuousSpace
from cutprecond.methods.cutfem.method import fixed_on_walls
from cutprecond.study.loading import load_study
from support import CIRCLE, SMOOTH, SPHERE, discretise, on_square_mesh, partition, solve, spec

TIGHT = {"tolerance": 1e-13}
LINEAR = {"inside": "1 + 2*x - y", "outside": "3*y - x/2"}
VARIABLE = {"inside": "10 + 5*sin(x + y)", "outside": "1 + x^2"}
METHODS = [{}, {"weights": "volume"}, {"ghost_form": "patch"}, {"basis": "split"}]


def patch_problem(kind, inside=1000):
    if kind == "fictitious":
        return {"type": kind, "exact": "x - y"}
    return {"type": kind, "coefficient": {"inside": inside, "outside": 1}, "exact": LINEAR}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["interface", "fictitious"])
@pytest.mark.parametrize(
    ("level_set", "n"),
    [
        ("x - 0.5", 8),
        ("0.5 - x", 8),
        ("x - y", 8),
        ("y - x", 8),
        ("x - 0.3", 10),
        ("x + 0.3*y - 0.61", 8),
        ("sqrt((x - 0.5)^2 + (y - 0.5)^2) - 0.25", 20),
        ("max(abs(x - 0.5), abs(y - 0.5)) - 0.5", 8),
        ("max(abs(x - 0.5), abs(y - 0.5)) - 0.25", 8),
        ("x^2 + y^2 - 9", 8),
    ],
)
def test_patch(dim, kind, level_set, n):
    methods = [{"label": str(i), **options} for i, options in enumerate(METHODS)]
    rows = solve(level_set, box=(0, 1), dim=dim, cells=n, problem=patch_problem(kind), method=methods, solver=TIGHT)
    assert rows.error_l2.max() < 1e-9
    assert rows.error_h1.max() < 1e-8


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["interface", "fictitious"])
def test_slivers(dim, kind):
    widths = [sign * 10.0**-power for power in range(2, 17, 2) for sign in (1, -1)]
    sweep = {"parameters": {"eps": 0}, "sweep": {"eps": widths}, "solver": {"tolerance": 1e-12}}
    rows = solve("x - 0.5 - eps", box=(0, 1), dim=dim, cells=16, problem=patch_problem(kind), **sweep)
    assert rows.error_l2.max() < 1e-9
    assert rows.iterations.max() <= 25
    np.testing.assert_allclose(rows.volume, 0.5 + np.array(widths), atol=1e-10)
    np.testing.assert_allclose(rows.surface, 1)


THIN_PARTS = {
    "island": (2, "min(hypot(x + 0.4, y + 0.4) - 0.3, hypot(x - 0.501, y - 0.5) - 0.003)"),
    "fin": (2, "min(hypot(x + 0.4, y + 0.4) - 0.3, max(abs(y - x) - 0.003, abs(x) - 0.8))"),
    "gap": (2, "max(max(abs(x), abs(y)) - 0.7, 0.003 - abs(y))"),
    "grain": (3, "min(x + 0.4, sqrt((x - 0.5)^2 + y^2 + z^2) - 0.003)"),
}


@pytest.mark.parametrize("part", THIN_PARTS)
@pytest.mark.parametrize("cell", ["simplex", "box"])
def test_parts_much_thinner_than_a_cell(part, cell):
    """The ghost penalty finds no whole cell to lean on there."""
    dim, level_set = THIN_PARTS[part]
    for problem in [{"type": "fictitious"}, *({"coefficient": {"inside": alpha}} for alpha in (1e-6, 1e6))]:
        data = spec(level_set, dim=dim, cells=16 if dim == 2 else 8, problem=problem, method={"cell": cell})
        matrix = discretise(data).system.matrix.toarray()
        scale = np.sqrt(np.diag(matrix))
        assert np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > 0


def test_stated_data_replace_derived_ones():
    """u = x on the left and 2x + 1 on the right of x = 0.3, with α = 3 and 1."""
    exact = {"inside": "x", "outside": "2*x + 1"}
    stated = {
        "coefficient": {"inside": 3},
        "source": 0,
        "boundary": exact,
        "jump": -1.3,
        "flux_jump": 1,
        "exact": exact,
    }
    assert solve("x - 0.3", problem=stated, solver=TIGHT).error_l2[0] < 1e-11
    for name in ("source", "boundary", "jump", "flux_jump"):
        assert solve("x - 0.3", problem=stated | {name: 0.5}).error_l2[0] > 0.01


def test_each_piece_of_a_fictitious_boundary_takes_its_own_datum():
    problem = {"type": "fictitious", "exact": "x - y", "value": "0.3 - y", "boundary": "x - y + (1 - y^2)*(1 + x)"}
    assert solve("x - 0.3", problem=problem, solver=TIGHT).error_l2[0] < 1e-11


@pytest.mark.parametrize(("dim", "levels"), [(2, "3..4"), (3, "1..2")])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["interface", "fictitious"])
def test_orders_with_jumps_and_variable_coefficients(dim, levels, method, kind):
    problem = {"type": kind, "coefficient": VARIABLE, "exact": SMOOTH}
    if kind == "fictitious":
        problem |= {"coefficient": VARIABLE["inside"], "exact": SMOOTH["inside"]}
    last = solve([CIRCLE, SPHERE][dim - 2], dim=dim, levels=levels, problem=problem, method=method).iloc[-1]
    assert last.order_l2 > 1.85
    assert last.order_h1 > 0.93
    assert last.error_l2 < last.h**2


def test_orders_on_a_mesh_file():
    last = cutprecond.run(on_square_mesh(spec(problem={"coefficient": VARIABLE, "exact": SMOOTH}), "2..3")).iloc[-1]
    assert (last.order_l2, last.order_h1) == pytest.approx((2, 1), abs=0.1)


@pytest.mark.parametrize(
    ("level_set", "exact"), [(CIRCLE, "x + y"), ("x", "abs(x)"), ("abs(x) - 0.3", "x*y"), (CIRCLE, "(x^2 + y^2)^1.5")]
)
def test_degenerate_formulas(level_set, exact):
    last = solve(level_set, levels="2..3", problem={"exact": exact}, solver=TIGHT).iloc[-1]
    assert last.error_l2 < 1e-9 or last.order_l2 > 1.9


@pytest.mark.parametrize("coefficient", [{"inside": 10, "outside": 1}, VARIABLE])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("level_set", ["hypot(x + 1, y) - 0.6", "x - y/2", "max(x*y, abs(x) - 0.5)"])
@pytest.mark.parametrize(("degree", "boxes"), [(1, False), (2, False), (3, False), (1, True), (2, True)])
def test_stencil_rows_agree_with_assembly_cell_by_cell(dim, coefficient, level_set, degree, boxes, monkeypatch):
    problem, cells = {"coefficient": coefficient, "exact": SMOOTH}, [12, 16] if dim == 2 else [8, 4, 2]
    case = load_study(spec(dim=dim, cells=cells, problem=problem, method={"degree": degree})).cases[0]
    problem, grid = case.variant.spec.problem.data(dim), case.variant.meshes.domain(0).mesh
    cut = cut_mesh(grid, partition(level_set, dim), 2 * degree + 2, linear=degree == 1, boxes=boxes)
    regions = Regions(cut, 2 * degree + 2)
    space = ContinuousSpace(cut, degree, 2, fixed_on_walls(regions, problem))
    terms = list(case.method.terms(regions, problem))
    monkeypatch.setattr(whole_boxes, "_FROM_CELLS", 0)
    (fast, fast_rhs, fast_sums), (plain, rhs, sums) = (assemble(space, terms, copies=on) for on in (True, False))
    np.testing.assert_allclose([fast_sums, sums], [plain.sum(axis=1)] * 2, atol=1e-9)
    fast = fast.tocsr()
    assert abs(fast - plain).max() < 1e-11
    assert abs(fast - fast.T).max() < 1e-14 * abs(fast).max()
    np.testing.assert_allclose(fast_rhs, rhs, atol=1e-11)


@pytest.mark.parametrize("cells", [[9, 3], [3, 9], [40, 4], [6, 2, 12]])
def test_stretched_cells(cells):
    dim = len(cells)
    ball = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim])
    arguments = {"level_set": f"sqrt({ball}) - 0.42", "box": (0, 1), "dim": dim, "cells": cells}
    assert np.linalg.eigvalsh(discretise(spec(**arguments, levels=3 - dim)).system.matrix.toarray())[0] > 0
    rows = solve(**arguments, levels=[6 - dim, 5 - dim])
    assert rows.order_l2[1] > 1.85
    assert rows.order_h1[1] > 0.93
    assert rows.iterations.max() <= 25


@pytest.mark.parametrize(("size", "centre"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("dim", [2, 3])
def test_other_units(size, centre, dim):
    def run(size, centre):
        return solve(
            "sqrt(X^2 + Y^2) - 0.5",
            box=(centre - size, centre + size),
            dim=dim,
            cells=20,
            parameters={"X": f"(x - {centre}) / {size}", "Y": f"(y - {centre}) / {size}"},
            problem={"coefficient": {"inside": 10}, "exact": {"inside": "sin(2*X)*Y", "outside": "cos(X + Y)"}},
        ).iloc[0]

    plain, scaled = run(1, 0), run(size, centre)
    assert (scaled.dofs, scaled.iterations) == (plain.dofs, plain.iterations)
    assert scaled.error_l2 == pytest.approx(plain.error_l2 * size ** (dim / 2), rel=1e-5)
    assert scaled.error_h1 == pytest.approx(plain.error_h1 * size ** (dim / 2 - 1), rel=1e-5)


SPECK = "sqrt((x - 0.06)^2 + (y - 0.06)^2) - 0.02"


@pytest.mark.parametrize(
    "level_set", [SPECK, f"-({SPECK})", f"({SPECK})*(x + 0.97)", "0.5 - exp(-((x - 0.06)^2 + (y - 0.06)^2)/0.0006)"]
)
def test_a_feature_smaller_than_a_cell(level_set):
    rows = cutprecond.run(spec(level_set, levels="1..5"))
    assert list(rows.status) == ["unresolved"] + ["converged"] * 4
    assert "(0.0" in rows.message[0]
    assert rows.order_l2[:2].isna().all()
    assert rows.iterations.max() <= 15


def test_a_sharp_wedge_is_not_taken_for_a_missed_feature():
    solve("max(abs(y - 0.37*x - 0.013) - 0.1*(x + 0.7), x - 0.8)", levels="1..5")


def test_no_interface():
    row = solve("x^2 + y^2 - 9").iloc[0]
    assert (row.cut_cells, row.volume, row.surface) == (0, 4, 0)
    assert "no cell is cut" in row.message


@pytest.mark.parametrize("kind", ["interface", "fictitious"])
def test_an_empty_domain(kind):
    row = cutprecond.run(spec("x^2 + y^2 + 1", problem={"type": kind})).iloc[0]
    assert row.status == "unresolved"
    assert "from 1 to 3" in row.message

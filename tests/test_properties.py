"""What holds for every method: on random geometries, for mutated specs, and on the solvers' hard inputs."""

import copy
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cutprecond
from support import shaped, spec, without_timings

CUTTING = {
    "cutfem": "cutfem",
    "cutfem_2": {"type": "cutfem", "degree": 2},
    "cutfem_box": {"type": "cutfem", "cell": "box"},
    "eifem": "eifem",
    "rda": "rda",
    "cutdg": "cutdg",
}
DISC = {"type": "circle", "center": [0.03, -0.02], "radius": 0.55}


def shapes(dim):
    """Nested combinations. The round numbers put faces, corners and tangents on the grid's vertices."""
    number = st.sampled_from([-0.5, -0.25, 0.0, 0.125, 0.5]) | st.floats(-0.8, 0.8)
    size, point = st.sampled_from([0.25, 0.5]) | st.floats(0.15, 0.7), st.lists(number, min_size=dim, max_size=dim)
    ball = st.builds(dict, type=st.just("circle" if dim == 2 else "sphere"), center=point, radius=size)
    box = st.builds(
        lambda centre, sides: {"type": "box", "lower": (centre - sides).tolist(), "upper": (centre + sides).tolist()},
        point.map(np.array),
        st.lists(size, min_size=dim, max_size=dim),
    )
    kinds = st.sampled_from(["union", "union", "difference", "intersection"])
    return st.recursive(
        ball | box, lambda of: st.builds(dict, type=kinds, of=st.tuples(of, of).map(list)), max_leaves=4
    )


def check_patch(data):
    """A linear function comes out right, or the row says why not."""
    row = cutprecond.run(data | {"solver": {"tolerance": 1e-11}}).iloc[0]
    message = str(row.get("message", ""))
    assert row.status in ("converged", "unresolved"), message
    if row.status == "converged":
        defect = re.search(r"errs by (\S+)\.", message)
        assert row.error_h1 < (100 * float(defect[1]) if defect else 1e-4)


@pytest.mark.parametrize("method", CUTTING)
@settings(max_examples=30)
@given(shapes(2), st.integers(8, 24))
def test_random_plane_geometries(method, shape, cells):
    check_patch(
        shaped(shape, cells=cells, method=CUTTING[method], problem={"type": "interface", "exact": "1 + x - 2*y"})
    )


@pytest.mark.parametrize("method", ["cutfem_2", "rda", "cutdg"])
@pytest.mark.parametrize(
    ("centre", "radius", "lower", "upper", "cells"),
    [
        ([-0.5, -0.5], 0.25, [-0.75, -0.25], [-0.25, 0.25], 8),
        ([0.5, -0.25], 0.5, [0, 0], [1, 1], 16),
        ([-0.5, -0.25], 0.25, [-0.25, -0.33], [0.75, 0.67], 16),
    ],
)
def test_a_circle_that_meets_a_box_on_mesh_faces(method, centre, radius, lower, upper, cells):
    shape = [{"type": "circle", "center": centre, "radius": radius}, {"type": "box", "lower": lower, "upper": upper}]
    check_patch(shaped(shape, cells=cells, method=CUTTING[method], problem={"type": "interface", "exact": "x - 2*y"}))


@pytest.mark.parametrize("method", ["cutfem_2", "rda", "cutdg"])
def test_a_tip_that_barely_enters_a_cell(method):
    lens = [([0.25, -0.7603], 0.5), ([-0.25, -0.25], 0.25)]
    shape = {"type": "intersection", "of": [{"type": "circle", "center": c, "radius": r} for c, r in lens]}
    row = cutprecond.run(shaped(shape, cells=24, method=CUTTING[method], problem={"exact": "x - 2*y"})).iloc[0]
    assert row.error_h1 < 1e-5


@settings(max_examples=30)
@given(shapes(3), st.integers(6, 12), st.sampled_from([1e-3, 1, 1e3]), st.booleans())
def test_random_solids_with_jumps(shape, cells, inside, fictitious):
    exact = {"inside": "1 + x - 2*y + z", "outside": "3*x + y"}
    problem = {"type": "interface", "coefficient": {"inside": inside, "outside": 1}, "exact": exact}
    problem = {"type": "fictitious", "exact": exact["inside"]} if fictitious else problem
    check_patch(shaped(shape, dim=3, cells=cells, problem=problem))


@settings(max_examples=30)
@given(shapes(2))
def test_the_multiplier_solves_or_refuses_random_geometries(shape):
    try:
        check_patch(shaped(shape, box=(-1.6, 1.6), cells=16, problem={"type": "immersed", "exact": "1 + x - 2*y"}))
    except cutprecond.InputError as error:
        assert "geometry.shape" in str(error)


FULL = [
    shaped(
        {"type": "difference", "of": [DISC, {"type": "box", "lower": [0, 0], "upper": [1, 1]}]},
        method=[{"type": "cutfem", "degree": 1, "ghost": 0.1}, {"type": "rda", "degree": 1}],
        preconditioner=[{"type": "multigrid", "sweeps": 1}],
        solver={"tolerance": 1e-8, "max_iterations": 50},
        sweep={"problem.coefficient.inside": [1, 10]},
    ),
    shaped(
        [DISC, {"type": "curve", "x": "0.7 + 0.2*cos(2*pi*t)", "y": "0.7 + 0.2*sin(2*pi*t)"}],
        problem={"type": "stokes", "boundary": ["1 - y^2", 0], "source": [0, "x"]},
        method={"type": "multiplier", "grad_div": 10},
        preconditioner={"type": "augmented_lagrangian", "weight": 10, "inner": "multigrid"},
    ),
    spec(
        problem={"type": "interface", "coefficient": {"inside": "a", "outside": 1}, "source": 1, "boundary": "x"},
        parameters={"a": 5},
        levels=[0, 1],
        method={"type": "eifem", "penalty": 10},
        preconditioner={"type": "auxiliary", "sweeps": 1},
        measure=["condition"],
    ),
]
VALUES = [None, 0, -1, 2, 0.5, 1e-300, 1e300, float("nan"), True, "", "x", "1/0", "sqrt(x)", "exact", "cutdg", "box"]
VALUES += [[], {}, [0], [[]], [1, 2, 3], {"inside": 1}, {"type": "union"}]


def places(node, path=()):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*path, key)
        yield from places(child, (*path, key))


@settings(max_examples=300)
@given(st.sampled_from([(data, path) for data in FULL for path in places(data)]), st.sampled_from(VALUES))
def test_a_mutated_spec_is_solved_or_explained(place, value):
    data = node = copy.deepcopy(place[0])
    *parents, last = place[1]
    for key in parents:
        node = node[key]
    node[last] = value
    try:
        rows = cutprecond.run(data)
    except cutprecond.InputError as error:
        assert re.match(r"spec: \w", str(error))
        return
    assert not rows.get("message", rows.status).astype(str).str.contains(r"\w+Error").any()
    assert (rows.residual[rows.status == "converged"] < 1e-2).all()


EVERY = {name: {"method": method, "problem": {"type": "interface"}} for name, method in CUTTING.items()}
EVERY |= {name: {"problem": {"type": name}} for name in ("immersed", "stokes")}


def driven(name, **options):
    problem = EVERY[name]["problem"] | {"source": [1, "x"] if name == "stokes" else "1 + x"}
    return shaped(DISC, **EVERY[name] | {"problem": problem}, **options)


@pytest.mark.parametrize("name", EVERY)
def test_no_data_give_zero_in_no_steps(name):
    rows = cutprecond.run(shaped(DISC, levels="0..1", **EVERY[name]))
    assert rows[["status", "iterations", "residual"]].to_numpy().tolist() == [["converged", 0, 0]] * 2
    assert rows.estimate_l2[0] == 0


@pytest.mark.parametrize("name", EVERY)
def test_a_level_that_is_too_large_spares_the_others(name):
    assert list(cutprecond.run(driven(name, levels=[0, 1, 20])).status) == ["converged", "converged", "too_large"]


@pytest.mark.parametrize("name", EVERY)
def test_odd_stretched_grids_and_no_drift(name):
    both = cutprecond.run(driven(name, cells=[37, 13], levels="0..1"), threads=1)
    alone = cutprecond.run(driven(name, cells=[37, 13], levels=1), threads=2)
    assert list(both.status) == ["converged"] * 2
    assert both.iterations.max() <= 70
    shared = without_timings(alone).dropna(axis=1)
    assert shared.iloc[0].to_dict() == both[shared.columns].iloc[1].to_dict()

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutprecond.cut.box_cut import BoxCut
from cutprecond.cut.curved_cut import CurvedCut
from cutprecond.cut.curved_rules import CurvedRules
from cutprecond.cut.cut_mesh import INSIDE, INTERFACE, OUTSIDE
from cutprecond.cut.linear_cut import cut_linearly
from cutprecond.cut.quadrature import on_cells
from cutprecond.cut.rules import ReferenceCell
from cutprecond.mesh.grid import Grid
from support import field


def curved(text, dim, n):
    return CurvedCut(cut_linearly(Grid([-1] * dim, [1] * dim, [n] * dim), field(text)))


def ball(radius, centre):
    return f"sqrt({' + '.join(f'({axis} - {c})^2' for axis, c in zip('xyz', centre, strict=False))}) - {radius}"


def assert_measures_a_ball(radius, centre):
    dim = len(centre)
    surface = 2 * np.pi * radius * (2 * radius) ** (dim - 2)
    assert curved(ball(radius, centre), dim, 20).measure() == pytest.approx((surface * radius / dim, surface), abs=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("radius", "centre"),
    [(0.5, 0), (0.6, 0), (0.6 + 1e-8, 0), (0.497, 0), (0.501, 0.05), (0.551, 0.05)],
    ids=["through vertices", "tangent", "nearly tangent", "diagonal cut twice", "generic", "edge cut twice"],
)
def test_circles_and_spheres(dim, radius, centre):
    assert_measures_a_ball(radius, [centre] * dim)


@given(radius=st.floats(0.2, 0.8), x=st.floats(0, 0.1), y=st.floats(0, 0.1))
@settings(max_examples=150)
def test_any_circle(radius, x, y):
    assert_measures_a_ball(radius, [x, y])


def test_a_star():
    area = np.pi * (0.5**2 + 0.14**2 / 2)
    assert curved("hypot(x, y) - 0.5 - 0.14*sin(5*atan2(y, x))", 2, 40).measure()[0] == pytest.approx(area, abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("boxes", [False, True])
def test_the_pieces_fill_each_cell_and_obey_the_divergence_theorem(dim, boxes):
    cut = curved(f"min({ball(0.55, [0.02, 0.01, 0.03][:dim])}, 9)", dim, 12)
    cut = BoxCut(cut.mesh.refined(1, boxes=True), cut) if boxes else cut
    inside, outside, ds = cut.pieces(slice(None), 4, (INSIDE, OUTSIDE, INTERFACE))
    rule, f = ReferenceCell(dim, boxes).rule(4), field("(1 + x - y)^4")
    whole = on_cells(inside.maps, rule)
    np.testing.assert_allclose(
        sum(dx.measures(f(dx.points)) for dx in (inside, outside)), whole.measures(f(whole.points)), rtol=1e-9
    )
    assert min(dx.weights.min() for dx in (inside, outside, ds)) >= 0
    uncut = on_cells(cut.mesh.maps(np.flatnonzero(cut.labels == INSIDE)), rule)
    divergence = sum(dx.weights @ (3 * dx.points[0] ** 2) for dx in (inside, uncut))
    assert ds.weights @ (ds.points[0] ** 3 * ds.normals[0]) == pytest.approx(divergence, abs=1e-7)


def test_faces_use_the_same_code():
    rules = CurvedRules(field(ball(0.5, [0, 0, 0])).expressions[0], 3)
    triangle = rules.on_simplices(np.array([[-2, 2, 0], [-1, -1, 2], [0.3, 0.3, 0.3]])[:, :, None], 2)
    assert 12 * triangle.weights[triangle.regions == INSIDE].sum() == pytest.approx(np.pi * 0.16, abs=1e-6)
    edge = CurvedRules(field(ball(0.5, [0, 0])).expressions[0], 2).on_simplices(
        np.array([[-1, 2], [0.3, 0.3]])[:, :, None], 2
    )
    assert 3 * edge.weights[edge.regions == INSIDE].sum() == pytest.approx(0.8)


@pytest.mark.parametrize("left", [0.2, 0.4], ids=["overlapping", "abutting"])
@pytest.mark.parametrize("n", [20, 70, 37, 35])
def test_corners(left, n):
    union = f"min(max(0.2 - x, x - 0.4, 0.2 - y, y - 0.8), max({left} - x, x - 0.8, 0.4 - y, y - 0.6))"
    assert curved(union, 2, n).measure() == pytest.approx((0.2, 2.4), rel=1e-8)


def test_a_cylinder_with_sharp_rims_that_touches_grid_planes():
    cylinder = curved("max(hypot(x, y) - 0.5, abs(z) - 0.45)", 3, 8)
    assert cylinder.measure() == pytest.approx((0.225 * np.pi, 1.4 * np.pi), rel=2e-4)

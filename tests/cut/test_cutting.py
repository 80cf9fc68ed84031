import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutprecond.cut.flat_pieces import INSIDE, INTERFACE, OUTSIDE, on_pieces
from cutprecond.cut.linear_cut import cut_linearly
from cutprecond.cut.quadrature import on_cells, on_faces
from cutprecond.cut.rules import ReferenceCell, simplex_rule
from cutprecond.fem.element import lagrange
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.simplices import SimplexMesh
from support import field, measures

ALL = slice(None)


def unit_grid(dim, n):
    return Grid([0] * dim, [1] * dim, [n] * dim)


@pytest.mark.parametrize("dim", [2, 3])
@given(data=st.data())
def test_the_pieces_of_a_simplex_fill_it(dim, data):
    value = st.sampled_from([-1, -0.3, -1e-9, 0, 1e-9, 0.7, 2])
    values = np.array(
        data.draw(st.lists(value, min_size=dim + 1, max_size=dim + 1).filter(lambda v: min(v) < 0 < max(v)))
    )
    corners = np.eye(dim, dim + 1, 1) + np.random.default_rng(1).uniform(-0.2, 0.2, (dim, dim + 1))
    mesh = SimplexMesh(corners, np.arange(dim + 1)[:, None])
    maps, fitted = mesh.maps(np.array([0])), np.zeros((dim + 1, 1), bool)
    whole = on_cells(maps, simplex_rule(dim, 4))
    pieces = [on_pieces(maps, values[:, None], fitted, side, 4) for side in (INSIDE, OUTSIDE)]
    quartic = field("(1 + x - 2*y)^4")
    assert sum(dx.weights @ quartic(dx.points) for dx in pieces) == pytest.approx(whole.weights @ quartic(whole.points))
    for sign, dx in zip((-1, 1), pieces, strict=True):
        assert dx.weights.min() >= 0
        assert (sign * values @ lagrange(dim, 1).values(dx.reference) >= -1e-15).all()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("radius", [0.25, 0.3, 0.37])
def test_divergence_theorem(dim, radius):
    ball = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim])
    cut = cut_linearly(Grid([0] * dim, [1] * dim, [8, 12, 10][:dim]), field(f"sqrt({ball}) - {radius}"))
    ds = cut.in_cells(ALL, 3, INTERFACE)
    volumes = (
        cut.in_cells(ALL, 2, INSIDE),
        on_cells(cut.mesh.maps(np.flatnonzero(cut.labels == 0)), simplex_rule(dim, 2)),
    )
    for axis in range(dim):
        flux = ds.weights @ (ds.points[axis] ** 3 * ds.normals[axis])
        assert flux == pytest.approx(sum(dx.weights @ (3 * dx.points[axis] ** 2) for dx in volumes), rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scale", [1, -1, 1e-20, -1e20])
@pytest.mark.parametrize(
    ("plane", "n", "volume", "surface"),
    [("x - 0.5", 8, 0.5, 1), ("x - y", 8, 0.5, math.sqrt(2)), ("x - 0.3", 10, 0.3, 1)],
)
def test_an_interface_along_faces_counts_once(dim, scale, plane, n, volume, surface):
    cut = cut_linearly(unit_grid(dim, n), field(f"{scale} * ({plane})"))
    assert measures(cut) == pytest.approx((volume if scale > 0 else 1 - volume, surface), rel=1e-13)
    assert cut.fitted.any(axis=0).all()


def test_scaling_the_level_set_changes_nothing():
    grid = Grid([-1, -1], [1, 1], [20, 20])
    first, *others = (cut_linearly(grid, field(f"{scale} * (sqrt(x^2 + y^2) - 0.5)")) for scale in (1, 1e-12, 3e9))
    assert (first.values == 0).any()
    for cut in others:
        np.testing.assert_array_equal(cut.labels, first.labels)


def rectangle(x0, x1, y0, y1):
    return f"max({x0} - x, x - {x1}, {y0} - y, y - {y1})"


@pytest.mark.parametrize("left", [0.2, 0.4], ids=["overlapping", "abutting"])
def test_shapes_that_share_an_edge(left):
    union = field(f"min({rectangle(0.2, 0.4, 0.2, 0.8)}, {rectangle(left, 0.8, 0.4, 0.6)})")
    assert measures(cut_linearly(unit_grid(2, 10), union)) == pytest.approx((0.2, 2.4))
    cut = cut_linearly(unit_grid(2, 257), union)
    ds = cut.in_cells(ALL, 0, INTERFACE)
    assert measures(cut) == pytest.approx((0.2, 2.4), rel=0.01)
    np.testing.assert_allclose(ds.normals @ ds.weights, 0, atol=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
def test_face_rules_close_each_cell(dim):
    maps = Grid([0] * dim, [1, 2, 3][:dim], [1] * dim).maps(np.arange(2))
    faces = [on_faces(maps, np.full(2, face), ReferenceCell(dim, box=False), 2) for face in range(dim + 1)]
    flux = sum(ds.weights @ (ds.points * ds.normals).sum(axis=0) for ds in faces)
    assert flux == pytest.approx(dim * maps.determinant.sum() / math.factorial(dim))

"""The cut by the true geometry: closed forms of volumes and areas, and the divergence theorem on every piece."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from cutprecond.cut.exact.exact_cut import ExactCut
from cutprecond.cut.quadrature import on_cells
from cutprecond.cut.rules import ReferenceCell
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.simplices import SimplexMesh
from cutprecond.problem.branches import Branches
from cutprecond.problem.winding import WindingNumbers
from support import cuboid, field, measures, partition, tetrahedra

PI = np.pi
TRICYLINDER = 16 - 128**0.5


def cut_by(text, dim, n, degree=4, **options):
    return ExactCut(Grid([-1] * dim, [1] * dim, [n] * dim), partition(text, dim), degree, **options)


def ball(radius, centre):
    return f"sqrt({' + '.join(f'({axis} - {c})^2' for axis, c in zip('xyz', centre, strict=False))}) - {radius}"


def assert_measures_a_ball(radius, centre):
    dim = len(centre)
    surface = 2 * PI * radius * (2 * radius) ** (dim - 2)
    assert measures(cut_by(ball(radius, centre), dim, 20)) == pytest.approx((surface * radius / dim, surface), abs=1e-7)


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
    area = PI * (0.5**2 + 0.14**2 / 2)
    assert cut_by("hypot(x, y) - 0.5 - 0.14*sin(5*atan2(y, x))", 2, 40).volume(0) == pytest.approx(area, abs=1e-9)


@pytest.mark.parametrize("left", [0.2, 0.4], ids=["overlapping", "abutting"])
@pytest.mark.parametrize("n", [20, 70, 37, 35])
def test_corners(left, n):
    union = f"min(max(0.2 - x, x - 0.4, 0.2 - y, y - 0.8), max({left} - x, x - 0.8, 0.4 - y, y - 0.6))"
    assert measures(cut_by(union, 2, n)) == pytest.approx((0.2, 2.4), rel=1e-13)


def rounded_box(dim, half, radius):
    """The usual signed distance, whose kinks lie within a square root."""
    beyond = [f"abs({axis}) - {half}" for axis in "xyz"[:dim]]
    outer = " + ".join(f"max({term}, 0)^2" for term in beyond)
    return f"sqrt({outer}) + min(max({', '.join(beyond)}), 0) - {radius}"


SOLIDS = {
    "diamond": ("abs(x) + abs(y) - 0.7", 2, 0.98, 2.8 * 2**0.5),
    "thin ring": ("abs(hypot(x, y) - 0.6) - 1e-4", 2, 2.4e-4 * PI, 2.4 * PI),
    "rounded square": (rounded_box(2, 0.4, 0.2), 2, 1.28 + 0.04 * PI, 3.2 + 0.4 * PI),
    "step": ("y - 0.3*sign(x - 0.1)", 2, 1.94, 2.6),
    "tiny disc": (f"min(x + 0.7, {ball(1e-3, [0.63, 0.71])})", 2, 0.6 + 1e-6 * PI, 2 + 2e-3 * PI),
    "octahedron": ("abs(x) + abs(y) + abs(z) - 0.7", 3, 4 / 3 * 0.343, 4 * 3**0.5 * 0.49),
    "cylinder": ("max(hypot(x, y) - 0.5, abs(z) - 0.45)", 3, 0.225 * PI, 1.4 * PI),
    "two balls": (f"min({ball(0.5, [0.2, 0, 0])}, {ball(0.5, [-0.2, 0, 0])})", 3, PI * (1 / 3 - 0.072), 1.4 * PI),
    "touching balls": (f"min({ball(0.4, [0.43, 0, 0])}, {ball(0.4, [-0.37, 0, 0])})", 3, 0.512 * PI / 3, 1.28 * PI),
    # Steinmetz's solid of three cylinders has vertices at which three curved members meet.
    "tricylinder": ("max(hypot(x, y), hypot(y, z), hypot(z, x)) - 0.7", 3, TRICYLINDER * 0.343, TRICYLINDER * 1.47),
}


@pytest.mark.parametrize("n", [8, 11])
@pytest.mark.parametrize("name", SOLIDS)
def test_each_branch_of_a_formula_cuts_on_its_own(name, n):
    text, dim, volume, surface = SOLIDS[name]
    # A curved member is moved by 1e-10 of a cell, which the volume of a thin ring shows.
    expected = pytest.approx((volume, surface), rel=1e-5 if dim == 3 else 1e-8, abs=1e-10 * surface)
    assert measures(cut_by(text, dim, n)) == expected


def test_a_mesh_of_irregular_tetrahedra():
    text, _, volume, surface = SOLIDS["cylinder"]
    cut = ExactCut(SimplexMesh(*tetrahedra()), partition(text, 3), 4)
    assert measures(cut) == pytest.approx((volume, surface), rel=1e-6)


@pytest.mark.parametrize("boxes", [False, True])
@pytest.mark.parametrize(
    "text", [ball(0.55, [0.02, 0.01, 0.03]), "x - y", *(SOLIDS[name][0] for name in ("cylinder", "two balls"))]
)
def test_the_pieces_fill_each_cell_and_obey_the_divergence_theorem(text, boxes):
    cut = cut_by(text, 3, 6, boxes=boxes)
    pieces = cut.pieces
    f = field("(1 + x - y)^4")
    filled = np.zeros(len(cut.cells))
    balance = np.zeros(len(pieces.cells) + 1)

    def add_outflow(ds, first, second):
        """Of the field (x³, 0, 0)."""
        outflow = ds.measures(ds.points[0] ** 3 * ds.normals[0])
        np.add.at(balance, first, outflow)
        np.add.at(balance, second, -outflow)

    add_outflow(cut.on_facets(np.arange(len(cut.facets.areas)), 4), *cut.facets.pieces)
    for material in cut.materials:
        own = np.flatnonzero(pieces.materials == material)
        dx = cut.on_pieces(own, 4)
        assert dx.weights.min() >= 0
        np.add.at(filled, cut.positions(pieces.cells[own]), dx.measures(f(dx.points)))
        balance[own] -= dx.measures(3 * dx.points[0] ** 2)
        for faces in (cut.links(material), cut.wall_links(material)):
            add_outflow(cut.on_links(material, faces, 4), *faces.pieces)
    whole = on_cells(cut.mesh.maps(cut.cells), ReferenceCell(3, boxes).rule(4))
    np.testing.assert_allclose(filled, whole.measures(f(whole.points)), rtol=1e-6)
    np.testing.assert_allclose(balance[:-1], 0, atol=1e-7)


def test_the_normals_of_a_curved_surface_sum_to_zero():
    cut = cut_by(SOLIDS["two balls"][0], 3, 5, degree=2)
    ds = cut.on_facets(np.arange(len(cut.facets.areas)), 2)
    assert np.abs(ds.normals @ ds.weights).max() < 1e-13


def test_a_gap_far_below_the_tie_is_closed():
    def surface(gap):
        return measures(cut_by(f"max(abs(y) - 0.4, abs(x) - 0.7, {gap / 2} - abs(x - 0.13))", 2, 10))[1]

    assert surface(1e-9) == pytest.approx(4.4)
    assert surface(1e-6) == pytest.approx(6, abs=1e-5)


def test_too_many_branches_leave_a_formula_in_one_piece():
    text = " * ".join(f"(2 + abs(x - {k / 20}))" for k in range(16))
    assert len(Branches(field(f"{text} - 1e6").expressions[0]).members) == 1
    assert len(Branches(field("max(abs(x), abs(y)) - 1").expressions[0]).members) == 4


def test_winding_numbers_hold_on_a_grid_of_the_edges_and_close_to_the_faces():
    (first, faces), (second, _) = cuboid([0, 0, 0], [2, 2, 2]), cuboid([1, 1, 1], [3, 3, 3])
    winding = WindingNumbers(np.vstack([first, second]).T, np.vstack([faces, faces + 8]))
    steps = np.array([-1, 1e-11, 0.5, 1 - 1e-11, 1 + 1e-11, 1.5, 2 - 1e-11, 2 + 1e-11, 2.5, 3 + 1e-11])
    points = np.reshape(np.meshgrid(steps, steps, steps), (3, -1))
    within = [((points > low) & (points < low + 2)).all(axis=0) for low in (0, 1)]
    np.testing.assert_array_equal(winding(points), np.sum(within, axis=0))


def test_winding_numbers_of_a_hull():
    random = np.random.default_rng(0)
    hull = ConvexHull(random.normal(size=(300, 3)))
    first, second, third = hull.points[hull.simplices.T]
    outwards = (np.cross(second - first, third - first) * hull.equations[:, :3]).sum(axis=1) > 0
    faces = np.where(outwards[:, None], hull.simplices, hull.simplices[:, ::-1])
    points = 2 * random.normal(size=(3, 5000))
    within = (hull.equations[:, :3] @ points + hull.equations[:, 3:] < 0).all(axis=0)
    np.testing.assert_array_equal(WindingNumbers(hull.points.T, faces)(points), within)

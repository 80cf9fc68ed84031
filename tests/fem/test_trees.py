import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cutprecond.core.sparse import uniform_rows
from cutprecond.cut.quadrature import on_cells
from cutprecond.fem.assembly import assemble
from cutprecond.fem.regions import Region
from cutprecond.fem.spaces.hanging_nodes import project_on_nodes
from cutprecond.fem.spaces.surface import SurfacePoints, SurfaceSpace
from cutprecond.fem.spaces.tree_nodes import number_tree_nodes
from cutprecond.fem.terms import Stiffness
from cutprecond.mesh.boundary import Size, shape_pieces
from cutprecond.mesh.contours import contour_pieces
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.tree import Tree
from cutprecond.physics.stokes import UnitViscosity
from cutprecond.problem.formula import Scope
from cutprecond.problem.shapes import SHAPES
from support import field

ELLIPSE = {"type": "curve", "x": "2*cos(2*pi*t)", "y": "-sin(2*pi*t)"}
ANGLES = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
FLOWER_LENGTH = 2 * np.pi * np.hypot(1 + 0.2 * np.cos(5 * ANGLES), np.sin(5 * ANGLES)).mean()


def make_tree(dim, rounds):
    """Some of its refinement reaches the box."""
    points = np.random.default_rng(0).uniform(0, 1, (dim, 3)) * np.array([1, 2, 1][:dim])[:, None]
    return Tree(Grid([0] * dim, [1, 2, 1][:dim], [5, 4, 3][:dim]), points, rounds)


def basis_at(space, points):
    leaves, reference = space.tree.locate(points)
    slots = leaves[:, None] * space.element.size + np.arange(space.element.size)
    return uniform_rows(slots, space.element.values(reference).T, space.local.shape[0]) @ space.local


def evaluate(space, values, points):
    return basis_at(space, points) @ values


@pytest.mark.parametrize(("dim", "rounds"), [(2, 0), (2, 1), (2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_space_is_continuous_and_holds_its_polynomials(dim, rounds, degree):
    tree, random = make_tree(dim, rounds), np.random.default_rng(1)
    space, finest = number_tree_nodes(tree, degree, dirichlet=False), tree.grids[-1]
    assert sum(maps.determinant.sum() for _, maps in tree.batches(50)) == pytest.approx(2)

    points = random.uniform(0, finest.upper, (3000, dim)).T
    values = random.standard_normal(space.free)
    for axis in range(dim):
        before, after = points.copy(), points.copy()
        before[axis] = random.choice(finest.axes[axis][1:-1], 3000)
        after[axis] = before[axis] + 1e-9
        np.testing.assert_allclose(evaluate(space, values, before), evaluate(space, values, after), atol=1e-6)

    rules = [on_cells(maps, space.element.cell.rule(2 * degree)).points for _, maps in tree.batches(10**6)]
    basis, polynomial = basis_at(space, np.hstack(rules)), (1 + np.hstack(rules)).prod(axis=0) ** degree
    fitted = spsolve((basis.T @ basis).tocsc(), basis.T @ polynomial)
    np.testing.assert_allclose(basis @ fitted, polynomial, rtol=1e-9)


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (2, 2), (3, 2)])
def test_rows_agree_with_the_plain_product(dim, degree):
    tree, random = make_tree(dim, 2 if dim == 2 else 1), np.random.default_rng(0)
    test, trial = number_tree_nodes(tree, 1, dirichlet=False), number_tree_nodes(tree, degree, dirichlet=True)
    local = random.standard_normal((len(tree.leaves), test.element.size, trial.element.size, 2, 3))
    fixed = random.standard_normal((trial.fixed_points.shape[1], 3))
    matrix, lifted = project_on_nodes(test, trial, local, np.arange(len(local)).repeat(np.diff(tree.firsts)), fixed)
    blocks = local.swapaxes(2, 3).reshape(len(local), 2 * test.element.size, -1).repeat(np.diff(tree.firsts), axis=0)
    plain = sparse.kron(test.local, np.eye(2)).T @ sparse.block_diag(blocks) @ sparse.kron(trial.local, np.eye(3))
    plain = sparse.csr_array(plain)
    assert abs(matrix - plain[:, : 3 * trial.free]).max() < 1e-12
    np.testing.assert_allclose(lifted, plain[:, 3 * trial.free :] @ fixed.ravel(), atol=1e-11)


@pytest.mark.parametrize("degree", [1, 2])
def test_prolongations_keep_the_function(degree):
    space = number_tree_nodes(make_tree(2, 3), degree, dirichlet=True)
    steps = list(space.prolongations())[:3]  # down to the grid of lines 0, 0.4, 0.8, 1 and 0, 0.5, ..., 2
    values = np.random.default_rng(0).standard_normal(steps[-1].shape[1])
    for step in reversed(steps):
        values = step @ values
    values = np.append(values, np.zeros(space.fixed_points.shape[1]))
    x = np.linspace(0.41, 0.79, 50)
    along = evaluate(space, values, np.array([x, 0 * x + 0.7]))
    assert np.ptp(along) > 0.01
    np.testing.assert_allclose(np.polyval(np.polyfit(x, along, degree), x), along, atol=1e-10)


@pytest.mark.parametrize(
    ("shape", "volume", "area"),
    [
        ({"type": "circle", "center": [1, 2], "radius": 0.5}, np.pi / 4, np.pi),
        ({"type": "flower", "center": [0, 0], "radius": 1, "amplitude": 0.2, "petals": 5}, 1.02 * np.pi, FLOWER_LENGTH),
        ({"type": "box", "lower": [0, 0], "upper": [1, 2]}, 2, 6),
        (ELLIPSE, 2 * np.pi, 9.688448),
        ({"type": "box", "lower": [0, 0, 1], "upper": [1, 2, 4]}, 6, 22),
        (
            {"type": "cylinder", "center": [1, 2, 3], "axis": [1, 0, 1], "radius": 0.5, "length": 2},
            np.pi / 2,
            2.5 * np.pi,
        ),
        ({"type": "sphere", "center": [1, 2, 3], "radius": 0.5}, np.pi / 6, np.pi),
        (
            {"type": "torus", "center": [1, 0, 0], "axis": [1, 1, 2], "radius": 1, "tube_radius": 0.5},
            np.pi**2 / 2,
            2 * np.pi**2,
        ),
    ],
    ids=lambda value: value["type"] if isinstance(value, dict) else "",
)
def test_boundary_meshes_are_closed_and_lie_on_their_shapes(shape, volume, area):
    shape = SHAPES.read(shape, {"scope": Scope()})
    (piece,) = shape_pieces(shape)
    boundary = piece.mesh(Size(0.02))
    surface = SurfaceSpace(boundary, 2)
    np.testing.assert_allclose(surface.areas.sum(axis=1), 0, atol=1e-12)
    assert abs((surface.points * surface.areas).sum()) / shape.dim == pytest.approx(volume, rel=2e-3)
    assert surface.weights.sum() == pytest.approx(area, rel=1e-3)
    assert boundary.edge_lengths().min() > 0.013
    step = 0.02 * surface.areas / surface.weights
    assert (piece.contains(surface.points + step) != piece.contains(surface.points - step)).mean() > 0.97

    region = Region.of(SurfacePoints(surface, np.arange(len(surface.weights))))
    stiffness = assemble(surface, [Stiffness(region, UnitViscosity(1))]).matrix  # Σ |∇_Γ xₐ|² is the dimension of Γ
    assert sum(x @ stiffness @ x for x in boundary.points) == pytest.approx((shape.dim - 1) * surface.weights.sum())


def test_contours_lie_on_the_level_set():
    annulus = field("abs(hypot(x, y) - 0.5) - 0.2")
    meshes = [piece.mesh(Size(0.1)) for piece in contour_pieces(Grid([-1, -1], [1, 1], [64, 64]), annulus)]
    assert sorted(mesh.cells.shape[1] for mesh in meshes) == [18, 43]
    assert max(abs(annulus(mesh.points)).max() for mesh in meshes) < 1e-12

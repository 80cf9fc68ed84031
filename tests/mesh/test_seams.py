"""Mesh files of several parts: those that match are joined, and those that do not are refused with the place."""

import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from cutprecond.core.errors import InputError
from cutprecond.mesh.gmsh import read_gmsh
from cutprecond.mesh.grid import Grid
from support import write_spec


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def block(lower, upper, counts):
    """The points (n, dim) and cells (m, dim + 1) of a box."""
    grid = Grid(lower, upper, counts)
    return grid.points(np.arange(grid.vertex_count)).T, grid.vertices(np.arange(grid.cell_count)).T


def slab(dim, x, counts=(4, 4), y=(-1, 1)):
    """A box over these ranges of x and y, and in 3D over z from −1 to 1."""
    return block([x[0], y[0], -1][:dim], [x[1], y[1], 1][:dim], [*counts, 4][:dim])


def written(*parts):
    firsts = np.cumsum([0, *(len(points) for points, _ in parts)])
    points = np.vstack([points for points, _ in parts])
    cells = np.vstack([cells + first for (_, cells), first in zip(parts, firsts, strict=False)])
    kind = "triangle" if cells.shape[1] == 3 else "tetra"
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(kind, cells)])
    meshio.gmsh.write("parts.msh", mesh, "4.1")
    return Path("parts.msh")


def turned(part):
    points, cells = part
    dim = points.shape[1]
    return points @ Rotation.from_rotvec([0.3 * (dim - 2), 0, 0.7]).as_matrix()[:dim, :dim], cells


def refusal(finding, *parts):
    """The point that the message names."""
    with pytest.raises(InputError, match=finding) as caught:
        read_gmsh(written(*parts))
    return np.array(re.search(r" = \((.*?)\)", str(caught.value))[1].split(","), float)


def test_the_solution_does_not_see_a_seam_of_matching_nodes(tmp_path, cli):
    """−Δu = 1 on [−1, 1]² has the maximum 0.294685, by its Fourier series."""
    path = written(slab(2, (-1, 0), (8, 16)), slab(2, (0.1 + 0.2 - 0.3, 1), (8, 16)))
    geometry = {"mesh": str(path), "level_set": "sqrt(x^2 + y^2) - 0.6"}
    spec = {"geometry": geometry, "problem": {"source": 1}, "refinement": {"levels": 2}}
    cli("run", write_spec(spec | {"output": {"vtk": True, "plots": False}}))
    highest = max(meshio.read(file).point_data["u"].max() for file in tmp_path.glob("results/**/*.vtu"))
    assert highest == pytest.approx(0.294685, abs=2e-4)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("gap", [0, 1e-16, 1e-8, -1e-8])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_nodes_within_rounding_are_merged(dim, gap, scale, caplog):
    parts = [turned(slab(dim, x)) for x in ((-1, 0), (gap, 1))]
    mesh = read_gmsh(written(*((scale * points, cells) for points, cells in parts)))
    assert mesh.vertex_count == 9 * 5 ** (dim - 1)
    assert (~mesh.on_boundary).sum() == 7 * 3 ** (dim - 1)
    assert f"repeats {5 ** (dim - 1)} nodes" in caplog.text


@pytest.mark.parametrize("dim", [2, 3])
def test_cells_with_nodes_of_their_own_are_joined(dim):
    points, cells = slab(dim, (-1, 1))
    mesh = read_gmsh(written((points[cells.ravel()], np.arange(cells.size).reshape(cells.shape))))
    assert (mesh.vertex_count, (~mesh.on_boundary).sum()) == (5**dim, 3**dim)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("counts", "y"),
    [((4, 3), (-0.7, 0.7)), ((4, 8), (-1, 1)), ((1, 1), (0.1, 0.12))],
    ids=["apart", "hanging", "small"],
)
def test_parts_that_touch_but_do_not_match(dim, counts, y):
    parts = slab(dim, (-1, 0)), slab(dim, (0, 1), counts, y)
    place = refusal("do not match", *parts)
    assert place[0] == 0
    assert y[0] <= place[1] <= y[1]
    refusal("do not match", *map(turned, parts))


def test_matching_nodes_with_crossed_diagonals():
    points, cells = slab(3, (0, 1))
    assert refusal("do not match", slab(3, (-1, 0)), (points * [1, -1, 1], cells))[0] == 0


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("reach", [0.21, 0.001], ids=["patch", "within a cell"])
def test_a_part_on_top_of_another(dim, reach):
    centre = np.array([0.3, 0.1, 0.2][:dim])
    place = refusal("overlap", slab(dim, (-1, 1)), block(centre - reach, centre + reach, [2] * dim))
    assert np.abs(place - centre).max() == pytest.approx(reach, rel=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_bars_that_cross_with_no_node_or_centre_in_each_other(dim):
    place = refusal("overlap", slab(dim, (-1, 1), (1, 1), (0.7, 0.72)), slab(dim, (0.7, 0.72), (1, 1)))
    assert place[:2] == pytest.approx([0.71, 0.71], abs=0.011)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_node_pushed_through_its_neighbours(dim):
    points, cells = slab(dim, (-1, 1))
    points[np.abs(points).sum(axis=1).argmin()] = [0.7, 0.1, 0.05][:dim]
    assert np.abs(refusal("overlap", (points, cells))).max() < 0.7


@pytest.mark.parametrize("dim", [2, 3])
def test_holes_separate_parts_and_thin_notches_are_ordinary(dim, caplog):
    points, cells = slab(dim, (-1, 1))
    holed = points, cells[np.abs(points[cells].mean(axis=1)).max(axis=1) > 0.5]
    island = block([-0.4] * dim, [0.4] * dim, [3] * dim)
    neighbour = slab(dim, (1.001, 2), (3, 3))
    mesh = read_gmsh(written(*map(turned, (holed, island, neighbour))))
    assert mesh.volume(np.ones(mesh.cell_count, bool)) == pytest.approx(2**dim - 1 + 0.8**dim + 0.999 * 2 ** (dim - 1))
    assert not caplog.text

    right, cells = slab(dim, (0, 1))
    right[:, 0] += 1e-4 * np.maximum(right[:, 1], 0)  # a wedge opens above y = 0
    notched = read_gmsh(written(slab(dim, (-1, 0)), (right, cells)))
    assert notched.vertex_count == (50 - 3) * 5 ** (dim - 2)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_hairline_gap_stays_open_with_a_warning(dim, caplog):
    assert read_gmsh(written(slab(dim, (-1, 0)), slab(dim, (1e-5, 1)))).vertex_count == 2 * 5**dim
    assert "has a gap at (x, y" in caplog.text


def test_a_mesh_graded_far_below_the_rounding_of_its_size_keeps_its_nodes(caplog):
    angles = np.arange(8) * np.pi / 4
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([ring / 2**k for k in range(32)])
    first, second = np.arange(8 * 31), np.roll(np.arange(8 * 31).reshape(-1, 8), -1, axis=1).ravel()
    cells = np.vstack([np.column_stack([first, second, first + 8]), np.column_stack([second, second + 8, first + 8])])
    assert read_gmsh(written((points, cells))).vertex_count == len(points)
    assert not caplog.text


@pytest.mark.parametrize("dim", [2, 3])
def test_irregular_meshes_with_random_holes_are_accepted(dim):
    random = np.random.default_rng(1)
    points = random.random((300, dim))
    cells = Delaunay(points).simplices
    cells = cells[random.random(len(cells)) < 0.7]
    assert read_gmsh(written((points, cells))).cell_count == len(cells)


@pytest.mark.parametrize("count", [1, 2, 3, 100, 257])
def test_the_box_tree_finds_what_comparing_all_pairs_finds(count):
    from cutprecond.core.box_tree import BoxTree

    random = np.random.default_rng(count)
    lower, other = random.random((3, count)), random.random((3, 50))
    upper = lower + 0.3 * random.random(lower.shape)
    expected = ((other[:, :, None] <= upper[:, None]) & (lower[:, None] <= other[:, :, None] + 0.5)).all(axis=0)
    found = BoxTree(lower, upper).meeting(other, other + 0.5)
    assert sorted(zip(*found, strict=True)) == list(zip(*np.nonzero(expected), strict=True))

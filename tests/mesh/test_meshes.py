import meshio
import numpy as np
import pytest

from cutprecond import InputError
from cutprecond.core.ranks import Ranks
from cutprecond.mesh.gmsh import read_gmsh
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.local_refinement import refine_near
from cutprecond.mesh.refinement import refine
from cutprecond.mesh.simplices import SimplexMesh
from cutprecond.mesh.window import make_window
from support import CIRCLE, SPHERE, SQUARE, field, tetrahedra

GRIDS = [(5, 3), (37, 37), (32, 4), (3, 4, 5), (9, 2, 17)]


def grid_of(counts):
    return Grid([-1, 0, 2][: len(counts)], [1, 3, 2.5][: len(counts)], counts)


@pytest.mark.parametrize("counts", GRIDS)
def test_an_implicit_grid_agrees_with_its_explicit_copy(counts):
    grid = grid_of(counts)
    cells = np.arange(grid.cell_count)
    plain = SimplexMesh(grid.points(np.arange(grid.vertex_count)), grid.vertices(cells))
    flags = np.random.default_rng(0).integers(0, 8, grid.vertex_count, np.uint8)
    np.testing.assert_array_equal(grid.neighbours(cells), plain.neighbours(cells))
    np.testing.assert_array_equal(grid.on_boundary, plain.on_boundary)
    np.testing.assert_array_equal(grid.combine_flags(flags), plain.combine_flags(flags))
    for ours, theirs in zip(grid.maps(cells), plain.maps(cells), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-11)
    assert grid.h == pytest.approx(plain.h)
    assert plain.volume(cells >= 0) == pytest.approx([6, 3][grid.dim - 2])


@pytest.mark.parametrize(
    "mesh",
    [
        *map(grid_of, GRIDS),
        *(grid_of(counts).refined(1, boxes=True) for counts in GRIDS),
        refine(refine(read_gmsh(SQUARE))),
        refine(SimplexMesh(*tetrahedra())),
        refine_near(Grid([-1] * 3, [1] * 3, [3] * 3), [field(SPHERE)], 2),
    ],
)
def test_coarsening_interpolates_linear_functions(mesh):
    points, steps = mesh.points(np.arange(mesh.vertex_count)), list(mesh.coarsenings())
    assert steps
    for step in steps:
        parents, weights = step.parents(np.arange(points.shape[1]))
        coarse = points[:, step.coincident]
        np.testing.assert_allclose((coarse[:, parents] * weights).sum(axis=2), points, atol=1e-13)
        assert weights.min() >= 0
        points = coarse


def test_bisection_stays_conforming_and_shape_regular():
    mesh, qualities = read_gmsh(SQUARE), []
    coarse_h = mesh.h
    for level in range(1, 5):
        mesh = refine(mesh)
        maps = mesh.maps(np.arange(mesh.cell_count))
        qualities.append((maps.determinant / (maps.jacobian**2).sum(axis=(0, 1))).min())
        assert mesh.on_boundary.sum() == 32 * 2**level
        assert mesh.h == pytest.approx(coarse_h / 2**level)
    assert qualities[-1] == pytest.approx(qualities[1])


POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [5, 5, 0]], float)
TRIANGLES = [("triangle", [[0, 1, 2], [0, 3, 2]])]


def written(path, points=POINTS, cells=TRIANGLES, version="2.2", binary=False):
    meshio.gmsh.write(path, meshio.Mesh(points, cells), version, binary=binary)
    return path


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_reversed_cells_and_unused_nodes(tmp_path, version, binary):
    mesh = read_gmsh(written(tmp_path / "m.msh", version=version, binary=binary))
    assert (mesh.vertex_count, mesh.volume(np.ones(2, bool))) == (4, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cells": [("quad", [[0, 1, 2, 3]])]}, "quad cells"),
        ({"cells": [("tetra", [[0, 1, 2, 3]])]}, "1 flat cells"),
        ({"cells": [("pyramid", [[0, 1, 2, 3, 4]])]}, "pyramid cells"),
        ({"cells": [("line", [[0, 1]])]}, "no triangles"),
        ({"cells": [("triangle", [[0, 1, 2], [0, 2, 4]])]}, "1 flat cells"),
        ({"points": POINTS + np.outer(POINTS[:, 0], [0, 0, 1])}, "surface in 3D"),
        ({"cells": [("triangle", [[0, 1, 2], [0, 1, 3]])]}, "overlap at"),
    ],
)
def test_bad_meshes(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_gmsh(written(tmp_path / "m.msh", **changes))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:3000], "truncated"),
        (lambda text: "solid", "not a Gmsh mesh"),
        (lambda text: text.replace("\n86\n", "\n99\n"), "damaged"),
    ],
)
def test_damaged_files(tmp_path, damage, message):
    (tmp_path / "m.msh").write_text(damage(SQUARE.read_text()))
    with pytest.raises(InputError, match=message):
        read_gmsh(tmp_path / "m.msh")


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_tetrahedra_are_read_and_refined(tmp_path, version, binary):
    points, cells = tetrahedra()
    padded = np.vstack([points.T, [9, 9, 9]])
    meshes = [read_gmsh(written(tmp_path / "m.msh", padded, [("tetra", cells.T)], version, binary))]
    meshes += [refine(meshes[0]), refine(refine(meshes[0]))]
    for level, mesh in enumerate(meshes):
        assert mesh.volume(np.ones(mesh.cell_count, bool)) == pytest.approx(8)
        assert mesh.h == pytest.approx(meshes[0].h / 2**level)
        np.testing.assert_array_equal(mesh.on_boundary, np.abs(mesh.coordinates).max(axis=0) == 1)


@pytest.mark.parametrize(
    "coarse",
    [Grid([-1] * 2, [1] * 2, [5, 3]), Grid([-1] * 3, [1] * 3, [4] * 3), read_gmsh(SQUARE), SimplexMesh(*tetrahedra())],
)
def test_local_refinement_is_conforming_and_fine_only_at_the_interface(coarse):
    level_set, levels = field([CIRCLE, SPHERE][coarse.dim - 2]), 8 - 5 * (coarse.dim - 2)
    mesh = refine_near(coarse, [level_set], levels)
    np.testing.assert_array_equal(mesh.on_boundary, np.abs(mesh.coordinates).max(axis=0) == coarse.reach)
    assert mesh.volume(np.ones(mesh.cell_count, bool)) == pytest.approx((2 * coarse.reach) ** coarse.dim)
    phi = level_set(mesh.coordinates)[mesh.cells]
    assert mesh.maps(np.flatnonzero(phi.min(axis=0) * phi.max(axis=0) < 0)).h.max() <= 1.000001 * coarse.h / 2**levels
    assert mesh.cell_count < coarse.cell_count * 2 ** (coarse.dim * levels) / 2


@pytest.mark.parametrize(("counts", "size"), [([9, 13], 4), ([5, 4, 7], 6), ([2, 1], 7), ([8, 8, 16], 16)])
def test_the_ranks_windows_own_every_cell_and_vertex_once(counts, size):
    grid, cells, vertices = grid_of(counts), 0, []
    for rank in range(size):
        ranks = Ranks()
        ranks.rank, ranks.size = rank, size
        window = make_window(grid, ranks, 2)
        known = np.arange(window.vertex_count)
        numbers, owners = window.identify(known)
        assert (window.points(known) == grid.points(numbers)).all()
        assert (window.on_boundary == grid.on_boundary[numbers]).all()
        assert (window.owns_vertices(known) == (owners == rank)).all()
        cells += window.own_cells.sum()
        vertices += list(numbers[owners == rank])
    assert (cells, sorted(vertices)) == (grid.cell_count, list(range(grid.vertex_count)))

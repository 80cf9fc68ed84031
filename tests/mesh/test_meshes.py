import meshio
import numpy as np
import pytest
from support import SQUARE

from cutprecond import InputError
from cutprecond.mesh.bisection import refine
from cutprecond.mesh.gmsh import read_gmsh
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.simplices import SimplexMesh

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


@pytest.mark.parametrize("mesh", [*map(grid_of, GRIDS), refine(refine(read_gmsh(SQUARE)))])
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
        ({"cells": [("line", [[0, 1]])]}, "no triangles"),
        ({"cells": [("triangle", [[0, 1, 2], [0, 2, 4]])]}, "1 flat cells"),
        ({"points": POINTS + np.outer(POINTS[:, 0], [0, 0, 1])}, "surface in 3D"),
        ({"points": POINTS * [[1], [1], [1], [1], [0]], "cells": [("triangle", [[0, 1, 2], [4, 2, 3]])]}, "one place"),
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

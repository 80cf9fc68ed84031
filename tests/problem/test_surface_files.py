"""STL and OBJ files as programs write them, and the multiplier's mesh of them."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import cutprecond
from cutprecond.mesh.boundary import Size, shape_pieces
from cutprecond.problem.shapes import SHAPES
from cutprecond.problem.triangles import read_triangles
from support import cuboid, shaped

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()

ELL = [(0.75, 0), (0, 0), (0, 0.75), (-0.75, 0.75), (-0.75, -0.75), (0.75, -0.75)]
COMB = [(0.1, -0.2), (0.1, 0.6), (-0.2, 0.6), (-0.2, -0.2), (-0.45, -0.2), (-0.45, 0.6), (-0.75, 0.6), (-0.75, -0.6),
        (0.7, -0.6), (0.7, -0.2)]  # fmt: skip
COMB_TRIANGLES = [(1, 2, 3), (1, 3, 4), (5, 6, 7), (5, 7, 8), (4, 5, 8), (1, 4, 8), (1, 8, 9), (1, 9, 10)]
COLLINEAR = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 1), (0, 0), (1, 0), (2, 0), (3, 0), (3, 1)]
KEYHOLE = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def prism(outline, height=1.0, turn=None, cap=None):
    """An OBJ file of the prism over an anticlockwise outline. Each end is one face, or else the faces `cap`."""
    count = len(outline)
    points = np.array([(x, y, z) for z in (-height / 2, height / 2) for x, y in outline])
    cap = np.array(cap or [range(1, count + 1)])
    sides = list(zip(outline, [*outline[1:], outline[0]], strict=True))
    walls = [(k + 1, (k + 1) % count + 1) for k, side in enumerate(sides) if side[::-1] not in sides]
    faces = [*np.roll(cap[:, ::-1], 1, axis=1), *(cap + count), *((a, b, b + count, a + count) for a, b in walls)]
    lines = [f"v {x:.9f} {y:.9f} {z:.9f}" for x, y, z in (points if turn is None else points @ turn.T)]
    Path("prism.obj").write_text("\n".join([*lines, *(f"f {' '.join(map(str, face))}" for face in faces)]))
    return {"type": "surface", "file": "prism.obj"}


def sizes(points, faces):
    """The volume and the area of a closed surface with the points (3, n) and the triangles (m, 3)."""
    first, second, third = points.T[faces.T]
    normals = np.cross(second - first, third - first)
    return (first * normals).sum() / 6, np.linalg.norm(normals, axis=1).sum() / 2


def sizes_of_file(name):
    surface = read_triangles(Path(name), False)
    return sizes(surface.points, surface.faces)


def test_a_concave_face_leaves_no_sheet():
    row = cutprecond.run(shaped(prism(ELL), dim=3, cells=32, problem={"type": "fictitious", "source": 1})).iloc[0]
    assert row.status == "converged", row.message
    assert (row.volume, row.surface) == pytest.approx((1.6875, 9.375))


@pytest.mark.parametrize(
    ("outline", "area", "perimeter"), [(ELL, 1.6875, 6), (COMB, 1.06, 6.9), (COLLINEAR, 4, 10), (KEYHOLE, 8, 16)]
)
@pytest.mark.parametrize("turn", [None, TURN], ids=["upright", "turned"])
def test_concave_faces_from_every_first_vertex(outline, area, perimeter, turn, caplog):
    for first in range(len(outline)):
        prism([*outline[first:], *outline[:first]], turn=turn)
        assert sizes_of_file("prism.obj") == pytest.approx((area, 2 * area + perimeter))
    assert not caplog.text


def test_a_face_that_crosses_itself_draws_a_warning(caplog):
    prism([(0, 0), (4, 0), (4, 4), (1.9, 4), (2.1, 4.1), (1.9, 4.1), (2.1, 4), (0, 4)])
    assert sizes_of_file("prism.obj")[0] == pytest.approx(16, rel=1e-3)
    assert "2 faces of prism.obj cross themselves" in caplog.text


def test_only_concave_faces_need_earcut(monkeypatch):
    monkeypatch.setitem(sys.modules, "mapbox_earcut", None)
    assert sizes_of_file(prism([(0, 0), (1, 0), (1, 1), (0, 1)])["file"]) == pytest.approx((1, 6))
    with pytest.raises(cutprecond.InputError, match="pip install mapbox-earcut"):
        sizes_of_file(prism(ELL)["file"])


def corners_of(lower, upper):
    points, faces = cuboid(lower, upper)
    return points[faces]


CUBE = corners_of([-0.5] * 3, [0.5] * 3)


def binary(triangles, count=None, header=b""):
    facets = b"".join(np.append([0, 0, 0], triangle).astype("<f4").tobytes() + b"\0\0" for triangle in triangles)
    return header.ljust(80) + (len(triangles) if count is None else count).to_bytes(4, "little") + facets


def text(triangles):
    loops = ("".join(f"vertex {x:g} {y:g} {z:g}\n" for x, y, z in triangle) for triangle in triangles)
    facets = "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
    return f"solid a\n{facets}endsolid a\n".encode()


def fanned(fractions):
    """The cube with its first triangle split at these places of one edge, and its neighbour left whole."""
    a, b, c = CUBE[0]
    stops = [a + fraction * (b - a) for fraction in (0, *fractions, 1)]
    return np.array([*CUBE[1:], *((stops[k], stops[k + 1], c) for k in range(len(stops) - 1))])


def quartered(chosen):
    """The cube with some triangles quartered, and the others left whole."""
    a, b, c = CUBE[chosen].swapaxes(0, 1)
    ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
    quarters = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).transpose(0, 2, 1, 3).reshape(-1, 3, 3)
    return np.vstack([np.delete(CUBE, chosen, axis=0), quarters])


CUBES = {
    "a T-junction": binary(fanned([0.5])),
    "several on an edge": binary(fanned([0.1, 0.35, 0.8]) @ TURN),
    "on every edge of a triangle": binary(quartered(np.arange(1, 12))),
    "junctions with six digits": text(quartered(np.arange(0, 12, 3)) @ TURN + 1),
    "a repeated facet": binary([*CUBE, CUBE[0]]),
    "repeated from another corner": binary([*CUBE, np.roll(CUBE[3], 1, axis=0)]),
    "every facet twice": binary([*CUBE, *CUBE]),
    "repeated at a junction": binary([*fanned([0.5]), *CUBE[1:6]]),
    "a count of 0": binary(CUBE, 0),
    "a count of 0 after `solid`": binary(CUBE, 0, b"solid cube"),
    "a count that is too low": binary(CUBE, 7),
    "trailing zeros": binary(CUBE) + bytes(340),
    "trailing spaces after a count of 0": binary(CUBE, 0) + b" " * 200,
    "text with trailing zeros": text(CUBE) + bytes(100),
}


@pytest.mark.parametrize("kind", CUBES)
def test_closed_surfaces_with_blemishes_are_the_unit_cube(kind, caplog):
    Path("cube.stl").write_bytes(CUBES[kind])
    assert sizes_of_file("cube.stl") == pytest.approx((1, 6), rel=2e-5)
    assert not caplog.text


def test_other_data_after_the_facets_draw_a_warning(caplog):
    Path("cube.stl").write_bytes(binary(CUBE) + np.random.default_rng(0).bytes(500))
    assert sizes_of_file("cube.stl") == pytest.approx((1, 6))
    assert "bytes after its 12 facets" in caplog.text


def test_a_count_that_leaves_out_a_whole_part():
    Path("two.stl").write_bytes(binary([*CUBE, *(CUBE + 2)], 12))
    assert sizes_of_file("two.stl") == pytest.approx((2, 12))


def test_parts_that_overlap_keep_a_facet_that_both_have():
    Path("two.stl").write_bytes(binary([*CUBE, *corners_of([-0.5] * 3, [0, 0.5, 0.5])]))
    assert len(read_triangles(Path("two.stl"), False).faces) == 24


@pytest.mark.parametrize(
    ("triangles", "message"),
    [
        (np.delete(fanned([0.5, 0.501]), -2, axis=0), "is an open surface"),
        ([*CUBE, CUBE[0, ::-1]], "has an inner wall or a stray facet: .* 3 edges, the first at"),
    ],
    ids=["a thin hole", "a stray facet"],
)
def test_real_defects_are_not_mended(triangles, message):
    Path("cube.stl").write_bytes(binary(triangles))
    with pytest.raises(cutprecond.InputError, match=message):
        sizes_of_file("cube.stl")


def multiplier_mesh(shape, spacing):
    """Its points (3, n) and triangles (m, 3), and the lengths of their edges over the spacing."""
    [piece] = shape_pieces(SHAPES.read(shape))
    points, cells = piece.mesh(Size(spacing))
    faces = cells[:3].T
    edges = sorted(zip(faces.ravel(), np.roll(faces, 1, axis=1).ravel(), strict=True))
    assert edges == sorted((end, start) for start, end in set(edges))  # closed, and oriented alike
    return points, faces, np.linalg.norm(points[:, faces] - points[:, np.roll(faces, 1, axis=1)], axis=0) / spacing


@pytest.mark.parametrize("spacing", [0.1, 1.5 / 32, 1.5 / 48])
@pytest.mark.parametrize("turn", [None, TURN], ids=["upright", "turned"])
def test_long_thin_triangles_become_even_ones_with_the_same_edges_and_corners(spacing, turn):
    points, faces, lengths = multiplier_mesh(prism(COMB, 0.8, turn, COMB_TRIANGLES), spacing)
    assert 0.7 <= lengths.min() < lengths.max() < 3.5
    assert sizes(points, faces) == pytest.approx((0.848, 7.64))


def test_a_cylinder_of_needles():
    """A chord of length s in a circle of radius r takes s²/6r² of its sector's area: 1.5% for three spacings."""
    angles = np.arange(200) * np.pi / 100
    points, faces, lengths = multiplier_mesh(prism([(np.cos(t), np.sin(t)) for t in angles]), 0.1)
    assert 0.7 <= lengths.min() < lengths.max() < 3.5
    assert sizes(points, faces) == pytest.approx((np.pi, 4 * np.pi), rel=0.015)


def test_flat_triangles_do_not_reach_the_multiplier():
    a, b, _ = CUBE[0]
    Path("cube.stl").write_bytes(binary([*fanned([0.5]), (a, b, (a + b) / 2)]))
    shape = {"type": "surface", "file": "cube.stl"}
    row = cutprecond.run(shaped(shape, dim=3, cells=16, problem={"type": "immersed", "value": 1})).iloc[0]
    assert (row.status, row.surface) == ("converged", pytest.approx(6))


def test_the_multiplier_solves_around_long_thin_triangles():
    """The error for a smooth solution is that of the background alone, and so as large as around a box."""
    problem = {"type": "immersed", "exact": "sin(2*x)*cos(y)*exp(z)"}
    found = cutprecond.run(shaped(prism(COMB, 0.8, cap=COMB_TRIANGLES), dim=3, cells=32, problem=problem))
    assert "message" not in found.dropna(axis=1)
    assert (found.status[0], found.surface[0]) == ("converged", pytest.approx(7.64))
    box = {"type": "box", "lower": [-0.75, -0.6, -0.4], "upper": [0.7, 0.6, 0.4]}
    expected = cutprecond.run(shaped(box, dim=3, cells=32, problem=problem))
    assert found.error_l2[0] == pytest.approx(expected.error_l2[0], rel=0.2)
    assert found.iterations[0] <= 1.5 * expected.iterations[0]

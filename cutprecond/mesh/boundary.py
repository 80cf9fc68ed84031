"""Meshes of Γ itself: segments in 2D, and quadrilaterals in 3D."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.mesh.remeshing import edge_lengths, is_even, remesh
from cutprecond.problem.field import Field
from cutprecond.problem.shapes import KEY, Box, Circle, Curve, Cylinder, Primitive, Shape, Sphere, Torus, Triangulated
from cutprecond.problem.triangles import Triangles

_SAMPLES = 2**14

_FINE = 2.0
"""Of the spacing wanted. A surface without longer edges is thinned out evenly by collapsing the shortest ones."""


class Boundary(NamedTuple):
    """A cell's corners are in the order of `lagrange(dim − 1, 1, box=True)`. Each closed piece has one orientation."""

    points: Floats  # (dim, n)
    cells: Ints  # (2 or 4, m)

    def edge_lengths(self) -> Floats:
        """From each cell's first corner, (dim − 1, m)."""
        corners = self.points[:, self.cells[: len(self.points)]]
        lengths: Floats = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=0)
        return lengths


class Size(NamedTuple):
    """How fine to mesh: with cells at least h long, or else with `segments` times `factor` of them around."""

    h: float
    segments: int | None = None
    factor: int = 1

    def along(self, length: float, around: float) -> int:
        """The cells on a stretch of a closed line."""
        if self.segments is None:
            return max(int(length / self.h + 1e-9), 1)
        return max(round(self.segments * length / around), 1) * self.factor

    def around(self, length: float) -> int:
        return max(self.along(length, length), 3)


class Piece(NamedTuple):
    """One closed curve or surface."""

    mesh: Callable[[Size], Boundary]
    contains: Callable[[Floats], Mask]


def join(boundaries: Sequence[Boundary]) -> Boundary:
    firsts = np.cumsum([0, *(boundary.points.shape[1] for boundary in boundaries[:-1])])
    cells = [boundary.cells + first for boundary, first in zip(boundaries, firsts, strict=True)]
    return Boundary(np.hstack([boundary.points for boundary in boundaries]), np.hstack(cells))


def open_seam(curve: Boundary) -> Boundary:
    """A closed curve with a second node at its start, for the last segment to end in."""
    cells = curve.cells.copy()
    cells[1, -1] = curve.points.shape[1]
    return Boundary(np.hstack([curve.points, curve.points[:, :1]]), cells)


def has_mesh(shape: Shape) -> bool:
    """Whether `shape_pieces` takes each of its members."""
    return all(isinstance(member, Primitive | Curve | Triangulated) for member in shape.members())


def shape_pieces(shape: Shape) -> list[Piece]:
    if isinstance(shape, Curve):
        return [curve_piece(shape.at)]
    if isinstance(shape, Triangulated):
        return [Piece(partial(_triangles, part), part.contains) for part in shape.triangles.parts()]
    assert isinstance(shape, Primitive)
    level_set = Field([shape.formula()], KEY)
    return [Piece(partial(shape_mesh, shape), lambda points: level_set(points) < 0)]


def curve_piece(at: Callable[[Floats], Floats]) -> Piece:
    """For a closed curve whose parameter runs from 0 to 1."""

    def contains(points: Floats) -> Mask:
        from matplotlib.path import Path

        outline = at(np.linspace(0, 1, 1025))
        low = outline.min(axis=1)[:, None]
        high = outline.max(axis=1)[:, None]
        inside: Mask = ((low <= points) & (points <= high)).all(axis=0)
        inside[inside] = Path(outline.T).contains_points(points[:, inside].T)
        return inside

    return Piece(lambda size: _curve(at, size), contains)


def shape_mesh(shape: Primitive, size: Size) -> Boundary:
    if isinstance(shape, Circle):
        return _curve(shape.at, size)
    if isinstance(shape, Box):
        lower = np.array(shape.lower)[:, None]
        sides = np.subtract(shape.upper, shape.lower)
        unit = _unit_box([size.along(side, 2 * sides[:2].sum()) for side in sides])
        return unit._replace(points=lower + sides[:, None] * unit.points)
    if isinstance(shape, Sphere):  # a cube's faces at equal angles
        cube = _unit_box([size.along(np.pi / 2 * shape.radius, 2 * np.pi * shape.radius)] * 3)
        rays = np.tan(np.pi / 2 * (cube.points - 0.5))
        return cube._replace(
            points=np.array(shape.center)[:, None] + shape.radius * rays / np.linalg.norm(rays, axis=0)
        )
    if isinstance(shape, Cylinder):  # a cuboid's squares become circles, at equal angles
        around = 2 * np.pi * shape.radius
        cuboid = _unit_box([size.along(around / 4, around)] * 2 + [size.along(shape.length, around)])
        square, height = np.split(2 * cuboid.points - 1, [2])
        reach = np.abs(square).max(axis=0)
        rays = np.tan(np.pi / 4 * square / np.maximum(reach, 1e-9))
        disc = shape.radius * reach * rays / np.maximum(np.hypot(*rays), 1)
        local = np.vstack([disc, shape.length / 2 * height])
        return cuboid._replace(points=np.array(shape.center)[:, None] + shape.frame.T @ local)
    assert isinstance(shape, Torus)
    counts = [size.around(2 * np.pi * radius) for radius in (shape.radius - shape.tube_radius, shape.tube_radius)]
    ring, tube = 2 * np.pi * np.indices(counts).reshape(2, -1) / np.array(counts)[:, None]
    reach = shape.radius + shape.tube_radius * np.cos(tube)
    local = np.array([reach * np.cos(ring), reach * np.sin(ring), shape.tube_radius * np.sin(tube)])
    numbers = np.pad(np.arange(len(ring)).reshape(counts), (0, 1), mode="wrap")
    return Boundary(np.array(shape.center)[:, None] + shape.frame.T @ local, _quadrilaterals(numbers))


def _triangles(surface: Triangles, size: Size) -> Boundary:
    """A triangle is a quadrilateral with its last corner twice, whose bilinear functions add up to linear ones."""
    points, faces = _suited_to(surface, size.h) if size.segments is None else (surface.points, surface.faces)
    return Boundary(points, faces.T[[0, 1, 2, 2]])


def _suited_to(surface: Triangles, spacing: float) -> tuple[Floats, Ints]:
    """The vertices (3, n) and triangles (m, 3) of a mesh of a surface, with edges about `spacing` long or a bit more.

    Large even triangles are quartered, and small ones are thinned out. All others are meshed anew.
    """
    if resized := surface.resized(spacing):
        points, faces = resized
        is_thinned = len(faces) < len(surface.faces)
        is_fine = edge_lengths(surface.points.T, surface.faces).max() <= _FINE * spacing
        if (is_thinned and is_fine) or is_even(points.T, faces, spacing):
            return points, faces
    points, faces = remesh(surface.points.T, surface.faces, spacing)
    return np.ascontiguousarray(points.T), faces


def _curve(at: Callable[[Floats], Floats], size: Size) -> Boundary:
    """A stated count divides the parameter evenly, and a size the arc length."""
    samples = np.linspace(0, 1, _SAMPLES + 1)
    arc = np.append(0, np.linalg.norm(np.diff(at(samples)), axis=0).cumsum())
    count = size.around(arc[-1])
    t = np.arange(count) / count
    return _loop(at(t if size.segments else np.interp(t * arc[-1], arc, samples)))


def _loop(points: Floats) -> Boundary:
    numbers = np.arange(points.shape[1])
    return Boundary(points, np.array([numbers, np.roll(numbers, -1)]))


def _unit_box(counts: Sequence[int]) -> Boundary:
    """The boundary of the unit square, from its lower left corner, or that of the unit cube."""
    if len(counts) == 2:
        x, y = (np.arange(count) / count for count in counts)
        return _loop(np.hstack([[x, 0 * x], [1 + 0 * y, y], [1 - x, 1 + 0 * x], [0 * y, 1 - y]]))
    lattice = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    faces = []
    for axis, end in product(range(3), (0, -1)):
        face = lattice.transpose(np.roll(np.arange(3), -axis))[end]
        faces.append(_quadrilaterals(face if end else face.T))
    nodes, cells = np.unique(np.hstack(faces), return_inverse=True)
    return Boundary(np.array(np.unravel_index(nodes, lattice.shape)) / np.array(counts)[:, None], cells.reshape(4, -1))


def _quadrilaterals(numbers: Ints) -> Ints:
    return np.array([numbers[:-1, :-1], numbers[1:, :-1], numbers[:-1, 1:], numbers[1:, 1:]]).reshape(4, -1)

"""Uniform refinement of simplex meshes, which halves every edge.

Triangles get two rounds of newest vertex bisection, starting at the edge from vertex 0 to 1.
Tetrahedra get Bey's red refinement, whose inner diagonal joins the midpoints of edges 02 and 13.
"""

from itertools import combinations

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.mesh.base import Coarsening
from cutprecond.mesh.simplices import SimplexMesh

_CHILDREN = {
    2: ["01 2 02", "0 01 02", "01 1 12", "2 01 12"],
    3: ["0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3",
        "01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
}  # fmt: skip
"""The corners of each child: a vertex of the parent, or the midpoint of two."""


class Midpoints(Coarsening):
    """A refinement that keeps the old vertices and appends the midpoints of `edges` (2, n)."""

    def __init__(self, old_count: int, edges: Ints) -> None:
        self.coincident = np.arange(old_count)
        self._edges = edges

    def parents(self, vertices: Ints) -> tuple[Ints, Floats]:
        old = len(self.coincident)
        new = vertices >= old
        parents = np.repeat(vertices[:, None], 2, axis=1).astype(np.int32)
        parents[new] = self._edges.T[vertices[new] - old]
        return parents, np.where(new[:, None], 0.5, [1.0, 0.0])


def order_for_refinement(coordinates: Floats, cells: Ints) -> Ints:
    """Rotate each cell's first three vertices, to bisect the longest edge first or take the shortest diagonal."""
    corners = coordinates[:, cells]
    first, second, third = (np.roll(corners[:, :3], -shift, axis=1) for shift in range(3))
    if len(cells) == 3:
        merit = np.linalg.norm(first - second, axis=0)
    else:
        merit = 1 / np.linalg.norm(first + third - second - corners[:, 3:], axis=0)
    best = np.round(merit / merit.max(axis=0), 10).argmax(axis=0)
    return np.vstack([np.take_along_axis(cells, (best + np.arange(3)[:, None]) % 3, axis=0), cells[3:]])


def edge_keys(cells: Ints) -> Ints:
    """A number for each edge (edges, cells), from which `divmod(key, 2³¹)` gives its two vertices."""
    a, b = cells[np.array(list(combinations(range(len(cells)), 2))).T].astype(np.int64)
    keys: Ints = np.minimum(a, b) << 31 | np.maximum(a, b)
    return keys


def refine(mesh: SimplexMesh) -> SimplexMesh:
    """The next level."""
    keys, first, edge = np.unique(edge_keys(mesh.cells).ravel(), return_index=True, return_inverse=True)
    order = np.lexsort((keys, first >= mesh.cell_count))  # the vertices of the first round of bisection come first
    number = np.empty_like(order)
    number[order] = mesh.vertex_count + np.arange(len(order))
    edges = np.array(np.divmod(keys[order], 2**31), np.int32)

    digits = "0123"[: mesh.dim + 1]
    names = [*digits, *map("".join, combinations(digits, 2))]
    corners = dict(zip(names, [*mesh.cells, *number[edge].reshape(-1, mesh.cell_count)], strict=True))
    children = np.array([[corners[name] for name in child.split()] for child in _CHILDREN[mesh.dim]], np.int32)
    coordinates = np.hstack([mesh.coordinates, mesh.points(edges).mean(axis=1)])
    steps = (Midpoints(mesh.vertex_count, edges), *mesh.steps)
    return SimplexMesh(coordinates, children.transpose(1, 2, 0).reshape(mesh.dim + 1, -1), steps, mesh)

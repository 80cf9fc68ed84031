"""Newest vertex bisection of triangles. A triangle is bisected along the edge from vertex 0 to 1."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.mesh.base import Coarsening
from cutprecond.mesh.simplices import SimplexMesh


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


def longest_edge_first(coordinates: Floats, cells: Ints) -> Ints:
    """The cells with their vertices rotated, so that each is first bisected along its longest edge."""
    corners = coordinates[:, cells]
    lengths = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=0)
    first = np.round(lengths / lengths.max(axis=0), 10).argmax(axis=0)
    return np.take_along_axis(cells, (first + np.arange(3)[:, None]) % 3, axis=0)


def refine(mesh: SimplexMesh) -> SimplexMesh:
    """Two rounds of bisection, which halve every edge and so leave the mesh conforming."""
    a, b, c = mesh.cells.astype(np.int64)
    ends = np.array([[a, b, c], [b, c, a]])
    keys, first, edge = np.unique(
        (ends.min(axis=0) * mesh.vertex_count + ends.max(axis=0)).ravel(), return_index=True, return_inverse=True
    )
    order = np.lexsort((keys, first >= mesh.cell_count))  # the first round's vertices come first
    number = np.empty_like(order)
    number[order] = mesh.vertex_count + np.arange(len(order))
    ab, bc, ca = number[edge].reshape(3, -1)
    edges = np.array(np.divmod(keys[order], mesh.vertex_count), np.int32)

    children = np.array([[ab, c, ca], [a, ab, ca], [ab, b, bc], [c, ab, bc]])  # (child, corner, parent)
    coordinates = np.hstack([mesh.coordinates, mesh.points(edges).mean(axis=1)])
    steps = (Midpoints(mesh.vertex_count, edges), *mesh.steps)
    return SimplexMesh(coordinates, children.transpose(1, 2, 0).reshape(3, -1), steps)

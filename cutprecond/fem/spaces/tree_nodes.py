"""The nodes of continuous Lagrange elements on a tree.

A hanging node takes its value from the coarser cell that it lies on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.sparse import csr_from_parts, selection, uniform_rows
from cutprecond.fem.element import Element, lagrange
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.grid_coarsening import coarser_lines, strides_of
from cutprecond.mesh.tree import Tree


@dataclass(frozen=True)
class TreeNodes:
    """The nodes that do not hang. The `free` ones come first, level by level, and those with Dirichlet values last."""

    tree: Tree
    element: Element
    local: sparse.csr_array  # (leaves · element.size, nodes): each leaf's nodal values
    free: int
    fixed_points: Floats
    refinements: list[sparse.csr_array]  # the prolongation of the free nodes to each level from 1 on
    all_nodes: int  # with the hanging ones, and twice those that are a vertex only of the finer cells
    free_vertices: list[tuple[Grid, Ints]]  # by level: its lattice of nodes, and the free ones that it adds
    owned: Mask  # per node: whether it is this rank's own

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.local.T.tocsr()

    @property
    def unrefined(self) -> int:
        """How many of the free nodes are those of the unrefined grid."""
        return int(self.refinements[0].shape[1]) if self.refinements else self.free

    def prolongations(self) -> Iterator[sparse.csr_array]:
        """For Dirichlet values on the whole box. The unrefined grid is left out, as it is hardly smaller."""
        grid = self.tree.grids[0]
        steps = coarser_lines(grid.counts, grid.spacing)
        uniform = (tensor_product(between_lines(fine, coarse, self.element.degree)) for fine, coarse in steps)
        yield from self.refinements[:0:-1]
        if self.refinements:
            below = next(uniform, None)
            yield self.refinements[0] if below is None else self.refinements[0] @ below
        yield from uniform


class _Level(NamedTuple):
    keys: Ints  # the nodes of the level's cells, ascending, as numbered on its whole lattice
    values: sparse.csr_array  # (keys, nodes so far)
    new: sparse.csr_array  # (the nodes that it adds, nodes before): how the coarser level sees them
    new_keys: Ints
    counted: Ints  # the keys that count in `all_nodes`


def number_tree_nodes(tree: Tree, degree: int, *, dirichlet: bool) -> TreeNodes:
    """Number the nodes of a degree. With `dirichlet`, those on the walls are fixed."""
    element = lagrange(tree.dim, degree, box=True)
    lattices = [grid.refined(degree, boxes=True) for grid in tree.grids]

    def keys_of(level: int, cells: Ints) -> Ints:
        strides = lattices[level].strides
        keys: Ints = (degree * strides @ tree.grids[level].box_positions(cells))[:, None] + element.exponents @ strides
        return keys

    base = np.arange(lattices[0].vertex_count)
    nothing = sparse.csr_array((0, 0))
    levels = [_Level(base, sparse.eye_array(len(base), format="csr"), nothing, base, base)]
    for depth in range(1, len(tree.grids)):
        levels.append(_refine(levels[-1], keys_of(depth, tree.cells[depth]), lattices[depth].counts + 1, element))

    walls = [lattice.on_walls(level.new_keys) & dirichlet for level, lattice in zip(levels, lattices, strict=True)]
    fixed = np.concatenate(walls)
    free = int((~fixed).sum())
    numbers = np.where(fixed, free + np.cumsum(fixed) - 1, np.cumsum(~fixed) - 1).astype(np.int32)
    blocks = []
    points = []
    refinements = []
    vertices = []
    owned = []
    counted = 0
    for depth, (level, lattice, leaves, wall) in enumerate(zip(levels, lattices, tree.leaves, walls, strict=True)):
        keys = keys_of(depth, leaves).ravel()
        rows = level.values[np.searchsorted(level.keys, keys) if depth else keys]
        blocks.append(csr_from_parts(rows.indptr, numbers[rows.indices], rows.data, len(numbers)))
        points.append(lattice.points(level.new_keys[wall]))
        vertices.append((lattice, level.new_keys[~wall]))
        owned.append(lattice.owns_vertices(level.new_keys))
        counted += int(lattice.owns_vertices(level.counted).sum())
        if depth:
            added = level.new[~wall][:, ~fixed[: level.new.shape[1]]]
            refinements.append(sparse.vstack([sparse.eye_array(added.shape[1], format="csr"), added], format="csr"))
    local = sparse.vstack(blocks, format="csr")
    all_nodes = tree.grids[0].ranks.total(counted)
    own = np.concatenate(owned)[np.argsort(fixed, kind="stable")]
    return TreeNodes(tree, element, local, free, np.hstack(points), refinements, all_nodes, vertices, own)


def _refine(coarse: _Level, cell_keys: Ints, lattice: Ints, element: Element) -> _Level:
    """A node is new unless the coarser level has it, or it hangs: then some cell around it does not exist."""
    degree = element.degree
    last = lattice[:, None] - 1
    keys, first, uses = np.unique(cell_keys, return_index=True, return_counts=True)
    position = np.array(np.unravel_index(keys, tuple(lattice), order="F"))
    enclosed = uses == 2 ** ((position % degree == 0) & (position > 0) & (position < last)).sum(axis=0)
    known = (position % 2 == 0).all(axis=0)
    new = enclosed & ~known

    origin = (position - element.exponents[first % element.size].T) // (2 * degree) * degree  # of the parent cell
    strides = strides_of(lattice // 2 + 1)
    parents = np.searchsorted(coarse.keys, (strides @ origin)[:, None] + element.exponents @ strides)
    weights = element.values(np.ascontiguousarray(position / 2 - origin) / degree).T
    seen = uniform_rows(parents, weights, len(coarse.keys)) @ coarse.values
    own = selection(np.flatnonzero(new), np.arange(new.sum()), (len(keys), int(new.sum())))
    values = sparse.hstack([sparse.diags_array(1.0 * ~new, format="csr") @ seen, own], format="csr")
    twice = known & ~enclosed & (position % (2 * degree) > 0).any(axis=0)
    return _Level(keys, values, seen[new], keys[new], keys[~known | twice])


def inner_nodes(lines: Ints, degree: int) -> Floats:
    """Their positions on an axis with these grid lines."""
    return np.asarray(np.interp(np.arange(1, degree * (len(lines) - 1)) / degree, np.arange(len(lines)), lines))


def between_lines(fine: list[Ints], coarse: list[Ints], degree: int) -> list[sparse.csr_array]:
    """For each axis, the prolongation of the inner nodes between the grids with these lines."""
    factors = []
    element = lagrange(1, degree)
    for fine_lines, lines in zip(fine, coarse, strict=True):
        nodes = inner_nodes(fine_lines, degree)
        cell = np.searchsorted(lines, nodes) - 1
        weights = element.values(((nodes - lines[cell]) / np.diff(lines)[cell])[None]).T
        columns = degree * cell[:, None] + element.exponents[:, 0]
        factors.append(uniform_rows(columns, weights, degree * (len(lines) - 1) + 1)[:, 1:-1])
    return factors


def tensor_product(factors: list[sparse.csr_array]) -> sparse.csr_array:
    """The matrix on a lattice that acts so along each axis."""
    return reduce(lambda inner, outer: sparse.kron(outer, inner, format="csr"), factors)

"""Continuous Lagrange elements on a tree. A hanging node takes its value from the coarser cell that it lies on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.sparse import csr_from_parts, selection, uniform_rows
from cutprecond.fem.element import Element, lagrange
from cutprecond.mesh.grid_coarsening import coarser_lines, strides_of
from cutprecond.mesh.tree import Tree


@dataclass(frozen=True)
class TreeSpace:
    """The nodes that do not hang. The `free` ones come first, level by level, and those with Dirichlet values last."""

    tree: Tree
    element: Element
    local: sparse.csr_array  # (leaves · element.size, nodes): each leaf's nodal values
    free: int
    fixed_points: Floats
    refinements: list[sparse.csr_array]  # the prolongation of the free nodes to each level from 1 on
    all_nodes: int  # with the hanging ones, and twice those that are a vertex only of the finer cells

    @cached_property
    def transposed(self) -> sparse.csr_array:
        return self.local.T.tocsr()

    @property
    def unrefined(self) -> int:
        """How many of the free nodes are those of the unrefined grid."""
        return int(self.refinements[0].shape[1]) if self.refinements else self.free

    def nodal(self, values: Floats) -> Floats:
        """Each leaf's values (leaves, size, ...) from the nodes' (nodes, ...)."""
        local: Floats = self.local @ values
        return local.reshape(-1, self.element.size, *values.shape[1:])

    def basis_at(self, points: Floats) -> sparse.csr_array:
        """The leaves' basis functions, (points, leaves · size)."""
        leaves, reference = self.tree.locate(points)
        slots = leaves[:, None] * self.element.size + np.arange(self.element.size)
        return uniform_rows(slots, self.element.values(reference).T, self.local.shape[0])

    def prolongations(self) -> Iterator[sparse.csr_array]:
        """For Dirichlet values on the whole box. The unrefined grid is left out, as it is hardly smaller."""
        grid = self.tree.grids[0]
        steps = coarser_lines(grid.counts, grid.spacing)
        uniform = (_between_grids(fine, coarse, self.element.degree) for fine, coarse in steps)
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
    extra: int  # its share of `all_nodes`


def make_tree_space(tree: Tree, degree: int, *, dirichlet: bool) -> TreeSpace:
    element = lagrange(tree.dim, degree, box=True)
    lattices = [np.array(grid.counts * degree + 1) for grid in tree.grids]

    def keys_of(level: int, cells: Ints) -> Ints:
        strides = strides_of(lattices[level])
        keys: Ints = (degree * strides @ tree.positions(level, cells))[:, None] + element.exponents @ strides
        return keys

    base = np.arange(lattices[0].prod())
    levels = [
        _Level(base, sparse.eye_array(len(base), format="csr"), selection(base[:0], base[:0], (0, 0)), base, len(base))
    ]
    for depth in range(1, len(tree.grids)):
        levels.append(_refine(levels[-1], keys_of(depth, tree.cells[depth]), lattices[depth], element))

    walls = [_on_walls(level.new_keys, lattice) & dirichlet for level, lattice in zip(levels, lattices, strict=True)]
    fixed = np.concatenate(walls)
    free = int((~fixed).sum())
    numbers = np.where(fixed, free + np.cumsum(fixed) - 1, np.cumsum(~fixed) - 1).astype(np.int32)
    blocks, points, refinements = [], [], []
    for depth, (level, leaves, wall) in enumerate(zip(levels, tree.leaves, walls, strict=True)):
        keys = keys_of(depth, leaves).ravel()
        rows = level.values[np.searchsorted(level.keys, keys) if depth else keys]
        blocks.append(csr_from_parts(rows.indptr, numbers[rows.indices], rows.data, len(numbers)))
        position = np.array(np.unravel_index(level.new_keys[wall], tuple(lattices[depth]), order="F"))
        points.append(np.array(tree.grids[0].lower)[:, None] + position * tree.grids[depth].spacing[:, None] / degree)
        if depth:
            added = level.new[~wall][:, ~fixed[: level.new.shape[1]]]
            refinements.append(sparse.vstack([sparse.eye_array(added.shape[1], format="csr"), added], format="csr"))
    local = sparse.vstack(blocks, format="csr")
    return TreeSpace(tree, element, local, free, np.hstack(points), refinements, sum(level.extra for level in levels))


def _on_walls(keys: Ints, lattice: Ints) -> Mask:
    position = np.unravel_index(keys, tuple(lattice), order="F")
    on_wall: Mask = np.any(
        [(along == 0) | (along == size - 1) for along, size in zip(position, lattice, strict=True)], axis=0
    )
    return on_wall


def _refine(coarse: _Level, cell_keys: Ints, lattice: Ints, element: Element) -> _Level:
    """A node is new unless the coarser level has it, or it hangs: then some cell around it does not exist."""
    degree, last = element.degree, lattice[:, None] - 1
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
    return _Level(keys, values, seen[new], keys[new], int((~known).sum() + twice.sum()))


def _between_grids(fine: list[Ints], coarse: list[Ints], degree: int) -> sparse.csr_array:
    """The prolongation of the inner nodes between the grids with these lines."""
    factors, element = [], lagrange(1, degree)
    for fine_lines, lines in zip(fine, coarse, strict=True):
        nodes = np.interp(np.arange(1, degree * (len(fine_lines) - 1)) / degree, np.arange(len(fine_lines)), fine_lines)
        cell = np.searchsorted(lines, nodes) - 1
        weights = element.values(((nodes - lines[cell]) / np.diff(lines)[cell])[None]).T
        columns = degree * cell[:, None] + element.exponents[:, 0]
        factors.append(uniform_rows(columns, weights, degree * (len(lines) - 1) + 1)[:, 1:-1])
    return reduce(lambda inner, outer: sparse.kron(outer, inner, format="csr"), factors)

"""The matrix rows of a box grid away from the interface, which are copies of a few stencils."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.threads import over_ranges
from cutprecond.fem.element import Element
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.mesh.nodes import GridNodes


@dataclass(frozen=True)
class StencilRows:
    """The rows of interior nodes whose cells are all uncut and on one side."""

    nodes: Ints
    dofs: Ints  # that side's number of every node of the grid
    offsets: Ints  # from a node to its neighbours, ascending
    entries: Floats
    complete: bool  # False: the stencil gives only the pattern, and the cells are still to be added

    @property
    def rows(self) -> Ints:
        return self.dofs[self.nodes]

    def count(self, lengths: Ints) -> None:
        """Write the number of entries of each row."""
        over_ranges(_count, len(self.nodes), self.nodes, self.dofs, self.offsets, lengths, grain=50_000)

    def fill(self, starts: Ints, columns: Ints, entries: Floats, rhs: Floats, fixed: Floats) -> None:
        """Write the rows into a CSR matrix, and their Dirichlet values into the right-hand side."""
        arguments = self.nodes, self.dofs, self.offsets, self.entries, starts, columns, entries, rhs, fixed
        over_ranges(_fill, len(self.nodes), *arguments, grain=20_000)


def stiffness_rows(
    nodes: GridNodes, element: Element, chosen: Mask, dofs: Ints, coefficient: float | None
) -> Iterator[StencilRows]:
    """The chosen nodes' rows of (α∇u, ∇v) for a constant coefficient; for None, only their pattern.

    There is one stencil for each position that a node can have within a box.
    """
    whole = WholeCells(element, element.cell.rule(element.gradient_degree))
    shapes, degree = len(nodes.offsets), element.degree
    local = whole.stiffness(nodes.grid.maps(np.arange(shapes)), np.ones((len(whole.rule.weights), shapes)))
    steps = nodes.offsets[:, None, :] - nodes.offsets[:, :, None]
    lattice = chosen.reshape(nodes.lattice.counts[::-1] + 1)
    for position in np.ndindex((degree,) * element.cell.dim):
        rows = (nodes.positions % degree == position).all(axis=2)
        offsets, slots = np.unique(steps[rows], return_inverse=True)
        entries = np.bincount(slots.ravel(), local[rows].ravel())
        members, view = np.zeros_like(lattice), tuple(slice(start, None, degree) for start in position[::-1])
        members[view] = lattice[view]
        if coefficient is None:
            yield StencilRows(np.flatnonzero(members), dofs, offsets, np.zeros(len(offsets)), complete=False)
        else:
            kept = np.abs(entries) > 1e-13 * entries.max()  # many couplings vanish, such as the diagonal ones
            yield StencilRows(np.flatnonzero(members), dofs, offsets[kept], coefficient * entries[kept], complete=True)


@kernel
def _count(start: int, stop: int, nodes: Ints, dofs: Ints, offsets: Ints, lengths: Ints) -> None:
    for node in nodes[start:stop]:
        length = 0
        for k in range(len(offsets)):
            length += dofs[np.uint64(node + offsets[k])] < len(lengths)
        lengths[dofs[node]] = length


@kernel
def _fill(
    start: int,
    stop: int,
    nodes: Ints,
    dofs: Ints,
    offsets: Ints,
    stencil: Floats,
    starts: Ints,
    columns: Ints,
    entries: Floats,
    rhs: Floats,
    fixed: Floats,
) -> None:
    for node in nodes[start:stop]:
        row = dofs[node]
        end = starts[row]
        for k in range(len(offsets)):
            column = dofs[np.uint64(node + offsets[k])]
            if column >= len(rhs):
                rhs[row] -= stencil[k] * fixed[column - len(rhs)]
                continue
            at = end
            while at > starts[row] and columns[at - 1] > column:
                columns[at], entries[at] = columns[at - 1], entries[at - 1]
                at -= 1
            columns[at], entries[at] = column, stencil[k]
            end += 1

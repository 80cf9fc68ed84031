"""The matrix rows of a box grid away from the interface, which are all one stencil."""

from dataclasses import dataclass

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.core.threads import over_ranges
from cutprecond.fem.element import Element
from cutprecond.fem.rules import simplex_rule
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.mesh.grid import Grid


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


def stiffness_rows(grid: Grid, element: Element, nodes: Ints, dofs: Ints, coefficient: float | None) -> StencilRows:
    """The rows of (α∇u, ∇v) for a constant coefficient; for None, only their pattern."""
    whole = WholeCells(element, simplex_rule(grid.dim, 0))
    corners = grid.corner_offsets
    local = whole.stiffness(grid.maps(np.arange(len(corners))), np.ones((1, len(corners))))
    offsets, slots = np.unique(corners[:, None, :] - corners[:, :, None], return_inverse=True)
    entries = np.bincount(slots.ravel(), local.ravel())
    if coefficient is None:
        return StencilRows(nodes, dofs, offsets, np.zeros(len(offsets)), complete=False)
    kept = entries != 0  # Kuhn simplices couple only along the axes
    return StencilRows(nodes, dofs, offsets[kept], coefficient * entries[kept], complete=True)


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

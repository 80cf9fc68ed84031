"""Prolongations for unknowns that live on parts of a mesh, such as the two sides of an interface."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, selection
from cutprecond.fem.inclusions import Pieces
from cutprecond.mesh.base import Coarsening, Mesh


def sidewise_prolongations(
    steps: Iterable[Coarsening], nodes: Ints, pieces: Pieces, fixed: Mask
) -> Iterator[sparse.csr_array]:
    """Prolong each connected piece of each side with the mesh's own interpolation, finest level first.

    Unknown i sits at `nodes[i]`. A piece keeps the coarse nodes that its fine unknowns touch, except where it has a
    Dirichlet value: `fixed` is (sides, nodes). Each inclusion thus keeps its constants, even on grids so coarse that
    it reaches the walls or its neighbours.

    A function of low energy is flat on each stiff inclusion. Among many, no coarse function of the soft side is.
    So on each level, a soft unknown takes the mean of those inclusions' unknowns at its node, if there are any. Each
    inclusion's coarse functions thereby reach one cell into the soft side, and no coarse function jumps across Γ.
    """
    sides, numbers, leaders = pieces
    rows: Ints = np.empty(0, np.int64)
    for step in steps:
        fixed, parents = fixed.take(step.coincident, axis=1), step.parents(nodes)
        if not len(rows):
            rows = _rows_of_pieces(*parents, sides, numbers, fixed)
            fixed = np.vstack([fixed, np.zeros(fixed.shape[1], bool)])
        *made, nodes, numbers = _coarsen(parents, nodes, numbers, leaders, rows, fixed)
        del parents
        if not len(nodes):
            return
        yield made.pop()  # so that only the caller holds it


def _coarsen(
    parents: tuple[Ints, Floats], nodes: Ints, numbers: Ints, leaders: Ints, rows: Ints, fixed: Mask
) -> tuple[sparse.csr_array, Ints, Ints]:
    """One prolongation, and the nodes and pieces of its coarse unknowns."""
    follow = _follow_leaders(nodes, np.isin(numbers, leaders)) if len(leaders) else None
    starts, columns, entries, nodes, numbers = _keep_touched(*parents, numbers, rows, fixed)
    prolongation = csr_from_parts(starts, columns, entries, len(nodes))
    if follow is None:
        return prolongation, nodes, numbers
    prolongation = follow @ prolongation
    used = np.flatnonzero(np.bincount(prolongation.indices, minlength=len(nodes)))
    return prolongation[:, used], nodes[used], numbers[used]


def _follow_leaders(nodes: Ints, leading: Mask) -> sparse.csr_array:
    """Gives the other unknowns at a node the mean of the leading ones there."""
    size, counts = len(nodes), np.bincount(nodes[leading], minlength=nodes.max() + 1)
    following = ~leading & (counts[nodes] > 0)
    leaders, followers, rest = map(np.flatnonzero, (leading, following, ~following))
    mean = selection(nodes[leaders], leaders, (len(counts), size))[nodes[followers]] / counts[nodes[followers], None]
    spread = selection(followers, np.arange(len(followers)), (size, len(followers)))
    return sparse.csr_array(selection(rest, rest, (size, size)) + spread @ mean)


def constant_prolongations(mesh: Mesh, cells: Ints, pieces: Pieces) -> Iterator[sparse.csr_array]:
    """The hierarchy below unknowns at the centres of `cells`: continuous linear functions on each piece.

    It starts on the next coarser mesh, as the functions on the mesh itself cost a level and saved no time.
    """
    fixed = np.zeros((2, mesh.vertex_count), bool)
    fixed[pieces.sides, mesh.vertices(cells)] = True
    steps = chain([_Centres(mesh)], mesh.coarsenings())
    levels = sidewise_prolongations(steps, cells, pieces, fixed & mesh.on_boundary)
    if (first := next(levels, None)) is not None:
        second = next(levels, None)
        yield first if second is None else first @ second
        yield from levels


class _Centres(Coarsening):
    """The step from the centres of a mesh's cells to its vertices."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self.coincident = mesh, np.arange(mesh.vertex_count)

    def parents(self, vertices: Ints) -> tuple[Ints, Floats]:
        corners = np.ascontiguousarray(self._mesh.vertices(vertices).T)
        return corners, np.full(corners.shape, 1 / corners.shape[1])


def _rows_of_pieces(parents: Ints, weights: Floats, sides: Ints, pieces: Ints, fixed: Mask) -> Ints:
    """Which row of `fixed` holds each piece: its side's, or the empty one after them if those are other pieces'."""
    rows = np.full(pieces.max(initial=0) + 1, -1)
    rows[pieces] = sides
    for side in np.flatnonzero(np.bincount(rows[rows >= 0]) > 1):
        held = np.zeros(len(rows), bool)
        held[pieces[(sides == side) & (fixed[side, parents] & (weights != 0)).any(axis=1)]] = True
        rows[(rows == side) & ~held] = len(fixed)
    return rows


@kernel
def _keep_touched(
    parents: Ints, weights: Floats, pieces: Ints, rows: Ints, fixed: Mask
) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    """Each coarse node has a sorted, linked list of the pieces that touch it. The result overwrites the parents."""
    count, width = parents.shape
    starts, head = np.zeros(count + 1, np.int32), np.full(fixed.shape[1], -1, np.int32)
    columns, entries = parents.ravel(), weights.ravel()
    link, owner = np.empty(count * width, np.int32), np.empty(count * width, np.int32)  # only their start is touched
    coarse = at = 0
    for row in range(count):
        for k in range(width):
            node = parents[row, k]
            if weights[row, k] != 0 and not fixed[rows[pieces[row]], node]:
                before, column = -1, head[node]
                while column >= 0 and (rows[owner[column]], owner[column]) < (rows[pieces[row]], pieces[row]):
                    before, column = column, link[column]
                if column < 0 or owner[column] != pieces[row]:
                    link[coarse], owner[coarse], column = column, pieces[row], coarse
                    if before < 0:
                        head[node] = column
                    else:
                        link[before] = column
                    coarse += 1
                columns[at], entries[at] = column, weights[row, k]
                at += 1
        starts[row + 1] = at
    coarse_nodes, coarse_pieces = np.empty(coarse, np.int64), np.empty(coarse, np.int32)
    number, coarse = np.empty(coarse, np.int32), 0
    for node in range(len(head)):
        column = head[node]
        while column >= 0:
            number[column], coarse_nodes[coarse], coarse_pieces[coarse] = coarse, node, owner[column]
            column, coarse = link[column], coarse + 1
    for k in range(at):
        columns[k] = number[columns[k]]
    return starts, columns[:at], entries[:at], coarse_nodes, coarse_pieces

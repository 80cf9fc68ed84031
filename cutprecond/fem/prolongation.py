"""Prolongations for unknowns that live on parts of a mesh, such as the two sides of an interface."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts
from cutprecond.mesh.nodes import Nodes


def sidewise_prolongations(space: Nodes, nodes: Ints, sides: Ints, fixed: Mask) -> Iterator[sparse.csr_array]:
    """Prolong each side with the mesh's own interpolation, finest level first.

    Unknown i sits at `nodes[i]` on side `sides[i]`. A side keeps the coarse nodes that its fine
    unknowns touch, except where it has a Dirichlet value: `fixed` is (sides, nodes). An inclusion
    thus keeps its constants even on grids so coarse that it reaches the walls.
    """
    for step in space.coarsenings():
        fixed = fixed.take(step.coincident, axis=1)
        starts, columns, entries, nodes, sides = _keep_touched(*step.parents(nodes), sides, fixed)
        if not len(nodes):
            return
        yield csr_from_parts(starts, columns, entries, len(nodes))


@kernel
def _keep_touched(parents: Ints, weights: Floats, sides: Ints, fixed: Mask) -> tuple[Ints, Ints, Floats, Ints, Ints]:
    count, width = parents.shape
    number = np.zeros((fixed.shape[1], 2), np.int32)
    starts = np.zeros(count + 1, np.int32)
    coarse = 0
    for row in range(count):
        length = 0
        for k in range(width):
            if weights[row, k] != 0 and not fixed[sides[row], parents[row, k]]:
                coarse += 1 - number[parents[row, k], sides[row]]
                number[parents[row, k], sides[row]] = 1
                length += 1
        starts[row + 1] = starts[row] + length
    coarse_nodes, coarse_sides = np.empty(coarse, np.int64), np.empty(coarse, np.int8)
    coarse = 0
    for node in range(fixed.shape[1]):
        for side in range(2):
            if number[node, side]:
                number[node, side], coarse_nodes[coarse], coarse_sides[coarse] = coarse, node, side
                coarse += 1
    columns, entries = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    at = 0
    for row in range(count):
        for k in range(width):
            if weights[row, k] != 0 and not fixed[sides[row], parents[row, k]]:
                columns[at], entries[at] = number[parents[row, k], sides[row]], weights[row, k]
                at += 1
    return starts, columns, entries, coarse_nodes, coarse_sides

"""Matrices on a tree, all of whose leaves on one level share their local matrix.

The rows are formed one by one, so hanging nodes need no second pass, and no triplets are stored.
The components of a vector are numbered node by node.
"""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, parts, row_starts, sort_row
from cutprecond.core.threads import over_ranges
from cutprecond.fem.tree_space import TreeSpace


def assemble_on_tree(
    test: TreeSpace, trial: TreeSpace, local: Floats, fixed: Floats
) -> tuple[sparse.csr_array, Floats]:
    """The matrix on the free nodes, and its product with the Dirichlet values (nodes, components).

    `local` is (levels, test functions, trial functions, test components, trial components).
    """
    tree, (height, width) = test.tree, local.shape[3:]
    levels = np.arange(len(tree.leaves), dtype=np.uint8).repeat(np.diff(tree.firsts))
    lengths, lifted, none = np.empty(test.free, np.int32), np.zeros((test.free, height)), np.empty(0, np.int32)
    arguments = (
        *parts(test.transposed),
        *parts(trial.local),
        trial.free,
        levels,
        np.ascontiguousarray(local),
        fixed,
        lengths,
        lifted,
    )
    over_ranges(_rows, test.free, *arguments, none, none, np.empty(0), grain=2000)
    starts = row_starts((width * lengths).repeat(height))
    columns, entries = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    over_ranges(_rows, test.free, *arguments, starts, columns, entries, grain=2000)
    matrix = csr_from_parts(starts, columns, entries, width * trial.free)
    matrix.eliminate_zeros()
    return matrix, lifted.ravel()


@kernel
def _rows(
    start: int,
    stop: int,
    use_starts: Ints,
    uses: Ints,
    use_weights: Floats,
    node_starts: Ints,
    nodes: Ints,
    node_weights: Floats,
    free: int,
    levels: Ints,
    local: Floats,
    fixed: Floats,
    lengths: Ints,
    lifted: Floats,
    starts: Ints,
    columns: Ints,
    entries: Floats,
) -> None:
    """Count the free nodes that each node couples to. Given `starts`, also write its rows."""
    _, tests, trials, height, width = local.shape
    place_of, found = np.full(free + len(fixed), -1, np.int32), np.empty(1024, np.int32)
    sums = np.empty((len(found), height, width))  # a node has at most 9³ neighbours
    for row in range(start, stop):
        count = 0
        for use in range(use_starts[row], use_starts[row + 1]):
            leaf, i = divmod(np.int64(uses[use]), tests)
            for j in range(trials):
                for k in range(node_starts[leaf * trials + j], node_starts[leaf * trials + j + 1]):
                    if place_of[nodes[k]] < 0:
                        place_of[nodes[k]], found[count] = count, nodes[k]
                        sums[count] = 0.0
                        count += 1
                    place, weight = place_of[nodes[k]], use_weights[use] * node_weights[k]
                    for a in range(height if len(starts) else 0):
                        for b in range(width):
                            sums[place, a, b] += weight * local[levels[leaf], i, j, a, b]
        sort_row(found, 0, count if len(starts) else 0)
        lengths[row] = 0
        for n in range(count):
            node = found[n]
            place, place_of[node] = place_of[node], -1
            lengths[row] += node < free
            for a in range(height if len(starts) else 0):
                for b in range(width):
                    if node < free:
                        at = starts[row * height + a] + n * width + b
                        columns[at], entries[at] = node * width + b, sums[place, a, b]
                    else:
                        lifted[row, a] += sums[place, a, b] * fixed[node - free, b]

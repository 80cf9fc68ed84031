"""The product EᵀA E on a tree, where E takes the nodes that do not hang to each leaf's, and A has a block a leaf.

The rows are formed one by one, so hanging nodes need no second pass, and no triplets are stored.
The components of a vector are numbered node by node.
"""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import csr_from_parts, parts, sort_row
from cutprecond.core.stencils import Matrix
from cutprecond.core.tabulation import as_stencils, in_best_format, stack_rows
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.spaces.tree_nodes import TreeNodes

_ENTRIES_PER_BLOCK = 1_000_000
_MOST_NEIGHBOURS = 1024  # a node has at most 9³


def project_on_nodes(
    test: TreeNodes, trial: TreeNodes, local: Floats, kinds: Ints, fixed: Floats
) -> tuple[Matrix, Floats]:
    """The matrix on the free nodes, and its product with the Dirichlet values `fixed` (nodes, components).

    Leaf l has the block `local[kinds[l]]`, which is (test nodes, trial nodes, test components, trial components).
    """
    tree = test.tree
    height, width = local.shape[3:]
    square = test is trial
    lifted = np.zeros((test.free, height))
    length = _ENTRIES_PER_BLOCK // (height * width * local.shape[2] * 3)
    arguments = *parts(test.transposed), *parts(trial.local), trial.free, kinds, np.ascontiguousarray(local), fixed

    neighbours = 2 * (4 * max(test.element.degree, trial.element.degree) + 1) ** tree.dim  # twice the most

    def block(nodes: slice) -> Matrix:
        room = neighbours * height * width * (nodes.stop - nodes.start)  # most of which stays untouched
        places = np.zeros(trial.free + len(fixed), np.int32)
        columns = np.empty(room, np.int32)
        entries = np.empty(room)
        starts = _rows(nodes.start, nodes.stop, *arguments, lifted, places, columns, entries)
        rows = csr_from_parts(starts, columns[: starts[-1]], entries[: starts[-1]], width * trial.free)
        return as_stencils(rows, np.arange(height * nodes.start, height * nodes.stop)) if square else rows

    blocks = in_order(block, list(slices(test.free, length)) or [slice(0, 0)])
    matrix = in_best_format(stack_rows(blocks)) if square else sparse.vstack(list(blocks), format="csr")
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
    kinds: Ints,
    local: Floats,
    fixed: Floats,
    lifted: Floats,
    place_of: Ints,
    columns: Ints,
    entries: Floats,
) -> Ints:
    """Write the rows of some nodes, without zeros, and return where each starts. Place 0 stands for none."""
    _, tests, trials, height, width = local.shape
    found = np.empty(_MOST_NEIGHBOURS, np.int32)
    sums = np.empty((_MOST_NEIGHBOURS, height * width))
    starts = np.zeros((stop - start) * height + 1, np.int32)
    at = 0
    flat = local.reshape(-1, height * width)
    for row in range(start, stop):
        count = 0
        for use in range(use_starts[row], use_starts[row + 1]):
            leaf, i = divmod(np.int64(uses[use]), tests)
            for j in range(trials):
                slot = np.uint64(leaf * trials + j)
                pair = np.uint64((kinds[leaf] * tests + i) * trials + j)
                for k in range(node_starts[slot], node_starts[slot + np.uint64(1)]):
                    place = np.uint64(place_of[nodes[k]])
                    weight = use_weights[use] * node_weights[k]
                    if not place:
                        found[count] = nodes[k]
                        count = count + 1
                        place_of[nodes[k]] = place = np.uint64(count)
                        for c in range(np.uint64(height * width)):
                            sums[place, c] = 0.0
                    for c in range(np.uint64(height * width)):
                        sums[place, c] += weight * flat[pair, c]
        sort_row(found, 0, count)
        for a in range(height):
            for node in found[:count]:
                for b in range(width):
                    entry = sums[place_of[node], a * width + b]
                    if node >= free:
                        lifted[row, a] += entry * fixed[node - free, b]
                    elif entry:
                        columns[at] = node * width + b
                        entries[at] = entry
                        at = at + 1
            starts[(row - start) * height + a + 1] = at
        for node in found[:count]:
            place_of[node] = 0
    return starts

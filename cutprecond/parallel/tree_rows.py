"""The rows of a saddle point system on a tree that a rank owns. Every rank has the whole mesh of Γ."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.sparse import block_diagonal, per_component
from cutprecond.fem.spaces.tree import TreeSpace
from cutprecond.fem.spaces.tree_nodes import TreeNodes, between_lines, inner_nodes, tensor_product
from cutprecond.mesh.grid_coarsening import coarser_lines
from cutprecond.mesh.window import Window
from cutprecond.solvers.petsc.layout import MatrixLayout, coarse_layout
from cutprecond.solvers.petsc.library import Matrix, calling_petsc
from cutprecond.solvers.petsc.system import SharedConstraints, SharedSystem
from cutprecond.solvers.system import Apply, Saddle


def share_tree(space: TreeSpace, pressures: TreeSpace | None, saddle: Saddle) -> tuple[SharedSystem, Apply]:
    """The system across ranks, and what takes this rank's share of a solution to the window's unknowns.

    The spaces are those on this rank's window, and `saddle` is the system as assembled on it.
    """
    ranks = space.tree.grids[0].ranks
    components = space.components
    constraints = saddle.constraints
    layout = MatrixLayout(ranks, *_identify(space.nodes), components=components)
    matrix = layout.share(saddle.primal.stored[layout.own])

    count = len(constraints[-1].rhs)  # the multipliers on Γ are dealt out evenly, under negative keys
    keys = -2 - np.arange(count)
    owners = np.arange(count) * ranks.size // count
    weights = sparse.diags_array(constraints[-1].mass.diagonal() ** 2, format="csr")
    if pressures:
        keys, owners = np.hstack([_identify(pressures.nodes), (keys, owners)])
        weights = block_diagonal(constraints[0].mass, weights)
    multipliers = MatrixLayout(ranks, keys, owners)
    columns = sparse.vstack([constraint.matrix for constraint in constraints], format="csr").T.tocsr()
    shared = SharedConstraints(
        multipliers.share(columns[layout.own]),
        np.concatenate([constraint.rhs for constraint in constraints])[multipliers.own],
        multipliers.share(weights[multipliers.own]),
        multipliers.own_keys < 0,
        constraints[0].grad_div,
    )

    def spread(x: Floats) -> Floats:
        return np.concatenate([layout.spread(x[: len(layout.own)]), multipliers.spread(x[len(layout.own) :])])

    hierarchy = partial(_prolongations, space.nodes, components)
    return SharedSystem(ranks, matrix, saddle.primal.rhs[layout.own], hierarchy, {}, shared, components), spread


def _identify(nodes: TreeNodes) -> Ints:
    """The keys and the owners of the free nodes, (2, nodes)."""
    found = []
    levels = len(nodes.free_vertices)
    for level, (lattice, vertices) in enumerate(nodes.free_vertices):
        assert isinstance(lattice, Window)
        numbers, owners = lattice.identify(vertices)
        found.append((levels * numbers + level, owners))
    return np.hstack(found)


def _prolongations(nodes: TreeNodes, components: int) -> Iterator[Matrix]:
    """`TreeNodes.prolongations` across ranks."""
    window = nodes.tree.grids[0]
    (keys, owners) = _identify(nodes)
    assert isinstance(window, Window)

    def refinement(matrix: sparse.csr_array) -> Matrix:
        fine, coarse = matrix.shape
        rows = per_component(matrix[owners[:fine] == window.ranks.rank], components)
        return MatrixLayout(window.ranks, keys[:coarse], owners[:coarse], components=components).share(rows)

    uniform = _between_grids(window, nodes.element.degree, components)
    yield from map(refinement, nodes.refinements[:0:-1])
    if nodes.refinements:
        first = refinement(nodes.refinements[0])
        below = next(uniform, None)
        with calling_petsc(window.ranks):
            first = first if below is None else first.matMult(below)
        yield first
    yield from uniform


def _between_grids(window: Window, degree: int, components: int) -> Iterator[Matrix]:
    """A rank's inner nodes on each grid are a box of them, so its rows are a tensor product too."""
    for fine, coarse in coarser_lines(window.whole.counts, window.whole.spacing):
        boxes = [[inner_nodes(line, degree).astype(np.int64) for line in lines] for lines in (fine, coarse)]
        factors = between_lines(fine, coarse, degree)
        rows = tensor_product([f[window.owns_along(a, boxes[0][a])] for a, f in enumerate(factors)])

        def owners(keys: Ints, boxes: Sequence[Ints] = boxes[1]) -> Ints:
            index = np.unravel_index(keys, [len(line) for line in boxes], order="F")
            return window.owners([line[along] for line, along in zip(boxes, index, strict=True)])

        rows, layout = coarse_layout(window.ranks, rows, owners, np.empty(0, np.int64), components)
        yield layout.share(per_component(rows, components))

"""The rows of a `ContinuousSpace` that a rank owns, with their hierarchy and subspaces across ranks.

An unknown's key is twice its node in the whole grid, plus its material.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Ints
from cutprecond.core.sparse import selection, uniform_rows
from cutprecond.fem.components import keys_and_owners
from cutprecond.fem.spaces.continuous import ContinuousSpace
from cutprecond.mesh.grid_coarsening import GridCoarsening, coarser_lines
from cutprecond.mesh.window import Window
from cutprecond.solvers.petsc.layout import MatrixLayout, coarse_layout
from cutprecond.solvers.petsc.library import Matrix
from cutprecond.solvers.petsc.system import SharedSubspace, SharedSystem
from cutprecond.solvers.system import Apply, System


def share_continuous(space: ContinuousSpace, system: System, *, split: bool) -> tuple[SharedSystem, Apply]:
    """The system across ranks, and what takes this rank's share of a solution to the window's unknowns.

    Args:
        space: On this rank's window.
        system: As assembled on it.
        split: Whether that is in the basis of the bulk and the band, and not in the nodal one.
    """
    window = space.cut.mesh
    assert isinstance(window, Window)
    ranks = window.ranks
    layout = MatrixLayout(ranks, *keys_and_owners(space, *space.locate()))
    own = layout.own
    keys = layout.own_keys
    matrix = layout.share(system.stored[own])
    materials, nodes = np.nonzero(space.numbers >= space.size)
    fixed, owners = keys_and_owners(space, nodes, materials)
    fixed = fixed[owners == ranks.rank]

    def with_copies(sign: float) -> sparse.csr_array:
        identity = selection(np.arange(len(own)), own, (len(own), space.size))
        return sparse.csr_array(identity + sign * space.band_from_bulk()[own])

    def hierarchy() -> Iterator[Matrix]:
        if split:
            yield layout.share(with_copies(-1))
        yield from _prolongations(window, keys, fixed)

    def subspace(*, bulk: bool) -> SharedSubspace:
        """Both unknowns of a node have one owner, so the embedding joins no ranks."""
        chosen = (own < space.bulk) == bulk
        columns = MatrixLayout(ranks, keys[chosen], np.full(chosen.sum(), ranks.rank))
        embedding = columns.share(with_copies(bulk and not split)[:, own[chosen]])
        mask = -2 if bulk else -1  # the keys of the continuous functions have no material
        return SharedSubspace(embedding, partial(_prolongations, window, keys[chosen] & mask, fixed & mask))

    subspaces = {"bulk": partial(subspace, bulk=True), "band": partial(subspace, bulk=False)}
    return SharedSystem(ranks, matrix, system.rhs[own], hierarchy, subspaces), layout.spread


def _prolongations(window: Window, keys: Ints, fixed: Ints) -> Iterator[Matrix]:
    """Coarsen each material on its own, from this rank's keys of unknowns and of Dirichlet values."""
    grid = window.whole
    for fine, coarse in coarser_lines(grid.counts, grid.spacing):
        step = GridCoarsening(fine, coarse, boxes=False)

        def interpolation(keys: Ints, step: GridCoarsening = step) -> sparse.csr_array:
            parents, weights = step.parents(keys // 2)
            return uniform_rows(2 * parents + (keys % 2)[:, None], weights, 2 * grid.vertex_count)

        def owners(keys: Ints, lines: list[Ints] = coarse) -> Ints:
            index = np.unravel_index(keys // 2, [len(line) for line in lines], order="F")
            return window.owners([line[along] for line, along in zip(lines, index, strict=True)])

        fixed = (held := interpolation(fixed)).indices[held.data == 1]
        rows, layout = coarse_layout(window.ranks, interpolation(keys), owners, fixed)
        if not layout.size:
            return
        keys = layout.own_keys
        yield layout.share(rows)

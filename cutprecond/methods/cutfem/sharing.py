"""CutFEM's system across ranks, from each rank's window.

An unknown's key is twice its node in the whole grid, plus its side.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cutprecond.core.arrays import Ints
from cutprecond.core.sparse import selection, uniform_rows
from cutprecond.mesh.grid_coarsening import GridCoarsening, coarser_lines
from cutprecond.mesh.window import Window
from cutprecond.methods.cutfem.assembly import assemble
from cutprecond.methods.cutfem.sides import floating_parts, refuse_floating
from cutprecond.methods.cutfem.splitting import copy_across
from cutprecond.methods.cutfem.terms import Form
from cutprecond.solvers.galerkin import galerkin
from cutprecond.solvers.petsc.layout import Layout, coarse_layout
from cutprecond.solvers.petsc.library import Matrix
from cutprecond.solvers.petsc.system import SharedSubspace, SharedSystem

HALO = 4
"""In boxes. A row reaches two through the ghost penalty, whose faces depend on ties of the level set two further."""


def share_system(form: Form, window: Window) -> tuple[SharedSystem, Layout]:
    """The system in the chosen basis, and the layout of the window's unknowns."""
    space, ranks = form.space, window.ranks
    nodes, sides = space.locate()
    nodes, owners = window.identify(nodes)
    layout = Layout(ranks, 2 * nodes + sides, owners)
    del nodes, sides, owners
    own, keys, copy = layout.own, layout.own_keys, copy_across(space)
    matrix, rhs, _ = assemble(form)
    if form.problem.jump is None:
        refuse_floating(space, _join_parts(layout, floating_parts(space, matrix)))
    split = form.options.basis == "split" and len(space.sides) == 2
    if split:
        change = sparse.eye_array(space.size, format="csr") + copy
        matrix, rhs = galerkin(matrix, change), change.T @ rhs
    matrix = matrix[own]
    matrix = layout.share(matrix)

    sides, nodes = np.nonzero(space.numbers >= space.size)
    nodes, owners = window.identify(nodes)
    fixed = (2 * nodes + sides)[owners == ranks.rank]

    def with_copies(sign: float) -> sparse.csr_array:
        return sparse.csr_array(selection(np.arange(len(own)), own, (len(own), space.size)) + sign * copy[own])

    def hierarchy() -> Iterator[Matrix]:
        if split:
            yield layout.share(with_copies(-1))
        yield from _prolongations(window, keys, fixed)

    def subspace(*, bulk: bool) -> SharedSubspace:
        """Both unknowns of a node have one owner, so the embedding joins no ranks."""
        chosen = (own < space.bulk) == bulk
        columns = Layout(ranks, keys[chosen], np.full(chosen.sum(), ranks.rank))
        embedding = columns.share(with_copies(bulk and not split)[:, own[chosen]])
        of_sides = -2 if bulk else -1  # the continuous functions' keys have no side
        return SharedSubspace(embedding, partial(_prolongations, window, keys[chosen] & of_sides, fixed & of_sides))

    subspaces = {"bulk": partial(subspace, bulk=True), "band": partial(subspace, bulk=False)}
    return SharedSystem(ranks, matrix, rhs[own], hierarchy, subspaces), layout


def _prolongations(window: Window, keys: Ints, fixed: Ints) -> Iterator[Matrix]:
    """Coarsen each side on its own, from this rank's keys of unknowns and of Dirichlet values."""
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


def _join_parts(layout: Layout, parts: Ints) -> Ints:
    """`floating_parts` of the whole domain, from those of the windows."""
    ranks = layout.ranks
    counts = ranks.gather(int(parts.max(initial=-1)) + 1)
    mine = np.where(parts < 0, 0, 1 + sum(counts[: ranks.rank]) + parts)  # 0 stands for all that is held
    theirs = layout.spread(mine[layout.own], missing=-1)
    links = np.hstack(ranks.gather(np.unique(np.array([mine, theirs])[:, (theirs != mine) & (theirs >= 0)], axis=1)))
    joined = connected_components(selection(links[0], links[1], (1 + sum(counts),) * 2), directed=False)[1]
    return np.asarray(np.where((joined[mine] == joined[0]) | (theirs != mine), -1, joined[mine]))

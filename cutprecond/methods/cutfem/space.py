"""The unknowns of CutFEM: one per node and side, on the cells that meet the side.

The first `bulk` unknowns are those of the free nodes on their own side, in the order of the nodes.
The `band` unknowns follow: at each free node of a cut cell, that of the side it does not lie on.
The Dirichlet values come last.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.fem.assembly import gather
from cutprecond.fem.cut import INSIDE, OUTSIDE, Cut
from cutprecond.fem.element import Element, lagrange
from cutprecond.mesh.nodes import Nodes, make_nodes
from cutprecond.problem.equations import Diffusion

_VALUES_PER_BATCH = 50_000


@dataclass(frozen=True)
class Space:
    cut: Cut
    element: Element
    nodes: Nodes
    inside: Mask  # per node
    fixed: Mask  # per node: whether it takes Dirichlet values
    numbers: Ints  # (sides, nodes): the unknown's number, or −1 where the side has none
    fixed_values: Floats
    bulk: int
    band_nodes: Ints

    @property
    def size(self) -> int:
        return self.bulk + len(self.band_nodes)

    @property
    def sides(self) -> range:
        return range(len(self.numbers))

    def dofs(self, side: int, cells: Ints) -> Ints:
        """One side's numbers on cells, (local, cells)."""
        return gather(self.numbers[side], self.nodes.of_cells(cells))

    def cut_dofs(self, part: slice = slice(None)) -> Ints:
        """Every side's numbers on cut cells, (sides · local, cells)."""
        return np.vstack([self.dofs(side, self.cut.cells[part]) for side in self.sides])

    def marked(self, *blocks: Ints) -> Mask:
        """For each unknown, whether it is among the given numbers."""
        marked = np.zeros(self.size + len(self.fixed_values), bool)
        for numbers in blocks:
            marked[numbers] = True
        return marked[: self.size]

    def locate(self) -> tuple[Ints, Ints]:
        """The node and the side of each unknown."""
        if len(self.sides) == 1:
            nodes = np.concatenate([np.flatnonzero(self.inside & ~self.fixed), self.band_nodes])
            return nodes, np.full(len(nodes), INSIDE, np.int8)
        nodes = np.concatenate([np.flatnonzero(~self.fixed), self.band_nodes])
        outside = ~self.inside[nodes]
        outside[self.bulk :] ^= True  # a band unknown belongs to the side that its node does not lie on
        return nodes, outside.view(np.int8)


def number_unknowns(cut: Cut, problem: Diffusion, degree: int) -> Space:
    """Number the unknowns, and evaluate each side's boundary data on the box."""
    element, two_sided = lagrange(cut.mesh.dim, degree, cut.mesh.boxes), len(problem.sides) == 2
    nodes = make_nodes(cut.mesh, element.exponents, degree)
    inside = cut.inside(nodes, _batches(cut, INSIDE, element), cut.cells)
    fixed = nodes.on_boundary if two_sided else _inside_walls(cut, element, nodes, inside)
    on_cut = np.zeros(nodes.count, bool)
    on_cut[nodes.of_cells(cut.cells)] = True
    own = [inside, ~inside] if two_sided else [inside]

    running = np.cumsum(~fixed if two_sided else inside & ~fixed, dtype=np.int32)
    bulk = int(running[-1])
    running -= 1
    numbers = np.stack([np.where(side, running, -1) for side in own])
    band_nodes = np.flatnonzero(on_cut & ~fixed if two_sided else on_cut & ~fixed & ~inside)
    numbers[np.where(inside[band_nodes], OUTSIDE, INSIDE), band_nodes] = bulk + np.arange(len(band_nodes))

    count, values = bulk + len(band_nodes), []
    walls = np.flatnonzero(fixed)
    for side, data in enumerate(problem.sides):
        active = walls[own[side][walls] | on_cut[walls]]
        numbers[side, active] = count + np.arange(len(active))
        values.append(data.boundary(nodes.points(active)))
        count += len(active)
    return Space(cut, element, nodes, inside, fixed, numbers, np.concatenate(values), bulk, band_nodes)


def _batches(cut: Cut, side: int, element: Element) -> Iterator[Ints]:
    return cut.uncut_batches(side, _VALUES_PER_BATCH // element.size)


def _inside_walls(cut: Cut, element: Element, nodes: Nodes, inside: Mask) -> Mask:
    """The nodes of the boundary faces that reach into the inside."""
    marked = nodes.on_boundary & inside
    if marked.any():
        cells = nodes.cells_around(marked)
        table = nodes.of_cells(cells)
        for on_face, behind in zip(element.face_nodes, cut.mesh.neighbours(cells), strict=True):
            wall = table[on_face][:, behind < 0]
            marked[wall[:, inside[wall].any(axis=0)]] = True
    return marked

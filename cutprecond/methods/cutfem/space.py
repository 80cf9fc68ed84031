"""The unknowns of CutFEM: one per node and side, on the cells that meet the side.

The first `bulk` unknowns are those of the free nodes on their own side, in the order of the nodes.
The `band` unknowns follow: at each free node of a cut cell, that of the side it does not lie on.
The Dirichlet values come last.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import slices
from cutprecond.fem.assembly import gather
from cutprecond.fem.cut import INSIDE, OUTSIDE, Cut
from cutprecond.fem.element import Element, lagrange
from cutprecond.problem.equations import Diffusion

_POINTS_PER_BATCH = 60_000
_VALUES_PER_BATCH = 50_000


@dataclass(frozen=True)
class Space:
    cut: Cut
    element: Element
    numbers: Ints  # (sides, nodes): the unknown's number, or −1 where the side has none
    fixed: Mask  # per node: whether it takes Dirichlet values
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
        return gather(self.numbers[side], self.cut.mesh.vertices(cells))

    def cut_dofs(self, part: slice = slice(None)) -> Ints:
        """Every side's numbers on cut cells, (sides · local, cells)."""
        return np.vstack([self.dofs(side, self.cut.cells[part]) for side in self.sides])

    def locate(self) -> tuple[Ints, Ints]:
        """The node and the side of each unknown."""
        own = ~self.fixed if len(self.numbers) == 2 else ~self.fixed & self.cut.inside
        nodes = np.concatenate([np.flatnonzero(own), self.band_nodes])
        outside = ~self.cut.inside[nodes]
        outside[self.bulk :] ^= True
        return nodes, outside.view(np.int8)

    def uncut_batches(self) -> Iterator[tuple[int, Ints]]:
        """Sides, each with a batch of its uncut cells."""
        length = _VALUES_PER_BATCH // self.element.size
        for stretch in slices(self.cut.mesh.cell_count, 16 * length):
            for side in self.sides:
                cells = stretch.start + np.flatnonzero(self.cut.labels[stretch] == side)
                yield from ((side, cells[part]) for part in slices(len(cells), length))

    def cut_batches(self, points_per_piece: int) -> Iterator[slice]:
        """Batches of the cut cells, as slices of `cut.cells`."""
        return slices(len(self.cut.cells), _POINTS_PER_BATCH // (3 * points_per_piece))


def number_unknowns(cut: Cut, problem: Diffusion, degree: int) -> Space:
    """Number the unknowns, and evaluate each side's boundary data on the box."""
    mesh, two_sided = cut.mesh, len(problem.sides) == 2
    fixed = mesh.on_boundary if two_sided else cut.inside_walls()
    on_cut = np.zeros(mesh.vertex_count, bool)
    on_cut[mesh.vertices(cut.cells)] = True
    own = [cut.inside, ~cut.inside] if two_sided else [cut.inside]

    in_bulk = ~fixed if two_sided else cut.inside & ~fixed
    running = np.cumsum(in_bulk, dtype=np.int32)
    bulk = int(running[-1])
    running -= 1
    numbers = np.stack([np.where(side, running, -1) for side in own])
    band_nodes = np.flatnonzero(on_cut & ~fixed if two_sided else on_cut & ~fixed & ~cut.inside)
    numbers[np.where(cut.inside[band_nodes], OUTSIDE, INSIDE), band_nodes] = bulk + np.arange(len(band_nodes))

    count, values = bulk + len(band_nodes), []
    walls = np.flatnonzero(fixed)
    for side, data in enumerate(problem.sides):
        nodes = walls[own[side][walls] | on_cut[walls]]
        numbers[side, nodes] = count + np.arange(len(nodes))
        values.append(data.boundary(mesh.points(nodes)))
        count += len(nodes)
    return Space(cut, lagrange(mesh.dim, degree), numbers, fixed, np.concatenate(values), bulk, band_nodes)

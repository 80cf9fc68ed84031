"""Continuous Lagrange elements on each material: one unknown for each node of the cells that meet it.

The first `bulk` unknowns are those of the free nodes in the material that they lie in, in the order of the nodes.
The *band* follows: at each free node of a cut cell, those of the other materials. The Dirichlet values come last.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Ints, Mask
from cutprecond.core.sparse import selection
from cutprecond.cut.cut_mesh import Cut
from cutprecond.fem.basis import Function
from cutprecond.fem.element import lagrange
from cutprecond.fem.spaces.space import Space, gather
from cutprecond.mesh.nodes import make_nodes


class ContinuousSpace(Space):
    """The space of CutFEM."""

    def __init__(self, cut: Cut, degree: int, wall_values: Sequence[Function | None]) -> None:
        """Number the dofs.

        Args:
            cut: The mesh.
            degree: Of the polynomials.
            wall_values: For each of the first materials, which make up the domain, u on the walls. With None for all
                of them, no value is fixed.
        """
        self.cut = cut
        self.element = lagrange(cut.mesh.dim, degree, cut.mesh.boxes)
        self.nodes = make_nodes(cut.mesh, self.element.exponents, degree)
        self.materials = range(len(wall_values))
        self.node_materials = cut.node_materials(self.nodes)
        """The material that each node lies in. It need not be one of the domain."""
        in_domain = self.node_materials < len(self.materials)
        self.fixed = self._wall_nodes(in_domain) if any(wall_values) else np.zeros(self.nodes.count, bool)
        """For each node, whether it takes Dirichlet values."""
        on_cut = np.zeros(self.nodes.count, bool)
        on_cut[self.nodes.of_cells(cut.cells)] = True

        running = np.cumsum(in_domain & ~self.fixed, dtype=np.int32)
        self.bulk = int(running[-1])
        running -= 1
        self.numbers: Ints = np.stack([np.where(self.node_materials == m, running, -1) for m in self.materials])
        """The dof of each material at each node, (materials, nodes), or −1."""
        near = np.flatnonzero(on_cut & ~self.fixed)
        places, materials = np.nonzero(self.node_materials[near, None] != self.materials)
        self._band_nodes = near[places]
        self._band_materials = materials.astype(np.int8)
        self.size = self.bulk + len(places)
        self.numbers[materials, self._band_nodes] = np.arange(self.bulk, self.size)
        self._fix(wall_values, on_cut)

    def dofs(self, material: int, cells: Ints) -> Ints:
        return gather(self.numbers[material], self.nodes.of_cells(cells))

    def marked(self, *dofs: Ints) -> Mask:
        """For each unknown, whether it is among some dofs."""
        marked = np.zeros(self.size + len(self.fixed_values), bool)
        for numbers in dofs:
            marked[numbers] = True
        return marked[: self.size]

    def on_cut_cells(self) -> Mask:
        """For each unknown, whether a cut cell has it."""
        return self.marked(*(self.dofs(material, self.cut.cells) for material in self.materials))

    def locate(self) -> tuple[Ints, Ints]:
        """The node and the material of each unknown."""
        bulk = np.flatnonzero((self.node_materials < len(self.materials)) & ~self.fixed)
        materials = np.concatenate([self.node_materials[bulk], self._band_materials])
        return np.concatenate([bulk, self._band_nodes]), materials

    def band_from_bulk(self) -> sparse.csr_array:
        """The matrix that gives each unknown of the band the value of the bulk's at its node. Its square is zero."""
        owners = self.node_materials[self._band_nodes]
        band = np.flatnonzero(owners < len(self.materials))
        bulk = self.numbers[owners[band], self._band_nodes[band]]
        return selection(self.bulk + band, bulk, (self.size, self.size))

    def counts(self) -> tuple[int, int]:
        """The numbers of unknowns in the bulk and in the band, on the whole mesh and not on a rank's window."""
        mesh = self.cut.mesh
        if mesh.ranks.size == 1:
            return self.bulk, self.size - self.bulk
        own = mesh.owns_vertices(self.locate()[0])
        return mesh.ranks.total(int(own[: self.bulk].sum())), mesh.ranks.total(int(own[self.bulk :].sum()))

    def _fix(self, wall_values: Sequence[Function | None], on_cut: Mask) -> None:
        """Each material takes its own values, also at nodes of cut cells that lie in another."""
        walls = np.flatnonzero(self.fixed)
        self.fixed_values = np.empty(0)
        for material, value in enumerate(wall_values if len(walls) else ()):
            assert value is not None, "a wall is fixed for all materials or for none"
            nodes = walls[(self.node_materials[walls] == material) | on_cut[walls]]
            self.numbers[material, nodes] = self.size + len(self.fixed_values) + np.arange(len(nodes))
            self.fixed_values = np.concatenate([self.fixed_values, value(self.nodes.points(nodes))])

    def _wall_nodes(self, in_domain: Mask) -> Mask:
        """The nodes of the faces on the walls that reach into the domain."""
        if len(self.materials) == len(self.cut.materials):
            return self.nodes.on_boundary
        marked = self.nodes.on_boundary & in_domain
        if marked.any():
            cells = self.nodes.cells_around(marked)
            table = self.nodes.of_cells(cells)
            for on_face, behind in zip(self.element.face_nodes, self.cut.mesh.neighbours(cells), strict=True):
                wall = table[on_face][:, behind < 0]
                marked[wall[:, in_domain[wall].any(axis=0)]] = True
        return marked

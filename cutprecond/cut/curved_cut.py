"""Cutting simplices by the true level set, for elements of higher degree.

It starts from the linear cut, and redoes the cells in which Γ is not flat. So planes, and pieces
of Γ along faces, keep that cut's tie rule. Elsewhere φ is raised by the tie threshold, so that a
zero counts as outside.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.cut.curved_rules import CurvedRules
from cutprecond.cut.cut_mesh import CUT, EVERYTHING, INSIDE, INTERFACE, OUTSIDE, SimplexCut, Sizes, size_table
from cutprecond.cut.flat_pieces import on_face_pieces, on_pieces
from cutprecond.cut.height_directions import surely_signed
from cutprecond.cut.linear_cut import LinearCut
from cutprecond.cut.quadrature import Quadrature, collect
from cutprecond.cut.rules import lattice
from cutprecond.mesh.nodes import Nodes

_CHECKED = 100_000
"""On a finer mesh than this, the rules are checked only if φ has kinks."""


class CurvedCut(SimplexCut):
    """A mesh cut by the true zero set of a level set."""

    def __init__(self, linear: LinearCut, extra_points: int = 0) -> None:
        """Each of the `extra_points` across Γ gains more than a digit, which coarse meshes may need."""
        self.mesh = linear.mesh
        self._linear = linear
        self.level_set = linear.level_set
        self._shift = linear.tie * float(np.median(np.ptp(linear.values, axis=0))) if len(linear.cells) else 0.0
        self._rules = CurvedRules(self.level_set.expressions[0], self.mesh.dim, extra_points, self._shift)
        self.labels = linear.labels.copy()
        bent = np.zeros(self.mesh.cell_count, bool)

        # Γ may enter a cell between its vertices: follow it from the linear cut until it closes.
        marked = np.zeros(self.mesh.vertex_count, bool)
        marked[self.mesh.vertices(linear.cells)] = True
        front = visited = self.mesh.cells_around(marked)
        measured = []
        forced = np.zeros(self.mesh.cell_count, bool)
        while len(front):
            batches = (front[batch] for batch in slices(len(front), 400))
            for cells, labels, table in in_order(partial(self._relabel, forced), batches):
                self.labels[cells] = labels
                bent[cells] = True
                measured.append((cells[labels == CUT], table[:, labels == CUT]))
            behind = self.mesh.neighbours(front[self.labels[front] == CUT])
            at_odds = self._at_odds(front[bent[front]], bent)
            forced[at_odds] = True
            front = np.union1d(np.setdiff1d(behind[behind >= 0], visited), at_odds)
            visited = np.append(visited, front)
        self.cells = np.flatnonzero(self.labels == CUT)
        self._bent = bent[self.cells]
        self._all_bent = np.flatnonzero(bent)
        flat = ~bent[linear.cells]
        measured.append((linear.cells[flat], np.vstack(linear.sizes)[:, flat]))
        cells, table = (np.concatenate(arrays, axis=-1) for arrays in zip(*measured, strict=True))
        self.sizes = Sizes.from_tables(self.mesh.dim, [table[:, np.argsort(cells)]])

    def pieces(self, positions: slice | Ints, degree: int, wanted: Sequence[int]) -> list[Quadrature]:
        cells = self.cells[positions]
        bent = self._bent[positions]
        curved = self._rules.on_cells(self.mesh.maps(cells[bent]), degree, wanted)
        if bent.all():
            return curved
        maps = self.mesh.maps(cells[~bent])
        corners = self._flat_corners(cells[~bent])
        return self._join(cells, bent, curved, [on_pieces(maps, *corners, which, degree) for which in wanted])

    def face_pieces(self, cells: Ints, faces: Ints, degree: int) -> list[Quadrature]:
        bent = self._bent[np.searchsorted(self.cells, cells)]
        curved = self._rules.on_faces(self.mesh.maps(cells[bent]), faces[bent], degree)
        if bent.all():
            return curved
        flat = on_face_pieces(self.mesh.maps(cells[~bent]), *self._flat_corners(cells[~bent]), faces[~bent], degree)
        return self._join(cells, bent, curved, flat)

    def _flat_corners(self, cells: Ints) -> tuple[Floats, Mask]:
        at = np.searchsorted(self._linear.cells, cells)
        return self._linear.values[:, at], self._linear.fitted[:, at]

    def _join(self, cells: Ints, bent: Mask, curved: list[Quadrature], flat: list[Quadrature]) -> list[Quadrature]:
        maps = self.mesh.maps(cells)
        owners = (np.flatnonzero(bent), np.flatnonzero(~bent))
        return [collect(maps, list(zip(owners, rules, strict=True))) for rules in zip(curved, flat, strict=True)]

    def points_per_cell(self, degree: int) -> int:
        return self._rules.points_per_cell(degree) if self._bent.any() else self._linear.points_per_cell(degree)

    def inside(self, nodes: Nodes, whole: Iterator[Ints], cut: Ints) -> Mask:
        inside = np.zeros(nodes.count, bool)
        for cells in whole:
            inside[nodes.of_cells(cells)] = True
        near = np.unique(nodes.of_cells(cut))
        inside[near] = self.level_set(nodes.points(near)) < -self._shift
        return inside

    def level_in_cut_cells(self, cells: Ints, points: Floats) -> Floats:
        level: Floats = self.level_set(points) + self._shift
        flat = ~self._bent[np.searchsorted(self.cells, cells)]
        level[flat] = self._linear.level_in_cut_cells(cells[flat], points[:, flat])
        return level

    def defect(self) -> float:
        """The largest defect, also of the bent cells that came out whole: a tip of Γ may show on their faces alone."""

        def largest(batch: slice) -> float:
            maps = self.mesh.maps(self._all_bent[batch])
            faces = (np.full(len(maps.determinant), face) for face in range(self.mesh.dim + 1))
            rules = self._rules.on_cells(maps, 0, [INTERFACE]) + [
                self._rules.on_faces(maps, f, 0)[INSIDE] for f in faces
            ]
            gaps = sum(np.array([ds.measures(component) for component in ds.normals]) for ds in rules)
            return float((np.abs(gaps) / maps.h ** (self.mesh.dim - 1)).max(initial=0))

        doubtful = self.level_set.expressions[0].has_kinks or self.mesh.cell_count <= _CHECKED
        return max(in_order(largest, slices(len(self._all_bent), 400)), default=0.0) if doubtful else 0.0

    def _at_odds(self, cells: Ints, bent: Mask) -> Ints:
        """The neighbours that pass for flat, but see a face of these bent cells otherwise, and so leave Γ open.

        Samples miss a corner or a cusp near a vertex, most of all where Γ runs along faces.
        """

        def among(pairs: slice) -> Ints:
            face = faces[pairs]
            place = places[pairs]
            there = behind[face, place]
            inside, outside = (ds.measures() for ds in self._rules.on_faces(self.mesh.maps(cells[place]), face, 0))
            seen = (inside + outside) * (self.labels[there] == INSIDE)
            cut = self.labels[there] == CUT
            back = (self.mesh.neighbours(there[cut]) == cells[place[cut]]).argmax(axis=0)
            pieces = on_face_pieces(self.mesh.maps(there[cut]), *self._flat_corners(there[cut]), back, 0)
            seen[cut] = pieces[INSIDE].measures()
            differing: Ints = there[np.abs(seen - inside) > 1000 * self._linear.tie * (inside + outside)]
            return differing

        if not self.level_set.expressions[0].has_kinks:
            return cells[:0]
        behind = self.mesh.neighbours(cells)
        faces, places = np.nonzero((behind >= 0) & ~bent[behind])
        return np.concatenate([cells[:0], *in_order(among, slices(len(faces), 2000))])

    def _relabel(self, forced: Mask, cells: Ints) -> tuple[Ints, Ints, Floats]:
        """The cells among these in which Γ may be curved, their labels, and their sizes."""
        cells = cells[forced[cells] | ~self._is_flat(cells)]
        maps = self.mesh.maps(cells)
        inside, outside, surface, *_ = table = size_table(self._rules.on_cells(maps, 0, EVERYTHING))
        crossed = surface > 100 * self._linear.tie * maps.h ** (self.mesh.dim - 1)  # more than the shift makes
        return cells, np.where(crossed, CUT, np.where(inside > outside, INSIDE, OUTSIDE)), table

    def _is_flat(self, cells: Ints) -> Mask:
        """Whether φ keeps its sign, or is linear, or keeps its sign but for faces on which it vanishes."""
        samples = lattice(self.mesh.dim, 4)  # (dim + 1, samples)
        corners = self.mesh.vertices(cells)  # (dim + 1, cells)
        points: Floats = self.mesh.points(corners.ravel()).reshape(self.mesh.dim, *corners.shape)
        phi = self.level_set(np.einsum("aic,iq->aqc", points, samples))
        noise = 10 * self._shift
        low = phi.min(axis=0)
        high = phi.max(axis=0)
        linear = np.abs(phi - samples.T @ phi[samples.argmax(axis=1)]).max(axis=0) <= noise
        zero = self._linear.on_interface[corners]
        vanishes = np.array([np.abs(phi[face == 0]).max(axis=0) <= noise for face in samples])
        vanishes &= zero.sum(axis=0) - zero == self.mesh.dim
        fitted = np.zeros_like(vanishes)
        crossed = self._linear.labels[cells] == CUT
        fitted[:, crossed] = self._linear.fitted[:, np.searchsorted(self._linear.cells, cells[crossed])]
        along_faces = vanishes.any(axis=0) & (vanishes | ~fitted).all(axis=0) & ((low >= -noise) | (high <= noise))
        flat: Mask = surely_signed(low, high) | linear | along_faces
        return flat

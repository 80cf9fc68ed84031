"""The terms of the weak form (3.6) of Jo, Kwak and Lee, each for one batch of cells or edges.

    a(v,w) = Σ_T (β∇v, ∇w)_T + Σ_e (σ[v]/|e| − {β∂ₙv}, [w])_e + θ({β∂ₙw}, [v])_e
    b(w)   = (f, w) + Σ_boundary (g, σw/|e| + θβ∂ₙw)_e

On the boundary [v] is the trace. The paper takes its mean over the edge, which is the same except where Γ
crosses the edge or β varies along it. There the mean is not consistent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.assembly import Contribution
from cutprecond.fem.cut import CUT, INSIDE, OUTSIDE
from cutprecond.fem.pairs import CellPairs, pair_cells
from cutprecond.fem.quadrature import Quadrature
from cutprecond.fem.rules import data_degree
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.methods.eifem.edges import Segments, segment_rule, trace
from cutprecond.methods.eifem.options import EifemOptions
from cutprecond.methods.eifem.space import LINEAR, Space
from cutprecond.problem.equations import Diffusion
from cutprecond.problem.field import by_side

_BOUNDARY_DEGREE = 7


class EdgeTerms(NamedTuple):
    """The factors of the edge terms at the points of `ds`. Those of basis functions are (local, points)."""

    dofs: Ints
    ds: Quadrature
    jump: Floats  # [v]
    flux: Floats  # {β∂ₙv}
    penalty: Floats  # σ/|e|
    boundary: Floats | None  # g


@dataclass(frozen=True)
class Form:
    space: Space
    problem: Diffusion
    options: EifemOptions

    @cached_property
    def load_degree(self) -> int:
        return data_degree(2, self.space.cut.mesh.cell_count)

    @cached_property
    def whole_cells(self) -> WholeCells:
        return WholeCells(LINEAR, LINEAR.cell.rule(self.load_degree))

    def uncut(self, side: int, cells: Ints) -> list[Contribution]:
        """(β∇v, ∇w) and (f, w) on whole cells."""
        maps, data, dofs = self.space.cut.mesh.maps(cells), self.problem.sides[side], self.space.dofs(cells)
        stiffness = self.whole_cells.stiffness(maps, data.coefficient(self.whole_cells.points(maps)))
        load = self.whole_cells.load(maps, data.source)
        return [Contribution(dofs[:3], stiffness), Contribution(dofs, vectors=np.vstack([load, load.sum(axis=0)]))]

    def pieces(self, part: slice) -> list[Contribution]:
        """The same on both pieces of cut cells."""
        dofs, terms = self.space.dofs(self.space.cut.cells[part]), []
        for side, dx in enumerate(self.space.cut.pieces(part, self.load_degree, (INSIDE, OUTSIDE))):
            basis, data = self.space.piece_basis(side, part), self.problem.sides[side]
            # The gradients are formed first: at high contrast the stiff side's are small differences.
            slopes = np.einsum("bac,cbj->caj", dx.maps.inverse, basis[:, 1:, :3] - basis[:, :1, :3])
            stiffness = np.einsum("cai,caj,c->cij", slopes, slopes, dx.measures(data.coefficient(dx.points)))
            load = np.einsum("cij,ic->jc", basis, dx.load(LINEAR, data.source(dx.points)))
            terms.append(Contribution(dofs[:3], np.ascontiguousarray(stiffness)))
            terms.append(Contribution(dofs, vectors=np.ascontiguousarray(load)))
        return terms

    def edges(self, segments: Segments) -> list[Contribution]:
        """The terms on edges."""
        dofs, ds, jump, flux, penalty, boundary = self.edge_terms(segments)
        mixed = ds.matrices(jump, flux)
        matrices = ds.matrices(jump, jump, penalty) - mixed + self.options.theta * mixed.transpose(0, 2, 1)
        load = None if boundary is None else ds.vectors(penalty * jump + self.options.theta * flux, boundary)
        nodal_sums = None if boundary is None else matrices[:, :, :3].sum(axis=2).T.copy()
        return [Contribution(dofs, np.ascontiguousarray(matrices), load, nodal_sums)]

    def edge_terms(self, segments: Segments) -> EdgeTerms:
        varying = segments.span is not None or any(side.coefficient.constant is None for side in self.problem.sides)
        ds, lengths = segment_rule(self.space, segments, _BOUNDARY_DEGREE if segments.on_boundary else 3 * varying)
        coefficients = [side.coefficient for side in self.problem.sides]
        beta = np.array([by_side(coefficients, ds.per_point(sides), ds.points) for sides in segments.sides])
        penalty = self._sigma(segments, ds, lengths, beta) / ds.per_point(lengths)
        here = trace(self.space, segments, 0, ds)
        if segments.on_boundary:
            here.values[:3] += ds.values(LINEAR)
            boundary = by_side(
                [side.boundary for side in self.problem.sides], ds.per_point(segments.sides[0]), ds.points
            )
            return EdgeTerms(self.dofs(segments), ds, here.values, beta[0] * here.slopes, penalty, boundary)
        there, pair = trace(self.space, segments, 1, ds), self._pairs(segments)
        flux = pair.jump(beta[0] / 2 * here.slopes, -beta[1] / 2 * there.slopes)
        return EdgeTerms(pair.dofs, ds, pair.jump(here.values, there.values), flux, penalty, None)

    def dofs(self, segments: Segments) -> Ints:
        return self.space.dofs(segments.cells[0]) if segments.on_boundary else self._pairs(segments).dofs

    def _pairs(self, segments: Segments) -> CellPairs:
        return pair_cells(*map(self.space.dofs, segments.cells))

    def _sigma(self, segments: Segments, ds: Quadrature, lengths: Floats, beta: Floats) -> Floats:
        """σ at each point. `safe` also grows with |e|²/4|T|, which exceeds 1 only in stretched or obtuse cells."""
        if self.options.penalty_rule == "pointwise":
            pointwise: Floats = self.options.penalty * beta.mean(axis=0)
            return pointwise
        peak, stretch = np.zeros(len(lengths)), np.ones(len(lengths))
        for cells in segments.cells:
            cut = self.space.labels[cells] == CUT
            peak[cut] = np.maximum(peak[cut], self.space.coefficients[:, self.space.positions(cells[cut])].max(axis=0))
            stretch = np.maximum(stretch, lengths**2 / (2 * self.space.cut.mesh.maps(cells).determinant))
        safe: Floats = self.options.penalty * np.maximum(beta.max(axis=0), ds.per_point(peak)) * ds.per_point(stretch)
        return safe

"""The terms of the weak form (2.3) of Gross and Reusken, each for one batch of cells or faces.

    A(u,v) = Σᵢ (αᵢ∇uᵢ, ∇vᵢ)_Ωᵢ − ({α∂ₙu}, [v])_Γ − ({α∂ₙv}, [u])_Γ + (s[u], [v])_Γ + G(u,v)
    b(v)   = Σᵢ (fᵢ, vᵢ)_Ωᵢ + (jump, s[v] − {α∂ₙv})_Γ + (flux_jump, k₂v₁ + k₁v₂)_Γ

Here {q} = k₁q₁ + k₂q₂ and s = γᾱ/h. A fictitious domain is side 1 alone, with k₁ = 1 and [v] = v.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.cut import INSIDE, Faces
from cutprecond.fem.pairs import CellPairs, pair_cells
from cutprecond.fem.pieces import INTERFACE, on_pieces
from cutprecond.fem.quadrature import Quadrature, on_cells, on_faces
from cutprecond.fem.rules import data_degree, simplex_rule
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.methods.cutfem.options import CutFemOptions
from cutprecond.methods.cutfem.space import Space
from cutprecond.problem.equations import Diffusion


class Contribution(NamedTuple):
    dofs: Ints  # (local, cells)
    matrices: Floats | None = None  # (cells, local, local)
    vectors: Floats | None = None  # (local, cells)


@dataclass(frozen=True)
class Form:
    space: Space
    problem: Diffusion
    options: CutFemOptions

    @cached_property
    def load_degree(self) -> int:
        return data_degree(2 * self.options.degree, self.space.cut.mesh.cell_count)

    @cached_property
    def whole_cells(self) -> WholeCells:
        return WholeCells(self.space.element, simplex_rule(self.space.cut.mesh.dim, self.load_degree))

    def uncut_stiffness(self, side: int, cells: Ints) -> Contribution:
        """(α∇u, ∇v) on whole cells."""
        maps = self.space.cut.mesh.maps(cells)
        alpha = self.problem.sides[side].coefficient(self.whole_cells.points(maps))
        return Contribution(self.space.dofs(side, cells), self.whole_cells.stiffness(maps, alpha))

    def uncut_load(self, side: int, cells: Ints) -> Contribution:
        """(f, v) on whole cells."""
        load = self.whole_cells.load(self.space.cut.mesh.maps(cells), self.problem.sides[side].source)
        return Contribution(self.space.dofs(side, cells), vectors=load)

    def cut_volume(self, side: int, part: slice) -> Contribution:
        """(α∇u, ∇v) and (f, v) on one side's pieces of cut cells."""
        cut, element, data = self.space.cut, self.space.element, self.problem.sides[side]
        dx = on_pieces(cut, part, side, self.load_degree)
        load = dx.vectors(dx.values(element), data.source(dx.points))
        if data.coefficient.constant is not None:
            dx = on_pieces(cut, part, side, 2 * element.degree - 2)
        alpha = data.coefficient(dx.points)
        first, *others = (dx.matrices(slope, slope, alpha) for slope in dx.gradients(element))
        return Contribution(self.space.dofs(side, cut.cells[part]), sum(others, first), load)

    def nitsche(self, part: slice) -> Contribution:
        """The terms on Γ."""
        element = self.space.element
        ds = on_pieces(self.space.cut, part, INTERFACE, self.load_degree)
        h = ds.per_point(ds.maps.h)
        alpha = [side.coefficient(ds.points) for side in self.problem.sides]
        k, mean = self._weights(alpha, ds, part)
        v, slope = ds.values(element), ds.normal_derivatives(element)

        jump = np.vstack([v, -v][: len(alpha)])
        flux = np.vstack([k[i] * alpha[i] * slope for i in self.space.sides])
        penalty = self.options.penalty * mean / h
        half = ds.matrices(penalty / 2 * jump - flux, jump)
        load = ds.vectors(penalty * jump - flux, self.problem.jump(ds.points))
        if len(alpha) == 2:
            load += ds.vectors(np.vstack([k[1] * v, k[0] * v]), self.problem.flux_jump_at(ds.points, ds.normals, h))
        return Contribution(self.space.cut_dofs(part), half + half.transpose(0, 2, 1), load)

    def ghost_penalty(self, side: int, faces: Faces) -> Contribution:
        """G on some of a side's ghost faces, with h the mean size of the two cells.

        `jump`: βα Σₗ h^(2l−1) ([∂ₙˡu], [∂ₙˡv])_F for l = 1…degree.
        `patch`: βα h⁻² (u⁺ − u⁻, v⁺ − v⁻) over both cells, each polynomial extended to the other cell.
        """
        mesh, element = self.space.cut.mesh, self.space.element
        here, there = mesh.maps(self.space.cut.cells[faces.cut]), mesh.maps(faces.behind)
        h = (here.h + there.h) / 2
        scale = np.full(len(h), self.options.ghost)
        if self.options.ghost_scaling == "coefficient":
            # α on Γ: a face may lie far on the other side, where this side's formula need not hold.
            scale *= self.problem.sides[side].coefficient(self._on_interface[:, faces.cut])
        pair = self.cell_pairs(side, faces)
        terms = []
        if self.options.ghost_form == "jump":
            near = on_faces(here, faces.face, simplex_rule(mesh.dim - 1, 2 * element.degree - 2))
            far = near.seen_from(there)
            for order in range(1, element.degree + 1):
                jump = pair.jump(near.normal_derivatives(element, order), far.normal_derivatives(element, order))
                terms.append(near.matrices(jump, jump, near.per_point(scale * h ** (2 * order - 1))))
        else:
            for maps in (here, there):
                dx = on_cells(maps, simplex_rule(mesh.dim, 2 * element.degree))
                jump = pair.jump(dx.seen_from(here).values(element), dx.seen_from(there).values(element))
                terms.append(dx.matrices(jump, jump, dx.per_point(scale / h**2)))
        return Contribution(pair.dofs, sum(terms[1:], terms[0]))

    def cell_pairs(self, side: int, faces: Faces) -> CellPairs:
        """A side's unknowns on the two cells of each face."""
        return pair_cells(self.space.dofs(side, self.space.cut.cells[faces.cut]), self.space.dofs(side, faces.behind))

    def _weights(self, alpha: list[Floats], ds: Quadrature, part: slice) -> tuple[list[Floats], Floats]:
        """The weights k of the flux average, and ᾱ."""
        if len(alpha) == 1:
            return [np.ones_like(alpha[0])], alpha[0]
        total = alpha[0] + alpha[1]
        if self.options.weights == "harmonic":
            return [alpha[1] / total, alpha[0] / total], 2 * alpha[0] * (alpha[1] / total)
        inside = on_pieces(self.space.cut, part, INSIDE, 0).measures()
        fraction = ds.per_point(np.minimum(inside * math.factorial(len(ds.points)) / ds.maps.determinant, 1))
        return [fraction, 1 - fraction], total / 2

    @cached_property
    def _on_interface(self) -> Floats:
        """A point of Γ in each cut cell, (dim, cut cells)."""
        ds = on_pieces(self.space.cut, slice(None), INTERFACE, 0)
        return ds.points[:, ds.offsets[:-1]]

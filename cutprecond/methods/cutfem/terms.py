"""The terms of the weak form (2.3) of Gross and Reusken, each for one batch of cells or faces.

    A(u,v) = Σᵢ (αᵢ∇uᵢ, ∇vᵢ)_Ωᵢ − ({α∂ₙu}, [v])_Γ − ({α∂ₙv}, [u])_Γ + (s[u], [v])_Γ + G(u,v)
    b(v)   = Σᵢ (fᵢ, vᵢ)_Ωᵢ + (jump, s[v] − {α∂ₙv})_Γ + (flux_jump, k₂v₁ + k₁v₂)_Γ

Here {q} = k₁q₁ + k₂q₂ and s = γᾱ/h. A fictitious domain is side 1 alone, with k₁ = 1 and [v] = v.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.assembly import Contribution, add_blocks
from cutprecond.fem.cut import INTERFACE, Faces
from cutprecond.fem.pairs import CellPairs, pair_cells
from cutprecond.fem.quadrature import Quadrature, on_cells, on_face_patches, on_faces
from cutprecond.fem.rules import data_degree
from cutprecond.fem.whole_boxes import WholeBoxes
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.methods.cutfem.options import CutFemOptions
from cutprecond.methods.cutfem.space import Space
from cutprecond.methods.interface import harmonic_weights, interface_terms
from cutprecond.problem.equations import Diffusion
from cutprecond.problem.program import Program


@dataclass(frozen=True)
class Form:
    space: Space
    problem: Diffusion
    options: CutFemOptions
    factors: Sequence[Floats] = ()  # per side and cut cell: by which that side's share of the penalty is raised

    @cached_property
    def load_degree(self) -> int:
        return data_degree(2 * self.options.degree, self.space.cut.mesh.whole.cell_count)

    @cached_property
    def cut_degree(self) -> int:
        """A box's pieces are simplices, on which its polynomials have a higher total degree."""
        return max(self.load_degree, 4 * self.options.degree if self.space.element.cell.box else 0)

    @cached_property
    def whole_cells(self) -> WholeCells:
        return WholeCells(self.space.element, self.space.element.cell.rule(self.load_degree))

    @cached_property
    def ghost_faces(self) -> list[Faces]:
        return [self.space.cut.ghost_faces(side) for side in self.space.sides] if self.options.ghost else []

    def uncut_stiffness(self, side: int, cells: Ints) -> list[Contribution]:
        """(α∇u, ∇v) on whole cells."""
        maps = self.space.cut.mesh.maps(cells)
        alpha = self.problem.sides[side].coefficient(self.whole_cells.points(maps))
        return [Contribution(self.space.dofs(side, cells), self.whole_cells.stiffness(maps, alpha))]

    def uncut_load(self, side: int, cells: Ints) -> list[Contribution]:
        """(f, v) on whole cells."""
        load = self.whole_cells.load(self.space.cut.mesh.maps(cells), self.problem.sides[side].source)
        return [Contribution(self.space.dofs(side, cells), vectors=load)]

    def load_in_boxes(self, boxes: WholeBoxes, side: int, program: Program, part: slice) -> list[Contribution]:
        """The same on a range of a grid's boxes."""
        nodes, load = boxes.load(side, part, self.problem.sides[side].source, program)
        return [Contribution(self.space.numbers[side, None, nodes].copy(), vectors=load[None])]

    def mass(self, side: int, cells: Ints) -> list[Contribution]:
        """(u, v) on whole cells. It is no part of the form, but preconditioners use it."""
        dx = on_cells(self.space.cut.mesh.maps(cells), self.whole_cells.rule)
        v = dx.values(self.space.element)
        return [Contribution(self.space.dofs(side, cells), dx.matrices(v, v))]

    def on_cut_cells(self, part: slice, regions: Sequence[int]) -> list[Contribution]:
        """The terms on some regions of cut cells, whose rules are made together."""
        rules = zip(regions, self.space.cut.pieces(part, self.cut_degree, regions), strict=True)
        terms = [
            self.interface(part, dx) if region == INTERFACE else self.piece(region, part, dx) for region, dx in rules
        ]
        return [add_blocks(terms[-1], terms[:-1])] if len(terms) > 1 and regions[-1] == INTERFACE else terms

    def piece(self, side: int, part: slice, dx: Quadrature) -> Contribution:
        """(α∇u, ∇v) and (f, v) on one side's pieces."""
        element, data = self.space.element, self.problem.sides[side]
        load = dx.load(element, data.source(dx.points))
        dofs = self.space.dofs(side, self.space.cut.cells[part])
        return Contribution(dofs, dx.stiffness(element, data.coefficient(dx.points)), load)

    def interface(self, part: slice, ds: Quadrature) -> Contribution:
        """The terms on Γ."""
        h, element, dofs = ds.per_point(ds.maps.h), self.space.element, self.space.cut_dofs(part)
        if self.problem.jump is None:
            return Contribution(dofs, vectors=ds.load(element, self.problem.flux_jump_at(ds.points, ds.normals, h)))
        alpha, k, penalty = self.nitsche_factors(part, ds)
        penalty *= 1 + sum(k[side] * ds.per_point(factors[part] - 1) for side, factors in enumerate(self.factors))
        matrices, load = interface_terms(ds, element, self.problem, alpha, k, penalty)
        one_sided = len(alpha) == 1  # only then does a constant jump across Γ
        return Contribution(dofs, matrices, load, matrices.sum(axis=2).T.copy() if one_sided else None)

    def ghost_penalty(self, side: int, faces: Faces) -> list[Contribution]:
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
            scale *= self.problem.sides[side].coefficient(self.space.cut.sizes.anchor[:, faces.cut])
        pair = self.cell_pairs(side, faces)
        terms = []
        if not self.options.patch_ghost:
            near = on_faces(here, faces.face, element.cell, element.gradient_degree)
            far = near.seen_from(there)
            for order in range(1, element.degree + 1):
                jump = pair.jump(near.normal_derivatives(element, order), far.normal_derivatives(element, order))
                terms.append(near.matrices(jump, jump, near.per_point(scale * h ** (2 * order - 1))))
        else:
            for dx, *bases in on_face_patches(here, there, element):
                jump = pair.jump(*bases)
                terms.append(dx.matrices(jump, jump, dx.per_point(scale / h**2)))
        return [Contribution(pair.dofs, sum(terms[1:], terms[0]))]

    def cell_pairs(self, side: int, faces: Faces) -> CellPairs:
        """A side's unknowns on the two cells of each face."""
        return pair_cells(self.space.dofs(side, self.space.cut.cells[faces.cut]), self.space.dofs(side, faces.behind))

    def nitsche_factors(self, part: slice | Ints, ds: Quadrature) -> tuple[list[Floats], list[Floats], Floats]:
        """At the points of Γ in some cut cells: each side's α and weight k, and the penalty before it is raised."""
        alpha = [side.coefficient(ds.points) for side in self.problem.sides]
        inside, outside = self.space.cut.sizes.inside[part], self.space.cut.sizes.outside[part]
        fraction = ds.per_point(inside / (inside + outside))
        return alpha, *self.weights_and_penalty(alpha, fraction, ds.per_point(ds.maps.h))

    def weights_and_penalty(self, alpha: list[Floats], fraction: Floats, h: Floats) -> tuple[list[Floats], Floats]:
        """The weights k of the flux average and γᾱ/h, from the coefficients and the cell's inside fraction."""
        if len(alpha) == 1:
            weights, mean = [np.ones_like(alpha[0])], alpha[0]
        elif self.options.weights == "harmonic":
            weights, mean = harmonic_weights(alpha)
        else:
            weights, mean = [fraction, 1 - fraction], (alpha[0] + alpha[1]) / 2
        return weights, self.options.penalty * mean / h

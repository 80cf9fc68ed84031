"""The terms of the weak form (14) of Li, Liu, Yang and Zhao, each for one batch of cells or faces.

    a(u,v) = Σᵢ (αᵢ∇uᵢ, ∇vᵢ)_Ωᵢ + Σᵢ Σ_e (μαᵢ/h_e [uᵢ], [vᵢ])_e − ({αᵢ∂ₙuᵢ}, [vᵢ])_e∩Ωᵢ − ({αᵢ∂ₙvᵢ}, [uᵢ])_e∩Ωᵢ
             + (μᾱ/h_K [u], [v])_Γ − ({α∂ₙu}, [v])_Γ − ({α∂ₙv}, [u])_Γ
    b(v)   = Σᵢ (fᵢ, vᵢ)_Ωᵢ + (jump, μᾱ/h_K [v] − {α∂ₙv})_Γ + (flux_jump, k₂v₁ + k₁v₂)_Γ + (g, μα/h_e v − α∂ₙv)_box

The penalty covers the whole of an inner face, also beyond Γ. On the box, each side has only its own piece.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.curved_cut import CurvedCut
from cutprecond.fem.cut import INSIDE, OUTSIDE, REGIONS
from cutprecond.fem.element import Element
from cutprecond.fem.quadrature import Quadrature, on_face_patches, on_faces
from cutprecond.fem.rules import data_degree
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.methods.dg.parts import WALL, PartFaces, Parts, interface_scales
from cutprecond.methods.interface import harmonic_weights, interface_terms, nitsche_matrices
from cutprecond.problem.equations import Diffusion
from cutprecond.problem.field import by_side


class Term(NamedTuple):
    parts: Ints  # (k, n): the bases of k parts in turn are the local one
    matrices: Floats | None = None  # (n, local, local)
    vectors: Floats | None = None  # (local, n)
    row_sums: Floats | None = None  # (local, n): those of `matrices`, unless the term vanishes on constants


@dataclass(frozen=True)
class Form:
    cut: CurvedCut
    parts: Parts
    element: Element
    problem: Diffusion
    penalty: float  # μ
    slivers: Floats  # per part: the least penalty over α on Γ and on the box, or zero
    ghost: float = 0.0
    face_slivers: Floats | None = None  # the same on its inner faces

    @cached_property
    def degree(self) -> int:
        """Of the rules."""
        return data_degree(2 * self.element.degree, self.cut.mesh.cell_count)

    @cached_property
    def whole_cells(self) -> WholeCells:
        return WholeCells(self.element, self.element.cell.rule(self.degree))

    def uncut_stiffness(self, side: int, cells: Ints) -> list[Term]:
        """(α∇u, ∇v) on whole cells."""
        maps = self.cut.mesh.maps(cells)
        alpha = self.problem.sides[side].coefficient(self.whole_cells.points(maps))
        return [Term(self.parts.numbers[side, cells][None], self.whole_cells.stiffness(maps, alpha))]

    def uncut_load(self, side: int, cells: Ints) -> list[Term]:
        """(f, v) on whole cells."""
        load = self.whole_cells.load(self.cut.mesh.maps(cells), self.problem.sides[side].source)
        return [Term(self.parts.numbers[side, cells][None], vectors=load)]

    def on_cut_cells(self, part: slice) -> list[Term]:
        """The same on both pieces of cut cells, and the terms on Γ."""
        both = self.parts.numbers[:, self.cut.cells[part]]
        *pieces, ds = self.cut.pieces(part, self.degree, REGIONS)
        alpha = [side.coefficient(ds.points) for side in self.problem.sides]
        k, mean = harmonic_weights(alpha)
        needed = sum(k[side] ** 2 * alpha[side] * ds.per_point(self.slivers[both[side]]) for side in (INSIDE, OUTSIDE))
        penalty = np.maximum(self.penalty * mean * ds.per_point(interface_scales(ds.maps)), needed)
        terms = [Term(both, *interface_terms(ds, self.element, self.problem, alpha, k, penalty))]
        for parts, data, dx in zip(both, self.problem.sides, pieces, strict=True):
            stiffness = dx.stiffness(self.element, data.coefficient(dx.points))
            terms.append(Term(parts[None], stiffness, dx.load(self.element, data.source(dx.points))))
        return terms

    def inner_faces(self, faces: PartFaces) -> list[Term]:
        """The penalty on whole faces, and the flux terms on those that Γ does not split."""
        ds = self.whole_faces(faces)
        whole = ~(self.parts.is_cut[faces.here] & self.parts.is_cut[faces.there])
        jump, flux = self._traces(faces, ds, np.flatnonzero(ds.per_point(whole)))
        penalty = self.penalty * self.parts.face_scales(faces)
        if self.face_slivers is not None:
            needed = sum(self.face_slivers[of] * self.parts.coefficients[of] for of in (faces.here, faces.there))
            penalty = np.maximum(penalty, needed / 4)
        return [Term(np.array([faces.here, faces.there]), nitsche_matrices(ds, jump, flux, ds.per_point(penalty)))]

    def split_faces(self, faces: PartFaces) -> list[Term]:
        """The flux terms on both pieces of faces between cut cells, given as faces of their inside parts."""
        return [
            Term(np.array([own.here, own.there]), nitsche_matrices(ds, *self._traces(own, ds), 0.0))
            for own, ds in self.face_pieces(faces)
        ]

    def walls(self, faces: PartFaces) -> list[Term]:
        """The terms on the box."""
        terms = []
        for own, ds in self.wall_rules(faces):
            v, flux = ds.values(self.element), self._alpha(own, ds) * ds.normal_derivatives(self.element)
            needed = self.slivers[own.here] * self.parts.coefficients[own.here]
            penalty = ds.per_point(np.maximum(self.penalty * self.parts.face_scales(own), needed))
            load = ds.vectors(penalty * v - flux, self.boundary(own, ds))
            matrices = nitsche_matrices(ds, v, flux, penalty)
            terms.append(Term(own.here[None], matrices, load, matrices.sum(axis=2).T))
        return terms

    def ghost_penalty(self, faces: PartFaces) -> list[Term]:
        """βα h⁻² (u⁺ − u⁻, v⁺ − v⁻) over both cells of each face, each polynomial extended to the other cell."""
        here, there = self.parts.maps(faces.here), self.parts.maps(faces.there)
        alpha = np.maximum(self.parts.coefficients[faces.here], self.parts.coefficients[faces.there])
        scale, terms = self.ghost * alpha / ((here.h + there.h) / 2) ** 2, []
        for dx, near, far in on_face_patches(here, there, self.element):
            jump = np.vstack([near, -far])
            terms.append(Term(np.array([faces.here, faces.there]), dx.matrices(jump, jump, dx.per_point(scale))))
        return terms

    def whole_faces(self, faces: PartFaces) -> Quadrature:
        return on_faces(self.parts.maps(faces.here), faces.face, self.element.cell, self.degree)

    def face_pieces(self, faces: PartFaces) -> Iterator[tuple[PartFaces, Quadrature]]:
        """For each side, the same faces of its own parts, and a rule on its pieces of them."""
        cells = self.parts.cells[faces.here]
        for side, ds in enumerate(self.cut.face_pieces(cells, faces.face, self.degree)):
            here = self.parts.numbers[side, cells].astype(np.int64)
            yield PartFaces(here, faces.face, self.parts.behind[faces.face, here].astype(np.int64)), ds

    def wall_rules(self, faces: PartFaces) -> Iterator[tuple[PartFaces, Quadrature]]:
        """Rules on faces of the box. Those of a cut cell come with its inside part."""
        assert (faces.there == WALL).all()
        cut = self.parts.is_cut[faces.here]
        if not cut.all():
            whole = PartFaces(*(array[~cut] for array in faces))
            yield whole, self.whole_faces(whole)
        if (split := cut & (self.parts.sides[faces.here] == INSIDE)).any():
            yield from self.face_pieces(PartFaces(*(array[split] for array in faces)))

    def boundary(self, faces: PartFaces, ds: Quadrature) -> Floats:
        sides = ds.per_point(self.parts.sides[faces.here])
        return by_side([side.boundary for side in self.problem.sides], sides, ds.points)

    def _alpha(self, faces: PartFaces, ds: Quadrature, at: Ints | slice = slice(None)) -> Floats:
        sides = ds.per_point(self.parts.sides[faces.here])[at]
        return by_side([side.coefficient for side in self.problem.sides], sides, ds.points[:, at])

    def _traces(self, faces: PartFaces, ds: Quadrature, at: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """[v], and {α∂ₙv} at the points `at`, with zeros at the others."""
        far, half = ds.seen_from(self.parts.maps(faces.there)), np.zeros(len(ds.weights))
        half[at] = self._alpha(faces, ds, at) / 2
        jump = np.vstack([ds.values(self.element), -far.values(self.element)])
        return jump, half * np.vstack([ds.normal_derivatives(self.element), far.normal_derivatives(self.element)])

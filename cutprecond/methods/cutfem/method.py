"""CutFEM, after Gross and Reusken: its weak form, and the way from a problem to its system."""

import math
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from cutprecond.core.arrays import Floats
from cutprecond.core.columns import Section, count_column
from cutprecond.core.errors import InputError
from cutprecond.cut.box_cut import BoxCut
from cutprecond.cut.curved_cut import CurvedCut
from cutprecond.cut.cut_mesh import Cut
from cutprecond.cut.linear_cut import cut_linearly
from cutprecond.cut.rules import data_degree
from cutprecond.fem.assembly import assemble
from cutprecond.fem.averages import Average, HarmonicAverage, VolumeAverage
from cutprecond.fem.batches import Batch
from cutprecond.fem.functions import DiscreteFunction
from cutprecond.fem.ghost_penalty import DerivativeJumps, PolynomialDifference
from cutprecond.fem.nitsche import Penalty
from cutprecond.fem.regions import Regions
from cutprecond.fem.spaces.continuous import ContinuousSpace
from cutprecond.fem.terms import Load, Stiffness, Term
from cutprecond.fem.thin_pieces import raise_on_thin_pieces
from cutprecond.mesh.base import Mesh
from cutprecond.mesh.grid import Grid
from cutprecond.methods.base import METHODS, Discretisation, Setting
from cutprecond.methods.cut_description import CUT_COLUMNS, describe_cut
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.methods.cutfem.options import CutFemOptions
from cutprecond.methods.cutfem.splitting import make_system
from cutprecond.methods.cutfem.subdomains import refuse_floating
from cutprecond.methods.error_norms import measure_errors
from cutprecond.physics import Problem
from cutprecond.physics.diffusion import Contact, Diffusion, Material
from cutprecond.physics.diffusion_problems import MATERIAL_NAMES, Interface
from cutprecond.problem.field import Field


@METHODS.register("cutfem")
class CutFem(CutFemOptions):
    """Continuous elements on each side, joined by Nitsche's method and stabilised by a ghost penalty."""

    default_preconditioner: ClassVar = "multigrid"
    problems: ClassVar = ("interface", "fictitious")
    result_columns: ClassVar = dict.fromkeys(("dofs_bulk", "dofs_band"), count_column(Section.UNKNOWNS)) | CUT_COLUMNS

    def terms(self, regions: Regions, problem: Diffusion) -> Iterator[Term]:
        """Equation (2.3) of Gross and Reusken, or for a fictitious domain their (2.5).

        Σᵢ (αᵢ∇uᵢ, ∇vᵢ)_Ωᵢ + G(u, v) − ({α∂ₙu}, [v])_Γ − ({α∂ₙv}, [u])_Γ + (γᾱ/h [u], [v])_Γ = Σᵢ (fᵢ, vᵢ)_Ωᵢ
        """
        penalty = Penalty(self.penalty)
        ghost_penalty = PolynomialDifference if self.patch_ghost else DerivativeJumps
        for material in problem.materials:
            volume = regions.volume(material.number)
            faces = regions.ghost_faces(material.number, self._face_degree)
            yield Stiffness(volume, material.law)
            yield Load(volume, [material.source])
            yield ghost_penalty(faces, self.ghost, partial(self._ghost_coefficient, regions.cut, material))
        for contact in problem.contacts:
            yield contact.term(regions.interface(contact.numbers), self._average(regions.cut, contact), penalty)
        for condition in problem.conditions:
            if condition not in problem.wall_conditions:  # which the space holds
                yield condition.term(regions.surface(condition.surface, condition.material.number), penalty)

    def cut_and_discretise(self, mesh: Mesh, level_set: Field, problem: Diffusion) -> Discretisation:
        cut = self._cut(mesh, level_set, problem)
        space = ContinuousSpace(cut, self.degree, problem.wall_values)
        regions = self._regions(cut)
        terms = list(self.terms(regions, problem))
        if self.nitsche is None:
            terms = raise_on_thin_pieces(space, cut, terms)
        assembled = assemble(space, terms)
        refuse_floating(space, terms, assembled)
        system = make_system(self, space, regions, terms, problem.laws, assembled)
        columns, remark = _describe(space, problem)
        function = partial(self._function, space, problem)
        return Discretisation(system, {"u": space}, columns, lambda x: measure_errors(function(x)), function, remark)

    @property
    def remedy(self) -> str:
        return "raise the penalty `method.nitsche`, or `method.ghost`"

    def check(self, setting: Setting) -> None:
        if self.cell == "box" and not setting.on_grid:
            raise InputError("box cells need `geometry.box` and uniform refinement; use `simplex`", ("cell",))

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return ("bulk", "band", *(MATERIAL_NAMES if isinstance(problem, Interface) else ()))

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        """About 200 bytes a node, and 16 for each entry of its row. Factorisations come on top."""
        entries = (self.degree + 2) ** dim * (1 if self.cell == "box" else 0.45)
        return float((200 + 16 * entries) * self.degree**dim * cells / math.factorial(dim))

    def _cut(self, mesh: Mesh, level_set: Field, problem: Diffusion) -> Cut:
        linear = cut_linearly(mesh, level_set, walls_bound_inside=not problem.contacts)
        simplices = linear if self.degree == 1 else CurvedCut(linear)
        if self.cell == "simplex":
            return simplices
        assert isinstance(mesh, Grid)
        return BoxCut(mesh.refined(1, boxes=True), simplices)

    def _regions(self, cut: Cut) -> Regions:
        """A box's pieces are simplices, on which its polynomials have a higher total degree."""
        degree = data_degree(2 * self.degree, cut.mesh.whole.cell_count)
        return Regions(cut, degree, max(degree, 4 * self.degree) if self.cell == "box" else degree)

    @property
    def _face_degree(self) -> int:
        """The degree of a product of two derivatives on a face."""
        return 2 * self.degree - (0 if self.cell == "box" else 2)

    def _average(self, cut: Cut, contact: Contact) -> Average:
        return HarmonicAverage(contact.laws) if self.weights == "harmonic" else VolumeAverage(contact.laws, cut)

    def _ghost_coefficient(self, cut: Cut, material: Material, batch: Batch) -> Floats | float:
        """α at a point of Γ, as a face may lie far beyond Γ, where the material's formula need not hold."""
        if self.ghost_scaling == "none":
            return 1.0
        return material.law.scale(cut.sizes.anchor[:, cut.positions(batch.cells)])

    def _function(self, space: ContinuousSpace, problem: Diffusion, solution: Floats) -> CutSolution:
        if self.basis == "split":
            solution = solution + space.band_from_bulk() @ solution
        return CutSolution(space.cut, DiscreteFunction(space, solution), problem)


def _describe(space: ContinuousSpace, problem: Diffusion) -> tuple[dict[str, float], str]:
    """The result columns that need no solution, and remarks on the geometry."""
    columns, remark = describe_cut(space.cut, problem)
    is_stated = any("boundary" in given.value.key and not given.value.is_zero for given in problem.wall_conditions)
    if not space.cut.mesh.ranks.total(len(space.fixed_values)) and is_stated:
        unused = "`problem.boundary` has no effect, as the domain does not meet the box; `value` sets u on Γ"
        remark = "; ".join(filter(None, [remark, unused]))
    bulk, band = space.counts()
    return columns | {"dofs_bulk": bulk, "dofs_band": band}, remark

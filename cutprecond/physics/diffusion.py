"""Diffusion, −div(α∇u) = f: Fourier's law, the contact between two materials, and the boundary conditions."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.fem.averages import Average
from cutprecond.fem.basis import Basis
from cutprecond.fem.batches import Batch
from cutprecond.fem.law import Law
from cutprecond.fem.nitsche import Nitsche, Penalty
from cutprecond.fem.regions import Region
from cutprecond.fem.surfaces import Surface, Walls
from cutprecond.fem.terms import SurfaceLoad, Term
from cutprecond.problem.field import Field

_STEP_OFF = 1e-9
"""A formula such as abs(x) has two gradients on Γ. A step of this many cells into a material picks its own."""


@dataclass(frozen=True)
class Fourier(Law):
    """q = α∇u, for a scalar coefficient α."""

    coefficient: Field

    @property
    def is_constant(self) -> bool:
        return self.coefficient.constant is not None

    def scale(self, points: Floats) -> Floats:
        constant = self.coefficient.constant
        return self.coefficient(points) if constant is None else np.full(points.shape[1:], constant)

    def flux(self, points: Floats, gradient: Floats) -> Floats:
        flux: Floats = self.coefficient.where_defined(points) * gradient
        return flux

    def stiffness(self, basis: Basis) -> Floats:
        return basis.stiffness(self.scale)

    def normal_flux(self, basis: Basis) -> Floats:
        return (self.coefficient.constant or self.coefficient(basis.rule.points)) * basis.normal_derivatives()


@dataclass(frozen=True)
class Material:
    """The data of the equation in one material."""

    number: int  # as the cut labels it
    law: Fourier
    source: Field
    exact: Field | None  # u, then its gradient

    def exact_flux(self, points: Floats, outward: Floats, h: Floats) -> Floats:
        """α∂ₙu of the exact solution at points (dim, n) of its boundary, with normals `outward`, in cells of size h."""
        assert self.exact is not None
        within = points - _STEP_OFF * h * outward if self.exact.expressions[0].has_kinks else points
        flux: Floats = self.law.scale(within) * (self.exact.components(within)[1:] * outward).sum(axis=0)
        return flux


@dataclass(frozen=True)
class Contact:
    """The conditions on the interface of two materials. A jump is the first one's value less the second's."""

    materials: tuple[Material, Material]
    jump: Field  # [u]
    flux_jump: Field | None  # [α∂ₙu], or None for that of the exact solution

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(material.number for material in self.materials)

    @property
    def laws(self) -> tuple[Fourier, ...]:
        return tuple(material.law for material in self.materials)

    def term(self, region: Region, average: Average, penalty: Penalty) -> Nitsche:
        """Nitsche's terms, which impose both jumps."""
        return Nitsche(region, average, penalty, self.jump, lambda batch: self.flux_jump_at(*_geometry(batch)))

    def flux_jump_at(self, points: Floats, normals: Floats, h: Floats) -> Floats:
        """[α∂ₙu] at points (dim, n) of the interface, in cells of size h."""
        if self.flux_jump is not None:
            return self.flux_jump(points)
        first, second = self.materials
        return first.exact_flux(points, normals, h) + second.exact_flux(points, -normals, h)


@dataclass(frozen=True)
class Condition(ABC):
    """A boundary condition. A method takes its term as it is, holds it in its space, or refuses it."""

    surface: Surface
    material: Material
    name: str = field(default="", kw_only=True)  # under which the spec's `conditions` state it, if they do

    @abstractmethod
    def term(self, region: Region, penalty: Penalty) -> Term:
        """What it adds to a weak form on its region, with the method's own penalty if it needs one."""


@dataclass(frozen=True)
class Value(Condition):
    """u = value."""

    value: Field
    holds_beyond: bool = False  # whether it is the material's exact solution, on all walls, also where Γ lies between

    def term(self, region: Region, penalty: Penalty) -> Nitsche:
        return Nitsche(region, Average([self.material.law]), penalty, self.value)


@dataclass(frozen=True)
class Flux(Condition):
    """α∂ₙu = flux."""

    flux: Field | None  # None for that of the exact solution

    def term(self, region: Region, penalty: Penalty) -> Term:
        return SurfaceLoad(region, self._at)

    def _at(self, batch: Batch) -> Floats:
        return self.material.exact_flux(*_geometry(batch)) if self.flux is None else self.flux(batch.points)


@dataclass(frozen=True)
class Diffusion:
    """A diffusion problem, with every datum ready to be evaluated."""

    materials: Sequence[Material]  # those of the domain, which are the cut's first
    contacts: Sequence[Contact]
    conditions: Sequence[Condition]
    ends_at_walls: bool = False  # whether a wall along which the domain's shape ends belongs to Γ

    @property
    def laws(self) -> list[Fourier]:
        """The law of each material."""
        return [material.law for material in self.materials]

    @property
    def exact(self) -> list[Field]:
        """The exact solution in each material, or nothing if it is unknown."""
        return [material.exact for material in self.materials if material.exact]

    @property
    def wall_conditions(self) -> list[Value]:
        """The conditions that give u on the walls, which a space may hold as its Dirichlet values."""
        return [given for given in self.conditions if isinstance(given, Value) and isinstance(given.surface, Walls)]


def _geometry(batch: Batch) -> tuple[Floats, Floats, Floats]:
    """The points of a batch, the normals there, and the size of each point's cell."""
    return batch.points, batch.rule.normals, batch.rule.per_point(batch.maps.h)

"""The diffusion problems that a spec can state, with unstated data derived from the exact solution."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, ValidationInfo, WrapValidator, model_validator

from cutprecond.core.errors import InputError
from cutprecond.core.options import Options, plain_name
from cutprecond.fem.regions import GAMMA, WALLS
from cutprecond.physics.diffusion import Condition, Contact, Diffusion, Flux, Fourier, Material, Value
from cutprecond.physics.problem import PROBLEMS, Problem, datum
from cutprecond.problem.expression import ONE, ZERO, Expression
from cutprecond.problem.field import Field
from cutprecond.problem.formula import Formula

MATERIAL_NAMES = ("inside", "outside")
"""The keys under which a spec gives the data of each material, in the order of their numbers."""


class PerSide(Options):
    """A formula for each side."""

    inside: Formula | None = None
    outside: Formula | None = None


def _on_both_sides(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, dict):
        return given
    formula = _FORMULA.validate_python(given, context=info.context)
    return PerSide.model_construct(inside=formula, outside=formula)


_FORMULA = pydantic.TypeAdapter(Formula)
Sided = Annotated[PerSide, BeforeValidator(_on_both_sides, json_schema_input_type=PerSide | float | str)]


class Scalar(Problem):
    """What the scalar problems share. Each datum is one formula, or {inside, outside}."""

    source: Sided | None = pydantic.Field(None, description="f. Left out: from `exact`, or 0.")
    boundary: Sided | None = pydantic.Field(None, description="u on the box. Left out: `exact`, or 0.")
    exact: Sided | None = pydantic.Field(None, description="The solution, for errors and unstated data.")

    @property
    def derives_across_kinks(self) -> bool:
        return not self.source and any(formula and formula.expression.has_kinks for _, formula in self.exact or ())

    def _need_both_sides(self) -> None:
        if self.exact and not (self.exact.inside and self.exact.outside):
            raise InputError("give one formula, or both `inside` and `outside`", ("exact",))

    def _stated(self, name: str, side: str) -> Expression | None:
        formula: Formula | None = getattr(getattr(self, name, None), side, None)
        return formula.expression if formula else None

    def _material(self, name: str, dim: int) -> Material:
        alpha = self._stated("coefficient", name) or ONE
        exact = self._stated("exact", name)
        gradient = [(exact or ZERO).derivative(axis) for axis in range(dim)]
        source = -sum(((alpha * slope).derivative(axis) for axis, slope in enumerate(gradient)), ZERO)
        key = ("problem", "exact", name)
        return Material(
            MATERIAL_NAMES.index(name),
            Fourier(Field([alpha], ("problem", "coefficient", name), positive=True)),
            datum(self._stated("source", name), source, "source", name),
            Field([exact, *gradient], key, what="the formula or its gradient") if exact else None,
        )

    def _on_walls(self, material: Material) -> Value:
        name = MATERIAL_NAMES[material.number]
        value = datum(self._stated("boundary", name), self._stated("exact", name) or ZERO, "boundary", name)
        return Value(WALLS, material, value)

    def _on_interface(self, name: str, derived: Expression) -> Field:
        formula: Formula | None = getattr(self, name)
        return datum(formula.expression if formula else None, derived, name)


class Diffusive(Scalar):
    """A scalar problem with a coefficient, whose methods cut the mesh."""

    coefficient: Sided | None = pydantic.Field(None, description="α > 0. Left out: 1.")

    @abstractmethod
    def data(self, dim: int) -> Diffusion:
        """Every datum of the problem, ready to be evaluated."""

    @model_validator(mode="after")
    def _check_coefficient(self) -> Self:
        for side in MATERIAL_NAMES:
            alpha = self._stated("coefficient", side)
            if alpha is not None and alpha.is_constant and alpha.value <= 0:
                raise InputError(f"must be positive, but is {alpha.value:g}", ("coefficient", side))
        return self


@PROBLEMS.register("interface")
class Interface(Diffusive):
    """−div(α∇u) = f on both sides of Γ, with given jumps across it (inside minus outside)."""

    jump: Formula | None = pydantic.Field(None, description="[u]. Left out: from `exact`, or 0.")
    flux_jump: Formula | None = pydantic.Field(None, description="[α∂ₙu]. Left out: from `exact`, or 0.")

    @model_validator(mode="after")
    def _check_exact(self) -> Self:
        self._need_both_sides()
        return self

    def data(self, dim: int) -> Diffusion:
        inside, outside = (self._material(name, dim) for name in MATERIAL_NAMES)
        first, second = (self._stated("exact", name) or ZERO for name in MATERIAL_NAMES)
        flux_jump = None if self.exact and not self.flux_jump else self._on_interface("flux_jump", ZERO)
        contact = Contact((inside, outside), self._on_interface("jump", first - second), flux_jump)
        return Diffusion([inside, outside], [contact], [self._on_walls(inside), self._on_walls(outside)])


_DERIVED = Formula("exact", ZERO)


def _formula_or_exact(given: Any, read: Callable[[Any], Any]) -> Any:
    return _DERIVED if plain_name(given) == "exact" else read(given)


@PROBLEMS.register("fictitious")
class Fictitious(Diffusive):
    """−div(α∇u) = f inside Γ only, with u or its flux given on Γ, and u where the domain meets the box."""

    value: Formula | None = pydantic.Field(None, description="u on Γ. Left out: `exact`, or 0.")
    flux: Annotated[Formula | None, WrapValidator(_formula_or_exact)] = pydantic.Field(
        None, description="α∂ₙu on Γ, in place of `value`. The word `exact` derives it."
    )

    @model_validator(mode="after")
    def _check_one_sided(self) -> Self:
        for name, given in self:
            if isinstance(given, PerSide) and given.outside and given.outside is not given.inside:
                raise InputError("a fictitious problem has no outside; give one formula", (name, "outside"))
        if self.flux and self.value:
            raise InputError("give either `value` or `flux` on Γ", ("flux",))
        if self.flux is _DERIVED and not self.exact:
            raise InputError("there is no `exact` to derive the flux from", ("flux",))
        return self

    def data(self, dim: int) -> Diffusion:
        inside = self._material("inside", dim)
        return Diffusion([inside], [], [self._on_walls(inside), self._on_gamma(inside)])

    def _on_gamma(self, inside: Material) -> Condition:
        if self.flux:
            return Flux(GAMMA, inside, None if self.flux is _DERIVED else self._on_interface("flux", ZERO))
        return Value(GAMMA, inside, self._on_interface("value", self._stated("exact", "inside") or ZERO))

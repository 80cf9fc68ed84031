"""The differential equations of a spec, with unstated data derived from the exact solution."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, ValidationInfo, WrapValidator, model_validator

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.options import Component, Options, Registry, plain_name
from cutprecond.problem.expression import ONE, ZERO, Expression
from cutprecond.problem.field import Field
from cutprecond.problem.formula import Formula

SIDE_NAMES = ("inside", "outside")


@dataclass(frozen=True)
class Side:
    """The data of −div(α∇u) = f on one side of Γ."""

    coefficient: Field
    source: Field
    boundary: Field
    exact: Field | None  # u, then its gradient


@dataclass(frozen=True)
class Diffusion:
    """A diffusion problem on both sides of Γ, or on the inside alone. Then [u] means u."""

    sides: tuple[Side, ...]
    jump: Field | None  # None: only the flux is given on Γ
    flux_jump: Field | None  # None: that of the exact solution

    def flux_jump_at(self, points: Floats, normals: Floats, h: Floats) -> Floats:
        """[α∂ₙu] at points (dim, n) of Γ, in cells of size h."""
        if self.flux_jump is not None:
            return self.flux_jump(points)
        total = np.zeros(points.shape[1])
        for sign, side in zip((1, -1), self.sides, strict=False):
            assert side.exact is not None
            # A formula such as abs(x) has two gradients on Γ: step onto this side to pick one.
            at = points - sign * 1e-9 * h * normals if side.exact.expressions[0].has_kinks else points
            total += sign * side.coefficient(at) * (side.exact.components(at)[1:] * normals).sum(axis=0)
        return total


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


class Problem(Component):
    """An equation and its data."""

    default_method: ClassVar[str] = "cutfem"

    @property
    def has_exact(self) -> bool:
        return bool(getattr(self, "exact", None))

    @property
    @abstractmethod
    def derives_across_kinks(self) -> bool:
        """Whether the source is derived from a solution that may have kinks."""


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

    def _side(self, side: str, dim: int) -> Side:
        alpha = self._stated("coefficient", side) or ONE
        exact = self._stated("exact", side)
        gradient = [(exact or ZERO).derivative(axis) for axis in range(dim)]
        source = -sum(((alpha * slope).derivative(axis) for axis, slope in enumerate(gradient)), ZERO)
        key = ("problem", "exact", side)
        return Side(
            Field([alpha], ("problem", "coefficient", side), positive=True),
            datum(self._stated("source", side), source, "source", side),
            datum(self._stated("boundary", side), exact or ZERO, "boundary", side),
            Field([exact, *gradient], key, what="the formula or its gradient") if exact else None,
        )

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
        for side in SIDE_NAMES:
            alpha = self._stated("coefficient", side)
            if alpha is not None and alpha.is_constant and alpha.value <= 0:
                raise InputError(f"must be positive, but is {alpha.value:g}", ("coefficient", side))
        return self


def datum(stated: Expression | None, derived: Expression, name: str, *side: str) -> Field:
    """The stated formula, or else the one derived from `exact`, with the key to blame for each."""
    if stated is not None:
        return Field([stated], ("problem", name, *side))
    return Field([derived], ("problem", "exact", *side), what=f"the `{name}` derived from it")


PROBLEMS = Registry[Problem]("problem", default="interface")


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
        inside, outside = (self._stated("exact", side) or ZERO for side in SIDE_NAMES)
        return Diffusion(
            tuple(self._side(side, dim) for side in SIDE_NAMES),
            self._on_interface("jump", inside - outside),
            None if self.exact and not self.flux_jump else self._on_interface("flux_jump", ZERO),
        )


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
        if self.flux:
            flux = None if self.flux is _DERIVED else self._on_interface("flux", ZERO)
            return Diffusion((self._side("inside", dim),), None, flux)
        value = self._on_interface("value", self._stated("exact", "inside") or ZERO)
        return Diffusion((self._side("inside", dim),), value, None)

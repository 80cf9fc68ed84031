"""The diffusion problems that a spec can state, with unstated data derived from the exact solution."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, PrivateAttr, ValidationInfo, field_validator, model_validator

from cutprecond.core.errors import InputError, errors_under
from cutprecond.core.options import as_list
from cutprecond.fem.surfaces import Surface, Walls
from cutprecond.physics.by_region import ByPair, ByRegion, region_named, region_names, stated
from cutprecond.physics.conditions import FROM_EXACT, AnyCondition, FormulaOrExact, share_out, surface_named
from cutprecond.physics.diffusion import Condition, Contact, Diffusion, Flux, Fourier, Material, Value
from cutprecond.physics.problem import PROBLEMS, Problem, datum
from cutprecond.problem.expression import ONE, ZERO, Expression
from cutprecond.problem.field import Field
from cutprecond.problem.formula import Formula
from cutprecond.problem.partition import OUTSIDE_NAME, TWO_SIDES


class Scalar(Problem):
    """What the scalar problems share. Each datum is one formula, or a mapping from regions to formulas."""

    source: ByRegion | None = pydantic.Field(None, description="f. Left out: from `exact`, or 0.")
    exact: ByRegion | None = pydantic.Field(None, description="The solution, for errors and unstated data.")

    _regions: tuple[str, ...] = PrivateAttr(TWO_SIDES)

    @model_validator(mode="after")
    def _check_exact(self, info: ValidationInfo) -> Self:
        self._regions = region_names(info)
        if self.exact and not all(stated(self.exact, name) for name in self.domain_names):
            names = [f"`{name}`" for name in self.domain_names]
            listed = f"both {names[0]} and {names[1]}" if len(names) == 2 else f"one for {', '.join(names)}"
            raise InputError(f"give one formula, or {listed}", ("exact",))
        return self

    @property
    def domain_names(self) -> tuple[str, ...]:
        """The regions that hold material, in the order of the geometry."""
        return self._regions

    @property
    def derives_across_kinks(self) -> bool:
        formulas = (stated(self.exact, name) for name in self.domain_names)
        return not self.source and any(formula and formula.has_kinks for formula in formulas)

    def _stated(self, name: str, region: str) -> Expression | None:
        return stated(getattr(self, name, None), region)

    def _material(self, name: str, dim: int) -> Material:
        alpha = self._stated("coefficient", name) or ONE
        exact = self._stated("exact", name)
        gradient = [(exact or ZERO).derivative(axis) for axis in range(dim)]
        source = -sum(((alpha * slope).derivative(axis) for axis, slope in enumerate(gradient)), ZERO)
        key = ("problem", "exact", name)
        return Material(
            self.domain_names.index(name),
            Fourier(Field([alpha], ("problem", "coefficient", name), positive=True)),
            datum(self._stated("source", name), source, "source", name),
            Field([exact, *gradient], key, what="the formula or its gradient") if exact else None,
        )

    def _value(self, key: str, name: str) -> Field:
        """u as a key gives it for a region, or else the exact solution, or else 0."""
        return datum(self._stated(key, name), self._stated("exact", name) or ZERO, key, name)


class Diffusive(Scalar):
    """A scalar problem with a coefficient, whose methods cut the mesh."""

    coefficient: ByRegion | None = pydantic.Field(None, description="α > 0. Left out: 1.")
    jump: ByPair | None = pydantic.Field(None, description="[u], also by pair. Left out: from `exact`, or 0.")
    flux_jump: ByPair | None = pydantic.Field(None, description="[α∂ₙu], also by pair. Left out: from `exact`, or 0.")
    conditions: dict[str, AnyCondition] = pydantic.Field(
        default_factory=dict,
        description="By wall such as `xmin`, by region, or for the `rest`: `{value}`, `{flux}` or `insulated`.",
    )

    @property
    def ends_at_walls(self) -> bool:
        """Whether a wall along which the domain's shape ends belongs to Γ."""
        return False

    def data(self, dim: int) -> Diffusion:
        """Every datum of the problem, ready to be evaluated."""
        materials = [self._material(name, dim) for name in self.domain_names]
        contacts = [self._contact(*pair) for pair in combinations(materials, 2)]
        conditions = [condition for material in materials for condition in self._conditions(material)]
        return Diffusion(materials, contacts, conditions, self.ends_at_walls)

    @abstractmethod
    def _unlisted(self, surface: Surface, material: Material) -> Condition:
        """What holds where `conditions` say nothing."""

    @field_validator("conditions")
    @classmethod
    def _name_surfaces(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        named = {}
        for key, condition in given.items():
            with errors_under(key):
                name = surface_named(key, region_names(info), (info.context or {}).get("dimension", 3))
                if name in named:
                    raise InputError("this key is given twice")
            named[name] = condition
        return named

    @model_validator(mode="after")
    def _check_data(self) -> Self:
        for name in self._regions:
            alpha = self._stated("coefficient", name)
            if alpha is not None and alpha.is_constant and alpha.value <= 0:
                raise InputError(f"must be positive, but is {alpha.value:g}", ("coefficient", name))
        for key in ("jump", "flux_jump"):
            given = getattr(self, key)
            pairs = [pair.split("/") for pair in given] if isinstance(given, dict) else []
            if (given and len(self.domain_names) < 2) or not all(set(pair) <= set(self.domain_names) for pair in pairs):
                message = f"a jump needs two regions of the domain, which is {', '.join(self.domain_names)}"
                raise InputError(f"{message}; `conditions` hold where it ends", (key,))
        materials = range(len(self.domain_names))
        used = {name for material in materials for name, _ in self._surfaces(material)}
        for name, condition in self.conditions.items():
            if name not in used and name != "rest":
                reason = "an earlier condition covers it, or the domain does not end there"
                raise InputError(f"nothing is left of this surface: {reason}", ("conditions", name))
            if FROM_EXACT in (condition.value, condition.flux) and not self.exact:
                raise InputError("there is no `exact` to derive this from", ("conditions", name))
        return self

    def _surfaces(self, material: int) -> Iterator[tuple[str, Surface]]:
        names = [*self.domain_names, *(name for name in self._regions if name not in self.domain_names)]
        return share_out(list(self.conditions), names, len(self.domain_names), material)

    def _conditions(self, material: Material) -> Iterator[Condition]:
        for name, surface in self._surfaces(material.number):
            given = self.conditions.get(name)
            if given is None:
                yield self._unlisted(surface, material)
            elif given.value is FROM_EXACT:
                yield Value(surface, material, self._value("exact", self.domain_names[material.number]), name=name)
            elif given.value:
                value = Field([given.value.expression], ("problem", "conditions", name, "value"))
                yield Value(surface, material, value, name=name)
            else:
                yield Flux(surface, material, _flux(given.flux, "conditions", name, "flux"), name=name)

    def _contact(self, first: Material, second: Material) -> Contact:
        names = self.domain_names[first.number], self.domain_names[second.number]
        forth, back = "/".join(names), "/".join(names[::-1])
        reversed_jump = stated(self.jump, back)
        jump = stated(self.jump, forth) or (reversed_jump and -reversed_jump)
        flux_jump = stated(self.flux_jump, forth) or stated(self.flux_jump, back)  # n turns over with the pair
        exact_jump = (self._stated("exact", names[0]) or ZERO) - (self._stated("exact", names[1]) or ZERO)
        stated_flux = None if self.exact and not flux_jump else datum(flux_jump, ZERO, "flux_jump")
        return Contact((first, second), datum(jump, exact_jump, "jump"), stated_flux)

    def _on_walls(self, walls: Walls, material: Material) -> Value:
        """The condition of the key `boundary`."""
        name = self.domain_names[material.number]
        is_exact = bool(self.exact) and not self._stated("boundary", name) and len(self.domain_names) > 1
        return Value(walls, material, self._value("boundary", name), holds_beyond=is_exact and walls == Walls())


def _flux(given: Formula | None, *key: str) -> Field | None:
    """A stated flux, or None for that of the exact solution."""
    return None if given is None or given is FROM_EXACT else Field([given.expression], ("problem", *key))


BOUNDARY: Any = pydantic.Field(None, description="u on the box. Left out: `exact`, or 0.")


@PROBLEMS.register("diffusion")
class General(Diffusive):
    """−div(α∇u) = f in some regions. Surfaces without a condition are insulated, or take the value of `exact`."""

    domain: Annotated[tuple[str, ...] | None, BeforeValidator(as_list, json_schema_input_type=str | list[str])] = (
        pydantic.Field(None, min_length=1, description="The region or the regions that hold material. Left out: all.")
    )

    @field_validator("domain")
    @classmethod
    def _name_regions(cls, given: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        return tuple(region_named(name, region_names(info)) for name in given)

    @property
    def domain_names(self) -> tuple[str, ...]:
        return tuple(name for name in self._regions if name in (self.domain or self._regions))

    def _unlisted(self, surface: Surface, material: Material) -> Condition:
        if self.exact:
            return Value(surface, material, self._value("exact", self.domain_names[material.number]))
        return Flux(surface, material, Field([ZERO], ("problem", "conditions")))


@PROBLEMS.register("interface")
class Interface(Diffusive):
    """−div(α∇u) = f on both sides of Γ, with given jumps across it (inside minus outside), and u on the box."""

    boundary: ByRegion | None = BOUNDARY

    def _unlisted(self, surface: Surface, material: Material) -> Condition:
        assert isinstance(surface, Walls)
        return self._on_walls(surface, material)


@PROBLEMS.register("fictitious")
class Fictitious(Diffusive):
    """−div(α∇u) = f inside Γ only, with u or its flux given on Γ, and u where the domain meets the box."""

    boundary: ByRegion | None = BOUNDARY
    value: Formula | None = pydantic.Field(None, description="u on Γ. Left out: `exact`, or 0.")
    flux: FormulaOrExact = pydantic.Field(
        None, description="α∂ₙu on Γ, in place of `value`. The word `exact` derives it."
    )

    @model_validator(mode="after")
    def _check_one_sided(self) -> Self:
        for name in ("source", "exact", "coefficient", "boundary"):
            if isinstance(given := getattr(self, name), dict) and OUTSIDE_NAME in given:
                raise InputError("a fictitious problem has no outside; give one formula", (name, OUTSIDE_NAME))
        if self.flux and self.value:
            raise InputError("give either `value` or `flux` on Γ", ("flux",))
        if self.flux is FROM_EXACT and not self.exact:
            raise InputError("there is no `exact` to derive the flux from", ("flux",))
        return self

    @property
    def domain_names(self) -> tuple[str, ...]:
        return self._regions[:-1]

    @property
    def ends_at_walls(self) -> bool:
        return len(self.domain_names) == 1

    def _unlisted(self, surface: Surface, material: Material) -> Condition:
        if isinstance(surface, Walls):
            return self._on_walls(surface, material)
        if self.flux:
            return Flux(surface, material, _flux(self.flux, "flux"))
        return Value(surface, material, self._value("value", self.domain_names[material.number]))

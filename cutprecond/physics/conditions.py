"""The `conditions` of a diffusion problem in a spec, and the surfaces that their names stand for."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, WrapValidator, model_validator

from cutprecond.core.errors import InputError, suggest
from cutprecond.core.options import Options, plain_name
from cutprecond.fem.surfaces import OTHER_WALLS, WALL_NAMES, Border, Surface, Walls
from cutprecond.problem.expression import ZERO
from cutprecond.problem.formula import Formula

REST = "rest"
"""The name of all surfaces that no earlier condition names."""

FROM_EXACT = Formula("exact", ZERO)
"""In place of a formula: the datum is derived from the exact solution."""


def _formula_or_exact(given: Any, read: Callable[[Any], Any]) -> Any:
    return FROM_EXACT if plain_name(given) == "exact" else read(given)


FormulaOrExact = Annotated[Formula | None, WrapValidator(_formula_or_exact)]


class StatedCondition(Options):
    """What holds on a surface. n points out of the domain, and the word `exact` derives a datum."""

    value: FormulaOrExact = pydantic.Field(None, description="u.")
    flux: FormulaOrExact = pydantic.Field(None, description="α∂ₙu, the heat that enters. `insulated` is `{flux: 0}`.")

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if (self.value is None) == (self.flux is None):
            raise InputError("give either `value` or `flux`, or the word `insulated`")
        return self


def _spell_out(given: Any) -> Any:
    if isinstance(given, str) and plain_name(given) == "insulated":
        return {"flux": 0}
    if not isinstance(given, dict | StatedCondition):
        raise InputError("expected {value: …}, {flux: …} or `insulated`")
    return given


AnyCondition = Annotated[StatedCondition, BeforeValidator(_spell_out, json_schema_input_type=StatedCondition | str)]


def surface_named(given: str, regions: Sequence[str], dim: int) -> str:
    """The name of a wall, of a region or `rest`, as it is spelt in this package or in the geometry."""
    names = [*WALL_NAMES[: 2 * dim], *regions, REST]
    for name in names:
        if plain_name(name) == plain_name(given):
            return name
    raise InputError(f"unknown surface '{given}'; {suggest(given, names)}")


def share_out(listed: Sequence[str], names: Sequence[str], domain: int, material: int) -> Iterator[tuple[str, Surface]]:
    """Divide one material's boundary among some named surfaces. Each part goes to the first that has it.

    Args:
        listed: The names of the surfaces. What none of them has goes to the name "".
        names: Of all materials.
        domain: How many of the first materials make up the domain.
        material: The number of one of those.
    """

    def owner(*own: str) -> str:
        return next((name for name in listed if name in (*own, REST)), "")

    owners = [owner(*WALL_NAMES[number : number + 1]) for number in range(OTHER_WALLS + 1)]
    for name in (*listed, ""):
        if name in owners:
            yield name, Walls(frozenset(number for number, own in enumerate(owners) if own == name))
    for beyond in range(domain, len(names)):
        yield owner(names[material], names[beyond]), Border(beyond)

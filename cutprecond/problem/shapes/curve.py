"""The inside of a curve with a parameter."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError, Key
from cutprecond.problem import field
from cutprecond.problem.distances import lattice_around, sample_distance
from cutprecond.problem.expression import Expression, sampled
from cutprecond.problem.formula import Formula
from cutprecond.problem.polygon import Polygon
from cutprecond.problem.samples import Lattice
from cutprecond.problem.shapes.base import KEY, SHAPES, Shape
from cutprecond.problem.solids import Implicit, Solid

_CORNERS = 2**14
_CORNERS_CHECKED = 509

_MARGIN = 0.01
"""The zeros of the sampled distance lie closer to the curve than this share of its size."""


def _in_t(given: Any, info: ValidationInfo) -> Formula:
    return Formula(given, (info.context or {})["scope"].parse_along(given, "t"))


_Along = Annotated[
    Formula, PlainValidator(_in_t, json_schema_input_type=float | str), PlainSerializer(lambda formula: formula.written)
]


@SHAPES.register("curve")
class Curve(Shape):
    """The inside of a closed curve that does not cross itself."""

    x: _Along = Field(description="A formula in t, which runs from 0 to 1.")
    y: _Along = Field(description="Likewise.")

    @model_validator(mode="after")
    def _check_closed(self) -> Self:
        try:
            points = self.at(np.linspace(0, 1, _CORNERS_CHECKED + 1))
        except InputError:
            raise InputError("the curve is undefined or infinite for some t from 0 to 1") from None
        extent = np.ptp(points, axis=1)
        if not extent.all() or np.abs(points[:, 0] - points[:, -1]).max() > 1e-6 * extent.max():
            ends = " to ".join(field.format_point(points[:, end]) for end in (0, -1))
            raise InputError(f"the curve must be closed around an area, but runs from {ends}")
        if (crossing := Polygon(points[:, :-1]).crossing()) is not None:
            raise InputError(f"the curve crosses or repeats itself near {field.format_point(crossing)}")
        return self

    @property
    def dim(self) -> int:
        return 2

    def level_set(self, mesh: Lattice) -> Expression:
        return sampled(sample_distance(self._polygon, lattice_around(self._polygon, mesh)))

    def solid(self, mesh: Lattice, key: Key) -> Solid:
        points = self._polygon.points
        margin = _MARGIN * np.ptp(points, axis=1).max()
        bounds = np.array([points.min(axis=1) - margin, points.max(axis=1) + margin])
        return Implicit(field.Field([self.level_set(mesh)], key), bounds)

    def at(self, t: Floats) -> Floats:
        return field.Field([self.x.expression, self.y.expression], KEY).components(t[None])

    @cached_property
    def _polygon(self) -> Polygon:
        return Polygon(self.at(np.arange(_CORNERS) / _CORNERS))

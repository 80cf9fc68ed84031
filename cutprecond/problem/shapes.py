"""The shapes of `geometry.shape`."""

import math
from abc import abstractmethod
from functools import reduce
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.options import Component, Count, Number, Positive, Registry
from cutprecond.problem import field
from cutprecond.problem.expression import ZERO, Expression, apply, coordinate
from cutprecond.problem.formula import Formula

KEY = ("geometry", "shape")
Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


class Shape(Component):
    """The inside of Γ."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def level_set(self) -> Expression | None:
        """A function that is negative inside, if the shape has one."""

    def _need(self, dim: int, *names: str) -> None:
        for name in names:
            if len(getattr(self, name)) != dim:
                raise InputError(f"a {self.name} needs {dim} coordinates here", (name,))


SHAPES = Registry[Shape]("shape")


def _list_as_union(given: Any) -> Any:
    return {"type": "union", "of": given} if isinstance(given, list | tuple) else given


AnyShape = Annotated[Shape, SHAPES]
Shapes = Annotated[AnyShape, BeforeValidator(_list_as_union, json_schema_input_type=AnyShape | list[AnyShape])]


def _offsets(centre: tuple[float, ...]) -> list[Expression]:
    return [coordinate(axis) - value for axis, value in enumerate(centre)]


def _length(vector: list[Expression]) -> Expression:
    return apply("sqrt", sum((entry * entry for entry in vector), ZERO))


class _Ball(Shape):
    center: Point = Field(description="Its centre.")
    radius: Positive = Field(description="Its radius.")

    @model_validator(mode="after")
    def _check_centre(self) -> Self:
        self._need(self.dim, "center")
        return self

    def level_set(self) -> Expression:
        return _length(_offsets(self.center)) - self.radius


@SHAPES.register("circle")
class Circle(_Ball):
    """A disc."""

    @property
    def dim(self) -> int:
        return 2

    def at(self, t: Floats) -> Floats:
        """The points (2, n) of Γ for t from 0 to 1."""
        angles = 2 * np.pi * t
        points: Floats = np.array(self.center)[:, None] + self._radii(angles) * [np.cos(angles), np.sin(angles)]
        return points

    def _radii(self, angles: Floats) -> Floats:
        return np.full(len(angles), self.radius)


@SHAPES.register("sphere")
class Sphere(_Ball):
    """A ball."""

    @property
    def dim(self) -> int:
        return 3


@SHAPES.register("flower")
class Flower(Circle):
    """A disc with the radius `radius` + `amplitude`·cos(`petals`·θ)."""

    amplitude: Number = Field(description="Of the petals; less than the radius.")
    petals: Count = Field(description="Their number.")

    @model_validator(mode="after")
    def _check_amplitude(self) -> Self:
        if abs(self.amplitude) >= self.radius:
            raise InputError("must be less than the radius, or the curve crosses itself", ("amplitude",))
        return self

    def level_set(self) -> Expression:
        x, y = _offsets(self.center)
        return super().level_set() - apply("cos", apply("atan2", y, x) * self.petals) * self.amplitude

    def _radii(self, angles: Floats) -> Floats:
        return self.radius + self.amplitude * np.cos(self.petals * angles)


@SHAPES.register("box")
class Box(Shape):
    """A rectangle or a cuboid along the axes."""

    lower: Point = Field(description="Its lower corner.")
    upper: Point = Field(description="Its upper corner.")

    @model_validator(mode="after")
    def _check_corners(self) -> Self:
        self._need(self.dim, "upper")
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            raise InputError("each coordinate must exceed that of `lower`", ("upper",))
        return self

    @property
    def dim(self) -> int:
        return len(self.lower)

    def level_set(self) -> Expression:
        planes = [*(-offset for offset in _offsets(self.lower)), *_offsets(self.upper)]
        return reduce(lambda a, b: apply("max", a, b), planes)


@SHAPES.register("torus")
class Torus(Shape):
    """A tube around a circle."""

    center: Point = Field(description="Its centre.")
    axis: Point = Field((0.0, 0.0, 1.0), description="The direction through its hole.")
    radius: Positive = Field(description="That of the circle.")
    tube_radius: Positive = Field(description="That of the tube; less than `radius`.")

    @model_validator(mode="before")
    @classmethod
    def _read_axis_name(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("axis") in ("x", "y", "z"):
            return given | {"axis": [float(name == given["axis"]) for name in "xyz"]}
        return given

    @model_validator(mode="after")
    def _check_torus(self) -> Self:
        self._need(3, "center", "axis")
        if not any(self.axis):
            raise InputError("a direction cannot be zero", ("axis",))
        if self.tube_radius >= self.radius:
            raise InputError("must be less than `radius`, or the tube crosses itself", ("tube_radius",))
        return self

    @property
    def dim(self) -> int:
        return 3

    @property
    def frame(self) -> Floats:
        """Three orthonormal rows, of which the last is the axis."""
        axis = np.array(self.axis) / math.hypot(*self.axis)
        first = np.eye(3)[np.abs(axis).argmin()]
        first = (first - first @ axis * axis) / math.sqrt(1 - (first @ axis) ** 2)
        return np.array([first, np.cross(axis, first), axis])

    def level_set(self) -> Expression:
        offsets = _offsets(self.center)
        a, b, height = (sum((x * float(w) for x, w in zip(offsets, row, strict=True)), ZERO) for row in self.frame)
        return _length([_length([a, b]) - self.radius, height]) - self.tube_radius


def _in_t(given: Any, info: ValidationInfo) -> Formula:
    return Formula(given, (info.context or {})["scope"].parse_along(given, "t"))


_Along = Annotated[
    Formula, PlainValidator(_in_t, json_schema_input_type=float | str), PlainSerializer(lambda formula: formula.written)
]


@SHAPES.register("curve")
class Curve(Shape):
    """The inside of a closed curve. It has no level set, so only `multiplier` takes it."""

    x: _Along = Field(description="A formula in t, which runs from 0 to 1.")
    y: _Along = Field(description="Likewise.")

    @model_validator(mode="after")
    def _check_closed(self) -> Self:
        try:
            points = self.at(np.linspace(0, 1, 65))
        except InputError:
            raise InputError("the curve is undefined or infinite for some t from 0 to 1") from None
        extent = np.ptp(points, axis=1)
        if not extent.all() or np.abs(points[:, 0] - points[:, -1]).max() > 1e-6 * extent.max():
            ends = " to ".join(field.format_point(points[:, end]) for end in (0, -1))
            raise InputError(f"the curve must be closed around an area, but runs from {ends}")
        return self

    @property
    def dim(self) -> int:
        return 2

    def level_set(self) -> None:
        return None

    def at(self, t: Floats) -> Floats:
        return field.Field([self.x.expression, self.y.expression], KEY).components(t[None])


@SHAPES.register("union")
class Union(Shape):
    """Several shapes at once. A plain list means the same."""

    of: tuple[Shapes, ...] = Field(min_length=1, description="The shapes.")

    @model_validator(mode="after")
    def _check_dimensions(self) -> Self:
        if len({shape.dim for shape in self.of}) > 1:
            raise InputError("some of these shapes are 2D and some 3D", ("of",))
        return self

    @property
    def dim(self) -> int:
        return self.of[0].dim

    def level_set(self) -> Expression | None:
        members = [phi for shape in self.of if (phi := shape.level_set()) is not None]
        return reduce(lambda a, b: apply("min", a, b), members) if len(members) == len(self.of) else None

"""The shapes whose level set is a formula."""

import math
from abc import abstractmethod
from functools import partial, reduce
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError, Key
from cutprecond.core.options import Count, Number, Positive, plain_name
from cutprecond.problem import field
from cutprecond.problem.expression import ZERO, Expression, apply, coordinate
from cutprecond.problem.samples import Lattice
from cutprecond.problem.shapes.base import SHAPES, Shape
from cutprecond.problem.solids import Implicit, Solid

Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


class Primitive(Shape):
    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The lower and the upper corner of a box around it, (2, dim)."""

    @property
    @abstractmethod
    def volume(self) -> float: ...

    @abstractmethod
    def formula(self) -> Expression:
        """Its level set, on any mesh."""

    def level_set(self, mesh: Lattice) -> Expression:
        return self.formula()

    def solid(self, mesh: Lattice, key: Key) -> Solid:
        return Implicit(field.Field([self.formula()], key), self.bounds, self.volume)

    def _need(self, dim: int, *names: str) -> None:
        for name in names:
            if len(getattr(self, name)) != dim:
                raise InputError(f"a {self.name} needs {dim} coordinates here", (name,))


def _offsets(centre: tuple[float, ...]) -> list[Expression]:
    return [coordinate(axis) - value for axis, value in enumerate(centre)]


def _around(centre: tuple[float, ...], reach: Floats | float) -> Floats:
    return np.array([np.subtract(centre, reach), np.add(centre, reach)])


def _length(vector: list[Expression]) -> Expression:
    return apply("sqrt", sum((entry * entry for entry in vector), ZERO))


class _Ball(Primitive):
    center: Point = Field(description="Its centre.")
    radius: Positive = Field(description="Its radius.")

    @model_validator(mode="after")
    def _check_centre(self) -> Self:
        self._need(self.dim, "center")
        return self

    @property
    def bounds(self) -> Floats:
        return _around(self.center, self.radius)

    @property
    def volume(self) -> float:
        return math.pi * self.radius**self.dim * (1 if self.dim == 2 else 4 / 3)

    def formula(self) -> Expression:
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

    @property
    def bounds(self) -> Floats:
        return _around(self.center, self.radius + abs(self.amplitude))

    @property
    def volume(self) -> float:
        return math.pi * (self.radius**2 + self.amplitude**2 / 2)

    def formula(self) -> Expression:
        x, y = _offsets(self.center)
        return super().formula() - apply("cos", apply("atan2", y, x) * self.petals) * self.amplitude

    def _radii(self, angles: Floats) -> Floats:
        return self.radius + self.amplitude * np.cos(self.petals * angles)


@SHAPES.register("box")
class Box(Primitive):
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

    @property
    def bounds(self) -> Floats:
        return np.array([self.lower, self.upper])

    @property
    def volume(self) -> float:
        return float(np.subtract(self.upper, self.lower).prod())

    def formula(self) -> Expression:
        planes = [*(-offset for offset in _offsets(self.lower)), *_offsets(self.upper)]
        return reduce(partial(apply, "max"), planes)


def _named_axis(given: Any) -> Any:
    return [float(name == plain_name(given)) for name in "xyz"] if plain_name(given) in ("x", "y", "z") else given


class _Round(Primitive):
    """A body of revolution."""

    center: Point = Field(description="Its centre.")
    axis: Annotated[Point, BeforeValidator(_named_axis, json_schema_input_type=Point | Literal["x", "y", "z"])] = Field(
        (0.0, 0.0, 1.0), description="The direction of its axis, or `x`, `y` or `z`."
    )

    @model_validator(mode="after")
    def _check_axis(self) -> Self:
        self._need(3, "center", "axis")
        if not any(self.axis):
            raise InputError("a direction cannot be zero", ("axis",))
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

    def _reach(self, radius: float, height: float) -> Floats:
        """How far a cylinder of this radius and half length reaches from the centre, along x, y and z."""
        first, second, axis = self.frame
        reach: Floats = radius * np.hypot(first, second) + height * np.abs(axis)
        return reach

    def _cylindrical(self) -> tuple[Expression, Expression]:
        """The distance from the axis, and the height along it."""
        offsets = _offsets(self.center)
        a, b, height = (sum((x * float(w) for x, w in zip(offsets, row, strict=True)), ZERO) for row in self.frame)
        return _length([a, b]), height


@SHAPES.register("torus")
class Torus(_Round):
    """A tube around a circle."""

    radius: Positive = Field(description="That of the circle.")
    tube_radius: Positive = Field(description="That of the tube; less than `radius`.")

    @model_validator(mode="after")
    def _check_tube(self) -> Self:
        if self.tube_radius >= self.radius:
            raise InputError("must be less than `radius`, or the tube crosses itself", ("tube_radius",))
        return self

    @property
    def bounds(self) -> Floats:
        return _around(self.center, self._reach(self.radius, 0) + self.tube_radius)

    @property
    def volume(self) -> float:
        return 2 * math.pi**2 * self.radius * self.tube_radius**2

    def formula(self) -> Expression:
        distance, height = self._cylindrical()
        return _length([distance - self.radius, height]) - self.tube_radius


@SHAPES.register("cylinder")
class Cylinder(_Round):
    """A solid cylinder with flat ends."""

    radius: Positive = Field(description="Its radius.")
    length: Positive = Field(description="From end to end. The centre lies midway.")

    @property
    def bounds(self) -> Floats:
        return _around(self.center, self._reach(self.radius, self.length / 2))

    @property
    def volume(self) -> float:
        return math.pi * self.radius**2 * self.length

    def formula(self) -> Expression:
        distance, height = self._cylindrical()
        return apply("max", distance - self.radius, apply("abs", height) - self.length / 2)

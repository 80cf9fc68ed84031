"""The shapes of `geometry.shape`. Importing a module registers its own."""

from cutprecond.problem.shapes.base import KEY, SHAPES, Shape, Shapes
from cutprecond.problem.shapes.combinations import Union
from cutprecond.problem.shapes.curve import Curve
from cutprecond.problem.shapes.primitives import Box, Circle, Cylinder, Primitive, Sphere, Torus
from cutprecond.problem.shapes.sampled import Sampled
from cutprecond.problem.shapes.surface import Triangulated

__all__ = [
    "KEY",
    "SHAPES",
    "Box",
    "Circle",
    "Curve",
    "Cylinder",
    "Primitive",
    "Sampled",
    "Shape",
    "Shapes",
    "Sphere",
    "Torus",
    "Triangulated",
    "Union",
]

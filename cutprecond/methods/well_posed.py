"""Refusing diffusion problems whose conditions do not fit the cut mesh."""

from collections.abc import Callable

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import InputError
from cutprecond.fem.regions import Regions
from cutprecond.fem.surfaces import Border
from cutprecond.physics.conditions import REST
from cutprecond.physics.diffusion import Condition, Diffusion, Value
from cutprecond.problem.field import format_point


def refuse_missing_surfaces(regions: Regions, problem: Diffusion) -> None:
    """A condition that the spec states for a surface must hold somewhere."""

    def is_met(condition: Condition) -> bool:
        material = condition.material.number
        if isinstance(condition.surface, Border):
            return len(regions.cut.facets.between(material, condition.surface.beyond)) > 0
        return any(len(faces.cells) for faces in regions.wall_faces(condition.surface, material))

    for name in dict.fromkeys(condition.name for condition in problem.conditions):
        own = [condition for condition in problem.conditions if condition.name == name]
        if name not in ("", REST) and not any(map(is_met, own)):
            raise InputError("the domain does not meet this surface", ("problem", "conditions", name))


def may_float(problem: Diffusion) -> bool:
    """Whether a part of the domain may have no value of u on its boundary."""
    return not all(isinstance(condition, Value) for condition in problem.conditions)


def refuse_floating(problem: Diffusion, floating: Ints, locate: Callable[[Ints], Floats]) -> None:
    """With only fluxes on its boundary, a component has no unique solution.

    Args:
        problem: Whose conditions are to blame.
        floating: For each unknown, the number of its component if that floats, or else −1.
        locate: Gives the points (dim, n) of some unknowns.
    """
    if floating.max(initial=-1) < 0:
        return
    points = locate(np.flatnonzero(floating == floating[floating >= 0].min()))
    finding = (
        f"the part of the domain around {format_point(points.mean(axis=1))} floats: with only a flux on its "
        "boundary, u is determined up to a constant"
    )
    if problem.ends_at_walls and not any(condition.name for condition in problem.conditions):
        raise InputError(f"{finding}; give `value` instead, or let the part reach the box", ("problem", "flux"))
    raise InputError(f"{finding}; give a `value` on a surface that it meets", ("problem", "conditions"))

"""Refusing problems that have no solution, or no stable one, although an iteration would seem to find it."""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, InputError, Status
from cutprecond.cut.outline import Outline
from cutprecond.fem.spaces.surface import SurfaceSpace
from cutprecond.mesh.boundary import Boundary, Size, shape_mesh
from cutprecond.mesh.grid import Grid
from cutprecond.physics.constrained_problems import Constrained
from cutprecond.problem.field import Field, format_point
from cutprecond.problem.shapes import Box
from cutprecond.solvers.spectra.condition import condition
from cutprecond.solvers.system import System

_NET_FLUX = 1e-3
"""Relative to ∫|u|. It leaves room for the errors of a polygon, and of Gauss points on data that jump."""

_WEAK = 1e-3
_SINGULAR = 1e-12
"""Bounds on λmin/λmax of CCᵀ. Iteration counts rise long before C loses its rank."""


def check_flow(grid: Grid, outline: Outline, problem: Constrained) -> None:
    """An incompressible flow carries nothing through a closed surface."""
    box = Box.model_construct(lower=tuple(grid.lower), upper=tuple(grid.upper))
    _check_net_flux(shape_mesh(box, Size(0.0, 4 ** (7 - grid.dim))), [u for u, _ in problem.boundary], "the box")
    for boundary in outline.close:
        _check_net_flux(boundary, problem.value, f"Γ around {format_point(boundary.points.mean(axis=1))}")
    if problem.exact:
        points = np.random.default_rng(0).uniform(grid.lower, grid.upper, (200, grid.dim)).T
        gradients = np.array([inside.components(points)[1:] for inside, _ in problem.exact])
        divergence = np.abs(np.trace(gradients))
        if divergence.max() > 1e-8 * np.abs(gradients).max():
            where = format_point(points[:, divergence.argmax()])
            raise InputError(
                f"the velocity's divergence must be 0, but is ±{divergence.max():.4g} at {where}",
                problem.exact[0][0].key,
            )


def _check_net_flux(boundary: Boundary, velocity: list[Field], name: str) -> None:
    surface = SurfaceSpace(boundary, 3)
    values: Floats = np.array([component(surface.points) for component in velocity])
    net = abs((values * surface.areas).sum())
    within = 0.9 * surface.points + 0.1 * surface.points.mean(axis=1, keepdims=True)  # on it, u may be mere rounding
    noise = 1e-12 * max(np.abs(np.nan_to_num(u.where_defined(within), posinf=0, neginf=0)).max() for u in velocity)
    if net > (_NET_FLUX * np.linalg.norm(values, axis=0) + noise) @ surface.weights:
        message = f"the velocity has a net flux of {net:.4g} through {name}, but an incompressible flow has none"
        raise InputError(message, velocity[0].key)


def refuse_far_too_fine(outline: Outline, segments: int, h: float) -> None:
    """Before any such mesh is built. Its cells shrink in proportion to their number."""
    longest = max(boundary.edge_lengths().max() for boundary in outline.close) * outline.close_segments / segments
    if longest < h / 8:
        finding = f"the multiplier's mesh is too fine for the background: its cells are {longest / h:.2g} times as long"
        raise InputError(f"{finding}; lower `method.segments`, or leave it out", ("method", "segments"))


def check_coupling(gram: sparse.csr_array, *, stated: bool) -> str:
    """A remark if the multiplier's mesh is nearly too fine, from CCᵀ. `stated`: whether the spec sized it."""
    try:
        ratio = 1 / condition(System(gram, np.zeros(gram.shape[0]), 2, definite=False))
    except CaseError as error:
        if error.status == Status.TOO_LARGE:
            raise
        ratio = 0.0
    finding = f"the multiplier's mesh is too fine for the background: λmin/λmax of CCᵀ is {ratio:.1e}"
    remedy = (
        "lower `method.segments`, or leave it out" if stated else "Γ nearly touches itself or the box; refine the mesh"
    )
    if not ratio >= _SINGULAR:
        if stated:
            raise InputError(f"{finding}; {remedy}", ("method", "segments"))
        raise CaseError(Status.UNRESOLVED, f"{finding}; {remedy}")
    return f"{finding}; {remedy}" if ratio < _WEAK else ""

"""Nitsche's terms on Γ, for methods that have a polynomial on each side of a cut cell."""

from collections.abc import Sequence

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.fem.element import Element
from cutprecond.fem.quadrature import Quadrature
from cutprecond.problem.equations import Diffusion


def harmonic_weights(alpha: Sequence[Floats]) -> tuple[list[Floats], Floats]:
    """The weights k of the flux average, and the harmonic mean of the two coefficients."""
    total = alpha[0] + alpha[1]
    return [alpha[1] / total, alpha[0] / total], 2 * alpha[0] * (alpha[1] / total)


def nitsche_matrices(ds: Quadrature, jump: Floats, flux: Floats, penalty: Floats | float) -> Floats:
    """(s[u], [v]) − ({α∂ₙu}, [v]) − ({α∂ₙv}, [u]), from [v] and {α∂ₙv} at the points."""
    half = ds.matrices(penalty / 2 * jump - flux, jump)
    return half + half.transpose(0, 2, 1)


def interface_terms(
    ds: Quadrature, element: Element, problem: Diffusion, alpha: Sequence[Floats], k: Sequence[Floats], penalty: Floats
) -> tuple[Floats, Floats]:
    """Those matrices for the sides' bases in turn, and (jump, s[v] − {α∂ₙv}) + (flux_jump, k₂v₁ + k₁v₂)."""
    assert problem.jump is not None
    v, slope = ds.values(element), ds.normal_derivatives(element)
    jump = np.vstack([v, -v][: len(alpha)])
    flux = np.vstack([weight * coefficient * slope for weight, coefficient in zip(k, alpha, strict=True)])
    load = ds.vectors(penalty * jump - flux, problem.jump(ds.points))
    if len(alpha) == 2:
        flux_jump = problem.flux_jump_at(ds.points, ds.normals, ds.per_point(ds.maps.h))
        load += ds.vectors(np.vstack([k[1] * v, k[0] * v]), flux_jump)
    return nitsche_matrices(ds, jump, flux, penalty), load

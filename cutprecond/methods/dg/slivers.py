"""Penalties for thin pieces, whose own energy is too small to bound their flux.

The trace inequality on a piece asks for a penalty in proportion to |Γ∩K| / |Ω∩K|. Near an uncut cell, a patch or
the ghost penalty bounds the flux instead. A part with none near it is stranded, as in the tip of a wedge.
"""

import numpy as np

from cutprecond.core.arrays import Floats, Mask
from cutprecond.fem.cut import Cut
from cutprecond.methods.dg.parts import Parts
from cutprecond.problem.equations import SIDE_NAMES
from cutprecond.problem.field import format_point

_TRACE = 4
_THINNEST = 1e-10
"""Of a piece, relative to its cell: the tie rule leaves none thinner, except for empty ones."""


def trace_bounds(cut: Cut, parts: Parts, degree: int) -> Floats:
    """For each part, that penalty over α. It is zero for uncut parts."""
    bounds, h, surface = np.zeros(parts.count), cut.mesh.maps(cut.cells).h, cut.sizes.surface
    for numbers, volume in zip(parts.numbers, (cut.sizes.inside, cut.sizes.outside), strict=True):
        bounds[numbers[cut.cells]] = _TRACE * degree**2 / np.fmax(volume / surface, _THINNEST * h)
    return bounds


def stranded(cut: Cut, parts: Parts) -> Mask:
    """Which parts are cut, and share no vertex with an uncut part of their side."""
    mesh, marked = cut.mesh, np.zeros(cut.mesh.vertex_count, bool)
    corners, alone = mesh.vertices(cut.cells), np.zeros(parts.count, bool)
    marked[corners] = True
    around = mesh.cells_around(marked)
    for side, numbers in enumerate(parts.numbers):
        marked[:] = False
        marked[mesh.vertices(around[cut.labels[around] == side])] = True
        alone[numbers[cut.cells]] = ~marked[corners].any(axis=0)
    return alone


def describe_stranded(parts: Parts, bounds: Floats) -> str:
    """Where the thinnest stranded part lies, from the trace bounds of those parts alone."""
    if not bounds.any():
        return ""
    worst = bounds.argmax()
    where = format_point(parts.mesh.centres(parts.cells[[worst]])[:, 0])
    return f"the {SIDE_NAMES[parts.sides[worst]]} is thinner than the cell at {where}; refine the mesh"

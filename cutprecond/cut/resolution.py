"""Noticing parts of the geometry that fall between the vertices of a mesh."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.cut.rules import lattice
from cutprecond.mesh.base import Mesh
from cutprecond.problem.field import Field, format_point

_MAX_SUSPECTS = 200
_ZOOMS = 24
_APART = 4
"""A part counts as missed if it is this many cells from any cut cell; nearer, it may be a corner's tip."""


def check_resolved(mesh: Mesh, level_set: Field, phi: Floats, cut_cells: Ints) -> None:
    """Raise `unresolved` if the vertex values `phi` miss a part of either side, or nothing is inside.

    A hidden part shows as a local minimum of |φ| away from the cut cells, so the search starts there.
    """
    size = np.abs(phi)
    seen = np.zeros(mesh.vertex_count, bool)
    seen[mesh.vertices(cut_cells)] = True
    suspects = mesh.local_minima(size)
    suspects = suspects[~seen[suspects] & mesh.owns_vertices(suspects)]
    if len(suspects):
        marked = np.zeros(mesh.vertex_count, bool)
        marked[suspects[np.argsort(size[suspects], kind="stable")[:_MAX_SUSPECTS]]] = True
        cells = np.setdiff1d(mesh.cells_around(marked), cut_cells, assume_unique=True)
        corners = mesh.vertices(cells)
        signs = np.sign(phi[corners].sum(axis=0))
        points, lowest = _descend(level_set, mesh.points(corners.ravel()).reshape(mesh.dim, *corners.shape), signs)
        crossed = lowest < -1e-6 * size[corners].max(axis=0)
        known = mesh.points(np.flatnonzero(seen))
        for point, sign, h in zip(points.T[crossed], signs[crossed], mesh.maps(cells).h[crossed], strict=True):
            if np.linalg.norm(known - point[:, None], axis=0).min(initial=np.inf) > _APART * h:
                side = "inside" if sign > 0 else "outside"
                message = f"the mesh misses a part of the {side} near {format_point(point)}; refine it"
                raise CaseError(Status.UNRESOLVED, message)
    counts, lowest, highest = np.array(mesh.ranks.gather((len(cut_cells), phi.min(), phi.max()))).T
    if not counts.any() and lowest.min() >= 0:
        raise CaseError(
            Status.UNRESOLVED,
            f"the inside is empty: the level set must be negative somewhere, but ranges from {lowest.min():.4g} "
            f"to {highest.max():.4g} at the vertices",
        )


def _descend(level_set: Field, corners: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """Minimise sign·φ in simplices (dim, dim + 1, n), by shrinking each towards its best sample."""
    dim, _, count = corners.shape
    for _ in range(_ZOOMS):
        samples = np.einsum("aic,iq->aqc", corners, lattice(dim, 4))
        values = signs * level_set(samples)
        best = samples[:, values.argmin(axis=0), np.arange(count)]
        corners = best[:, None] + 0.7 * (corners - best[:, None])
    return best, values.min(axis=0)

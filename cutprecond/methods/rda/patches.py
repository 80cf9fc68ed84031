"""Choosing each part's patch, and fitting a polynomial to it.

The fit depends only on where the patch's centres lie in the coordinates of its own cell. Parts for which these
agree are of one kind, and are fitted once. On a box grid, all those away from Γ and the box are of d! kinds.
"""

import math
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import row_starts
from cutprecond.core.threads import in_order, over_ranges, slices
from cutprecond.methods.dg.parts import Parts
from cutprecond.methods.rda.fit import centred_monomials, fit, grow
from cutprecond.methods.rda.partners import match_partners
from cutprecond.methods.rda.reconstruction import Reconstruction
from cutprecond.methods.rda.rings import Rings
from cutprecond.problem.equations import SIDE_NAMES
from cutprecond.problem.field import format_point

_GROWTH = 3
"""A patch may grow to this multiple of its starting size."""

_FULL_RANK = 1e5
"""A patch has full rank if its Λ is below this."""

_ALIKE = 2.0**34
"""Centres agree if their coordinates do to the reciprocal of this."""


class Patches(NamedTuple):
    reconstruction: Reconstruction
    stability: float  # the largest Λ of a part
    unmatched: int  # cut parts without a partner


def make_patches(parts: Parts, degree: int, start: int) -> Patches:
    """Patches of `start` parts, grown to full rank, and then while their Λ exceeds twice the median."""
    rings, monomials = Rings(parts), centred_monomials(parts.mesh.dim, degree)
    wards = match_partners(parts, rings)
    members = rings.nearest(np.arange(parts.count), _GROWTH * start, np.ones(parts.count, bool), parts.count)
    least = _seat_wards(members, wards, start)
    constraints = 1 + (wards >= 0)

    def describe(part: slice) -> tuple[Ints, Floats]:
        maps = parts.mesh.maps(parts.cells[part])
        hashes = _hashes(members[part], rings.centres, maps.inverse, 2 * least[part] + constraints[part])
        return hashes, np.sqrt(maps.determinant / rings.diameters[part] ** parts.mesh.dim)

    hashes, shapes = map(np.concatenate, zip(*in_order(describe, slices(parts.count, 5000)), strict=True))
    _, models, kinds = np.unique(hashes, return_index=True, return_inverse=True)
    geometry = members[models], rings.centres, parts.maps(models).inverse
    sizes, stability = least[models], np.full(len(models), np.inf)
    over_ranges(_grow_all, len(models), *geometry, _FULL_RANK, *monomials[:3], sizes, stability, grain=20)
    bound = min(2 * float(np.median(stability[kinds])), _FULL_RANK)
    over_ranges(_grow_all, len(models), *geometry, bound, *monomials[:3], sizes, stability, grain=20)
    if not stability.max() < _FULL_RANK:
        _refuse(parts, degree, models[stability.argmax()], sizes[stability.argmax()])

    offsets = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]) * len(monomials.exponents)
    weights = np.empty(offsets[-1])
    polynomials = monomials.exponents, monomials.lowered, monomials.at_nodes
    over_ranges(_fit_all, len(models), *geometry, sizes, constraints[models], *polynomials, offsets, weights, grain=20)
    members = members[np.arange(members.shape[1]) < sizes[kinds, None]]
    reconstruction = Reconstruction(
        row_starts(sizes[kinds]), members, offsets[kinds], weights, len(monomials.exponents)
    )
    unmatched = int(parts.is_cut.sum() - (wards >= 0).sum())
    return Patches(reconstruction, float((stability[kinds] * shapes).max()), unmatched)


def _refuse(parts: Parts, degree: int, part: int, size: int) -> None:
    needed, where = math.comb(degree + parts.mesh.dim, degree), parts.mesh.centres(parts.cells[[part]])[:, 0]
    fault = f"has {size} cells, and needs {needed}" if size < needed else f"is too thin, even with {size} cells,"
    raise CaseError(
        Status.UNRESOLVED,
        f"the patch on the {SIDE_NAMES[parts.sides[part]]} at {format_point(where)} {fault} "
        f"to determine a polynomial of degree {degree}; refine the mesh, or lower the degree",
    )


@kernel
def _seat_wards(members: Ints, wards: Ints, start: int) -> Ints:
    """Put each partner's cut part second in its patch. Returns the starting sizes, one more where it is new."""
    least = np.full(len(wards), start)
    for part in range(len(wards)):
        if wards[part] >= 0:
            place = 1
            while place < members.shape[1] - 1 and members[part, place] != wards[part]:
                place += 1
            least[part] += place >= start
            for k in range(place, 1, -1):
                members[part, k] = members[part, k - 1]
            members[part, 1] = wards[part]
    return least


@kernel
def _local_centres(members: Ints, centres: Floats, inverse: Floats, n: int) -> Floats:
    """The centres of patch n, from that of its own cell and in that cell's coordinates."""
    count, dim = 0, len(inverse)
    while count < members.shape[1] and members[n, count] >= 0:
        count += 1
    points = np.zeros((count, dim))
    for k in range(count):
        for b in range(dim):
            offset = centres[members[n, k], b] - centres[members[n, 0], b]
            for a in range(dim):
                points[k, a] += inverse[a, b, n] * offset
    return points


@kernel
def _hashes(members: Ints, centres: Floats, inverse: Floats, seeds: Ints) -> Ints:
    hashes = np.empty(len(members), np.uint64)
    for n in range(len(members)):
        state = np.uint64(seeds[n])
        for coordinate in _local_centres(members, centres, inverse, n).ravel():
            state = state * np.uint64(0x9E3779B97F4A7C15) + np.uint64(np.int64(np.floor(coordinate * _ALIKE + 0.5)))
            state ^= state >> np.uint64(29)
        hashes[n] = state
    return hashes


@kernel
def _grow_all(
    start: int,
    stop: int,
    members: Ints,
    centres: Floats,
    inverse: Floats,
    bound: float,
    exponents: Ints,
    lowered: Ints,
    mass_root: Floats,
    sizes: Ints,
    stability: Floats,
) -> None:
    for n in range(start, stop):
        if stability[n] > bound:
            points = _local_centres(members, centres, inverse, n)
            sizes[n], stability[n] = grow(points, sizes[n], bound, exponents, lowered, mass_root)


@kernel
def _fit_all(
    start: int,
    stop: int,
    members: Ints,
    centres: Floats,
    inverse: Floats,
    sizes: Ints,
    constraints: Ints,
    exponents: Ints,
    lowered: Ints,
    at_nodes: Floats,
    offsets: Ints,
    weights: Floats,
) -> None:
    for n in range(start, stop):
        points = _local_centres(members, centres, inverse, n)[: sizes[n]]
        for k, weight in enumerate(fit(points, constraints[n], exponents, lowered, at_nodes).ravel()):
            weights[offsets[n] + k] = weight

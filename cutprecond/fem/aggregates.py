"""Joining thin pieces to thick ones, and raising the penalty of each such aggregate until it is definite.

This is the algebra behind `thin_pieces.py`, which explains the rule.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import inlined, kernel
from cutprecond.core.threads import over_ranges

MARGIN = 1.5
"""The energy must be this many times what the flux terms can take away."""

_THICKER = 2.0
"""A piece leans only on one with this many times its volume fraction, which keeps aggregates small in thin layers."""

_LARGEST_FACTOR = 2.0**36
"""Enough for the thinnest piece that the tie rule leaves, which is 1e-10 of its cell."""

_ROUNDING = 1e-14
"""The fraction of the largest entry that is added to a diagonal, since E and N both vanish on constants."""

_GRAIN = 200


class PieceMatrices(NamedTuple):
    """The local matrices of some pieces, each in the basis of its cell."""

    dofs: Ints  # (local, pieces)
    energy: Floats  # (pieces, local, local): the stiffness
    flux: Floats  # (pieces, local, local): N, for the penalty before it is raised


class LinkMatrices(NamedTuple):
    """The ghost penalty on some faces."""

    dofs: Ints  # (local, faces)
    energy: Floats  # (faces, local, local)


class _Aggregates(NamedTuple):
    """Aggregate a has `pieces[piece_starts[a] : piece_starts[a + 1]]`, and likewise its links."""

    piece_starts: Ints
    pieces: Ints
    link_starts: Ints
    links: Ints


def penalty_factors(
    fractions: Floats,
    faces: Ints,
    suspects: Mask,
    on_pieces: Callable[[Ints], PieceMatrices],
    on_faces: Callable[[Ints], LinkMatrices],
) -> Floats:
    """For each piece, the power of two by which its penalty must rise.

    Args:
        fractions: Each piece's share of its cell's volume. Whole cells that pieces may lean on are among them, with 1.
        faces: The two pieces of each face that has a ghost penalty, (2, faces).
        suspects: Which pieces may need more than the plain penalty. The others must be known to do without.
        on_pieces: Gives the matrices of the pieces with these numbers, which ascend.
        on_faces: Gives those of the faces with these numbers.
    """
    factors = np.ones(len(fractions))
    if not suspects.any():
        return factors
    leaning, hosts, links = _choose_hosts(fractions, faces, suspects)
    involved = suspects.copy()
    involved[hosts] = True
    members = np.flatnonzero(involved)
    matrices = on_pieces(members)

    # With twice the margin, so that a host that pays for itself has half of its energy left for others.
    alone = np.ones(len(members))
    over_ranges(_raise_alone, len(members), matrices.energy, matrices.flux, 2 * MARGIN, alone, grain=_GRAIN)
    place = np.cumsum(involved) - 1
    needy = alone[place[leaning]] > 2
    aggregates = _group(len(members), place[leaning[needy]], place[hosts[needy]])
    ghosts = on_faces(links[needy])
    together = np.ones(len(members))
    count = len(aggregates.piece_starts) - 1
    over_ranges(_raise_together, count, aggregates, matrices, ghosts, alone, together, grain=_GRAIN)
    factors[members] = together
    return factors


def _choose_hosts(fractions: Floats, faces: Ints, suspects: Mask) -> tuple[Ints, Ints, Ints]:
    """The suspects that have a much thicker neighbour, the thickest neighbour of each, and the face to it."""
    thin, thick = np.hstack([faces, faces[::-1]])
    possible = np.flatnonzero(suspects[thin] & (fractions[thick] > _THICKER * fractions[thin]))
    by_thickness = possible[np.argsort(-fractions[thick[possible]], kind="stable")]
    leaning, first = np.unique(thin[by_thickness], return_index=True)
    chosen = by_thickness[first]
    return leaning, thick[chosen], chosen % max(faces.shape[1], 1)


def _group(count: int, leaning: Ints, hosts: Ints) -> _Aggregates:
    """The trees that `count` pieces form, if link k joins the piece `leaning[k]` to `hosts[k]`."""
    roots = np.arange(count)
    roots[leaning] = hosts
    while (roots[roots] != roots).any():
        roots = roots[roots]
    pieces = np.argsort(roots, kind="stable")
    links = np.argsort(roots[leaning], kind="stable")
    names = np.append(np.flatnonzero(roots == np.arange(count)), count)
    piece_starts = np.searchsorted(roots[pieces], names)
    link_starts = np.searchsorted(roots[leaning[links]], names)
    return _Aggregates(piece_starts, pieces, link_starts, links)


@kernel
def _raise_alone(start: int, stop: int, energy: Floats, flux: Floats, margin: float, factors: Floats) -> None:
    """For each piece, the least factor f with which its own E − margin · N / f is definite."""
    size = energy.shape[1]
    work = np.empty((size, size))
    for piece in range(start, stop):
        own_energy = energy[piece]
        own_flux = flux[piece]
        shift = _shift(own_energy, size, work)
        factor = 1.0
        while factor < _LARGEST_FACTOR and not _is_definite(own_energy, own_flux, margin / factor, shift, size, work):
            factor *= 2
        factors[piece] = factor


@kernel
def _raise_together(
    start: int,
    stop: int,
    aggregates: _Aggregates,
    matrices: PieceMatrices,
    ghosts: LinkMatrices,
    alone: Floats,
    factors: Floats,
) -> None:
    """Double the factors of each aggregate until it is definite. No piece gets more than it would need `alone`."""
    local = len(matrices.dofs)
    most = 1
    for number in range(start, stop):
        most = max(most, local * (aggregates.piece_starts[number + 1] - aggregates.piece_starts[number]))
    energy = np.empty((most, most))
    flux = np.empty((most, most))
    work = np.empty((most, most))
    dofs = np.empty(most, np.int64)
    slots = np.empty(2 * local, np.int64)
    for number in range(start, stop):
        pieces = aggregates.pieces[aggregates.piece_starts[number] : aggregates.piece_starts[number + 1]]
        largest = 1.0
        for piece in pieces:
            largest = max(largest, alone[piece])
        if largest <= 2:  # `alone` has twice the margin
            continue
        size = 0
        for piece in pieces:
            size = _find_slots(matrices.dofs, piece, dofs, size, slots)
        energy[:size, :size] = 0.0
        for piece in pieces:
            _find_slots(matrices.dofs, piece, dofs, size, slots)
            _add(energy, matrices.energy[piece], slots, 1.0)
        for link in aggregates.links[aggregates.link_starts[number] : aggregates.link_starts[number + 1]]:
            _find_slots(ghosts.dofs, link, dofs, size, slots)
            _add(energy, ghosts.energy[link], slots, 1.0)
        shift = _shift(energy, size, work)
        factor = 1.0
        while True:
            flux[:size, :size] = 0.0
            for piece in pieces:
                factors[piece] = min(factor, alone[piece])
                _find_slots(matrices.dofs, piece, dofs, size, slots)
                _add(flux, matrices.flux[piece], slots, 1 / factors[piece])
            if factor >= largest or _is_definite(energy, flux, MARGIN, shift, size, work):
                break
            factor *= 2


@inlined
def _find_slots(table: Ints, item: int, dofs: Ints, size: int, slots: Ints) -> int:
    """Write where each of `table[:, item]` stands in `dofs[:size]`. New ones are appended; returns the new size."""
    for i in range(len(table)):
        slot = 0
        while slot < size and dofs[slot] != table[i, item]:
            slot += 1
        dofs[slot] = table[i, item]
        slots[i] = slot
        size = max(size, slot + 1)
    return size


@inlined
def _add(total: Floats, local: Floats, slots: Ints, scale: float) -> None:
    for i in range(len(local)):
        for j in range(len(local)):
            total[slots[i], slots[j]] += scale * local[i, j]


@kernel
def _shift(energy: Floats, size: int, work: Floats) -> float:
    """What must be added to the diagonal of a semidefinite matrix to outweigh its rounding errors."""
    largest = 1e-300
    for i in range(size):
        largest = max(largest, energy[i, i])
    shift = _ROUNDING * largest
    while shift < largest and not _is_definite(energy, energy, 0.0, shift / 4, size, work):
        shift *= 8
    return shift


@kernel
def _is_definite(energy: Floats, flux: Floats, scale: float, shift: float, size: int, work: Floats) -> bool:
    """Whether the leading block of energy − scale · flux + shift · I has a Cholesky factorisation."""
    for i in range(size):
        for j in range(i + 1):
            entry = energy[i, j] - scale * flux[i, j]
            for k in range(np.uint64(j)):
                entry -= work[i, k] * work[j, k]
            if j < i:
                work[i, j] = entry * work[j, j]
            elif entry + shift > 0:
                work[i, i] = 1 / np.sqrt(entry + shift)
            else:
                return False
    return True

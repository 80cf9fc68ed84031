"""The one rule for Nitsche's penalty on thin pieces: double it until a small local matrix is definite.

Nitsche's terms (s[v], [v]) − 2({q(v)}, [v]) are at least −N(v) = −Σ ∫ kᵢ q(vᵢ)²/s. So a form is definite if its energy
E, the stiffness plus the ghost penalty, exceeds N. On a thin piece N is large and the stiffness small. Such a piece
leans on its thickest neighbour, through the ghost penalty of the face between them. These links join the pieces into
small aggregates, no two of which share any energy. Each aggregate's share of s is doubled until E − 1.5 N has a
Cholesky factorisation on it. That proves the whole form definite, with a third of the energy to spare.

It is the local eigenvalue bound of Dolbow and Harari (2009), on aggregates like those of Badia, Verdugo and Martín
(2018). It takes all its matrices from the terms themselves, so it serves any method and any law.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask, distinct
from cutprecond.core.jit import kernel
from cutprecond.core.layout import Layout
from cutprecond.core.threads import in_order, slices
from cutprecond.cut.cut_mesh import CUT, Cut, Faces
from cutprecond.cut.linear_cut import LinearCut
from cutprecond.cut.quadrature import at_points
from cutprecond.fem.aggregates import MARGIN, LinkMatrices, PieceMatrices, penalty_factors
from cutprecond.fem.batches import Batch, Side
from cutprecond.fem.ghost_penalty import GhostPenalty
from cutprecond.fem.groups import CutCells, WholeFaces
from cutprecond.fem.nitsche import Nitsche
from cutprecond.fem.regions import batches_with, by_group
from cutprecond.fem.spaces.space import Space
from cutprecond.fem.terms import Stiffness, Term
from cutprecond.mesh.window import Window

_ENTRIES_PER_BATCH = 200_000
_CELLS_PER_BATCH = 20_000


def raise_on_thin_pieces(space: Space, cut: Cut, terms: Sequence[Term], suspects: Mask | None = None) -> list[Term]:
    """The terms, with Nitsche's penalties raised wherever their form might otherwise be indefinite.

    Args:
        space: On which the form must be definite.
        cut: The mesh.
        terms: Those of the form. Its energy is taken from the `Stiffness` and `GhostPenalty` among them.
        suspects: Which pieces (materials, cut cells) to examine. By default, all that may be too thin.
    """
    fluxes = [term for term in terms if isinstance(term, Nitsche) and term.has_fluxes]
    if suspects is None:
        suspects = _suspects(space, cut, fluxes)
    factors = _factors(space.base, cut, terms, suspects) if suspects.any() else np.ones(suspects.shape)
    if isinstance(cut.mesh, Window):  # in its halo, a rank may not see the whole of an aggregate
        layout = Layout(cut.mesh.ranks, *cut.mesh.identify_cells(cut.cells))
        factors = np.array([layout.spread(row[layout.own], missing=1) for row in factors])
    if (factors == 1).all():
        return list(terms)

    def on_side(side: Side) -> Floats:
        found = np.ones(len(side.cells))
        is_cut = cut.labels[side.cells] == CUT
        found[is_cut] = factors[side.material, cut.positions(side.cells[is_cut])]
        return found

    return [replace(term, factors=on_side) if isinstance(term, Nitsche) else term for term in terms]


def _suspects(space: Space, cut: Cut, fluxes: Sequence[Nitsche]) -> Mask:
    """The pieces that have flux terms. With constant gradients and laws, those with enough volume are left out."""
    suspects = np.zeros((len(cut.materials), len(cut.cells)), bool)
    members = [(term, *member) for term in fluxes for member in term.region.members]
    if space.element.gradient_degree or not all(isinstance(group, CutCells) and t.repeats for t, group, _ in members):
        for _, _, selection in members:
            suspects[list(selection.materials)] = True
        return suspects

    def needed_volumes(positions: slice) -> Floats:
        maps = cut.mesh.maps(cut.cells[positions])
        rule = at_points(maps, cut.sizes.anchor[:, positions])
        needed = np.zeros((len(cut.materials), len(rule.weights)))
        for term, _, (materials, _) in members:
            batch = Batch(tuple(Side(m, cut.cells[positions], lambda: maps, lambda: rule) for m in materials))
            penalty = term.penalty.at(batch, term.average)
            for m, k, alpha in zip(materials, term.average.weights(batch), term.average.scales(batch), strict=True):
                needed[m] += MARGIN * k * alpha / penalty * cut.sizes.surface[positions]
        return needed

    needed = np.hstack([suspects[:, :0], *in_order(needed_volumes, slices(len(cut.cells), _CELLS_PER_BATCH))])
    thin: Mask = needed > cut.sizes.volumes
    return thin


def _factors(space: Space, cut: Cut, terms: Sequence[Term], suspects: Mask) -> Floats:
    """The factor of each piece, (materials, cut cells). Here a piece's key is its cell · materials + its material."""
    count = len(cut.materials)
    cut_keys = cut.cells * count + np.arange(count)[:, None]
    links = [_Links(term, cut, suspects) for term in terms if isinstance(term, GhostPenalty)]
    ends = np.hstack([np.empty((2, 0), np.int64), *(link.keys for link in links)])
    keys = distinct(np.append(cut_keys[suspects], ends))
    cells, materials = np.divmod(keys, count)
    is_cut = cut.labels[cells] == CUT
    of_cut = materials[is_cut], cut.positions(cells[is_cut])
    fractions = np.ones(len(keys))
    fractions[is_cut] = cut.sizes.fractions[of_cut]
    examined = np.zeros(len(keys), bool)
    examined[is_cut] = suspects[of_cut]

    def on_pieces(chosen: Ints) -> PieceMatrices:
        return _piece_matrices(space, cut, terms, keys[chosen])

    found = penalty_factors(
        fractions, np.searchsorted(keys, ends), examined, on_pieces, partial(_on_links, space, links)
    )
    factors = np.ones(suspects.shape)
    factors[of_cut] = found[is_cut]
    return factors


class _Links:
    """The faces of one ghost penalty that have a suspect on either side."""

    def __init__(self, term: GhostPenalty, cut: Cut, suspects: Mask) -> None:
        ((group, selection),) = term.region.members
        assert isinstance(group, WholeFaces)
        self.term = term
        self.group = group
        self.materials = selection.materials
        has_suspect = np.zeros(cut.mesh.cell_count, bool)
        has_suspect[cut.cells] = suspects[selection.materials[0]]
        self.faces: Faces = group.faces.take(has_suspect[group.faces.cells] | has_suspect[group.faces.behind])
        self.keys = np.array([self.faces.cells, self.faces.behind], np.int64) * len(cut.materials) + self.materials[0]


def _on_links(space: Space, links: Sequence[_Links], chosen: Ints) -> LinkMatrices:
    """The ghost penalty on some of the links' faces, which are numbered through all of them in turn."""
    width = 2 * space.element.size * space.components
    dofs = np.empty((0, len(chosen)), np.int32)
    energy = np.empty((len(chosen), 0, 0))

    def on_batch(task: tuple[_Links, Ints, Ints]) -> tuple[Ints, Ints, Floats]:
        link, places, faces = task
        batch = link.group.batch(link.materials, link.faces.take(faces))
        basis = space.basis(batch)
        matrices = link.term.local(batch, basis, basis).matrices
        assert matrices is not None
        return places, basis.dofs, matrices

    tasks = []
    first = 0
    for link in links:
        places = np.flatnonzero((first <= chosen) & (chosen < first + link.keys.shape[1]))
        batches = slices(len(places), _ENTRIES_PER_BATCH // width**2)
        tasks += [(link, places[batch], chosen[places[batch]] - first) for batch in batches]
        first += link.keys.shape[1]
    for taken, local_dofs, matrices in in_order(on_batch, tasks):
        if not len(dofs):
            dofs = np.empty((len(local_dofs), len(chosen)), np.int32)
            energy = np.empty((len(chosen), *matrices.shape[1:]))
        dofs[:, taken] = local_dofs
        energy[taken] = matrices
    return LinkMatrices(dofs, energy)


def _piece_matrices(space: Space, cut: Cut, terms: Sequence[Term], keys: Ints) -> PieceMatrices:
    """E without the ghost penalty, and N, on the pieces with some ascending keys."""
    cells, materials = np.divmod(keys, len(cut.materials))
    size = space.element.size * space.components
    dofs = np.empty((size, len(keys)), np.int32)
    for material in distinct(materials):
        dofs[:, materials == material] = space.dofs(material, cells[materials == material])
    energy = np.zeros((len(keys), size, size))
    flux = np.zeros((len(keys), size, size))

    def on_batches(batches: list[tuple[Batch, list[Term]]]) -> list[tuple[Floats, Ints, Floats]]:
        found = []
        for batch, own_terms in batches:
            basis = space.basis(batch)
            places = [_places(keys, side.cells * len(cut.materials) + side.material) for side in batch.sides]
            for term in own_terms:
                if isinstance(term, Stiffness):
                    found.append((energy, places[0], term.law.stiffness(basis.side)))
                elif isinstance(term, Nitsche):
                    found += [(flux, *pair) for pair in zip(places, term.flux_bounds(batch, basis), strict=True)]
        return found

    wanted: list[Term] = [term for term in terms if isinstance(term, Stiffness)]
    wanted += [term for term in terms if isinstance(term, Nitsche) and term.has_fluxes]
    among = distinct(cells)
    is_constant = isinstance(cut, LinearCut) and not space.element.gradient_degree and all(t.repeats for t in wanted)
    for group, items in by_group((term.region, term) for term in wanted).items():
        if is_constant and isinstance(group, CutCells):
            group = CutCells(cut, degree=0)  # one point on each flat part is exact
        for found in in_order(on_batches, batches_with(group, items, _ENTRIES_PER_BATCH // size**2, among)):
            for total, places, matrices in found:
                _add_at(total, places, matrices)

    # A whole cell keeps the plain penalty. Others may lean on what its own flux terms leave of its energy.
    whole = cut.labels[cells] != CUT
    energy[whole] -= flux[whole]
    flux[whole] = 0
    return PieceMatrices(dofs, energy, flux)


def _places(keys: Ints, sought: Ints) -> Ints:
    """Where each of `sought` stands among the ascending `keys`, or −1."""
    places = np.minimum(np.searchsorted(keys, sought), len(keys) - 1)
    return np.where(keys[places] == sought, places, -1)


@kernel
def _add_at(total: Floats, places: Ints, matrices: Floats) -> None:
    for n, place in enumerate(places):
        if place >= 0:
            for i in range(total.shape[1]):
                for j in range(total.shape[2]):
                    total[place, i, j] += matrices[n, i, j]

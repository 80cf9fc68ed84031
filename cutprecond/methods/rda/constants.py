"""The matrix A₀ of (26) in Li, Liu, Yang and Zhao, on the mesh and on the coarser ones that it refines.

On piecewise constants only the penalties remain of the form. So A₀ is the Laplacian of a graph of pieces, whose
weights a coarser mesh can take over without being cut.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, distinct
from cutprecond.core.sparse import selection
from cutprecond.core.stencils import Matrix
from cutprecond.core.threads import in_order
from cutprecond.cut.face_sizes import face_areas, volumes
from cutprecond.fem.averages import harmonic_mean
from cutprecond.fem.batches import Batch
from cutprecond.fem.components import find_components
from cutprecond.fem.integration import map_batches
from cutprecond.fem.prolongation import constant_prolongations
from cutprecond.fem.regions import Regions, union
from cutprecond.fem.spaces.pieces import DiscontinuousSpace, PieceFaces, Pieces
from cutprecond.fem.surfaces import Walls
from cutprecond.mesh.grid import Grid
from cutprecond.methods.dg.penalties import LargestCoefficients, face_scales, interface_scales
from cutprecond.solvers.kernels.galerkin import galerkin
from cutprecond.solvers.system import CoarseConstants, Constants, Hierarchy, System


def make_constants(
    space: DiscontinuousSpace, regions: Regions, largest: LargestCoefficients, stiff: Sequence[int], strip: Ints
) -> Constants:
    """What the preconditioner `low_order` needs. `stiff` are the stiff materials, and `strip` as `Constants` has it."""
    pieces = space.pieces
    coefficients = largest.of_pieces
    rest = _on_interface(space, coefficients) + _on_walls(space, regions, largest)
    system = _system(pieces, coefficients, rest, stiff)

    def coarser() -> Iterator[CoarseConstants]:
        """Coarse cells would join many stiff inclusions, which the system's own hierarchy keeps apart."""
        if not len(find_components(system.matrix, pieces.materials, ~pieces.is_cut, stiff).inclusions):
            yield from _coarser(pieces, coefficients, rest)

    mass = coefficients * volumes(pieces.maps(np.arange(pieces.count)))
    return Constants(system, mass, strip, coarser, partial(strip_blocks, pieces, strip), isinstance(pieces.mesh, Grid))


def strip_blocks(pieces: Pieces, strip: Ints) -> sparse.csr_array:
    """Blocks that cover some pieces: on a grid, disjoint groups of 2ᵈ boxes, and otherwise the cells at each vertex."""
    mesh = pieces.mesh
    if isinstance(mesh, Grid):
        groups = mesh.boxes_at(mesh.box_positions(pieces.cells // len(mesh.edges)) // 2)[None]
    else:
        groups = mesh.vertices(pieces.cells)
    chosen = distinct(groups[:, strip])
    kept = np.isin(groups, chosen)
    return selection(np.searchsorted(chosen, groups[kept]), np.nonzero(kept)[1], (len(chosen), pieces.count))


def prolongations(pieces: Pieces, matrix: Matrix, stiff: Sequence[int]) -> Iterator[sparse.csr_array]:
    """The prolongations from continuous linear functions, for a matrix with one unknown in each piece."""
    components = find_components(matrix, pieces.materials, ~pieces.is_cut, stiff)
    return constant_prolongations(pieces.mesh, pieces.cells, components, ~pieces.is_cut)


def _system(pieces: Pieces, coefficients: Floats, rest: sparse.csr_array, stiff: Sequence[int] = ()) -> System:
    """A₀, from each piece's coefficient and the `rest`: the terms on Γ and on the walls."""

    def weigh(faces: PieceFaces) -> tuple[Ints, Ints, Floats]:
        here = pieces.maps(faces.here)
        alpha = np.maximum(coefficients[faces.here], coefficients[faces.there])
        scales = face_scales([here, pieces.maps(faces.there)], faces.numbers)
        return faces.here, faces.there, alpha * scales * face_areas(here, faces.numbers)

    here, there, weights = map(np.concatenate, zip(*in_order(weigh, pieces.inner_faces()), strict=True))
    matrix = _laplacian(here, there, weights, pieces.count) + rest
    hierarchy = Hierarchy(partial(prolongations, pieces, matrix, stiff), np.flatnonzero(pieces.is_cut))
    return System(matrix, np.zeros(pieces.count), pieces.mesh.dim, hierarchy=hierarchy)


def _on_interface(space: DiscontinuousSpace, coefficients: Floats) -> sparse.csr_array:
    facets = space.cut.facets
    first, second = space.of_cut_pieces[facets.pieces]
    mean = harmonic_mean(coefficients[first], coefficients[second])
    weights = mean * facets.areas * interface_scales(space.pieces.maps(first))
    return _laplacian(first, second, weights, space.piece_count)


def _on_walls(space: DiscontinuousSpace, regions: Regions, largest: LargestCoefficients) -> sparse.csr_array:
    def weigh(batch: Batch) -> tuple[Ints, Floats]:
        assert batch.faces is not None
        weights = largest(batch) * face_scales([batch.maps], batch.faces) * batch.rule.measures()
        return space.piece_numbers(batch.material, batch.cells, batch.sides[0].pieces), weights

    diagonal = np.zeros(space.piece_count)
    walls = union(regions.surface(Walls(), material) for material in space.cut.materials)
    for pieces, weights in map_batches(weigh, walls):
        np.add.at(diagonal, pieces, weights)
    return sparse.diags_array(diagonal, format="csr")


def _laplacian(first: Ints, second: Ints, weights: Floats, size: int) -> sparse.csr_array:
    """The matrix of Σ weight · (v_first − v_second)²."""
    links = sparse.csr_array((weights, (first.astype(np.int32), second.astype(np.int32))), (size, size), float)
    links = links + links.T
    return sparse.diags_array(links.sum(axis=1), format="csr") - links


def _coarser(pieces: Pieces, coefficients: Floats, rest: sparse.csr_array) -> Iterator[CoarseConstants]:
    """A coarse cell meets a material if a child does. The terms on Γ and the walls keep their measure, as h doubles."""
    while step := pieces.mesh.coarser():
        mesh, parents = step
        meets = np.zeros((mesh.cell_count, len(pieces.numbers)), bool)
        meets[parents[pieces.cells], pieces.materials] = True
        coarse = Pieces.of(mesh, meets)
        above = coarse.numbers[pieces.materials, parents[pieces.cells]]
        largest = np.zeros(coarse.count)
        np.maximum.at(largest, above, coefficients)
        injection = selection(np.arange(pieces.count), above, (pieces.count, coarse.count))
        rest = galerkin(rest, injection).tocsr() / 2
        yield CoarseConstants(injection, partial(_system, coarse, largest, rest))
        pieces = coarse
        coefficients = largest

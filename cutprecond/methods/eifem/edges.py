"""The edges of the mesh, split where Γ crosses them, and the traces of the basis on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.threads import in_order, slices
from cutprecond.fem.cut import CUT, OUTSIDE
from cutprecond.fem.quadrature import Quadrature, on_faces
from cutprecond.fem.rules import simplex_rule
from cutprecond.methods.eifem.space import LINEAR, Space

_CELLS_PER_BATCH = 4000
_ENDS = np.array([[1, 0, 0], [2, 2, 1]])  # the two vertices of each edge, in the order of `on_faces`


class Segments(NamedTuple):
    """Edges or their parts on one side of Γ. A batch lies either on the boundary or off it."""

    cells: Ints  # (1 or 2, n): the cell that the normal points out of, and the one behind
    faces: Ints  # the edge's number in the first cell
    sides: Ints  # (1 or 2, n): they differ where Γ runs along the edge
    span: Floats | None = None  # (2, n): from where to where along the edge; None for whole edges

    @property
    def on_boundary(self) -> bool:
        return len(self.cells) == 1


class Trace(NamedTuple):
    """The four basis functions of one cell at the points of segments, each (4, points)."""

    values: Floats  # without the hat functions, which no interior jump sees
    slopes: Floats  # along the normal


def list_segments(space: Space) -> list[Segments]:
    """Every edge once, in batches."""
    mesh = space.cut.mesh

    def within(part: slice) -> list[Segments]:
        cells = np.arange(part.start, part.stop)
        behind = mesh.neighbours(cells).T
        cell, faces = np.nonzero((behind > cells[:, None]) | (behind < 0))
        both = np.array([cells[cell], behind[cell, faces]])
        wall = both[1] < 0
        return [*_split(space, both[:, ~wall], faces[~wall]), *_split(space, both[:1, wall], faces[wall])]

    kinds: dict[tuple[bool, bool], list[Segments]] = {}
    for batches in in_order(within, slices(mesh.cell_count, _CELLS_PER_BATCH)):
        for batch in batches:
            kinds.setdefault((batch.on_boundary, batch.span is None), []).append(batch)
    plain = kinds.pop((False, True), [])
    return plain + [_join(batches) for batches in kinds.values()]  # the others are few


def _join(batches: list[Segments]) -> Segments:
    arrays = [np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True) if parts[0] is not None]
    return Segments(*arrays)


def _split(space: Space, cells: Ints, faces: Ints) -> Iterator[Segments]:
    """The whole edges, and the halves of those that Γ crosses."""
    labels = space.labels[cells]
    near = np.flatnonzero(labels[0] == CUT)
    first, last = space.cut.values[_ENDS[:, faces[near]], space.positions(cells[0, near])]
    labels[0, near] = (first > 0) | (last > 0)
    sides = np.where(labels == CUT, labels[0], labels)
    crossing = np.sign(first) * np.sign(last) < 0
    whole: Mask = np.ones(len(faces), bool)
    whole[near[crossing]] = False
    if whole.any():
        yield Segments(np.ascontiguousarray(cells[:, whole]), faces[whole], sides[:, whole])
    if crossing.any():
        first, last, twice = first[crossing], last[crossing], np.tile(near[crossing], 2)
        root = first / (first - last)
        span = np.hstack([[0 * root, root], [root, np.ones(len(root))]])
        halves = np.tile(np.concatenate([first, last]) > 0, (len(cells), 1)) * np.int8(OUTSIDE)
        yield Segments(np.ascontiguousarray(cells[:, twice]), faces[twice], halves, span)


def segment_rule(space: Space, segments: Segments, degree: int) -> tuple[Quadrature, Floats]:
    """A rule in the coordinates of the first cells, and the length of each whole edge."""
    ds = on_faces(space.cut.mesh.maps(segments.cells[0]), segments.faces, LINEAR.cell, degree)
    lengths = ds.measures()
    if segments.span is None:
        return ds, lengths
    low, high = ds.per_point(segments.span)
    t = low + (high - low) * np.tile(simplex_rule(1, degree).points[0], len(lengths))
    first, last = (ds.per_point(np.eye(3)[1:, end]) for end in _ENDS[:, segments.faces])
    reference = np.ascontiguousarray(first + t * (last - first))
    return Quadrature(ds.maps, ds.offsets, reference, ds.weights * (high - low), ds.normals), lengths


def trace(space: Space, segments: Segments, which: int, ds: Quadrature) -> Trace:
    """The basis of the first or the second cells."""
    cells = segments.cells[which]
    ds = ds.seen_from(space.cut.mesh.maps(cells)) if which else ds
    values, slopes = np.zeros((2, 4, len(ds.weights)))
    values[3], slopes[:3] = 1.0, ds.normal_derivatives(LINEAR)
    if (kinked := space.labels[cells] == CUT).any():
        at = np.flatnonzero(ds.per_point(kinked))
        kinks = space.kinks[segments.sides[which, kinked], :, :, space.positions(cells[kinked])]
        kinks = kinks.repeat(len(at) // len(kinks), axis=0)
        slopes[:3, at] += np.einsum("qij,iq->jq", kinks, slopes[:3, at])
        if segments.span is not None:  # on an edge that Γ does not cross, the kinks vanish
            values[:3, at] = np.einsum("qij,iq->jq", kinks, ds.values(LINEAR)[:, at])
    return Trace(values, slopes)

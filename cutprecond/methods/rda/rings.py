"""The pieces around a piece in its own material: by vertex ring, then by distance, then by number."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import selection
from cutprecond.core.threads import in_order, over_ranges, slices
from cutprecond.cut.face_sizes import diameters
from cutprecond.fem.spaces.pieces import DiscontinuousSpace

_RESOLUTION = 1e6
"""Squared distances are rounded to the cell's squared diameter over this, so that rounding breaks no ties."""


class Rings:
    """The graph in which two pieces of one material are joined if they share a copy of a vertex."""

    def __init__(self, space: DiscontinuousSpace) -> None:
        pieces = space.pieces

        def measure(batch: slice) -> Floats:
            maps = pieces.mesh.maps(pieces.cells[batch])
            return np.vstack([maps.origin + maps.jacobian.sum(axis=1) / (pieces.mesh.dim + 1), diameters(maps)])

        table = np.hstack(list(in_order(measure, slices(pieces.count, 20_000))))
        self.centres = np.ascontiguousarray(table[:-1].T)
        self.diameters = table[-1].copy()
        self._corners = np.ascontiguousarray(space.node_copies(pieces.mesh.vertices(pieces.cells), 1).T, np.int32)
        owners = np.arange(pieces.count).repeat(self._corners.shape[1])
        around = selection(self._corners.ravel(), owners, (self._corners.max() + 1, pieces.count))
        self._around = around.indptr, around.indices

    def nearest(self, pieces: Ints, count: int, among: Mask, rings: int) -> Ints:
        """For each of `pieces`, the first `count` of those `among` within some rings, padded with −1."""
        found = np.full((len(pieces), count), -1, np.int32)
        graph = self._corners, *self._around, self.centres, self.diameters
        over_ranges(_nearest, len(pieces), pieces, among, rings, *graph, found, grain=500)
        return found


@kernel
def _nearest(
    start: int,
    stop: int,
    pieces: Ints,
    among: Mask,
    rings: int,
    corners: Ints,
    starts: Ints,
    around: Ints,
    centres: Floats,
    diameters: Floats,
    found: Ints,
) -> None:
    piece_seen = np.full(len(corners), -1, np.int32)
    corner_seen = np.full(len(starts), -1, np.int32)
    queue = np.empty(len(corners), np.int32)
    keys = np.empty(len(corners), np.int64)
    for n in range(start, stop):
        centre = pieces[n]
        scale = _RESOLUTION / diameters[pieces[n]] ** 2
        queue[0] = centre
        piece_seen[centre] = n
        first = 0
        end = 1
        count = 0
        for ring in range(rings + 1):
            wanted = 0
            for piece in queue[first:end]:
                if among[piece]:
                    square = 0.0
                    for a in range(centres.shape[1]):
                        square += (centres[piece, a] - centres[centre, a]) ** 2
                    keys[wanted] = int(min(square * scale + 0.5, 2e9)) << 31 | piece
                    wanted += 1
            keys[:wanted].sort()
            for k in range(min(wanted, found.shape[1] - count)):
                found[n, count + k] = keys[k] & (2**31 - 1)
            count += wanted
            if count >= found.shape[1] or first == end or ring == rings:
                break
            inner = queue[first:end]
            first = end
            for piece in inner:
                for corner in corners[piece]:
                    if corner_seen[corner] != n:
                        corner_seen[corner] = n
                        for other in around[starts[corner] : starts[corner + 1]]:
                            if piece_seen[other] != n:
                                piece_seen[other] = n
                                queue[end] = other
                                end += 1

"""The parts around a part on its own side: by vertex ring, then by distance, then by number."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.jit import kernel
from cutprecond.core.sparse import selection
from cutprecond.core.threads import in_order, over_ranges, slices
from cutprecond.methods.dg.parts import Parts, diameters

_RESOLUTION = 1e6
"""Squared distances are rounded to the cell's squared diameter over this, so that rounding breaks no ties."""


class Rings:
    def __init__(self, parts: Parts) -> None:
        def measure(part: slice) -> Floats:
            maps = parts.mesh.maps(parts.cells[part])
            return np.vstack([maps.origin + maps.jacobian.sum(axis=1) / (parts.mesh.dim + 1), diameters(maps)])

        table = np.hstack(list(in_order(measure, slices(parts.count, 20_000))))
        self.centres, self.diameters = np.ascontiguousarray(table[:-1].T), table[-1].copy()
        self._corners = np.ascontiguousarray(2 * parts.mesh.vertices(parts.cells).T + parts.sides[:, None], np.int32)
        owners = np.arange(parts.count).repeat(self._corners.shape[1])
        around = selection(self._corners.ravel(), owners, (2 * parts.mesh.vertex_count, parts.count))
        self._around = around.indptr, around.indices

    def nearest(self, parts: Ints, count: int, among: Mask, rings: int) -> Ints:
        """For each of `parts`, the first `count` of those `among` within some rings, padded with −1."""
        found = np.full((len(parts), count), -1, np.int32)
        graph = self._corners, *self._around, self.centres, self.diameters
        over_ranges(_nearest, len(parts), parts, among, rings, *graph, found, grain=500)
        return found


@kernel
def _nearest(
    start: int,
    stop: int,
    parts: Ints,
    among: Mask,
    rings: int,
    corners: Ints,
    starts: Ints,
    around: Ints,
    centres: Floats,
    diameters: Floats,
    found: Ints,
) -> None:
    part_seen, corner_seen = np.full(len(corners), -1, np.int32), np.full(len(starts), -1, np.int32)
    queue, keys = np.empty(len(corners), np.int32), np.empty(len(corners), np.int64)
    for n in range(start, stop):
        centre, scale = parts[n], _RESOLUTION / diameters[parts[n]] ** 2
        queue[0], part_seen[centre], first, end, count = centre, n, 0, 1, 0
        for ring in range(rings + 1):
            wanted = 0
            for part in queue[first:end]:
                if among[part]:
                    square = 0.0
                    for a in range(centres.shape[1]):
                        square += (centres[part, a] - centres[centre, a]) ** 2
                    keys[wanted] = int(min(square * scale + 0.5, 2e9)) << 31 | part
                    wanted += 1
            keys[:wanted].sort()
            for k in range(min(wanted, found.shape[1] - count)):
                found[n, count + k] = keys[k] & (2**31 - 1)
            count += wanted
            if count >= found.shape[1] or first == end or ring == rings:
                break
            first, inner = end, queue[first:end]
            for part in inner:
                for corner in corners[part]:
                    if corner_seen[corner] != n:
                        corner_seen[corner] = n
                        for other in around[starts[corner] : starts[corner + 1]]:
                            if part_seen[other] != n:
                                part_seen[other], queue[end] = n, other
                                end += 1

"""The winding number of a closed surface of triangles, from the crossings of a ray.

libigl's is in single precision, which cannot tell the sides of a sliver apart.
"""

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.jit import ordered_kernel

_FRAME = np.linalg.qr(np.sqrt([[101.0, 2.0, 3.0], [0.5, 103.0, 7.0], [0.11, 1.3, 107.0]]))[0]
"""Three skew directions, the last of which is the ray's. No part has edges that such rays meet by design."""

_BINS_PER_TRIANGLE = 16
"""The bins are made larger until a triangle's shadow reaches this many on average."""


class WindingNumbers:
    """The triangles, sorted into square bins by their shadows along the ray."""

    def __init__(self, points: Floats, faces: Ints) -> None:
        """From the vertices (3, n), and the triangles (m, 3), which run anticlockwise as seen from outside."""
        self._frame = _FRAME * np.sign(np.linalg.det(_FRAME))
        turned = self._turned(points)
        self._lower = turned.min(axis=0)
        self._corners = (turned - self._lower)[faces]
        shadows = self._corners[:, :, :2]
        self._count = int(2 * np.sqrt(len(faces)))
        while True:
            self._side = shadows.max() * (1 + 1e-9) / self._count
            first = (shadows.min(axis=1) / self._side).astype(np.int64)
            last = (shadows.max(axis=1) / self._side).astype(np.int64)
            if (last - first + 1).prod(axis=1).mean() <= _BINS_PER_TRIANGLE:
                break
            self._count = 2 * self._count // 3
        self._bins = _sort_into_bins(first, last, self._count)

    def __call__(self, points: Floats) -> Ints:
        """How many times the surface encloses each of some points (3, n)."""
        return _count_crossings(self._turned(points) - self._lower, self._corners, *self._bins, self._side, self._count)

    def _turned(self, points: Floats) -> Floats:
        return np.ascontiguousarray(np.einsum("ab,bn->na", self._frame, points))


@ordered_kernel
def _sort_into_bins(first: Ints, last: Ints, count: int) -> tuple[Ints, Ints]:
    """The triangles of bin b are `members[starts[b] : starts[b + 1]]`."""
    starts = np.zeros(count * count + 2, np.int64)
    for triangle in range(len(first)):
        for i in range(first[triangle, 0], last[triangle, 0] + 1):
            for j in range(first[triangle, 1], last[triangle, 1] + 1):
                starts[i * count + j + 2] += 1
    for place in range(2, len(starts)):
        starts[place] += starts[place - 1]
    members = np.empty(starts[-1], np.int32)
    for triangle in range(len(first)):
        for i in range(first[triangle, 0], last[triangle, 0] + 1):
            for j in range(first[triangle, 1], last[triangle, 1] + 1):
                members[starts[i * count + j + 1]] = triangle
                starts[i * count + j + 1] += 1
    return starts, members


@ordered_kernel
def _count_crossings(points: Floats, corners: Floats, starts: Ints, members: Ints, side: float, count: int) -> Ints:
    """Both triangles of an edge get the same area from it, with opposite signs, so a ray meets exactly one."""
    numbers = np.zeros(len(points), np.int32)
    for point in range(len(points)):
        x = points[point, 0]
        y = points[point, 1]
        if not (0 <= x < side * count and 0 <= y < side * count):
            continue
        place = min(int(x / side), count - 1) * count + min(int(y / side), count - 1)
        for k in range(starts[place], starts[place + 1]):
            own = members[k]
            left = 0
            height = 0.0
            for corner in range(3):
                a = (corner + 1) % 3
                b = (corner + 2) % 3
                ax = corners[own, a, 0] - x
                ay = corners[own, a, 1] - y
                bx = corners[own, b, 0] - x
                by = corners[own, b, 1] - y
                area = ax * by - ay * bx
                left += area > 0 or (area == 0 and (ax, ay) < (bx, by))
                height += area * (corners[own, corner, 2] - points[point, 2])
            numbers[point] += (left == 3 and height > 0) - (left == 0 and height < 0)
    return numbers

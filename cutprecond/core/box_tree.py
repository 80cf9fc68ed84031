"""Finding which of many boxes along the axes meet other boxes, in about n log n steps."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints


class BoxTree:
    """A binary tree of bounding boxes over the boxes with the corners `lower` and `upper`, each (dim, n)."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        from scipy.spatial import KDTree

        # In the order of a k-d tree's leaves, boxes that follow each other lie near each other.
        self._order: Ints = KDTree((lower + upper).T, leafsize=2, compact_nodes=False).indices
        lower = lower[:, self._order]
        upper = upper[:, self._order]
        self._levels: list[tuple[Floats, Floats]] = []  # from the leaves up; box i holds 2i and 2i + 1 of the one below
        while not self._levels or lower.shape[1] > 1:
            if lower.shape[1] % 2:  # an empty box completes the last pair
                lower = np.pad(lower, ((0, 0), (0, 1)), constant_values=np.inf)
                upper = np.pad(upper, ((0, 0), (0, 1)), constant_values=-np.inf)
            self._levels.append((lower, upper))
            lower = np.minimum(lower[:, ::2], lower[:, 1::2])
            upper = np.maximum(upper[:, ::2], upper[:, 1::2])

    def meeting(self, lower: Floats, upper: Floats) -> tuple[Ints, Ints]:
        """All pairs of a given box (dim, m) and a box of the tree that share a point, as two arrays of numbers."""
        given = np.arange(lower.shape[1])
        own = np.zeros_like(given)
        for own_lower, own_upper in reversed(self._levels):
            given = given.repeat(2)
            own = (2 * own[:, None] + np.arange(2)).ravel()
            for axis in range(len(lower)):
                meets = (lower[axis, given] <= own_upper[axis, own]) & (own_lower[axis, own] <= upper[axis, given])
                given = given[meets]
                own = own[meets]
        return given, self._order[own]

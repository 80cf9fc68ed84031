"""A closed polygon with short sides, which stands for a curve."""

from functools import cached_property
from typing import Any

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.problem.distances import Border


class Polygon(Border):
    def __init__(self, points: Floats) -> None:
        """From its corners (2, n), in either order."""
        steps = np.hypot(*(np.roll(points, -1, axis=1) - points))
        points = points[:, steps > 1e-6 * steps.mean()]  # a parameter may linger
        x, y = points - points.mean(axis=1, keepdims=True)
        self.points = points if x @ np.roll(y, -1) > y @ np.roll(x, -1) else points[:, ::-1]
        self._sides = np.roll(self.points, -1, axis=1) - self.points
        self._normals = np.array([self._sides[1], -self._sides[0]]) / np.hypot(*self._sides)

    def crossing(self) -> Floats | None:
        """A corner next to which two sides cross. It compares all pairs."""
        x, y = self.points[:, None] - self.points[:, :, None]
        heights = self._normals[0][:, None] * x + self._normals[1][:, None] * y  # of corner j over side i
        heights[np.abs(heights) < 1e-9 * np.ptp(self.points, axis=1).max()] = 0
        straddles = heights * np.roll(heights, -1, axis=1) < 0
        crossed = (straddles & straddles.T).any(axis=1)
        return self.points[:, crossed.argmax()] if crossed.any() else None

    def signed_distance(self, points: Floats) -> Floats:
        """By the two sides at the nearest corner. Beyond the ends of both, the sum of their normals gives the sign."""
        corner = self._tree.query(points.T)[1]
        pair = np.array([corner - 1, corner])
        offsets = points[:, None] - self.points[:, pair]
        sides = self._sides[:, pair]
        along = np.clip((offsets * sides).sum(axis=0) / (sides * sides).sum(axis=0), 0, 1)
        gaps = offsets - along * sides
        lengths = np.hypot(*gaps)
        heights = (gaps * self._normals[:, pair]).sum(axis=0)
        at_corner = (along[0] == 1) & (along[1] == 0)
        height = np.where(at_corner, heights.sum(axis=0), np.where(lengths[0] < lengths[1], *heights))
        distances: Floats = np.copysign(lengths.min(axis=0), height)
        return distances

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points.T, leafsize=64, compact_nodes=False)

"""Dividing the polygonal faces of a surface into triangles."""

import logging
from collections import defaultdict

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import InputError
from cutprecond.problem.field import format_point

log = logging.getLogger("cutprecond")

_AREA_TOLERANCE = 1e-6
"""Of a face's area: by how much its triangles may overlap. Files give their coordinates to about six digits."""


def triangulate(points: Floats, faces: list[list[int]], name: str) -> Ints:
    """Triangles (m, 3) that cover faces of any number of the points (n, 3), in the faces' order and orientation.

    A face becomes a fan around its first vertex if that does not fold over. Otherwise its ears are clipped.
    """
    by_size: dict[int, list[int]] = defaultdict(list)
    for number, face in enumerate(faces):
        by_size[len(face)].append(number)
    triangles = [np.empty((0, 3), np.int64)]
    owners = [np.empty(0, np.int64)]
    crossed = []
    for size, numbers in by_size.items():
        polygons = np.array([faces[number] for number in numbers])
        fans = polygons[:, np.array([[0, k, k + 1] for k in range(1, size - 1)], int).reshape(-1, 3)]
        with np.errstate(invalid="ignore", over="ignore"):  # the caller refuses coordinates that are not finite
            areas = _doubled_areas(points[fans])
            normals = areas.sum(axis=1)
            are_fans = ~(np.einsum("fta,fa->ft", areas, normals) < 0).any(axis=1)
        for k in np.flatnonzero(~are_fans):
            ears = _clip_ears(points[polygons[k]], normals[k])
            if ears is None:
                crossed.append(polygons[k, 0])
                are_fans[k] = True  # whose folds cancel, so that the inside is still right
            else:
                triangles.append(polygons[k, ears])
                owners.append(np.full(len(ears), numbers[k]))
        triangles.append(fans[are_fans].reshape(-1, 3))
        owners.append(np.array(numbers)[are_fans].repeat(size - 2))
    if crossed:
        finding = f"{len(crossed)} faces of {name} cross themselves, as the one at {format_point(points[crossed[0]])}"
        log.warning("%s; their folds may count as a part of Γ", finding)
    return np.vstack(triangles)[np.argsort(np.concatenate(owners), kind="stable")]


def _doubled_areas(corners: Floats) -> Floats:
    """Twice the area times the normal, (..., 3), of triangles (..., 3 corners, 3 coordinates)."""
    return np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])


def _clip_ears(corners: Floats, normal: Floats) -> Ints | None:
    """Triangles of a polygon's corners (n, 3), or None if it crosses itself. `normal` is as long as twice its area.

    A corner on a straight stretch may be left out. The neighbouring face then meets an edge in a T-junction.
    """
    try:
        from mapbox_earcut import triangulate_float64
    except ImportError:
        remedy = "run `pip install mapbox-earcut`, or install the extra `surface`"
        raise InputError(f"faces that are not convex need mapbox-earcut: {remedy}") from None

    axis = np.abs(normal).argmax()
    shadow = np.delete(corners - corners[0], axis, axis=1)
    ears = triangulate_float64(np.ascontiguousarray(shadow), np.array([len(corners)], np.uint32)).reshape(-1, 3)
    shares = _doubled_areas(corners[ears])[:, axis] / normal[axis]
    if abs(np.abs(shares).sum() - 1) > _AREA_TOLERANCE:
        return None
    oriented: Ints = ears if shares.sum() > 0 else ears[:, ::-1]
    return oriented

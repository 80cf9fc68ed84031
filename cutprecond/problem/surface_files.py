"""Reading the triangles of STL and OBJ files.

libigl and meshio read both, but a damaged file makes them exit or print, with no word of the cause.
"""

import re
from pathlib import Path

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.files import decode, read_bytes

_BINARY_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_BINARY_START = 84


def read_corners(path: Path) -> Floats:
    """(triangles, 3 corners, 3 coordinates)."""
    readers = {".stl": _read_stl, ".obj": _read_obj}
    if path.suffix.lower() not in readers:
        raise InputError(f"a surface is an .stl or .obj file, which {path.name} is not")
    corners = readers[path.suffix.lower()](path, read_bytes(path))
    if not len(corners):
        raise InputError(f"{path.name} holds no triangles")
    if not np.isfinite(corners).all():
        raise InputError(f"a vertex of {path.name} has a coordinate that is not a finite number")
    return corners


def _read_stl(path: Path, content: bytes) -> Floats:
    """A binary file may start with `solid` too, so its length tells."""
    count = int.from_bytes(content[_BINARY_START - 4 : _BINARY_START], "little")
    if count and 0 <= len(content) - _BINARY_START - count * _BINARY_FACET.itemsize < _BINARY_FACET.itemsize:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(content, _BINARY_FACET, count, _BINARY_START)["corners"].astype(float)
    if not re.search(rb"(?i)solid.*(facet|endsolid)", content[:2000].replace(b"\0", b""), re.DOTALL):
        raise InputError(f"{path.name} is truncated or no STL file: it is not text, and its length fits no binary one")
    text = decode(content, path, quietly=True).lower()
    if "endsolid" not in text:
        raise InputError(f"{path.name} is truncated: it ends before `endsolid`")
    vertices = re.findall(r"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)", re.sub(r"(?m)^\s*(end)?solid\b.*\n", "", text))
    try:
        return np.array(vertices, float).reshape(text.count("endfacet"), 3, 3)
    except ValueError:
        raise InputError(f"{path.name} is damaged: each facet needs three vertices of three numbers") from None


def _read_obj(path: Path, content: bytes) -> Floats:
    vertices: list[tuple[float, float, float]] = []
    faces: list[list[int]] = []
    for number, line in enumerate(decode(content, path, quietly=True).replace("\\\n", " ").split("\n"), 1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                vertices.append((float(words[0]), float(words[1]), float(words[2])))
            elif kind == "f":
                counted = [int(word.partition("/")[0]) for word in words]  # from 1, or back from the latest
                first, second, *others = (k - 1 if k > 0 else len(vertices) + k if k else -1 for k in counted)
                # Where a face is not convex its fan overlaps itself, with opposite orientations that cancel.
                faces += [[first, a, b] for a, b in zip([second, *others], others, strict=False)]
        except (ValueError, IndexError):
            expected = "three coordinates" if kind == "v" else "the numbers of three or more vertices"
            raise InputError(f"{path.name}:{number}: expected {expected}") from None
    if faces and not 0 <= min(map(min, faces)) <= max(map(max, faces)) < len(vertices):
        raise InputError(f"a face of {path.name} refers to a vertex that the file does not have")
    return np.array(vertices).reshape(-1, 3).take(np.array(faces, int).reshape(-1, 3), axis=0)

"""Reading the triangles of STL and OBJ files.

libigl and meshio read both, but a damaged file makes them exit or print, with no word of the cause.
"""

import logging
import re
from pathlib import Path

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.files import decode, read_bytes
from cutprecond.problem.faces import triangulate

log = logging.getLogger("cutprecond")

_BINARY_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_BINARY_START = 84
_PADDING = b"\0\xff\x1a \t\r\n"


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
    """A binary file may start with `solid` too. So a file is text only if its length does not fit its count."""
    count = int.from_bytes(content[_BINARY_START - 4 : _BINARY_START], "little")
    room = (len(content) - _BINARY_START) // _BINARY_FACET.itemsize  # for so many facets
    is_text = re.search(rb"(?i)solid.*(facet|endsolid)", content[:2000].replace(b"\0", b""), re.DOTALL)
    if is_text and not 0 < count == room:
        return _read_text_stl(path, content)
    if count > room:
        raise InputError(f"{path.name} is truncated or no STL file: it is not text, and its length fits no binary one")
    with np.errstate(invalid="ignore"):
        corners: Floats = np.frombuffer(content, _BINARY_FACET, room, _BINARY_START)["corners"].astype(float)
    if count < room:  # a writer that streams cannot go back to fill in the count
        count += _count_further_facets(corners, count)
    rest = content[_BINARY_START + count * _BINARY_FACET.itemsize :].strip(_PADDING)
    if len(rest) >= _BINARY_FACET.itemsize:
        log.warning("%s has %d bytes after its %d facets, which were ignored", path.name, len(rest), count)
    return corners[:count]


def _count_further_facets(corners: Floats, stated: int) -> int:
    """How many of the records (n, 3, 3) after the `stated` ones are facets too, and not padding or other data.

    A facet of a closed surface has corners that differ, and that other facets have too. The last such record ends them.
    """
    single = corners.reshape(-1, 3).astype(np.float32) + np.float32(0)  # which turns −0 into 0
    _, vertices, uses = np.unique(single.view("V12").ravel(), return_inverse=True, return_counts=True)
    further = vertices.reshape(-1, 3)[stated:]
    is_facet = (further != np.roll(further, 1, axis=1)).all(axis=1) & (uses[further] > 1).all(axis=1)
    count = int(np.flatnonzero(is_facet).max(initial=-1)) + 1
    return count if 2 * is_facet.sum() > count else 0


def _decode_padded(path: Path, content: bytes) -> str:
    """The text of a file, without the bytes that fill up its last block."""
    is_wide = b"\0" in content[:4]  # in UTF-16 the last zero is half of a letter
    return decode(content if is_wide else content.rstrip(_PADDING), path, quietly=True)


def _read_text_stl(path: Path, content: bytes) -> Floats:
    text = _decode_padded(path, content).lower() + "\n"
    if "endsolid" not in text:
        raise InputError(f"{path.name} is truncated: it ends before `endsolid`")
    text = re.sub(r"(?m)^\s*(end)?solid\b.*\n", "", text)  # a name may hold any word
    vertices = re.findall(r"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
    try:
        return np.array(vertices, float).reshape(text.count("endfacet"), 3, 3)
    except ValueError:
        raise InputError(f"{path.name} is damaged: each facet needs three vertices of three numbers") from None


def _read_obj(path: Path, content: bytes) -> Floats:
    vertices: list[tuple[float, float, float]] = []
    faces: list[list[int]] = []
    for number, line in enumerate(_decode_padded(path, content).replace("\\\n", " ").split("\n"), 1):
        kind, *words = line.partition("#")[0].split() or [""]
        try:
            if kind == "v":
                vertices.append((float(words[0]), float(words[1]), float(words[2])))
            elif kind == "f":
                counted = [int(word.partition("/")[0]) for word in words]  # from 1, or back from the latest
                first, second, *others = (k - 1 if k > 0 else len(vertices) + k if k else -1 for k in counted)
                faces.append([first, second, *others])
        except (ValueError, IndexError):
            expected = "three coordinates" if kind == "v" else "the numbers of three or more vertices"
            raise InputError(f"{path.name}:{number}: expected {expected}") from None
    if faces and not 0 <= min(map(min, faces)) <= max(map(max, faces)) < len(vertices):
        raise InputError(f"a face of {path.name} refers to a vertex that the file does not have")
    points = np.array(vertices).reshape(-1, 3)
    return points[triangulate(points, faces, path.name)]

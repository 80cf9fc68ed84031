"""Reading Gmsh files."""

import contextlib
import io
from pathlib import Path

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import InputError
from cutprecond.core.files import read_bytes
from cutprecond.mesh.refinement import order_for_refinement
from cutprecond.mesh.simplices import SimplexMesh

_FLAT = 1e-12
"""A cell is flat if d!·|T| is below this fraction of its longest edge to the power d."""


def read_gmsh(path: Path) -> SimplexMesh:
    """The triangles or tetrahedra of a Gmsh file. Cells of lower dimension and unused nodes are dropped."""
    points, cells = _read_cells(path)
    _, once = np.unique(np.sort(cells, axis=0), axis=1, return_index=True)  # physical groups repeat cells
    cells = cells[:, np.sort(once)]
    if cells.min() < 0 or cells.max() >= points.shape[1]:
        raise InputError(f"a cell of {path.name} refers to a node that the file does not have")
    used, renumbered = np.unique(cells, return_inverse=True)
    points, cells = points[:, used], renumbered.reshape(cells.shape)
    if not np.isfinite(points).all():
        raise InputError(f"a node of {path.name} has a coordinate that is not a finite number")
    dim = len(cells) - 1
    if dim == 2 and np.ptp(points[2]) > _FLAT * np.ptp(points, axis=1).max():
        raise InputError(
            f"the triangles of {path.name} form a surface in 3D; mesh the volume, or use a plane z = constant"
        )
    _check_cells(SimplexMesh(points[:dim], cells), path.name)
    return SimplexMesh(points[:dim], order_for_refinement(points[:dim], cells))


def _read_cells(path: Path) -> tuple[Floats, Ints]:
    from meshio import gmsh

    content = read_bytes(path)
    if b"$MeshFormat" not in content:
        raise InputError(f"{path.name} is not a Gmsh mesh: it has no $MeshFormat section")
    if b"$EndElements" not in content:
        raise InputError(f"{path.name} is truncated: it ends before $EndElements")
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            mesh = gmsh.read(path)
    except Exception as error:  # meshio lets through whatever its parsing runs into
        raise InputError(f"{path.name} is damaged, or not in Gmsh format 2.2 or 4.1 ({error})") from None
    dim = max((block.dim for block in mesh.cells), default=0)
    blocks = [block for block in mesh.cells if block.dim == dim]
    if dim < 2:
        raise InputError(
            f"{path.name} holds no triangles or tetrahedra; mesh the domain, and put it in a physical group"
        )
    if others := {block.type for block in blocks} - {"triangle", "tetra"}:
        raise InputError(
            f"{path.name} holds {', '.join(sorted(others))} cells; only linear triangles and tetrahedra work"
        )
    return mesh.points.T, np.vstack([block.data for block in blocks]).T


def _check_cells(mesh: SimplexMesh, name: str) -> None:
    maps = mesh.maps(np.arange(mesh.cell_count))
    flat = maps.determinant <= _FLAT * np.linalg.norm(maps.jacobian, axis=0).max(axis=0) ** mesh.dim
    if flat.any():
        where = ", ".join(f"{value:.6g}" for value in maps.origin[:, flat.argmax()])
        raise InputError(f"{name} has {flat.sum()} flat cells, the first at ({where})")
    if np.unique(mesh.coordinates, axis=1).shape[1] < mesh.vertex_count:
        raise InputError(f"{name} has distinct nodes in one place; merge them (in Gmsh: Coherence Mesh)")

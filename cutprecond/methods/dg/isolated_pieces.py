"""The pieces of cut cells that have no whole cell of their material near, as in the tip of a wedge."""

import numpy as np

from cutprecond.core.arrays import Mask
from cutprecond.cut.cut_mesh import FULL, Cut
from cutprecond.problem.field import format_point


def isolated_pieces(cut: Cut) -> Mask:
    """Which of the cut's pieces share no vertex with a whole cell of their material."""
    if cut.thickness is not None:
        return cut.thickness < FULL
    mesh = cut.mesh
    pieces = cut.pieces
    corners = mesh.vertices(pieces.cells)
    marked = np.zeros(mesh.vertex_count, bool)
    marked[corners] = True
    around = mesh.cells_around(marked)
    isolated = pieces.fractions < FULL
    for material in cut.materials:
        own = pieces.materials == material
        marked[:] = False
        marked[mesh.vertices(around[cut.labels[around] == material])] = True
        isolated[own] &= ~marked[corners[:, own]].any(axis=0)
    return isolated


def describe_thinnest(cut: Cut, chosen: Mask) -> str:
    """Where the thinnest of some of the cut's pieces lies, if there are any."""
    if not chosen.any():
        return ""
    pieces = cut.pieces
    thinnest = np.where(chosen, pieces.volumes / (cut.surfaces + np.finfo(float).tiny), np.inf).argmin()
    where = format_point(cut.mesh.centres(pieces.cells[[thinnest]])[:, 0])
    return f"the {cut.material_names[pieces.materials[thinnest]]} is thinner than the cell at {where}; refine the mesh"

"""The pieces of cut cells that have no whole cell of their material near, as in the tip of a wedge."""

import numpy as np

from cutprecond.core.arrays import Mask
from cutprecond.cut.cut_mesh import Cut
from cutprecond.problem.field import format_point


def isolated_pieces(cut: Cut) -> Mask:
    """Which pieces (materials, cut cells) share no vertex with a whole cell of their material."""
    mesh = cut.mesh
    corners = mesh.vertices(cut.cells)
    marked = np.zeros(mesh.vertex_count, bool)
    marked[corners] = True
    around = mesh.cells_around(marked)
    isolated = []
    for material in cut.materials:
        marked[:] = False
        marked[mesh.vertices(around[cut.labels[around] == material])] = True
        isolated.append(~marked[corners].any(axis=0))
    return np.array(isolated)


def describe_thinnest(cut: Cut, chosen: Mask) -> str:
    """Where the thinnest of some pieces (materials, cut cells) lies, if there are any."""
    if not chosen.any():
        return ""
    thickness = np.where(chosen, cut.sizes.volumes / cut.sizes.surface, np.inf)
    material, position = np.unravel_index(thickness.argmin(), thickness.shape)
    where = format_point(cut.mesh.centres(cut.cells[[position]])[:, 0])
    return f"the {cut.material_names[material]} is thinner than the cell at {where}; refine the mesh"

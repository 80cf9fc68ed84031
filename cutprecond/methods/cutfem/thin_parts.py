"""Where a side is much thinner than a cell: an island, a fin or a gap.

The ghost penalty ties a sliver's polynomial to those of its neighbours. If they are all thin too, that bounds no flux.
"""

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.fem.cut import Faces
from cutprecond.methods.cutfem.space import Space


def thinness(space: Space, side: int, ghost_faces: Faces) -> Floats:
    """For each cut cell, the area of Γ over the side's volume in the cells around one of its nodes.

    The node with the least ratio counts, and one of a whole cell has zero.
    """
    cut, nodes = space.cut, space.nodes.of_cells(space.cut.cells)

    def around_nodes(per_cell: Floats) -> Floats:
        return np.asarray(np.bincount(nodes.ravel(), np.tile(per_cell, len(nodes)))[nodes], float)

    on_whole = np.zeros(space.nodes.count, bool)
    on_whole[space.nodes.of_cells(ghost_faces.behind[cut.labels[ghost_faces.behind] == side])] = True
    surface, volume = around_nodes(cut.sizes.surface), around_nodes(cut.sizes[side])
    ratios = np.divide(surface, volume, out=np.zeros(nodes.shape), where=(volume > 0) & ~on_whole[nodes])
    least: Floats = ratios.min(axis=0)
    return least

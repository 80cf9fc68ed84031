"""The blocks that a method on a cut mesh offers to `schwarz`."""

from functools import partial

from cutprecond.cut.cut_mesh import Cut
from cutprecond.fem.blocks import cell_blocks, vertex_blocks
from cutprecond.fem.spaces.space import Space
from cutprecond.solvers.system import Blocks


def blocks_of(space: Space, cut: Cut) -> Blocks:
    return Blocks(partial(vertex_blocks, space, cut), partial(cell_blocks, space, cut))

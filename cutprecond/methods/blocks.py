"""The blocks that a method on a cut mesh offers to `schwarz`."""

from functools import partial

from cutprecond.cut.cut_mesh import Cut
from cutprecond.fem.blocks import cell_blocks, vertex_blocks
from cutprecond.fem.spaces.space import Space
from cutprecond.solvers.system import Blocks

_STARS_PER_FACE = 4
"""An area of Γ like that of a box's face has about as many unknowns in its blocks as this many whole stars."""


def blocks_of(space: Space, cut: Cut) -> Blocks:
    """Those at the vertices, and those of the cells, each made on demand."""
    return Blocks(partial(vertex_blocks, space, cut), partial(cell_blocks, space, cut))


def block_memory(boxes: float, dim: int, star: float) -> float:
    """About the bytes of the factors of the vertex blocks, in a cube of so many boxes with a Γ as large as one wall.

    `star` is the number of a material's unknowns in the cells at one vertex.
    """
    return float(_STARS_PER_FACE * boxes ** (1 - 1 / dim) * 4 * star**2)

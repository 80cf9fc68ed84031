"""Errors against the exact solution, over the discrete subdomains."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import in_order
from cutprecond.fem.assembly import gather
from cutprecond.fem.rules import data_degree
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.methods.cutfem.space import Space
from cutprecond.problem.equations import Diffusion


def measure_errors(space: Space, problem: Diffusion, solution: Floats) -> dict[str, float]:
    """The L² norm and the broken, unweighted H¹ seminorm of u − uₕ, for a solution in the basis `sides`."""
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact:
        return {}
    mesh, element = space.cut.mesh, space.element
    values = np.concatenate([solution, space.fixed_values])
    degree = data_degree(2 * element.degree + 2, mesh.cell_count)
    whole = WholeCells(element, element.cell.rule(degree))

    def on_uncut(side: int, cells: Ints) -> tuple[float, float]:
        maps = mesh.maps(cells)
        nodal = gather(values, space.dofs(side, cells))
        return whole.squared_errors(maps, nodal, exact[side])

    def on_cut(part: slice) -> tuple[float, float]:
        squares = np.zeros(1 + mesh.dim)
        for side, dx in enumerate(space.cut.pieces(part, degree, space.sides)):
            difference = dx.function(element, gather(values, space.dofs(side, space.cut.cells[part])))
            difference -= exact[side].components(dx.points)
            squares += np.einsum("kq,kq,q->k", difference, difference, dx.weights)
        return squares[0], squares[1:].sum()

    tasks: chain[Callable[[], tuple[float, float]]] = chain(
        (partial(on_cut, part) for part in space.cut.batches(degree)),
        (partial(on_uncut, side, cells) for side, cells in space.uncut_batches()),
    )
    l2, h1 = (math.sqrt(math.fsum(squares)) for squares in zip(*in_order(lambda task: task(), tasks), strict=True))
    return {"error_l2": l2, "error_h1": h1}

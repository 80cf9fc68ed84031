"""Errors against the exact solution, over the discrete subdomains."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import in_order
from cutprecond.fem.assembly import gather
from cutprecond.fem.pieces import on_pieces
from cutprecond.fem.rules import data_degree, simplex_rule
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
    whole = WholeCells(element, simplex_rule(mesh.dim, degree))

    def on_uncut(side: int, cells: Ints) -> tuple[float, float]:
        maps = mesh.maps(cells)
        nodal = gather(values, space.dofs(side, cells))
        return whole.squared_errors(maps, nodal, exact[side])

    def on_cut(side: int, part: slice) -> tuple[float, float]:
        dx = on_pieces(space.cut, part, side, degree)
        nodal = gather(values, space.dofs(side, space.cut.cells[part]))
        squares = np.einsum(
            "kq,q->k", (exact[side].components(dx.points) - dx.function(element, nodal)) ** 2, dx.weights
        )
        return squares[0], squares[1:].sum()

    points = len(whole.rule.weights)
    tasks: chain[Callable[[], tuple[float, float]]] = chain(
        (partial(on_cut, side, part) for part in space.cut_batches(points) for side in space.sides),
        (partial(on_uncut, side, cells) for side, cells in space.uncut_batches()),
    )
    l2, h1 = (math.sqrt(math.fsum(squares)) for squares in zip(*in_order(lambda task: task(), tasks), strict=True))
    return {"error_l2": l2, "error_h1": h1}

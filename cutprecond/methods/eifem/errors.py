"""The errors of the solution and of its flux, over the discrete subdomains."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import results_of
from cutprecond.fem.cut import INSIDE, OUTSIDE
from cutprecond.fem.quadrature import Quadrature, on_cells
from cutprecond.fem.rules import data_degree
from cutprecond.methods.eifem.edges import Segments
from cutprecond.methods.eifem.flux import raviart_thomas, recover_outflow
from cutprecond.methods.eifem.space import LINEAR
from cutprecond.methods.eifem.terms import Form

_CELLS_PER_BATCH = 3000
_LEAK = 1e-2
_COLUMNS = {"error_l2": [0], "error_h1": [1, 2], "error_flux": [3, 4], "error_divergence": [5]}


def measure_errors(
    form: Form, batches: Sequence[Segments], sources: Floats, solution: Floats
) -> dict[str, float | str]:
    """`conservation` against each cell's ∫f in `sources`, and the errors if there is an exact solution."""
    values = np.concatenate([solution, form.space.fixed_values])
    outflow = recover_outflow(form, batches, values)
    gap, largest = float(np.abs(outflow.sum(axis=0) - sources).max()), np.abs(outflow).max()
    columns: dict[str, float | str] = {"conservation": gap}
    if gap > _LEAK * largest > 0:
        columns["message"] = (
            f"the flux is not conservative, by {gap / largest:.0e} of its size; lower `solver.tolerance`"
        )
    if form.problem.sides[INSIDE].exact:
        squares = _squared_errors(form, values, outflow)
        columns |= {name: math.sqrt(squares[rows].sum()) for name, rows in _COLUMNS.items()}
    return columns


def _squared_errors(form: Form, values: Floats, outflow: Floats) -> Floats:
    """Of p, the two components of ∇p, those of u = −β∇p, and div u = f."""
    space, cut = form.space, form.space.cut
    degree = data_degree(4, cut.mesh.cell_count)

    def integrate(side: int, cells: Ints, dx: Quadrature) -> Floats:
        data, nodal = form.problem.sides[side], space.nodal(values, side, cells)
        assert data.exact is not None
        exact = data.exact.components(dx.points)
        difference = np.vstack([dx.function(LINEAR, nodal) - exact, raviart_thomas(dx, outflow[:, cells])])
        difference[3:5] += data.coefficient(dx.points) * exact[1:]
        difference[5] -= data.source(dx.points)
        squares: Floats = np.einsum("kq,kq,q->k", difference, difference, dx.weights)
        return squares

    def on_uncut(side: int, cells: Ints) -> Floats:
        return integrate(side, cells, on_cells(cut.mesh.maps(cells), LINEAR.cell.rule(degree)))

    def on_cut(side: int, part: slice) -> Floats:
        return integrate(side, cut.cells[part], cut.pieces(part, degree, [side])[0])

    sides = (INSIDE, OUTSIDE)
    tasks: chain[Callable[[], Floats]] = chain(
        (partial(on_cut, side, part) for side in sides for part in cut.batches(degree)),
        (partial(on_uncut, side, cells) for side in sides for cells in cut.uncut_batches(side, _CELLS_PER_BATCH)),
    )
    return sum(results_of(tasks), np.zeros(6))

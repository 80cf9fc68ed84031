"""Errors against the exact solution over the discrete subdomains, for a polynomial on each side of each cell."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from cutprecond.core.arrays import Ints
from cutprecond.core.threads import results_of
from cutprecond.fem.cut import INTERFACE, REGIONS
from cutprecond.fem.quadrature import Quadrature, on_cells
from cutprecond.fem.rules import data_degree
from cutprecond.fem.whole_boxes import whole_boxes
from cutprecond.fem.whole_cells import WholeCells
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.problem.program import Program

_VALUES_PER_BATCH = 50_000


def measure_errors(
    solution: CutSolution, energy: Callable[[slice, Quadrature], float] | None = None
) -> dict[str, float]:
    """The L² norm and the broken H¹ seminorm of u − uₕ, and with `energy` an energy norm.

    `energy` gives the term on Γ in some cut cells, which is added to ‖√α ∇(u − uₕ)‖².
    """
    cut, element, problem, nodal = solution.cut, solution.element, solution.problem, solution.nodal
    exact = [side.exact for side in problem.sides if side.exact]
    if not exact:
        return {}
    degree, sides = data_degree(2 * element.degree + 2, cut.mesh.whole.cell_count), range(len(exact))
    whole = WholeCells(element, element.cell.rule(degree))

    def on_points(side: int, cells: Ints, dx: Quadrature) -> tuple[float, float, float]:
        squares = (dx.function(element, nodal(side, cells)) - exact[side].components(dx.points)) ** 2 * dx.weights
        slopes = squares[1:].sum(axis=0)
        weighted = (problem.sides[side].coefficient(dx.points) * slopes).sum() if energy else 0.0
        return squares[0].sum(), slopes.sum(), weighted

    def on_uncut(side: int, cells: Ints) -> list[tuple[float, float, float]]:
        maps, alpha = cut.mesh.maps(cells), problem.sides[side].coefficient.constant
        if energy and alpha is None:
            return [on_points(side, cells, on_cells(maps, whole.rule))]
        l2, h1 = whole.squared_errors(maps, nodal(side, cells), exact[side])
        return [(l2, h1, (alpha or 0.0) * h1)]

    def on_cut(part: slice) -> list[tuple[float, float, float]]:
        rules = cut.pieces(part, degree, REGIONS if energy else sides)
        on_interface = [(0.0, 0.0, energy(part, rules[INTERFACE]))] if energy else []
        return [on_points(side, cut.cells[part], rules[side]) for side in sides] + on_interface

    def in_boxes(side: int, program: Program, part: slice) -> list[tuple[float, float, float]]:
        assert boxes is not None
        assert at_nodes is not None
        return [(*boxes.squared_errors(side, part, exact[side], program, at_nodes.numbers[side], at_nodes.values), 0.0)]

    length, at_nodes = _VALUES_PER_BATCH // element.size, solution.at_nodes
    boxes = whole_boxes(cut, at_nodes.nodes, element, whole.rule) if at_nodes and not energy else None

    def tasks() -> Iterator[Callable[[], list[tuple[float, float, float]]]]:
        yield from (partial(on_cut, part) for part in cut.batches(degree))
        for side in sides:
            if boxes:
                program = boxes.program(exact[side])
                yield from (partial(in_boxes, side, program, part) for part in boxes.batches(side))
            batches = boxes.other_cells(side, length) if boxes else cut.uncut_batches(side, length)
            yield from (partial(on_uncut, side, cells) for cells in batches)

    terms = zip((0.0, 0.0, 0.0), *chain.from_iterable(results_of(tasks())), strict=True)
    norms = np.sqrt(cut.mesh.ranks.total(np.array([math.fsum(squares) for squares in terms])))
    return dict(zip(["error_l2", "error_h1", "error_energy"][: 3 if energy else 2], norms.tolist(), strict=False))

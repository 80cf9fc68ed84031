"""Discontinuous polynomials on each side, from the problem to the system."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.options import NonNegative, Positive
from cutprecond.core.sparse import symmetrise
from cutprecond.fem.element import lagrange
from cutprecond.fem.inclusions import find_pieces, stiff_side
from cutprecond.fem.prolongation import sidewise_prolongations
from cutprecond.mesh.base import Coarsening, Mesh
from cutprecond.mesh.nodes import make_nodes
from cutprecond.methods.base import METHODS, Discretisation
from cutprecond.methods.cut_description import describe_cut
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.methods.dg.assembly import assemble
from cutprecond.methods.dg.errors import as_function, measure_dg_errors
from cutprecond.methods.dg.method import Discontinuous, cut_into_parts
from cutprecond.methods.dg.slivers import describe_stranded, stranded, trace_bounds
from cutprecond.methods.dg.terms import Form
from cutprecond.problem import field
from cutprecond.problem.equations import Diffusion, Problem
from cutprecond.solvers.differences import DifferenceForm
from cutprecond.solvers.system import System

_SLIVER_BOUND = 400
"""The product penalty · ghost / degree² that keeps the form definite on a sliver. Planes along the diagonal faces
of a Kuhn grid, the worst case found, needed up to half of it."""


@METHODS.register("cutdg")
class CutDg(Discontinuous):
    """The interior penalty method on each side, with a ghost penalty on the faces of cut cells."""

    default_preconditioner: ClassVar = "multigrid"

    penalty: Positive | None = Field(
        None, description="The penalty μ on faces and on Γ. Left out: 10·degree², and more on slivers."
    )
    ghost: NonNegative = Field(0.1, description="The ghost penalty β.")

    @property
    def remedy(self) -> str:
        return "raise `method.penalty`, or `method.ghost`"

    def cut_and_discretise(self, mesh: Mesh, level_set: field.Field, problem: Diffusion) -> Discretisation:
        cut, parts = cut_into_parts(mesh, level_set, problem)
        bounds = capped = np.zeros(parts.count)
        if not self.penalty:
            bounds, h = trace_bounds(cut, parts, self.degree), mesh.maps(parts.cells).h
            capped = np.minimum(bounds, _SLIVER_BOUND * self.degree**2 / self.ghost / h) if self.ghost else bounds
        element, alone = lagrange(mesh.dim, self.degree), bounds * stranded(cut, parts)
        slivers = np.maximum(alone, capped)
        form = Form(cut, parts, element, problem, self.penalty or 10.0 * self.degree**2, slivers, self.ghost, capped)
        blocks, load, row_sums = assemble(form)
        matrix, size = blocks.expand(), element.size
        symmetrise(matrix)
        band = parts.is_cut | ((parts.behind >= 0) & parts.is_cut[parts.behind.clip(0)]).any(axis=0)
        prolongations = partial(_hierarchy, form, matrix)
        near = np.flatnonzero(band.repeat(size))
        accurate = DifferenceForm(matrix, row_sums.ravel())
        system = System(matrix, load.ravel(), mesh.dim, prolongations, {}, near, 2, accurate=accurate)
        columns, remark = describe_cut(cut, problem)

        def measure(solution: Floats) -> dict[str, float]:
            return measure_dg_errors(form, solution.reshape(-1, size))

        def function(solution: Floats) -> CutSolution:
            return as_function(form, solution.reshape(-1, size))

        return Discretisation(system, columns, measure, function, remark, describe_stranded(parts, alone))

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return ()

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        """The matrix, and half as much again for its blocks and coarse levels. Factorisations come on top."""
        size = math.comb(self.degree + dim, dim)
        return (200 + 18 * (dim + 2) * size) * size * cells


def _hierarchy(form: Form, matrix: sparse.csr_array) -> Iterator[sparse.csr_array]:
    """First to each side's continuous functions of the same degree, and then on as for CutFEM."""
    parts, element = form.parts, form.element
    nodes = make_nodes(parts.mesh, element.exponents, element.degree)
    places, uncut = nodes.of_cells(parts.cells).T.ravel(), ~parts.is_cut.repeat(element.size)
    pieces = find_pieces(matrix, parts.sides.repeat(element.size), uncut, stiff_side(form.cut, form.problem))
    fixed = np.zeros((2, nodes.count), bool)
    fixed[pieces.sides, places] = uncut
    steps = chain([_Merge(nodes.count)], nodes.coarsenings())
    return sidewise_prolongations(steps, places, pieces, fixed & nodes.on_boundary)


class _Merge(Coarsening):
    """The step that joins the unknowns at each node."""

    def __init__(self, count: int) -> None:
        self.coincident = np.arange(count)

    def parents(self, vertices: Ints) -> tuple[Ints, Floats]:
        return vertices[:, None].astype(np.int32), np.ones((len(vertices), 1))

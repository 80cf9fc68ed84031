"""The multiplier method from the problem to the system."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy import sparse

from cutprecond.core.errors import InputError
from cutprecond.core.options import FROM_FORMULA, NonNegative
from cutprecond.core.ranks import Ranks
from cutprecond.core.sparse import per_component
from cutprecond.fem.surface import Surface
from cutprecond.fem.tree_space import TreeSpace, make_tree_space
from cutprecond.mesh.boundary import Size, has_mesh, join, open_seam
from cutprecond.mesh.grid import Grid
from cutprecond.mesh.tree import Tree
from cutprecond.mesh.window import make_window
from cutprecond.methods.base import METHODS, Discretisation, Domain, Method, Setting, Share
from cutprecond.methods.multiplier.errors import measure
from cutprecond.methods.multiplier.guards import check_coupling, check_flow, refuse_far_too_fine
from cutprecond.methods.multiplier.outline import Outline, make_outline, refuse_unresolved
from cutprecond.methods.multiplier.solution import TreeSolution
from cutprecond.methods.multiplier.terms import Form
from cutprecond.problem.constrained import Immersed, Stokes
from cutprecond.problem.equations import Problem
from cutprecond.problem.shapes import Triangulated
from cutprecond.solvers.saddle import SADDLE, saddle_system
from cutprecond.solvers.system import Constraint, System

_STRETCH = 1.5
"""The multiplier's cells over the background's, by default. Below 1.25 the iteration counts rise steeply."""

_SPAN = 3
"""A multiplier's cell gets its Gauss points again for every so many background cells that it spans."""


@METHODS.register("multiplier")
class Multiplier(Method):
    """Q1 elements, or Taylor–Hood Q2–Q1 for Stokes, in the whole box, with a Q1 multiplier on a mesh of Γ."""

    default_preconditioner: ClassVar = "augmented_lagrangian"
    problems: ClassVar = ("immersed", "stokes")

    segments: Annotated[int, Field(ge=3, le=10**6), FROM_FORMULA] | None = Field(
        None, description="The multiplier's cells around each shape at level 0. Left out: 1.5 background cells long."
    )
    local_refinement: Annotated[int, Field(ge=0, le=6), FROM_FORMULA] = Field(
        1, description="How often the cells around Γ are halved."
    )
    seam: bool = Field(False, description="Give each curve two nodes at its start, as the paper does.")
    grad_div: NonNegative = Field(10.0, description="The weight γ of (div u, div v), for Stokes.")

    @property
    def remedy(self) -> str:
        return "a saddle point system needs `solver.type: auto`"

    def discretise(self, domain: Domain, problem: Problem) -> Discretisation:
        assert isinstance(domain.mesh, Grid)
        form = self._form(domain, problem, domain.mesh)
        space, (constraints, remark) = form.space, self._constraints(form)
        hierarchy = partial(_hierarchy, space, form.components)
        refined = np.arange(space.unrefined * form.components, space.free * form.components)
        primal = System(*form.stiffness(), domain.mesh.dim, hierarchy, {}, refined, components=form.components)
        system, function = saddle_system(primal, constraints), partial(TreeSolution, form, domain.level_set)
        return Discretisation(system, _columns(form), lambda x: measure(function(x)), function, remark)

    def share(self, domain: Domain, problem: Problem, ranks: Ranks) -> Share:
        from cutprecond.methods.multiplier.sharing import HALO, share_system

        assert isinstance(domain.mesh, Grid)
        form = self._form(domain, problem, make_window(domain.mesh, ranks, HALO))
        constraints, remark = self._constraints(form)
        system, spread = share_system(form, constraints)
        return Share(system, _columns(form), lambda x: measure(TreeSolution(form, domain.level_set, spread(x))), remark)

    def _form(self, domain: Domain, problem: Problem, window: Grid) -> Form:
        assert isinstance(problem, Immersed | Stokes)
        grid = window.whole
        data, outline = problem.data(grid.dim), make_outline(grid, domain.shape, domain.level_set)
        if data.is_flow:
            check_flow(grid, outline, data)
        surface = self._surface(outline, grid, domain.level, gauss=4 if data.is_flow else 3)
        tree = Tree(window, surface.boundary.points, self.local_refinement)
        space = make_tree_space(tree, 2 if data.is_flow else 1, dirichlet=True)
        pressures = make_tree_space(tree, 1, dirichlet=False) if data.is_flow else None
        return Form(space, pressures, surface, outline, data, self.grad_div)

    def _constraints(self, form: Form) -> tuple[list[Constraint], str]:
        """Those, and a remark on the multiplier's mesh."""
        coupling, values = form.coupling()
        own = coupling[:, form.space.owned[: form.space.free]]
        remark = check_coupling(form.ranks.total(sparse.csr_array(own @ own.T)), stated=self.segments is not None)
        coupling = per_component(coupling, form.components)
        pressure = [Constraint(*form.divergence(), grad_div=self.grad_div)] if form.pressures else []
        return [*pressure, Constraint(coupling, values, form.surface_mass(), form.surface_stiffness)], remark

    def check_shared(self, setting: Setting) -> None:
        """It does all that `discretise` does."""

    def check(self, setting: Setting) -> None:
        if not setting.on_grid:
            raise InputError("multiplier needs `geometry.box` and `refinement.region: all`; see `local_refinement`")
        if setting.dim == 3 and not (setting.shape and has_mesh(setting.shape)):
            usable = "a sphere, box, torus, cylinder or surface, or a union of separate ones"
            raise InputError(f"in 3D, multiplier needs a `geometry.shape` to mesh: {usable}")
        if self.segments and setting.shape and any(isinstance(part, Triangulated) for part in setting.shape.members()):
            raise InputError("a `surface` is meshed by its own triangles; remove this key", ("segments",))
        if setting.dim == 3 and self.seam:
            raise InputError("only a curve has a seam", ("seam",))

    def offers(self, problem: Problem) -> tuple[str, ...]:
        return (SADDLE,)

    def measures(self, problem: Problem) -> tuple[str, ...]:
        """Stokes' matrix is singular, and a preconditioned one has negative or complex eigenvalues."""
        return ("spectrum",) if isinstance(problem, Stokes) else ("condition", "spectrum")

    def memory(self, cells: float, dim: int, problem: Problem) -> float:
        """The tree, the vectors of FGMRES, and the rows that are no stencils."""
        unknowns, entries = (dim * 2**dim, dim * 4**dim) if isinstance(problem, Stokes) else (1, 3**dim)
        band = cells ** (-1 / dim) * 4 ** (self.local_refinement * (dim - 1) / 2) * 4
        return float((800 + 6 * entries) * unknowns * cells / math.factorial(dim) * (1 + band))

    def _surface(self, outline: Outline, grid: Grid, level: int, gauss: int) -> Surface:
        h = grid.spacing.max() / 2**self.local_refinement
        if self.segments:
            refuse_far_too_fine(outline, self.segments * 2**level, h)
        boundaries = [piece.mesh(Size(_STRETCH * h, self.segments, 2**level)) for piece in outline.pieces]
        if self.segments is None:
            refuse_unresolved(boundaries, h)
        boundary = join([open_seam(boundary) for boundary in boundaries] if self.seam else boundaries)
        return Surface(boundary, min(gauss * math.ceil(boundary.edge_lengths().max() / (_SPAN * h)), 64))


def _columns(form: Form) -> dict[str, float]:
    multipliers, nodes = form.components * form.surface.boundary.points.shape[1], form.components * form.space.all_nodes
    columns = {"dofs_multiplier": multipliers, "surface": float(form.surface.weights.sum())}
    if form.pressures:
        return columns | {"dofs_velocity": nodes, "dofs_pressure": form.pressures.all_nodes}
    return columns | {"dofs_bulk": nodes}


def _hierarchy(space: TreeSpace, components: int) -> Iterator[sparse.csr_array]:
    return (per_component(prolongation, components) for prolongation in space.prolongations() if prolongation.shape[1])

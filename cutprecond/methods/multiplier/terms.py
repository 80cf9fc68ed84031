"""The blocks of the systems (8) and (26) of Benzi, Feder, Heltai and Mugnaioni.

    (∇u, ∇v) + γ(div u, div v) − (p, div v) + (λ, v)_Γ = (f, v)
                                          − (q, div u) = 0
                                              (μ, u)_Γ = (μ, g)_Γ

Lengths are in units of the box's longest side, so that no weight or tolerance depends on the user's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.ranks import Ranks
from cutprecond.core.sparse import per_component
from cutprecond.core.stencils import Matrix
from cutprecond.core.threads import in_order
from cutprecond.fem.quadrature import on_cells
from cutprecond.fem.rules import data_degree
from cutprecond.fem.surface import Surface
from cutprecond.fem.tree_assembly import assemble_on_tree
from cutprecond.fem.tree_space import TreeSpace
from cutprecond.mesh.base import Maps
from cutprecond.methods.multiplier.outline import Outline
from cutprecond.methods.solution import POINTS_PER_BATCH
from cutprecond.problem.constrained import Constrained
from cutprecond.problem.field import Field, by_side
from cutprecond.solvers.galerkin import triple_product


@dataclass(frozen=True)
class Form:
    space: TreeSpace  # of each component of u
    pressures: TreeSpace | None
    surface: Surface
    outline: Outline
    problem: Constrained
    grad_div: float

    @property
    def components(self) -> int:
        return len(self.problem.value)

    @property
    def ranks(self) -> Ranks:
        return self.space.tree.grids[0].ranks

    @cached_property
    def unit(self) -> float:
        grid = self.space.tree.grids[0].whole
        return float(np.subtract(grid.upper, grid.lower).max())

    @cached_property
    def fixed_values(self) -> Floats:
        """(nodes, components)."""
        return np.column_stack(
            [pair[self.outline.wall_side](self.space.fixed_points) for pair in self.problem.boundary]
        )

    def stiffness(self) -> tuple[Matrix, Floats]:
        """A and f."""
        weights, _, slopes = self._tabulated(self.space)
        products = np.einsum("lq,laiq,lbjq->lijab", weights, slopes, slopes)
        local = np.einsum("lijaa->lij", products)[..., None, None] * np.eye(self.components)
        matrix, lifted = assemble_on_tree(
            self.space, self.space, local + self.grad_div * products if self.pressures else local, self.fixed_values
        )
        return matrix, self._load() - lifted

    def divergence(self) -> tuple[sparse.csr_array, Floats, sparse.csr_array]:
        """B, its right-hand side and the pressure's mass matrix."""
        assert self.pressures is not None
        (weights, _, slopes), q = self._tabulated(self.space), self._tabulated(self.pressures)[1]
        local = -np.einsum("lq,iq,lbjq->lijb", weights, q, slopes)[:, :, :, None]
        matrix, lifted = assemble_on_tree(self.pressures, self.space, local, self.fixed_values)
        local = np.einsum("lq,iq,jq->lij", weights, q, q)[..., None, None]
        mass = assemble_on_tree(self.pressures, self.pressures, local, np.empty((0, 1)))[0].tocsr()
        # Interpolated boundary data leak a little, which would leave the singular system without a solution.
        volumes, own = mass.sum(axis=1), self.pressures.owned
        leak, volume = self.ranks.total(np.array([lifted[own].sum(), volumes[own].sum()]))
        return matrix, leak / volume * volumes - lifted, mass

    def coupling(self) -> tuple[sparse.csr_array, Floats]:
        """C of one component, and g."""
        surface, free = self.surface, self.space.free
        integrals = surface.integrals / self.unit ** (self.space.tree.dim - 1)
        held = self.space.tree.holds(surface.points)
        matrix = triple_product(integrals[:, held], self.space.basis_at(surface.points[:, held]), self.space.local)
        lifted = self.ranks.total(matrix[:, free:] @ (self.fixed_values * self.space.owned[free:, None]))
        values = integrals @ np.column_stack([value(surface.points) for value in self.problem.value])
        return matrix[:, :free], (values - lifted).ravel()

    def surface_mass(self) -> sparse.csr_array:
        mass = self.surface.integrals @ self.surface.basis / self.unit ** (self.space.tree.dim - 1)
        return per_component(mass, self.components)

    def surface_stiffness(self) -> sparse.csr_array:
        return per_component(self.surface.stiffness() / self.unit ** (self.space.tree.dim - 3), self.components)

    def sides(self, pair: tuple[Field, Field], points: Floats) -> Ints | None:
        """Each point's side, unless the two formulas are the same."""
        return None if pair[0].program.equals(pair[1].program) else self.outline.sides(points)

    def _load(self) -> Floats:
        tree, element = self.space.tree, self.space.element
        rule = element.cell.rule(data_degree(2 * element.degree + 1, tree.whole_leaf_count))
        loads = np.zeros((tree.leaf_count, element.size, self.components))

        def integrate(batch: tuple[Ints, Maps]) -> None:
            dx = on_cells(batch[1], rule)
            for a, pair in enumerate(self.problem.source):
                sides = self.sides(pair, dx.points)
                source = pair[0](dx.points) if sides is None else by_side(pair, sides, dx.points)
                loads[batch[0], :, a] = dx.load(element, source).T

        for _ in in_order(integrate, tree.batches(POINTS_PER_BATCH // len(rule.weights))):
            pass
        load: Floats = self.space.transposed @ loads.reshape(-1, self.components)
        return load[: self.space.free].ravel() / self.unit ** (tree.dim - 2)

    def _tabulated(self, space: TreeSpace) -> tuple[Floats, Floats, Floats]:
        """The weights (levels, points), the basis, and its gradients (levels, dim, size, points)."""
        rule = self.space.element.cell.rule(2 * self.space.element.degree)
        sides = np.array([grid.spacing for grid in space.tree.grids]) / self.unit
        slopes = space.element.gradients(rule.points) / sides[:, :, None, None]
        return np.outer(sides.prod(axis=1), rule.weights), space.element.values(rule.points), slopes

"""The multiplier method's solution as a function. It is one on the whole box, and the sides only serve drawing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.cut import CUT, INSIDE, OUTSIDE
from cutprecond.fem.quadrature import Quadrature, at_points, on_cells
from cutprecond.fem.subdivision import pieces_of, within_box
from cutprecond.mesh.base import Maps
from cutprecond.methods.multiplier.terms import Form
from cutprecond.methods.solution import POINTS_PER_BATCH, Fields, Integrand, Simplices, Solution
from cutprecond.problem.field import Field


@dataclass(frozen=True)
class TreeSolution(Solution):
    form: Form
    level_set: Callable[[], Field]
    unknowns: Floats

    continuous = True
    side_count = 2

    @property
    def bounds(self) -> Floats:
        return self.form.space.tree.grids[0].bounds

    @property
    def cell_count(self) -> int:
        return self.form.space.tree.leaf_count

    @cached_property
    def nodal(self) -> Floats:
        """u in each leaf, (leaves, size, components)."""
        form = self.form
        free = self.unknowns[: form.space.free * form.components].reshape(-1, form.components)
        return form.space.nodal(np.vstack([free, form.fixed_values]))

    @cached_property
    def pressure(self) -> Floats:
        """p in each leaf, (leaves, size)."""
        form = self.form
        assert form.pressures is not None
        return form.pressures.nodal(
            self.unknowns[form.space.free * form.components :][: form.pressures.free] / form.unit
        )

    def level(self, points: Floats) -> Floats:
        level: Floats = self.level_set().where_defined(points)[0]
        return level

    def at(self, side: int, points: Floats) -> Floats:
        tree = self.form.space.tree
        leaves = tree.locate(points)[0]
        return self.on(leaves, at_points(tree.maps(leaves), points))

    def on(self, leaves: Ints, dx: Quadrature) -> Floats:
        """u and ∇u at a rule's points in some leaves, (components, 1 + dim, points)."""
        return np.array([dx.function(self.form.space.element, nodal.copy()) for nodal in self.nodal[leaves].T])

    def integrands(self) -> Iterator[Callable[[], Integrand]]:
        element = self.form.space.element
        rule = element.cell.rule(2 * element.degree + 4)  # its points must not be the Gauss points of the halved cells

        def on(leaves: Ints, maps: Maps) -> Integrand:
            dx = on_cells(maps, rule)
            return Integrand(OUTSIDE, dx, self.on(leaves, dx))

        return (partial(on, *batch) for batch in self.form.space.tree.batches(POINTS_PER_BATCH // len(rule.weights)))

    def simplices(self) -> Iterator[Callable[[], Simplices]]:
        tree = self.form.space.tree
        within = within_box(tree.dim, self.form.space.element.degree)
        self.level_set()  # once, before the threads ask for it

        def of(side: int, leaves: Ints, maps: Maps) -> Simplices:
            corners = maps.at(within.reshape(tree.dim, -1)).reshape(tree.dim, tree.dim + 1, -1)
            parents, corners = pieces_of(corners, self.level(corners), side)
            return Simplices(side, leaves[parents % len(leaves)], corners)

        length = POINTS_PER_BATCH // within.shape[2]
        return (partial(of, side, *batch) for side in (INSIDE, OUTSIDE) for batch in tree.batches(length))

    def values(self, side: int, cells: Ints, points: Floats) -> Fields:
        form, dx = self.form, at_points(self.form.space.tree.maps(cells), points)
        fields = {"velocity" if form.pressures else "u": (u := self.on(cells, dx)[:, 0])}
        if form.pressures:
            fields["pressure"] = dx.function(form.pressures.element, self.pressure[cells].T.copy())[:1]
        if form.problem.exact:
            fields["error"] = u - [pair[side].where_defined(points)[0] for pair in form.problem.exact]
        return fields

    def fluxes(self, side: int, cells: Ints, points: Floats) -> Fields:
        if self.form.pressures:
            return {}
        return {"flux": -self.on(cells, at_points(self.form.space.tree.maps(cells), points))[0, 1:]}

    def mesh(self) -> tuple[Floats, Ints, Ints]:
        points, cells = self.form.space.tree.vertices()
        inside = (self.level(points) < 0)[cells]
        return points.T, cells, np.where(inside.all(axis=1), INSIDE, np.where(inside.any(axis=1), CUT, OUTSIDE))

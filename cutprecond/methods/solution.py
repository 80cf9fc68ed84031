"""A discrete solution as a function: what estimates, pictures and VTU files need of any method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.quadrature import Quadrature

POINTS_PER_BATCH = 40_000


class Integrand(NamedTuple):
    side: int
    dx: Quadrature
    values: Floats  # (components, 1 + dim, points): u and its gradient


class Simplices(NamedTuple):
    """Parts of cells that lie on one side, and are small enough for u to be drawn as linear."""

    side: int
    cells: Ints  # the cell that each lies in
    corners: Floats  # (dim, dim + 1, n)


Fields: TypeAlias = dict[str, NDArray[Any]]
"""By name, (components, points). One that is undefined somewhere holds NaN there."""


class Solution(ABC):
    """Work on all cells comes as a task for each batch, which threads may take."""

    @property
    @abstractmethod
    def continuous(self) -> bool:
        """Within each side."""

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The corners of the box around the mesh, (2, dim)."""

    @property
    @abstractmethod
    def side_count(self) -> int: ...

    @property
    @abstractmethod
    def cell_count(self) -> int: ...

    @abstractmethod
    def level(self, points: Floats) -> Floats:
        """A function that is negative just where this discretisation has its inside, and NaN off the mesh."""

    @abstractmethod
    def at(self, side: int, points: Floats) -> Floats:
        """One side's u and ∇u, (components, 1 + dim, points). It extends across cut cells, and is NaN beyond."""

    @abstractmethod
    def integrands(self) -> Iterator[Callable[[], Integrand]]:
        """Rules that cover the domain, and that suit the square of an error."""

    @abstractmethod
    def simplices(self) -> Iterator[Callable[[], Simplices]]: ...

    @abstractmethod
    def values(self, side: int, cells: Ints, points: Floats) -> Fields:
        """The unknown fields at one point in each of some cells."""

    @abstractmethod
    def fluxes(self, side: int, cells: Ints, points: Floats) -> Fields:
        """Likewise, the fields that come from their derivatives."""

    @abstractmethod
    def mesh(self) -> tuple[Floats, Ints, Ints]:
        """The vertices (n, dim), the cells (m, corners), and their labels."""

    def sample(self, points: Floats) -> Floats:
        """`level`, and then u from each point's own side, (1 + components, points)."""
        level = self.level(points)
        sides = [np.flatnonzero(chosen) for chosen in (level < 0, level >= 0)][: self.side_count]
        found = [self.at(side, points.take(chosen, axis=1))[:, 0] for side, chosen in enumerate(sides)]
        values = np.full((len(found[0]), len(level)), np.nan)
        values[:, np.concatenate(sides)] = np.hstack(found)
        return np.vstack([level, values])

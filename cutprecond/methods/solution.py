"""A discrete solution as a function: what estimates, pictures and VTU files need of any method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.batches import Batch
from cutprecond.fem.regions import Region

POINTS_PER_BATCH = 40_000

CUT_IN_PICTURES = 2
"""The label of a cut cell in the stored views of a mesh."""


class Simplices(NamedTuple):
    """Parts of cells that lie in one material, and are small enough for u to be drawn as linear."""

    material: int
    cells: Ints  # the cell that each lies in
    corners: Floats  # (dim, dim + 1, n)


Fields: TypeAlias = dict[str, NDArray[Any]]
"""By name, (components, points). One that is undefined somewhere holds NaN there."""


class Solution(ABC):
    """Work on all cells comes as a task for each batch, which threads may take."""

    @property
    @abstractmethod
    def continuous(self) -> bool:
        """Whether u is continuous within each material."""

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """The corners of the box around the mesh, (2, dim)."""

    @property
    @abstractmethod
    def material_count(self) -> int:
        """The number of materials in the domain."""

    @property
    @abstractmethod
    def cell_count(self) -> int:
        """The number of cells of the mesh."""

    @abstractmethod
    def level(self, points: Floats) -> Floats:
        """A function that is negative just where this discretisation has its inside, and NaN off the mesh."""

    @abstractmethod
    def at(self, material: int, points: Floats) -> Floats:
        """One material's u and ∇u, (components, 1 + dim, points). It extends across cut cells, and is NaN beyond."""

    @property
    @abstractmethod
    def region(self) -> Region:
        """The whole domain, with rules that suit the square of an error."""

    @abstractmethod
    def on(self, batch: Batch) -> Floats:
        """u and ∇u on a batch of `region`, (components, 1 + dim, points)."""

    @abstractmethod
    def simplices(self) -> Iterator[Callable[[], Simplices]]:
        """Tasks that together give simplices which fill the domain."""

    @abstractmethod
    def values(self, material: int, cells: Ints, points: Floats) -> Fields:
        """The unknown fields at one point in each of some cells."""

    @abstractmethod
    def fluxes(self, material: int, cells: Ints, points: Floats) -> Fields:
        """The fields that come from derivatives, at one point in each of some cells."""

    @abstractmethod
    def mesh(self) -> tuple[Floats, Ints, Ints]:
        """The vertices (n, dim), the cells (m, corners), and the material of each or else `CUT_IN_PICTURES`."""

    def sample(self, points: Floats) -> Floats:
        """`level`, and then u from each point's own material, (1 + components, points)."""
        level = self.level(points)
        materials = [np.flatnonzero(chosen) for chosen in (level < 0, level >= 0)][: self.material_count]
        found = [self.at(material, points.take(chosen, axis=1))[:, 0] for material, chosen in enumerate(materials)]
        values = np.full((len(found[0]), len(level)), np.nan)
        values[:, np.concatenate(materials)] = np.hstack(found)
        return np.vstack([level, values])

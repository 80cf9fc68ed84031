"""What a method is."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar

from cutprecond.core.arrays import Floats
from cutprecond.core.options import Labelled, Registry
from cutprecond.mesh.base import Mesh
from cutprecond.problem.equations import Diffusion, Problem
from cutprecond.problem.field import Field
from cutprecond.solvers.system import System


@dataclass(frozen=True)
class Discretisation:
    """A problem on one mesh."""

    system: System
    columns: Mapping[str, float]  # result columns that need no solution
    measure: Callable[[Floats], Mapping[str, float]]  # the result columns of a solution
    remark: str = ""


class Method(Labelled):
    """The options of a discretisation, which can apply it to a problem."""

    default_preconditioner: ClassVar[str]
    remedy: ClassVar[str]
    """What to try when the matrix is indefinite."""

    @abstractmethod
    def discretise(self, mesh: Mesh, level_set: Field, problem: Diffusion) -> Discretisation: ...

    @abstractmethod
    def check(self, *, on_grid: bool) -> None:
        """Refuse options that do not suit the meshes: uniform box grids, or else simplex meshes."""

    @abstractmethod
    def subspaces(self, problem: Problem) -> tuple[str, ...]:
        """The names of the subspaces that its systems have."""

    @abstractmethod
    def memory(self, cells: float, dim: int) -> float:
        """An estimate of the bytes needed to assemble and solve on this many simplices."""


METHODS = Registry[Method]("method", default="cutfem")
AnyMethod = Annotated[Method, METHODS]

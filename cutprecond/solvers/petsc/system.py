"""The counterpart of `System` for several ranks. A rank holds some rows of each matrix, and of each vector."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from cutprecond.core.arrays import Floats, Mask
from cutprecond.core.ranks import Ranks
from cutprecond.solvers.operator import Operator
from cutprecond.solvers.petsc.library import Matrix, PETSc, calling_petsc, on_arrays

Prolongations: TypeAlias = Callable[[], Iterator[Matrix]]


class SharedSubspace(NamedTuple):
    embedding: Matrix
    prolongations: Prolongations


class SharedConstraints(NamedTuple):
    """D u = g, for all multipliers together."""

    transposed: Matrix
    rhs: Floats
    weights: Matrix  # W: the pressure's mass matrix, and the squared diagonal of that on Γ
    on_interface: Mask  # per multiplier: whether it is one on Γ, and no pressure
    grad_div: float


@dataclass(frozen=True)
class SharedSystem:
    """A u = b, or with `constraints` a saddle point system, of which each rank has its part of u and then of λ."""

    ranks: Ranks
    matrix: Matrix
    rhs: Floats
    prolongations: Prolongations
    subspaces: Mapping[str, Callable[[], SharedSubspace]] = field(default_factory=dict)
    constraints: SharedConstraints | None = None
    components: int = 1

    def whole_rhs(self) -> Floats:
        return self.rhs if self.constraints is None else np.concatenate([self.rhs, self.constraints.rhs])

    def whole_matrix(self, primal: Matrix | None = None) -> Matrix:
        """The matrix with the constraints, and with another first block if one is given."""
        if self.constraints is None:
            return self.matrix
        with calling_petsc(self.ranks) as communicator:
            columns = self.constraints.transposed
            blocks = [[primal or self.matrix, columns], [columns.transpose(PETSc.Mat()), None]]
            return PETSc.Mat().createNest(blocks, comm=communicator)


class SharedOperator(Operator):
    """`original` takes a residual to that of the user's system, if this is a transformed one."""

    def __init__(
        self, ranks: Ranks, matrix: Matrix, diagonal: Floats, original: Callable[[Floats], Floats] = np.asarray
    ) -> None:
        self.ranks = ranks
        self._diagonal = diagonal
        self._original = original
        self._multiply = on_arrays(ranks, matrix, matrix.mult)

    def multiply(self, x: Floats) -> Floats:
        return self._multiply(x)

    def rounding(self, x: Floats) -> Floats:
        """PETSc has no product with |A|. This is its value for a smooth x, if the rows sum to zero."""
        return np.asarray(2 * np.abs(self._diagonal * x))

    def diagonal(self) -> Floats:
        return self._diagonal

    def original_residual(self, r: Floats) -> Floats:
        return self._original(r)


def diagonal_of(ranks: Ranks, matrix: Matrix) -> Floats:
    with calling_petsc(ranks):
        return np.array(matrix.getDiagonal().getArray())

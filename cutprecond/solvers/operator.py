"""What a Krylov loop asks of the matrix, so that it may also be one that is never formed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.solvers.products import absolute_product, multiply


class Operator(ABC):
    resolves_rounding: ClassVar[bool] = False
    """Whether a solution stays accurate when rounding leaves a large residual."""

    @abstractmethod
    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        """A x. It may be written to `out`."""

    @abstractmethod
    def rounding(self, x: Floats) -> Floats:
        """|A| |x|, or about: the scale of the rounding errors in A x."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """The diagonal, or about: the scale of each row."""

    def original_residual(self, r: Floats) -> Floats:
        """Where this operator is a transformed system, the residual of the system that the user posed."""
        return r


@dataclass(frozen=True)
class Assembled(Operator):
    matrix: sparse.csr_array

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        return multiply(self.matrix, x, out)

    def rounding(self, x: Floats) -> Floats:
        return absolute_product(self.matrix, x)

    def diagonal(self) -> Floats:
        diagonal: Floats = self.matrix.diagonal()
        return diagonal


@dataclass(frozen=True)
class RowScaled(Operator):
    """diag(scaling) times an operator."""

    operator: Operator
    scaling: Floats

    def multiply(self, x: Floats, out: Floats | None = None) -> Floats:
        return self.scaling * self.operator.multiply(x, out)

    def rounding(self, x: Floats) -> Floats:
        return self.scaling * self.operator.rounding(x)

    def diagonal(self) -> Floats:
        return self.scaling * self.operator.diagonal()

    def original_residual(self, r: Floats) -> Floats:
        return self.operator.original_residual(r / self.scaling)

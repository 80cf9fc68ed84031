"""The Schur complement on a fat interface, in the notation of Ayuso de Dios, Dunn, Sarkis and Scacchi.

W holds the + side's unknowns on the cut cells, I its others, and V⁻ all those of the − side.
"""

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.sparse import selection
from cutprecond.solvers.inverse import exact_inverse
from cutprecond.solvers.kernels.matrix_vector import absolute_product
from cutprecond.solvers.operator import Operator
from cutprecond.solvers.system import TwoSides


class SchurComplement(Operator):
    """S = ΠS₊Π + S₋, where S₊ condenses I from the + side's energy and S₋ condenses V⁻ from the rest.

    Π removes the mean of each floating part. It changes nothing in exact arithmetic, since S₊ vanishes
    on those constants, but at high contrast S₊'s rounding errors would swamp their energy in S₋.
    """

    resolves_rounding = True

    def __init__(self, two: TwoSides, plus: int) -> None:
        on_plus = two.sides == plus
        matrix = two.system.matrix
        self.fat, self._interior = (np.flatnonzero(on_plus & on) for on in (two.on_cut, ~two.on_cut))
        self._minus = np.flatnonzero(~on_plus)
        self._energy = block(two.energy, self.fat, self.fat)
        self._to_interior = block(two.energy, self._interior, self.fat)
        self._coupling = block(two.coupling, self.fat, self.fat)
        self._to_minus = block(two.coupling, self._minus, self.fat)
        self._solve_interior = exact_inverse(
            two.restrict(block(matrix, self._interior, self._interior), self._interior)
        )
        self._solve_minus = exact_inverse(two.restrict(block(matrix, self._minus, self._minus), self._minus))
        self.constants = indicators(two.floating[self.fat])  # (W, floating parts)
        self._counts = self.constants.sum(axis=0)

    def multiply(self, x: Floats) -> Floats:
        varying = self._without_means(x)
        stiff = self._energy @ varying - self._to_interior.T @ self._solve_interior(self._to_interior @ varying)
        return self._without_means(stiff) + self.minus(x)

    def minus(self, x: Floats) -> Floats:
        """S₋ x."""
        result: Floats = self._coupling @ x - self._to_minus.T @ self._solve_minus(self._to_minus @ x)
        return result

    def rounding(self, x: Floats) -> Floats:
        return absolute_product(self._energy, x) + absolute_product(self._coupling, x)

    def diagonal(self) -> Floats:
        diagonal: Floats = self._energy.diagonal() + self._coupling.diagonal()
        return diagonal

    def condense(self, rhs: Floats) -> Floats:
        """The right-hand side on W."""
        from_interior = self._to_interior.T @ self._solve_interior(rhs[self._interior])
        condensed: Floats = rhs[self.fat] - from_interior - self._to_minus.T @ self._solve_minus(rhs[self._minus])
        return condensed

    def extend(self, x: Floats, rhs: Floats) -> Floats:
        """The whole solution with the values x on W."""
        solution = np.empty(len(rhs))
        solution[self.fat] = x
        solution[self._interior] = self._solve_interior(rhs[self._interior] - self._to_interior @ x)
        solution[self._minus] = self._solve_minus(rhs[self._minus] - self._to_minus @ x)
        return solution

    def _without_means(self, x: Floats) -> Floats:
        varying: Floats = x - self.constants @ (self.constants.T @ x / self._counts)
        return varying


def block(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> sparse.csr_array:
    return matrix[rows][:, columns]


def indicators(parts: Ints) -> sparse.csr_array:
    """A column of ones for each part, from each unknown's part or −1."""
    members = np.flatnonzero(parts >= 0)
    present, columns = np.unique(parts[members], return_inverse=True)
    return selection(members, columns, (len(parts), len(present)))

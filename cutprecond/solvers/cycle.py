"""The multigrid V-cycle on Galerkin coarse matrices, for geometric and algebraic hierarchies alike."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
from cutprecond.solvers.gauss_seidel import GaussSeidel, inverse_diagonal
from cutprecond.solvers.products import add_product, galerkin, multiply, residual
from cutprecond.solvers.system import Apply

COARSEST = 50
"""A level with at most this many unknowns is solved directly."""

_INTERFACE_SWEEPS = 2
_SHIFT = 1e-13
"""Coarse functions cut off at an interface can be linearly dependent. Raising the coarsest diagonal
by this fraction makes that matrix regular, and the prolongation removes what the null space picks up."""


@dataclass(frozen=True)
class Smoothing:
    sweeps: int = 1
    symmetric: bool = False  # False: forward before the coarse correction, backward after it


class Level:
    """One level's smoothers and its transfers to the next."""

    def __init__(self, matrix: sparse.csr_array, prolongation: sparse.csr_array, near_interface: Ints) -> None:
        self.matrix = matrix
        self.prolongation = prolongation
        self.restriction = prolongation.T.tocsr()
        scaling = inverse_diagonal(matrix)
        self.everywhere = GaussSeidel(matrix, scaling)
        self.at_interface = GaussSeidel(matrix, scaling, near_interface) if len(near_interface) else None
        self.residual = np.empty(matrix.shape[0])

    def relax_interface(self, x: Floats, rhs: Floats) -> None:
        if self.at_interface:
            for _ in range(_INTERFACE_SWEEPS):
                self.at_interface.symmetric(x, rhs)


class VCycle:
    """A symmetric preconditioner: `cycles` V-cycles from zero.

    The unknowns `near_interface`, and on coarser levels those that reach them, get extra symmetric
    sweeps: the Nitsche penalty couples them too strongly for one sweep.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        prolongations: Iterable[sparse.csr_array],
        invert: Callable[[sparse.csr_array], Apply],
        near_interface: Ints,
        smoothing: Smoothing = Smoothing(),  # noqa: B008 (frozen)
        cycles: int = 1,
    ) -> None:
        self.smoothing = smoothing
        self.cycles = cycles
        self.levels: list[Level] = []
        steps = iter(prolongations)
        while matrix.shape[0] > COARSEST and (prolongation := next(steps, None)) is not None:
            self.levels.append(Level(matrix, prolongation, near_interface))
            matrix = galerkin(matrix, prolongation, self.levels[-1].restriction)
            near_interface = np.unique(prolongation[near_interface].indices)
        if self.levels:
            matrix = matrix + sparse.diags_array(_SHIFT * matrix.diagonal(), format="csr")
        self._solve_coarsest = invert(matrix)

    def __call__(self, rhs: Floats) -> Floats:
        return self._solve(0, rhs, self.cycles)

    def _solve(self, depth: int, rhs: Floats, cycles: int = 1) -> Floats:
        if depth == len(self.levels):
            return self._solve_coarsest(rhs)
        level, x = self.levels[depth], np.zeros(len(rhs))
        smoother = level.everywhere
        before, after = (smoother.symmetric,) * 2 if self.smoothing.symmetric else (smoother.forward, smoother.backward)
        for _ in range(cycles):
            for _ in range(self.smoothing.sweeps):
                before(x, rhs)
            level.relax_interface(x, rhs)
            defect = multiply(level.restriction, residual(level.matrix, x, rhs, level.residual))
            add_product(level.prolongation, self._solve(depth + 1, defect), x)
            level.relax_interface(x, rhs)
            for _ in range(self.smoothing.sweeps):
                after(x, rhs)
        return x

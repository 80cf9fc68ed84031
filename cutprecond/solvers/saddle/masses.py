"""Inverses of the mass matrices of constraints."""

from functools import partial

from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.solvers.factors import factorise
from cutprecond.solvers.kernels.gauss_seidel import GaussSeidel
from cutprecond.solvers.kernels.matrix_vector import multiply
from cutprecond.solvers.krylov.cg import inner_cg
from cutprecond.solvers.system import Apply, Constraint

_FACTORISED = 10_000


def mass_inverse(mass: sparse.csr_array) -> Apply:
    """To rounding. A large one is iterated on, since its condition number does not depend on h."""
    if mass.shape[0] <= _FACTORISED:
        return factorise(mass)
    sweep = partial(GaussSeidel(mass).solve, sweeps=1)
    return lambda r: inner_cg(partial(multiply, mass), r, sweep, 1e-13)[0]


def pressure_schur(pressure: Constraint) -> Apply:
    """(1 + γ) M⁻¹, which is close to the inverse Schur complement of a velocity block with γ(div u, div v)."""
    inverse = mass_inverse(pressure.mass)

    def apply(r: Floats) -> Floats:
        return (1 + pressure.grad_div) * inverse(r)

    return apply

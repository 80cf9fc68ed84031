"""Saddle point systems [A Dᵀ; D 0], whose unknowns are the primal ones and then each constraint's multiplier."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.core.sparse import csr_from_parts
from cutprecond.solvers.products import multiply
from cutprecond.solvers.system import Apply, Constraint, Saddle, System

SADDLE = "saddle"
"""What a method offers, and a preconditioner needs, for these systems."""


def saddle_system(primal: System, constraints: Sequence[Constraint]) -> System:
    """The whole system. It keeps no second copy of A."""
    rows = sparse.vstack([constraint.matrix for constraint in constraints], format="csr")
    size = primal.size + rows.shape[0]
    top = sparse.hstack([primal.matrix, rows.T.tocsr()], format="csr")
    matrix = sparse.vstack([top, csr_from_parts(rows.indptr, rows.indices, rows.data, size)], format="csr")
    touched = np.union1d(primal.near_interface, constraints[-1].matrix.indices)
    template = replace(primal, matrix=sparse.csr_array(primal.matrix.shape), near_interface=touched)
    rhs = np.concatenate([primal.rhs, *(constraint.rhs for constraint in constraints)])
    return System(matrix, rhs, primal.dim, saddle=Saddle(template, constraints), definite=False)


def primal_system(system: System) -> System:
    """A on its own, with its hierarchy."""
    assert system.saddle is not None
    size = system.saddle.primal.size
    return replace(system.saddle.primal, matrix=system.matrix[:size, :size])


def block_preconditioner(saddle: Saddle, primal: Apply, schur: Sequence[Apply], *, triangular: bool) -> Apply:
    """The inverse of [Â Dᵀ; 0 −Ŝ], or of diag(Â, Ŝ), from that of Â and of each constraint's block of Ŝ."""
    transposed = [constraint.matrix.T.tocsr() for constraint in saddle.constraints]

    def apply(r: Floats) -> Floats:
        first, *others = saddle.split(r)
        multipliers = [inverse(part) for inverse, part in zip(schur, others, strict=True)]
        if triangular:
            first = sum(map(multiply, transposed, multipliers), first)
            multipliers = [-part for part in multipliers]
        return np.concatenate([primal(first), *multipliers])

    return apply

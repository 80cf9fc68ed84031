"""The seam between methods and solvers. A preconditioner sees a `System` and nothing else."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.solvers.operator import Operator
from cutprecond.solvers.products import galerkin

Apply: TypeAlias = Callable[[Floats], Floats]
"""A preconditioner at work: takes a residual r, leaves it unchanged, and returns a new vector P⁻¹r."""

Prolongations: TypeAlias = Callable[[], Iterator[sparse.csr_array]]
"""Makes the prolongations of a hierarchy on demand, finest first."""


class Subspace(NamedTuple):
    embedding: sparse.csr_array  # (unknowns, its dimension): its basis vectors are the columns
    prolongations: Prolongations | None


@dataclass(frozen=True)
class System:
    """A symmetric system A x = b that should be positive definite, with what preconditioners may use."""

    matrix: sparse.csr_array
    rhs: Floats
    dim: int  # of the domain, which decides what a factorisation costs
    prolongations: Prolongations | None = None
    subspaces: Mapping[str, Callable[[], Subspace]] = field(default_factory=dict)
    near_interface: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the cut cells' unknowns
    stiff_interface: bool = False  # whether those are coupled too tightly for a point smoother
    two_sides: Callable[[], TwoSides] | None = None

    @property
    def size(self) -> int:
        return len(self.rhs)

    def restrict(self, subspace: Subspace) -> System:
        """The Galerkin system on a subspace."""
        embedding = subspace.embedding
        return System(galerkin(self.matrix, embedding), embedding.T @ self.rhs, self.dim, subspace.prolongations)


@dataclass(frozen=True)
class TwoSides:
    """A system as two subdomains, the subspaces `inside` and `outside`, with A = energy + coupling."""

    system: System  # in a basis in which each unknown belongs to one side
    change: sparse.csr_array  # C: x + Cx takes a solution to that basis, and x − Cx back
    sides: Ints  # per unknown: 0 inside, 1 outside
    on_cut: Mask  # per unknown: whether a cut cell has it
    coefficients: Sequence[float]  # each side's mean on the interface
    energy: sparse.csr_array  # the terms within the sides
    coupling: sparse.csr_array  # the terms on the interface
    mass: Callable[[int], sparse.csr_array]  # of one side
    parts: Ints  # per unknown: its floating part, on whose constants `energy` vanishes, or −1
    diameters: Floats  # of those parts
    restrict: Callable[[sparse.csr_array, Ints], System]  # gives a matrix on some unknowns their hierarchy


class Iteration(NamedTuple):
    """What the Krylov loop works on: the system itself, or a smaller one that gives its solution."""

    operator: Operator
    rhs: Floats
    precondition: Apply
    reduce: Apply = np.asarray  # from the system's solution to the iteration's
    expand: Apply = np.asarray  # and back

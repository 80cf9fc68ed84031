"""The seam between methods and solvers. A preconditioner sees a `System` and nothing else."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints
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

    @property
    def size(self) -> int:
        return len(self.rhs)

    def restrict(self, subspace: Subspace) -> System:
        """The Galerkin system on a subspace."""
        embedding = subspace.embedding
        return System(galerkin(self.matrix, embedding), embedding.T @ self.rhs, self.dim, subspace.prolongations)

"""The seam between methods and solvers. A preconditioner sees a `System` and nothing else."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.core.sparse import csr_from_parts, selection
from cutprecond.core.stencils import Matrix, check_expansion
from cutprecond.solvers.galerkin import galerkin
from cutprecond.solvers.operator import Assembled, Operator
from cutprecond.solvers.products import multiply

Apply: TypeAlias = Callable[[Floats], Floats]
"""A preconditioner at work: takes a residual r, leaves it unchanged, and returns a new vector P⁻¹r."""

Prolongations: TypeAlias = Callable[[], Iterator[sparse.csr_array]]
"""Makes the prolongations of a hierarchy on demand, finest first."""

_NONE = np.empty(0, np.int64)


class Subspace(NamedTuple):
    embedding: sparse.csr_array  # (unknowns, its dimension): its basis vectors are the columns
    prolongations: Prolongations | None
    near_interface: Ints = _NONE


@dataclass(frozen=True)
class System:
    """A system A x = b, with what preconditioners may use."""

    stored: Matrix  # A, in the form that takes the least memory; `saddle`, if there is one
    rhs: Floats
    dim: int  # of the domain, which decides what a factorisation costs
    prolongations: Prolongations | None = None
    subspaces: Mapping[str, Callable[[], Subspace]] = field(default_factory=dict)
    near_interface: Ints = field(default_factory=_NONE.copy)  # the cut cells' unknowns
    stiff_levels: int = 0  # on how many of the finest levels those are coupled too tightly for a point smoother
    two_sides: Callable[[], TwoSides] | None = None
    constants: Callable[[], Constants] | None = None
    saddle: Saddle | None = None
    components: int = 1  # of a vector field, which are numbered node by node
    absolute: bool = False  # whether the tolerances of its solve are
    symmetric: bool = True
    definite: bool = True  # whether A is symmetric and must be positive definite, so that anything else is a fault
    accurate: Operator | None = None  # applies A with less rounding than its stored entries would

    @property
    def size(self) -> int:
        return len(self.rhs)

    @property
    def matrix(self) -> sparse.csr_array:
        """A for SciPy. Products, smoothers and `galerkin` take `stored`, and need no such copy."""
        return self.stored.tocsr()

    @property
    def operator(self) -> Operator:
        """A for the Krylov loop."""
        return self.accurate or Assembled(self.matrix if self.saddle else self.stored)

    def all_subspaces(self) -> dict[str, Callable[[], Subspace]]:
        """`subspaces`, or for a saddle point system the blocks of its unknowns."""
        if (saddle := self.saddle) is None:
            return dict(self.subspaces)

        def block(unknowns: Ints, name: str) -> Subspace:
            embedding = selection(unknowns, np.arange(len(unknowns)), (self.size, len(unknowns)))
            if name == "primal":
                return Subspace(embedding, saddle.primal.prolongations, saddle.primal.near_interface)
            return Subspace(embedding, None)

        names = ["primal", *("multiplier" if c.stiffness else "pressure" for c in saddle.constraints)]
        blocks = saddle.split(np.arange(self.size))
        return {name: partial(block, unknowns, name) for name, unknowns in zip(names, blocks, strict=True)}

    def restrict(self, subspace: Subspace) -> System:
        """The Galerkin system on a subspace."""
        embedding, prolongations, near = subspace
        block = self.like(galerkin(self.matrix if self.saddle else self.stored, embedding))
        return replace(block, rhs=embedding.T @ self.rhs, prolongations=prolongations, near_interface=near)

    def like(self, matrix: Matrix) -> System:
        """A system of the same kind with another matrix, and nothing else."""
        plain = System(matrix, np.zeros(matrix.shape[0]), self.dim, stiff_levels=self.stiff_levels)
        return replace(plain, symmetric=self.symmetric, definite=self.definite)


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


class Constants(NamedTuple):
    """The system's form on piecewise constants, which have the same unknowns."""

    system: System
    mass: Floats  # the diagonal of their mass matrix, weighted by the coefficient
    strip: Ints  # the unknowns near the interface and the boundary, where the two forms differ most
    coarser: Callable[[], Iterator[CoarseConstants]]  # on the nested meshes below, finest first


class CoarseConstants(NamedTuple):
    injection: sparse.csr_array
    system: Callable[[], System]


class Constraint(NamedTuple):
    """D u = g."""

    matrix: sparse.csr_array
    rhs: Floats
    mass: sparse.csr_array  # of its multiplier
    stiffness: Callable[[], sparse.csr_array] | None = None  # for a multiplier on the interface; None for a pressure
    grad_div: float = 0.0  # for a pressure: the weight with which A holds this constraint already


@dataclass(frozen=True, eq=False)
class Saddle:
    """[A Dᵀ; D 0], by its blocks. It has those methods of SciPy's matrices that `System.stored` needs."""

    primal: System
    constraints: Sequence[Constraint]  # that on the interface comes last

    @cached_property
    def transposed(self) -> list[sparse.csr_array]:
        """Each constraint's Dᵀ."""
        return [constraint.matrix.T.tocsr() for constraint in self.constraints]

    @property
    def shape(self) -> tuple[int, int]:
        size = self.primal.size + sum(len(constraint.rhs) for constraint in self.constraints)
        return size, size

    @property
    def nnz(self) -> int:
        return int(self.primal.stored.nnz + 2 * sum(constraint.matrix.nnz for constraint in self.constraints))

    def __getitem__(self, ascending: Ints) -> sparse.csr_array:
        firsts = np.cumsum([self.primal.size, *(len(constraint.rhs) for constraint in self.constraints)])
        top, *others = np.split(ascending, np.searchsorted(ascending, firsts[:-1]))
        blocks = [sparse.hstack([block[top] for block in (self.primal.stored, *self.transposed)], format="csr")]
        for constraint, chosen, first in zip(self.constraints, others, firsts, strict=False):
            rows = constraint.matrix[chosen - first]
            blocks.append(csr_from_parts(rows.indptr, rows.indices, rows.data, self.shape[1]))
        return sparse.vstack(blocks, format="csr")

    def tocsr(self) -> sparse.csr_array:
        return self._csr

    @cached_property
    def _csr(self) -> sparse.csr_array:
        check_expansion(self.nnz)
        return self[np.arange(self.shape[0])]

    def multiply(self, x: Floats, product: Callable[[Matrix, Floats], Floats] = multiply) -> Floats:
        """With each block's `product`."""
        u, *multipliers = self.split(x)
        first = sum(map(product, self.transposed, multipliers), product(self.primal.stored, u))
        return np.concatenate([first, *(product(constraint.matrix, u) for constraint in self.constraints)])

    def split(self, x: NDArray[Any]) -> list[NDArray[Any]]:
        """Views of the primal unknowns, and of each multiplier."""
        return np.split(x, np.cumsum([self.primal.size, *(len(c.rhs) for c in self.constraints[:-1])]))

    def without_constant(self, x: Floats) -> Floats:
        """x, less its part in the matrix's null space: the constant of a pressure."""
        for constraint, part in zip(self.constraints, self.split(x)[1:], strict=True):
            if constraint.stiffness is None:
                part -= part.mean()
        return x


class Iteration(NamedTuple):
    """What the Krylov loop works on: the system itself, or another that gives its solution."""

    operator: Operator
    rhs: Floats
    precondition: Apply
    reduce: Apply = np.asarray  # from the system's solution to the iteration's
    expand: Apply = np.asarray  # and back
    symmetric: bool = True  # whether the preconditioner is, and definite too if it works as it should
    row_weights: Floats | None = None  # with which the residual is best minimised, if the solver is free to choose
    linear: Apply | None = None  # the preconditioner without its inner iterations, if it has any
    columns: Callable[[], Mapping[str, float]] = dict  # results of its own, after the solve
    bounds: Callable[[], Mapping[str, float]] = dict  # on the preconditioned spectrum, by dense algebra

"""Setting up the solve of a shared system. The Krylov loops and stopping rules are those of a serial run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, InputError, Status
from cutprecond.core.ranks import Ranks
from cutprecond.solvers.krylov.cg import INNER_LIMIT, inner_target
from cutprecond.solvers.petsc import library
from cutprecond.solvers.petsc.library import (
    Matrix,
    PETSc,
    as_vector,
    calling_petsc,
    chosen_rows,
    on_arrays,
    set_options,
)
from cutprecond.solvers.petsc.system import SharedOperator, SharedSystem, diagonal_of
from cutprecond.solvers.petsc.translation import configure
from cutprecond.solvers.preconditioners import Preconditioner
from cutprecond.solvers.preconditioners.augmented_lagrangian import MASS_SWEEPS, PAPERS_WEIGHT, AugmentedLagrangian
from cutprecond.solvers.preconditioners.exact import Exact
from cutprecond.solvers.preconditioners.petsc import PetscOptions
from cutprecond.solvers.preconditioners.split import Split
from cutprecond.solvers.system import Apply, Iteration

_SCHUR_PRECONDITIONERS = getattr(PETSc.PC, "FieldSplitSchurPreType", None) or PETSc.PC.SchurPreType
"""petsc4py has the longer name from version 3.20, and has since dropped the shorter one."""


def prepare(preconditioner: Preconditioner, system: SharedSystem, *, absolute: bool) -> Iteration:
    """`absolute`: whether the solver's tolerance is."""
    library.clear_options()
    library.free_unused(system.ranks)
    diagonal = diagonal_of(system.ranks, system.matrix)
    if system.ranks.total(float((diagonal <= 0).any())):
        raise CaseError(Status.INDEFINITE, "the matrix is not positive definite: a diagonal entry is not positive")
    if isinstance(preconditioner, AugmentedLagrangian):
        iteration = _augmented(preconditioner, system, absolute=absolute)
    else:
        matrix = system.whole_matrix()
        rhs = system.whole_rhs()
        operator = SharedOperator(system.ranks, matrix, np.pad(diagonal, (0, len(rhs) - len(diagonal))))
        build = _split if isinstance(preconditioner, Split) else _plain
        symmetric = preconditioner.symmetric and not (system.constraints and isinstance(preconditioner, Exact))
        iteration = Iteration(operator, rhs, build(preconditioner, system, matrix), symmetric=symmetric)
    if any(isinstance(part, PetscOptions) for part in preconditioner.parts()):
        _refuse_unused(preconditioner, iteration)
    return iteration


def _refuse_unused(preconditioner: Preconditioner, iteration: Iteration) -> None:
    iteration.precondition(iteration.rhs)  # some options are read only now
    unused = set.intersection(*iteration.operator.ranks.gather(set(library.unused_options())))
    given = [name for part in preconditioner.parts() if isinstance(part, PetscOptions) for name in part.options]
    prefixes = ("", *(f"fieldsplit_{block}_" for block in ("bulk", "band", "primal")))
    if ignored := [name for name in given if any(prefix + name in unused for prefix in prefixes)]:
        raise InputError(f"PETSc did not use the option {', '.join(ignored)}; check the spelling", ("preconditioner",))


def _make_pc(ranks: Ranks, matrix: Matrix) -> Any:
    with calling_petsc(ranks) as communicator:
        pc = PETSc.PC().create(communicator)
        pc.setOptionsPrefix(library.PREFIX)
        pc.setOperators(matrix)
    return pc


def _finish(ranks: Ranks, pc: Any) -> Apply:
    with calling_petsc(ranks):
        pc.setUp()
        pc.setUpOnBlocks()
    return on_arrays(ranks, pc.getOperators()[0], pc.apply)


def _plain(preconditioner: Preconditioner, system: SharedSystem, matrix: Matrix) -> Apply:
    fields = []
    if system.constraints:
        with calling_petsc(system.ranks):
            fields = matrix.getNestISs()[0]
            matrix = matrix.convert("aij", PETSc.Mat())
    pc = _make_pc(system.ranks, matrix)
    configure(preconditioner, pc, system)
    if fields and pc.getType() == "fieldsplit":
        with calling_petsc(system.ranks):
            pc.setFieldSplitIS(*zip(("primal", "multiplier"), fields, strict=True))
    return _finish(system.ranks, pc)


def _split(preconditioner: Preconditioner, system: SharedSystem, matrix: Matrix) -> Apply:
    """An additive field split of the blocks EᵢᵀAEᵢ."""
    ranks = system.ranks
    spaces = {name: system.subspaces[name]() for name in ("bulk", "band")}
    spaces = {name: space for name, space in spaces.items() if space.embedding.getSize()[1]}
    if len(spaces) == 1:
        return _plain(getattr(preconditioner, next(iter(spaces))), system, matrix)
    with calling_petsc(ranks) as communicator:
        bulk, band = blocks = [matrix.ptap(space.embedding) for space in spaces.values()]
        nest = PETSc.Mat().createNest([[bulk, None], [None, band]], comm=communicator)
        change = PETSc.Mat().createNest([[space.embedding for space in spaces.values()]], comm=communicator)
    pc = _make_pc(ranks, nest)
    solvers = _split_fields(ranks, pc, list(spaces), {"pc_fieldsplit_type": "additive"})
    for (name, space), block, solver in zip(spaces.items(), blocks, solvers, strict=True):
        part = SharedSystem(ranks, block, np.empty(0), space.prolongations)
        configure(getattr(preconditioner, name), solver.getPC(), part)
    apply = _finish(ranks, pc)
    restrict = on_arrays(ranks, change, change.multTranspose)
    embed = on_arrays(ranks, change, change.mult)
    return lambda r: embed(apply(restrict(r)))


def _split_fields(ranks: Ranks, pc: Any, names: list[str], options: dict[str, object]) -> list[Any]:
    """Split by the blocks of the preconditioner's nested matrix, and return their solvers."""
    with calling_petsc(ranks):
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip(names, pc.getOperators()[0].getNestISs()[0], strict=True))
        set_options(pc, {f"fieldsplit_{name}_ksp_type": "preonly" for name in names} | options)
        pc.setUp()
        return list(pc.getFieldSplitSubKSP())


@dataclass
class _InnerRule:
    """The stopping test of `inner_cg`, which takes a step however small the residual is. PETSc's would return zero."""

    tolerance: float
    absolute: bool
    target: float = 0.0

    def __call__(self, _: Any, steps: int, residual: float) -> Any:
        if not steps:
            self.target = inner_target(residual, self.tolerance, absolute=self.absolute)
        reasons = PETSc.KSP.ConvergedReason
        return reasons.ITERATING if residual > (self.target if steps else 0.0) else reasons.CONVERGED_ATOL


def _augmented(preconditioner: AugmentedLagrangian, system: SharedSystem, *, absolute: bool) -> Iteration:
    """A Schur field split of the augmented matrix, whose complement is taken as −W over the weights."""
    ranks = system.ranks
    constraints = system.constraints
    size = len(system.rhs)
    assert constraints is not None
    pressure = preconditioner.pressure_weights(constraints.grad_div)
    on_interface = preconditioner.weight or PAPERS_WEIGHT
    added, total = (np.where(constraints.on_interface, on_interface, weight) for weight in pressure)
    masses = diagonal_of(ranks, constraints.weights)
    columns = constraints.transposed
    with calling_petsc(ranks):
        gaining = columns.createSubMatrix(chosen_rows(columns), chosen_rows(constraints.weights, added > 0))
        gaining.diagonalScale(None, as_vector(gaining, np.sqrt(added / masses)[added > 0]))
        block = gaining.matMult(gaining.transpose(PETSc.Mat()))
        block.axpy(1.0, system.matrix, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        complement = constraints.weights.copy()
        complement.diagonalScale(as_vector(complement, -1 / total), None)
    matrix = system.whole_matrix(block)
    lift = on_arrays(ranks, columns, columns.mult)

    def augment(r: Floats, sign: float) -> Floats:
        return np.concatenate([r[:size] + lift(sign * added / masses * r[size:]), r[size:]])

    options: dict[str, object] = {
        "pc_fieldsplit_schur_fact_type": "diag" if preconditioner.symmetric else "upper",
        "fieldsplit_primal_ksp_type": "cg",
        "fieldsplit_primal_ksp_norm_type": "unpreconditioned",
        "fieldsplit_primal_ksp_max_it": INNER_LIMIT,
        "fieldsplit_multiplier_pc_type": "sor",
        "fieldsplit_multiplier_pc_sor_its": MASS_SWEEPS,
    }
    pc = _make_pc(ranks, matrix)
    with calling_petsc(ranks):
        pc.setType("fieldsplit")
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurPreType(_SCHUR_PRECONDITIONERS.USER, complement)
    inner = _split_fields(ranks, pc, ["primal", "multiplier"], options)[0]
    inner.setConvergenceTest(_InnerRule(*preconditioner.inner_rule(absolute=absolute)))
    configure(preconditioner.inner, inner.getPC(), replace(system, matrix=block))
    apply = _finish(ranks, pc)
    counts = []

    def precondition(r: Floats) -> Floats:
        z = apply(r)
        counts.append(inner.getIterationNumber())
        return z

    diagonal = np.concatenate([diagonal_of(ranks, block), masses / total])
    return Iteration(
        SharedOperator(ranks, matrix, diagonal, lambda r: augment(r, -1.0)),
        augment(system.whole_rhs(), 1.0),
        precondition,
        symmetric=preconditioner.symmetric,
        row_weights=np.concatenate([np.ones(size), np.sqrt(total / masses)]),
        columns=lambda: {"inner_iterations": float(np.mean(counts))} if counts else {},
    )

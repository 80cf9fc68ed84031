"""Solving one case on the backend `petsc`. Every rank runs this, and gets the same rows."""

from collections.abc import Iterator, Sequence

from cutprecond.core.errors import InputError, Status
from cutprecond.core.ranks import Ranks
from cutprecond.methods.base import Share
from cutprecond.solvers.preconditioners.exact import Exact
from cutprecond.study.attempt import Attempt, Solved
from cutprecond.study.cases import Case

INSTALL = "the backend petsc needs PETSc, petsc4py and mpi4py; docs/petsc.md says how to install the extra `mpi`"


def start_petsc() -> None:
    try:
        import mpi4py.MPI  # noqa: F401 (first, so that it also ends MPI)

        import cutprecond.solvers.petsc.library  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{INSTALL} ({str(error).splitlines()[0]})") from None


def solve_shared(case: Case, labels: Sequence[str], ranks: Ranks) -> Iterator[Solved]:
    shared, share = Attempt(case, ranks), None
    with shared.guarded():
        start_petsc()
        with shared.timed("assembly"):
            share = case.method.share(case.domain(shared.values, ranks), case.variant.spec.problem, ranks)
        rhs = share.system.whole_rhs()
        shared.note_system(ranks.total(len(rhs)), share.columns, share.remark, has_data=any(ranks.gather(rhs.any())))
    for label in labels:
        attempt = shared.branch()
        if share and "status" not in shared.values:
            with attempt.guarded():
                _solve(share, label, attempt)
        yield Solved(label, attempt.values, attempt.bad_input)


def _solve(share: Share, label: str, attempt: Attempt) -> None:
    from cutprecond.solvers.petsc.iteration import prepare

    solver, system, preconditioner = attempt.case.variant.spec.solver, share.system, attempt.case.preconditioners[label]
    with attempt.timed("setup"):
        iteration = prepare(preconditioner or Exact(), system, absolute=solver.absolute)
    operator, saddle = iteration.operator, system.constraints is not None
    with attempt.timed("solve"):
        kind = solver.kind(definite=not saddle and iteration.symmetric, symmetric=iteration.symmetric)
        outcome = solver.iterate(kind, iteration, len(system.rhs) if saddle else None)
    if saddle and (size := operator.norm(system.whole_rhs())):
        residual = operator.original_residual(iteration.rhs - operator.multiply(outcome.solution))
        outcome = outcome._replace(residual=operator.norm(residual) / size)
    attempt.note_outcome(outcome, iteration)
    del iteration, operator
    if outcome.status == Status.CONVERGED:
        attempt.note_errors(share.measure, outcome.solution)

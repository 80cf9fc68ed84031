"""Solving one case: its system, and a row of values for each preconditioner."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, InputError, Status
from cutprecond.core.jit import clock
from cutprecond.core.sparse import MAX_INDEX
from cutprecond.methods import Discretisation
from cutprecond.report.columns import Row, Value
from cutprecond.report.series_files import pack_history, pack_spectra
from cutprecond.solvers import spectra
from cutprecond.solvers.eigenvalues import spectrum
from cutprecond.solvers.factors import factorise
from cutprecond.solvers.inverse import direct_inverse
from cutprecond.solvers.operator import Assembled
from cutprecond.solvers.system import Apply, Iteration, System
from cutprecond.study.cases import Case

log = logging.getLogger("cutprecond")


class Answer(NamedTuple):
    discretisation: Discretisation
    solution: Floats | None  # if the solve converged


class Solved(NamedTuple):
    label: str  # of the preconditioner
    values: Row
    bad_input: bool  # the spec is at fault, such as a formula that is undefined on the mesh
    answer: Answer | None = None


def solve_case(case: Case, labels: Sequence[str]) -> Iterator[Solved]:
    """Solve with the given preconditioners. Whatever goes wrong becomes a row's status and message."""
    shared = _Attempt(case, {})
    discretisation = None
    with shared.guarded():
        discretisation = _discretise(case, shared)
    if discretisation and discretisation.system.size and "condition" in case.variant.spec.measure:
        shared.estimate("condition", partial(spectra.condition, discretisation.system))
    for label in labels:
        attempt = _Attempt(case, dict(shared.values), shared.too_coarse)
        solution = None
        if discretisation and "status" not in shared.values:
            with attempt.guarded():
                solution = _solve(discretisation, label, attempt)
        answer = Answer(discretisation, solution) if discretisation else None
        yield Solved(label, attempt.values, shared.bad_input or attempt.bad_input, answer)


class _Attempt:
    """The values of a row while they are being computed."""

    def __init__(self, case: Case, values: Row, too_coarse: str = "") -> None:
        self.case = case
        self.values = values
        self.too_coarse = too_coarse
        self.bad_input = False
        self.remedy = case.method.remedy  # for an indefinite solve

    def end(self, status: Status, message: str) -> None:
        if status == Status.INDEFINITE and self.too_coarse:
            status, message = Status.UNRESOLVED, f"{message}, and {self.too_coarse}"
        self.values["status"] = status.value
        self.remark(f"{message}; {self.remedy}" if status == Status.INDEFINITE else message)

    def remark(self, message: str) -> None:
        if message:
            self.values["message"] = "; ".join(filter(None, [str(self.values.get("message", "")), message]))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = clock()
        yield
        self.values[f"time_{stage}"] = clock() - start

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except CaseError as error:
            self.end(error.status, str(error))
        except InputError as error:
            self.bad_input = True
            self.end(Status.FAILED, self.case.variant.document.describe(error.key, str(error)))
        except MemoryError:
            self.end(Status.TOO_LARGE, "the memory ran out")
        except Exception as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # Ctrl-C while numba returned a result
                raise KeyboardInterrupt from None
            log.debug("a case failed", exc_info=True)
            self.end(Status.FAILED, f"internal error: {type(error).__name__}: {error}")

    def estimate(self, column: str, compute: Callable[[], Value]) -> None:
        """Add a measure. If that fails the solve still counts, but not if it proves A indefinite."""
        with self.guarded():
            try:
                self.values[column] = compute()
            except CaseError as error:
                if error.status == Status.INDEFINITE:
                    raise
                self.remark(f"no `{column}`: {error}")


def discretise_case(case: Case, columns: Row | None = None) -> Discretisation:
    """`columns` gets h as soon as that is known."""
    spec, meshes = case.variant.spec, case.variant.meshes
    cells, needed = meshes.cell_count(case.level), case.memory
    if needed > installed_memory() or cells > MAX_INDEX:
        limits = f"the limits are {installed_memory() / 1e9:.3g} GB on this machine and 2^31 cells"
        raise CaseError(Status.TOO_LARGE, f"{cells:.3g} cells need about {needed / 1e9:.3g} GB of memory; {limits}")
    domain = meshes.domain(case.level)
    if columns is not None:
        columns["h"] = domain.mesh.h
    return case.method.discretise(domain, spec.problem)


def _discretise(case: Case, attempt: _Attempt) -> Discretisation:
    with attempt.timed("assembly"):
        discretisation = discretise_case(case, attempt.values)
    attempt.values |= {"dofs": discretisation.system.size, **discretisation.columns}
    attempt.remark(discretisation.remark)
    attempt.too_coarse = discretisation.too_coarse
    if not discretisation.system.size:
        raise CaseError(Status.UNRESOLVED, "the mesh has no unknowns; refine it")
    if not discretisation.system.rhs.any():
        attempt.remark("the data are all zero, and so is the solution; state a `source`, or values on the box or on Γ")
    return discretisation


def _solve(discretisation: Discretisation, label: str, attempt: _Attempt) -> Floats | None:
    spec, preconditioner = attempt.case.variant.spec, attempt.case.preconditioners[label]
    system = spec.solver.demand(discretisation.system)
    if preconditioner and preconditioner.sources:
        attempt.remedy = f"a plugin must be definite, or say `symmetric=False`; if it is, {attempt.remedy}"
    with attempt.timed("setup"):
        if preconditioner:
            iteration = preconditioner.prepare(system)
        else:
            iteration = Iteration(Assembled(system.matrix), system.rhs, _factors(system, attempt))
    with attempt.timed("solve"):
        outcome = spec.solver.solve(system, iteration)
    attempt.values |= {"iterations": outcome.iterations, "residual": outcome.residual, **iteration.columns()}
    if preconditioner:
        attempt.values["history"] = pack_history(outcome.history)
    attempt.end(outcome.status, outcome.message)
    measurable = len(iteration.rhs) and outcome.status not in (Status.INDEFINITE, Status.NON_FINITE)
    if "condition_preconditioned" in spec.measure and measurable:
        attempt.estimate("condition_preconditioned", partial(spectra.preconditioned_condition, system, iteration))
    if "spectrum" in spec.measure and measurable:
        attempt.estimate("spectrum", partial(_spectrum, iteration, attempt.values))
    del iteration
    if attempt.values["status"] != Status.CONVERGED:
        return None
    with attempt.timed("errors"):
        errors = dict(discretisation.measure(outcome.solution))
    attempt.remark(str(errors.pop("message", "")))
    if not np.isfinite(list(errors.values())).all():
        raise CaseError(Status.NON_FINITE, "the errors overflow; scale the data")
    attempt.values |= errors
    return outcome.solution


def _spectrum(iteration: Iteration, values: Row) -> str:
    original, preconditioned, columns = spectrum(iteration)
    values |= columns
    return pack_spectra(original, preconditioned)


def _factors(system: System, attempt: _Attempt) -> Apply:
    """A symmetric matrix that may be indefinite is solved all the same, with a remark if it is."""
    if system.symmetric and system.saddle is None:
        try:
            return factorise(system.matrix)
        except CaseError as error:
            if system.definite:
                raise
            attempt.remark(f"{error}, so it was factorised with pivoting")
    return direct_inverse(system)


@cache
def installed_memory() -> float:
    """The machine's memory in bytes, or its container's if that is less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)

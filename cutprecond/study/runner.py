"""Running a study's cases, and deciding how it went."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import TypeAlias

from cutprecond.core.columns import Row
from cutprecond.core.errors import Status
from cutprecond.report.published import Published
from cutprecond.report.results import Results, best_row
from cutprecond.solvers.solver import EXCUSABLE
from cutprecond.study.cases import Case
from cutprecond.study.journal import Journal
from cutprecond.study.loading import Study
from cutprecond.study.products import Level, Products
from cutprecond.study.row_builder import Solved, hearing_of_systems
from cutprecond.study.solving import solve_case
from cutprecond.study.stalls import warn_if_stalled

log = logging.getLogger("cutprecond")

Solve: TypeAlias = Callable[[Case, Sequence[str]], Iterator[Solved]]


@dataclass
class Run:
    """The rows of a study so far."""

    study: Study
    finished: list[tuple[Case, Row]] = field(default_factory=list)
    bad_input: list[str] = field(default_factory=list)  # mistakes in the spec that showed only on a mesh
    solve: Solve = solve_case

    @property
    def results(self) -> Results:
        return Results(self.study.keys, [row for _, row in self.finished])

    @cached_property
    def published(self) -> Published:
        """The study's published values, matched to its rows. The first use warns of those that match none."""
        return self.study.published.matched_to(row_names(self.study), self.study.keys)

    def failures(self) -> list[Row]:
        """The rows whose status is not excused by the spec or, for `unresolved`, by a finer level."""
        resolved = {
            case.series: case.level
            for case, row in self.finished
            if row["status"] == Status.CONVERGED or _excused(case, row)
        }
        return [
            row
            for case, row in self.finished
            if row["status"] != Status.CONVERGED
            and not _excused(case, row)
            and not (row["status"] == Status.UNRESOLVED and case.level < resolved.get(case.series, 0))
        ]

    def warn_of_stalled_errors(self) -> None:
        """Warn of each series whose error has stopped falling."""
        for _, series in groupby(self.finished, lambda finished: finished[0].series):
            warn_if_stalled(list(series))

    def execute(
        self,
        journal: Journal | None = None,
        products: Products | None = None,
        *,
        resume: bool = False,
        starting: Callable[[Row], None] = lambda _: None,
    ) -> Iterator[Row]:
        """Solve the cases in order, and yield each row once it is in the journal. Estimates join it later."""
        for series in self.study.series:
            yield from self.execute_series(series, journal, products, resume=resume, starting=starting)

    def execute_series(
        self,
        series: Sequence[Case],
        journal: Journal | None,
        products: Products | None,
        *,
        resume: bool,
        starting: Callable[[Row], None] = lambda _: None,
    ) -> Iterator[Row]:
        levels = []
        for case in series:
            rows: list[Row] = []
            answer = None
            warnings = _Warnings(case)
            for solved in _solve_or_recall(self.solve, case, journal, resume, starting, warnings):
                rows.append(self._finish(case, solved, warnings))
                answer = solved.answer if best_row(rows) is rows[-1] else answer
                del solved  # or its system would stay in memory beside the next
                yield rows[-1]
            levels.append(Level(case, rows))
            if products:
                products.after_case(levels[-1], answer)
        del answer
        if products:
            products.after_series(levels)

    def _finish(self, case: Case, solved: Solved, warnings: "_Warnings") -> Row:
        row = case.names(solved.label) | solved.values
        self.finished.append((case, row))
        if solved.bad_input:
            self.bad_input.append(str(row.get("message", "")))
        else:
            warnings.of_row(row)
        return row


class _Warnings:
    """Shows the messages of one case: that on its system at once, and then whatever each row adds to it."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._naming = Results(list(case.variant.point), [])
        self._shown = ""

    def of_system(self, message: str) -> None:
        log.warning("%s: %s", self._naming.system_name(self._case.names("")), message)
        self._shown = message

    def of_row(self, row: Row) -> None:
        message = str(row.get("message", ""))
        if self._shown:
            message = f"; {message}".replace(f"; {self._shown}", "", 1).removeprefix("; ")
        if message:
            log.warning("%s: %s: %s", self._naming.name(row), row["status"], message)


def row_names(study: Study) -> list[Row]:
    """For each row of a study, in order, the columns that name it."""
    return [case.names(label) for case in study.cases for label in case.preconditioners]


def _excused(case: Case, row: Row) -> bool:
    return case.variant.spec.solver.allow_unconverged and row["status"] in EXCUSABLE


def _solve_or_recall(
    solve: Solve,
    case: Case,
    journal: Journal | None,
    resume: bool,
    starting: Callable[[Row], None],
    warnings: _Warnings,
) -> Iterator[Solved]:
    known = {
        label: journal.recall(case.fingerprint(label)) if journal and resume else None for label in case.preconditioners
    }
    fresh = solve(case, [label for label, values in known.items() if values is None])
    for label, values in known.items():
        if values is not None:
            yield Solved(label, values, bad_input=False)
            continue
        starting(case.names(label))
        with hearing_of_systems(warnings.of_system):
            solved = next(fresh)
        if journal:
            journal.record(case.fingerprint(label), case.names(label), solved.values)
        yield solved

"""Running a study's cases, and deciding how it went."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from cutprecond.core.errors import Status
from cutprecond.report.columns import Row
from cutprecond.report.results import Results, best_row, describe, grouped
from cutprecond.solvers.solver import EXCUSABLE
from cutprecond.study.attempt import Solved
from cutprecond.study.cases import Case
from cutprecond.study.journal import Journal
from cutprecond.study.loading import Study
from cutprecond.study.products import Level, Products
from cutprecond.study.solving import solve_case

log = logging.getLogger("cutprecond")

Solve: TypeAlias = Callable[[Case, Sequence[str]], Iterator[Solved]]

_STALLED_ORDER = 0.1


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
        """They are the sign of a datum that contradicts `exact`. Refinement near Γ alone may stall for good reason."""
        if any(case.variant.spec.refinement.region == "interface" for case in self.study.cases):
            return
        series = [*self.study.keys, "method"]
        for *_, last in grouped([row for row in self.results.by_system if row.get("error_l2")], series):
            if isinstance(order := last.get("order_l2"), float) and abs(order) < _STALLED_ORDER:
                log.warning(
                    "%s: the L² error has stopped falling; check that `exact` fits every datum that the spec states, "
                    "such as `boundary`, and that `solver.tolerance` is small enough",
                    describe(last, [*series, "level"]),
                )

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
            for solved in _solve_or_recall(self.solve, case, journal, resume, starting):
                rows.append(self._finish(case, solved, rows))
                answer = solved.answer if best_row(rows) is rows[-1] else answer
                del solved  # or its system would stay in memory beside the next
                yield rows[-1]
            levels.append(Level(case, rows))
            if products:
                products.after_case(levels[-1], answer)
        del answer
        if products:
            products.after_series(levels)

    def _finish(self, case: Case, solved: Solved, earlier: Sequence[Row]) -> Row:
        row = case.names(solved.label) | solved.values
        self.finished.append((case, row))
        message = str(row.get("message", ""))
        if solved.bad_input:
            self.bad_input.append(message)
        elif message and all(other.get("message") != message for other in earlier):
            log.warning("%s: %s: %s", Results(self.study.keys, []).name(row), row["status"], message)
        return row


def _excused(case: Case, row: Row) -> bool:
    return case.variant.spec.solver.allow_unconverged and row["status"] in EXCUSABLE


def _solve_or_recall(
    solve: Solve, case: Case, journal: Journal | None, resume: bool, starting: Callable[[Row], None]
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
        solved = next(fresh)
        if journal:
            journal.record(case.fingerprint(label), case.names(label), solved.values)
        yield solved

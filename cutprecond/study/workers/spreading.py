"""Handing a study's cases out to a pool, and storing what comes back."""

import heapq
import logging
from bisect import insort
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from cutprecond.core.columns import Row
from cutprecond.core.errors import Status
from cutprecond.core.files import read_bytes
from cutprecond.core.version import build
from cutprecond.report.results import Results
from cutprecond.study.cases import Case
from cutprecond.study.journal import Journal
from cutprecond.study.loading import Study
from cutprecond.study.plugins import LOADED
from cutprecond.study.products import Products, wants_estimates
from cutprecond.study.runner import Run
from cutprecond.study.workers.pools import Pool
from cutprecond.study.workers.task import Delivery, Message, Task

_ATTEMPTS = 3
log = logging.getLogger("cutprecond")


class _Job(NamedTuple):
    """Levels that one worker solves, because estimates or pictures need their solutions together, or else one level."""

    cases: Sequence[Case]
    pictures: bool
    deaths: int = 0
    whole: "_Job | None" = None  # from which it was split, after a worker died of that

    @property
    def fingerprints(self) -> list[str]:
        return [case.fingerprint(label) for case in self.cases for label in case.preconditioners]


class SpreadRun(Run):
    """A run whose rows arrive in any order. `finished` keeps the study's."""

    def __init__(self, study: Study, pool: Pool) -> None:
        super().__init__(study)
        self._pool = pool
        self._places = {id(case): place for place, case in enumerate(study.cases)}
        self._waiting: list[tuple[float, int, _Job]] = []
        self._numbers = count()
        self._known: dict[str, Row] = {}  # by fingerprint
        self._rows: dict[tuple[int, str], Row] = {}
        self._heard: set[str] = set()
        self._read = cache(read_bytes)

    def execute(
        self,
        journal: Journal | None = None,
        products: Products | None = None,
        *,
        resume: bool = False,
        starting: Callable[[Row], None] = lambda _: None,
    ) -> Iterator[Row]:
        """The largest cases start first. A job whose rows are all in the journal stays here."""
        for job in self._jobs(products is not None):
            keys = job.fingerprints
            recalled = {key: values for key in keys if journal and resume and (values := journal.recall(key))}
            self._known |= recalled
            if len(recalled) < len(set(keys)):
                self._queue(job)
                continue
            yield from self._adopt(job, list(Run(self.study).execute_series(job.cases, journal, products, resume=True)))

        running: dict[int, _Job] = {}
        while self._waiting or running:
            while self._waiting and self._pool.has_room(-self._waiting[0][0]):
                memory, number, job = heapq.heappop(self._waiting)
                starting(job.cases[-1].names(next(iter(job.cases[-1].preconditioners))))
                self._pool.start(number, self._task(job, products is not None), -memory)
                running[number] = job
            ended = self._pool.collect()
            self._show(self._pool.take_messages())
            for number, delivery in ended:
                job = running.pop(number)
                if delivery := delivery or self._after_death(job):
                    self._store(delivery, journal, products)
                    yield from self._adopt(job, delivery.rows)
                    if job.whole and self._has_rows(job.whole):
                        self._queue(job.whole)

    def _jobs(self, products: bool) -> Iterator[_Job]:
        for cases in self.study.series:
            pictures = products and cases[0].series in self.study.pictured
            together = pictures or (products and wants_estimates(cases[0]))
            yield from (_Job(part, pictures) for part in ([cases] if together else ([case] for case in cases)))

    def _queue(self, job: _Job) -> None:
        heapq.heappush(self._waiting, (-job.cases[-1].memory, next(self._numbers), job))

    def _task(self, job: _Job, products: bool) -> Task:
        variant = job.cases[0].variant
        return Task(
            variant.document.with_value(("published",), None, "the sender"),
            variant.point,
            job.cases[0].method_label,
            tuple(case.level for case in job.cases),
            {name: self._read(Path(variant.document.folder, name)) for name in variant.files},
            {path: self._read(path) for path in LOADED},
            {key: self._known[key] for key in job.fingerprints if key in self._known},
            products,
            job.pictures,
            build(),
        )

    def _after_death(self, job: _Job) -> Delivery | None:
        """Try again, level by level so as to blame the right one. Or give up, with rows that say so."""
        case = job.cases[-1]
        name = Results(self.study.keys, []).name(case.names(", ".join(case.preconditioners)))
        if len(job.cases) > 1 and not self._has_rows(job):
            log.warning("%s: a worker died on this level or a coarser one; they run again, one by one", name)
            for level in job.cases:
                self._queue(_Job([level], pictures=False, whole=job))
        elif job.deaths + 1 < _ATTEMPTS:
            log.warning("%s: a worker died; it runs again", name)
            self._queue(job._replace(deaths=job.deaths + 1))
        elif len(job.cases) > 1:
            log.warning("%s: no estimates or pictures: the workers died", name)
        else:
            message = f"its worker died {_ATTEMPTS} times, as from a lack of memory or a crash in a plugin"
            failed: Row = {"status": Status.FAILED.value, "message": message}
            labels = list(zip(job.fingerprints, case.preconditioners, strict=True))
            entries = [(key, case.names(label), failed) for key, label in labels if key not in self._known]
            rows = [case.names(label) | self._known.get(key, failed) for key, label in labels]
            return Delivery(rows, [], entries, {}, [], [Message(logging.WARNING, f"{name}: failed: {message}")])
        return None

    def _has_rows(self, job: _Job) -> bool:
        return all((id(case), label) in self._rows for case in job.cases for label in case.preconditioners)

    def _store(self, delivery: Delivery, journal: Journal | None, products: Products | None) -> None:
        self._known |= {key: values for key, _, values in delivery.entries if "status" in values}
        for entry in delivery.entries:
            if journal and "status" in entry[2]:
                journal.record(*entry)
        if products:
            others = [entry for entry in delivery.entries if "status" not in entry[2]]
            products.adopt(delivery.files, others, delivery.views)
        self.bad_input += delivery.bad_input
        self._show(delivery.messages)

    def _show(self, messages: Sequence[Message]) -> None:
        """Each once, although a job may run again."""
        for level, message in messages:
            if message not in self._heard:
                self._heard.add(message)
                log.log(level, "%s", message)

    def _adopt(self, job: _Job, rows: Sequence[Row]) -> Iterator[Row]:
        """Yields those that are new. The others may have gained estimates."""
        cases: dict[object, Case] = {case.level: case for case in job.cases}
        for row in rows:
            case = cases[row["level"]]
            if (key := (id(case), str(row["preconditioner"]))) in self._rows:
                self._rows[key].update(row)
                continue
            self._rows[key] = row
            insort(self.finished, (case, row), key=lambda pair: self._places[id(pair[0])])
            yield row

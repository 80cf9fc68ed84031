"""Progress and warnings on standard error: a bar on a terminal, a line per row in a log."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from cutprecond.core.columns import Row
from cutprecond.report.results import Results
from cutprecond.study.loading import Study


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning" if record.levelno >= logging.WARNING else "note"
        print(f"{kind}: {self.format(record)}", file=sys.stderr, flush=True)  # the bar redirects sys.stderr


@contextmanager
def showing_messages(*, quiet: bool) -> Iterator[None]:
    """Show the package's warnings and, unless `quiet`, its notes."""
    log = logging.getLogger("cutprecond")
    handler = _Messages()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class Progress:
    """Follows the rows of one study. Pass `starting` to the run, and its rows through `follow`."""

    def __init__(self, study: Study, *, quiet: bool) -> None:
        self._study = study
        self._quiet = quiet
        self._name = Results(study.keys, []).name
        self._describe: Callable[[str], None] = lambda _: None

    def starting(self, row: Row) -> None:
        self._describe(f"{self._study.name}: {self._name(row)}")

    def follow(self, rows: Iterator[Row]) -> Iterator[Row]:
        if self._quiet:
            return rows
        return self._bar(rows) if sys.stderr.isatty() else self._log(rows)

    def _log(self, rows: Iterator[Row]) -> Iterator[Row]:
        start = time.perf_counter()
        for count, row in enumerate(rows, 1):
            where = f"[{count}/{self._study.row_count}] {self._study.name}: {self._name(row)}"
            click.echo(f"{where}: {row['status']} ({time.perf_counter() - start:.1f} s)", err=True)
            yield row

    def _bar(self, rows: Iterator[Row]) -> Iterator[Row]:
        from rich import console, progress

        columns = (
            progress.SpinnerColumn(),
            progress.BarColumn(20),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
        )
        screen = console.Console(stderr=True)
        with progress.Progress(*columns, console=screen, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(self._study.name, total=self._study.row_count)
            self._describe = lambda text: bar.update(task, description=text)
            for row in rows:
                bar.advance(task)
                yield row

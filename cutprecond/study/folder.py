"""A study's result folder."""

import json
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cutprecond.core.errors import InputError
from cutprecond.core.files import write_atomically
from cutprecond.core.version import __version__, build
from cutprecond.report.columns import Row
from cutprecond.report.csv_files import format_csv
from cutprecond.report.spectra import format_spectra
from cutprecond.report.tables import make_tables
from cutprecond.study.journal import Journal
from cutprecond.study.runner import Run
from cutprecond.study.solving import installed_memory

FORMAT = 1
_OPTIONAL_FILES = ("times.csv", "times.md", "spectrum.csv", "convergence.png", "iterations.png", "spectrum.png")


@contextmanager
def exclusive(lock: Path, what: Path) -> Iterator[None]:
    """Be the only writer of `what`. The system frees the lock if the process dies."""
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        held = FileLock(lock).acquire(blocking=False)
    except Timeout:
        raise InputError(f"another run is writing to {what}; wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot write to {what}: {error.strerror}") from None
    with held:
        yield


def refuse_newer_format(record: Path) -> None:
    """Leave alone what a later cutprecond wrote."""
    try:
        newer = json.loads(record.read_bytes())["format_version"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return
    if newer:
        raise InputError(f"{record} was written by a newer cutprecond; upgrade, or choose another folder")


def run_into(
    folder: Path, run: Run, threads: int, *, resume: bool, starting: Callable[[Row], None] = lambda _: None
) -> Iterator[Row]:
    """Execute a run, keeping the folder's files up to date with its rows."""
    with exclusive(folder / ".lock", folder):
        refuse_newer_format(folder / "run.json")
        due, stored = 0.0, 0
        try:
            for row in run.execute(Journal(folder / "journal.jsonl"), resume=resume, starting=starting):
                # The journal has the row already. In a sweep of many small cases the tables may lag a little.
                if (start := time.perf_counter()) >= due:
                    _store(folder, run, threads)
                    stored = len(run.finished)
                    due = start + 10 * (time.perf_counter() - start) if stored > 100 else 0.0
                yield row
        finally:
            if stored < len(run.finished):
                _store(folder, run, threads)
        plots = run.study.spec.output.plots
        if plots or (plots is None and (len(run.finished) > 1 or "spectrum" in run.study.spec.measure)):
            from cutprecond.report.plots import draw_plots

            for name, image in draw_plots(run.results, run.study.title):
                write_atomically(folder / f"{name}.png", image)


def _store(folder: Path, run: Run, threads: int) -> None:
    results, study = run.results, run.study
    files = {"results.csv": format_csv(results.columns, results.rows)}
    for name, table in make_tables(results, study.published, times=study.spec.output.times).items():
        files |= {f"{name}.csv": table.csv(), f"{name}.md": table.markdown(study.title)}
    if "spectrum" in study.spec.measure:
        files["spectrum.csv"] = format_spectra(results)
    files["run.json"] = json.dumps(_record(run, threads), indent=2, ensure_ascii=False) + "\n"
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in set(_OPTIONAL_FILES) - set(files):  # they would show an earlier run
        (folder / name).unlink(missing_ok=True)


def _record(run: Run, threads: int) -> dict[str, Any]:
    loaded = (name for name in ("numpy", "scipy", "numba", "pyamg", "meshio", "pydantic") if name in sys.modules)
    return {
        "format_version": FORMAT,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "complete": len(run.finished) == run.study.row_count,
        "spec": run.study.spec.model_dump(mode="json", exclude_none=True),
        "versions": {"cutprecond": __version__, "build": build(), "python": platform.python_version()}
        | {name: sys.modules[name].__version__ for name in loaded},
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "cores": os.cpu_count(),
            "memory_gb": round(min(installed_memory(), 1e18) / 1e9, 1),
        },
        "threads": threads,
    }

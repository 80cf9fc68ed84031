"""Reference results: the baseline that `check` compares with, and that `check --update` writes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from cutprecond.core.errors import InputError
from cutprecond.core.files import write_atomically
from cutprecond.report.columns import COLUMNS, Row, Tolerance, Value, format_value
from cutprecond.report.csv_files import format_csv, read_csv
from cutprecond.report.results import Results
from cutprecond.report.tables import format_tables, make_tables
from cutprecond.study.folder import exclusive
from cutprecond.study.loading import Study
from cutprecond.study.stored import FORMAT, refuse_newer_format


class Reference:
    """The files `<name>.csv`, `<name>.md` and `<name>.json` of one study."""

    def __init__(self, folder: Path, study: Study) -> None:
        self.path = folder / f"{study.name}.csv"
        self._study = study
        self._identity = Results(study.keys, []).identity
        refuse_newer_format(self.path.with_suffix(".json"))
        self._columns, rows = read_csv(self.path) if self.path.exists() else ([], [])
        self._rows = {self._identity(row): row for row in rows}
        swept = [name for name in self._columns if name not in COLUMNS]
        if self._columns and set(swept) != set(study.keys):
            raise InputError(
                f"{self.path} sweeps {', '.join(swept) or 'nothing'}, but the spec sweeps "
                f"{', '.join(study.keys) or 'nothing'}; move the file away and run `check --update`"
            )
        if self._columns and (missing := {"method", "preconditioner", "level", "status"} - set(self._columns)):
            raise InputError(f"{self.path} is not a reference: it has no column {', '.join(sorted(missing))}")

    def differences(self, row: Row) -> Iterator[str]:
        """What has moved in a row. Columns that the reference lacks are not compared."""
        old = self._rows.get(self._identity(row))
        if old is None:
            yield "the reference has no such row"
            return
        for name in self._columns:
            stated = self._study.spec.check.tolerances.get(name)
            default = COLUMNS[name].tolerance if name in COLUMNS else None
            tolerance = default if stated is None else Tolerance.read(name, stated)
            if tolerance and name in old and not tolerance.allows(old[name], row.get(name)):
                yield f"{name} moved from {_show(name, old[name])} to {_show(name, row.get(name))}"

    @classmethod
    @contextmanager
    def writing(cls, folder: Path, study: Study) -> Iterator[Self]:
        """The reference, read while no other run can change it."""
        with exclusive(folder / f".{study.name}.lock", folder / f"{study.name}.csv"):
            yield cls(folder, study)

    def update(self, row: Row) -> None:
        """Store a row in place of its namesake, and keep all others. Timings and messages are left out."""
        self._rows[self._identity(row)] = {
            name: value for name, value in row.items() if not name.startswith("time_") and name != "message"
        }
        order = [case.names(label) for case in self._study.cases for label in case.preconditioners]
        results = Results(self._study.keys, list(self._rows.values())).sorted_like(order)
        write_atomically(self.path, format_csv(results.columns, results.rows))
        tables = make_tables(results, self._study.published).values()
        write_atomically(self.path.with_suffix(".md"), format_tables(self._study.title, tables))
        write_atomically(self.path.with_suffix(".json"), json.dumps({"format_version": FORMAT}) + "\n")


def _show(name: str, value: Value) -> str:
    return f"{value:.6g}" if isinstance(value, float) else format_value(name, value) or "nothing"

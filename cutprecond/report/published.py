"""Published values, to be printed beside ours."""

from collections.abc import Sequence
from pathlib import Path

from cutprecond.core.errors import InputError, suggest
from cutprecond.report.columns import COLUMNS, Row, Value
from cutprecond.report.csv_files import read_csv
from cutprecond.report.results import select

_NAMING = ("method", "preconditioner", "level")


class Published:
    """Rows that join ours on whichever naming columns they fill. An empty cell matches anything."""

    def __init__(self, rows: Sequence[Row] = ()) -> None:
        self.rows = list(rows)
        self._joins: dict[tuple[str, ...], dict[tuple[Value, ...], Row]] = {}
        for row in rows:
            columns = tuple(name for name in row if name in _NAMING or name not in COLUMNS)
            self._joins.setdefault(columns, {}).setdefault(select(row, columns), {}).update(row)

    def value(self, row: Row, column: str) -> Value:
        """The published counterpart of one of our values, from the row that matches most closely."""
        for columns in sorted(self._joins, key=len, reverse=True):
            if column in (match := self._joins[columns].get(select(row, columns), {})):
                return match[column]
        return None


def read_published(path: Path, keys: Sequence[str]) -> Published:
    """Read a file in the layout of `results.csv`. Values for keys that the study does not sweep are dropped."""
    columns, rows = read_csv(path)
    for name in columns:
        if name not in COLUMNS and "." not in name:
            raise InputError(
                f"{path}: '{name}' is not a result column or swept key; {suggest(name, [*keys, *COLUMNS])}"
            )
    return Published(rows)

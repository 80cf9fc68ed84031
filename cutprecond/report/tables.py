"""The convergence and iteration tables, laid out as in the papers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from tabulate import tabulate

from cutprecond.core.errors import Status
from cutprecond.report.columns import COLUMNS, ORDERS, Row, Value, format_value
from cutprecond.report.csv_files import format_csv
from cutprecond.report.published import Published
from cutprecond.report.results import Results, select, with_orders


class Entry(NamedTuple):
    """A column of a table."""

    heading: str
    column: str  # the result column whose values it shows
    ours: list[Value]
    published: list[Value]


@dataclass(frozen=True)
class Table:
    caption: str
    entries: list[Entry]

    def csv(self) -> str:
        """At full precision. A column `X_published` follows each column X that has published values."""
        columns: dict[str, list[Value]] = {}
        for entry in self.entries:
            columns[entry.heading] = entry.ours
            if _filled(entry.published):
                columns[f"{entry.heading}_published"] = entry.published
        return format_csv(
            list(columns), (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        )

    def markdown(self, title: str) -> str:
        return f"# {escape(title)}\n\n{self.section()}"

    def section(self) -> str:
        """In markdown, with published values in brackets."""
        shown = [entry for entry in self.entries if entry.heading != "method" or len(set(entry.ours)) > 1]
        cells = [
            [_cell(entry.column, *pair) for pair in zip(entry.ours, entry.published, strict=True)] for entry in shown
        ]
        headings = [escape(entry.heading) for entry in shown]
        body = tabulate(list(zip(*cells, strict=True)), headings, "pipe", stralign="right", disable_numparse=True)
        note = " Published values are in brackets." if any(_filled(entry.published) for entry in shown) else ""
        return f"{self.caption}{note}\n\n{body}\n"


def make_tables(results: Results, published: Published, *, times: bool = False) -> dict[str, Table]:
    """The tables by name, each with one line per system."""
    naming = [*results.keys, "method", "level"]
    systems = [list(rows) for _, rows in groupby(results.rows, lambda row: select(row, naming))]
    lines = convergence_rows(results)

    def entries(columns: Sequence[str]) -> list[Entry]:
        found = []
        for name in columns:
            theirs = [None if name in naming else _first(published, rows, name) for rows in systems]
            found.append(Entry(name, name, [line.get(name) for line in lines], theirs))
        return [entry for entry in found if _filled(entry.ours)]

    def by_preconditioner(column: str, prefix: str = "") -> list[Entry]:
        found = []
        for label in dict.fromkeys(row["preconditioner"] for row in results.rows):
            rows = [next((row for row in rows if row["preconditioner"] == label), {}) for rows in systems]
            ours = [_entry(row, column) for row in rows]
            found.append(Entry(f"{prefix}{label}", column, ours, [published.value(row, column) for row in rows]))
        return [entry for entry in found if _filled(entry.ours)]

    sizes = [name for name in COLUMNS if name.startswith("dofs")]
    errors = [name for order, error in ORDERS.items() for name in (error, order)]
    qualities = ["conservation", "patch_stability", "unmatched_cells", "relative_dofs"]
    counts = by_preconditioner("iterations") + by_preconditioner("condition_preconditioned", "condition_")
    counts += by_preconditioner("inner_iterations", "inner_") + by_preconditioner("eigenvalue_min", "eigenvalue_min_")
    tables = {
        "convergence": Table("Unknowns, errors and orders.", entries([*naming, "h", *sizes, *errors, *qualities])),
        "iterations": Table("Iterations by preconditioner.", entries([*naming, "dofs", "condition"]) + counts),
    }
    if times:
        seconds = by_preconditioner("time_solve")
        tables["times"] = Table("Seconds of set-up and solve by preconditioner.", entries([*naming, "dofs"]) + seconds)
    return tables


def convergence_rows(results: Results) -> list[Row]:
    """One row per system: the converged one with the smallest residual, as its errors owe least to the solver."""

    def doubt(row: Row) -> float:
        residual = row.get("residual")
        return residual if row["status"] == Status.CONVERGED and isinstance(residual, float) else math.inf

    series = [*results.keys, "method"]
    systems = groupby(results.rows, lambda row: select(row, [*series, "level"]))
    return with_orders([min(rows, key=doubt) for _, rows in systems], series)


def format_report(results: Results, published: Published, title: str, *, times: bool = False) -> str:
    """All tables in markdown."""
    return "\n".join(
        [f"# {escape(title)}\n", *(table.section() for table in make_tables(results, published, times=times).values())]
    )


def escape(text: str) -> str:
    """Keep text from being read as markdown. An underscore inside a word is safe as it is."""
    return re.sub(r"[\\|*`<\[\]$&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def _entry(row: Row, column: str) -> Value:
    status, setup, solve = row.get("status"), row.get("time_setup"), row.get("time_solve")
    if column == "time_solve":
        return (
            setup + solve
            if isinstance(setup, float) and isinstance(solve, float) and status == Status.CONVERGED
            else None
        )
    if column != "iterations":
        return row.get(column)
    if status == Status.MAX_ITERATIONS and "iterations" in row:
        return f">{row['iterations']}"
    return row["iterations"] if status == Status.CONVERGED else status


def _cell(column: str, ours: Value, published: Value) -> str:
    text = escape(format_value(column, ours))
    if published is None:
        return text
    theirs = format_value(column, published)
    return f"{text} ({escape(re.sub(r'(?<=[.][0-9]{2})0(?=e)', '', theirs))})".lstrip()


def _first(published: Published, rows: Sequence[Row], column: str) -> Value:
    return next((value for row in rows if (value := published.value(row, column)) is not None), None)


def _filled(values: Sequence[Value]) -> bool:
    return any(value is not None for value in values)

"""The rows of a study, with their convergence orders."""

import math
from collections.abc import Sequence
from itertools import pairwise

from cutprecond.core.files import read_number
from cutprecond.report.columns import COLUMNS, ORDERS, Row, Value, format_value


class Results:
    """Rows in the order of sweep, method, level and preconditioner. `keys` are the swept keys."""

    def __init__(self, keys: Sequence[str], rows: Sequence[Row]) -> None:
        self.keys = list(keys)
        self.rows = with_relative_dofs(with_orders(rows, [*keys, "method", "preconditioner"]), keys)

    @property
    def columns(self) -> list[str]:
        present = {name for row in self.rows for name in row}
        return [*self.keys, *(name for name, column in COLUMNS.items() if column.always or name in present)]

    def identity(self, row: Row) -> tuple[Value, ...]:
        """What tells a row from the others, the same in memory and after a trip through CSV."""
        return select(row, [*self.keys, "method", "level", "preconditioner"])

    def name(self, row: Row) -> str:
        """A row's identity in words."""
        swept = [f"{key}={format_value(key, row[key])}" for key in self.keys]
        return ", ".join([*swept, str(row["method"]), f"level {row['level']}", str(row["preconditioner"])])

    def sorted_like(self, model: Sequence[Row]) -> "Results":
        """The rows by sweep point and method as first met, then by level, then by preconditioner as in `model`."""
        labels = _ranks([*model, *self.rows], ["preconditioner"])
        series = _ranks([*self.rows, *model], [*self.keys, "method"])

        def place(row: Row) -> tuple[Value, ...]:
            return series[select(row, [*self.keys, "method"])], row["level"], labels[select(row, ["preconditioner"])]

        return Results(self.keys, sorted(self.rows, key=place))


def select(row: Row, columns: Sequence[str]) -> tuple[Value, ...]:
    """A row's values as a key for joins, in which 1e3, 1000 and "1000" are equal."""
    return tuple(read_number(value) if isinstance(value := row.get(name), str) else value for name in columns)


def with_orders(rows: Sequence[Row], series: Sequence[str]) -> list[Row]:
    """Copies of the rows, with log(e₀/e)/log(h₀/h) from the last row of their series that has an error."""
    last: dict[tuple[Value, ...], tuple[float, float]] = {}
    ordered = [{name: value for name, value in row.items() if name not in ORDERS} for row in rows]
    for row in ordered:
        for order, column in ORDERS.items():
            error, h, key = row.get(column), row.get("h"), (order, *select(row, series))
            if isinstance(error, int | float) and isinstance(h, int | float) and error > 0:
                if key in last and last[key][1] != h:
                    row[order] = math.log(last[key][0] / error) / math.log(last[key][1] / h)
                last[key] = error, h
    return ordered


def with_relative_dofs(rows: list[Row], keys: Sequence[str]) -> list[Row]:
    """Set each row's unknowns over those with which the last method would reach the same L² error.

    That method's levels are interpolated in logarithms, and not extrapolated.
    """
    points: dict[tuple[Value, ...], list[Row]] = {}
    for row in rows:
        row.pop("relative_dofs", None)
        points.setdefault(select(row, keys), []).append(row)
    for members in points.values():
        last, solved = members[-1]["method"], [row for row in members if row.get("error_l2") and row.get("dofs")]
        by_level = {row["level"]: _logarithms(row) for row in solved if row["method"] == last}
        for row in (row for row in solved if row["method"] != last):
            error, dofs = _logarithms(row)
            for (coarse_error, coarse_dofs), (fine_error, fine_dofs) in pairwise(by_level.values()):
                if coarse_error >= error >= fine_error != coarse_error:
                    share = (coarse_error - error) / (coarse_error - fine_error)
                    row["relative_dofs"] = math.exp(dofs - coarse_dofs - share * (fine_dofs - coarse_dofs))
    return rows


def _logarithms(row: Row) -> tuple[float, float]:
    error, dofs = row["error_l2"], row["dofs"]
    assert isinstance(error, int | float) and isinstance(dofs, int | float)
    return math.log(error), math.log(dofs)


def _ranks(rows: Sequence[Row], columns: Sequence[str]) -> dict[tuple[Value, ...], int]:
    return {key: rank for rank, key in enumerate(dict.fromkeys(select(row, columns) for row in rows))}

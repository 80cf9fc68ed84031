"""Drawing rows as lines."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from cutprecond.report.columns import Row, Value, format_value
from cutprecond.report.results import describe, grouped, ranks, select, varying

_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", ":")


def draw_series(
    axes: Axes, rows: Sequence[Row], x: str, y: str, naming: Sequence[str], order: Sequence[Row] = ()
) -> None:
    """One line for each combination of the `naming` columns. Plots that share an `order` of rows share their styles."""
    naming = varying(order or rows, naming) or naming[-1:]
    places = ranks([*order, *rows], naming)
    numeric = not any(isinstance(row[x], str) for row in rows)
    for members in grouped(rows, naming):
        index = places[select(members[0], naming)]
        along: Any = [number(row[x]) if numeric else plain(format_value(x, row[x])) for row in members]
        axes.plot(along, [number(row[y]) for row in members], **line_style(index, members[0], naming))
    axes.grid(alpha=0.3)


def line_style(index: int, row: Row, naming: Sequence[str]) -> dict[str, Any]:
    return {
        "color": f"C{index % 10}",
        "linestyle": _DASHES[index // 10 % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "fillstyle": "none",
        "label": " " + plain(describe(row, naming)),  # a legend skips labels that start with an underscore
    }


def spans(values: Sequence[Value], ratio: float) -> bool:
    """Whether the values are positive, and differ by more than a factor `ratio`."""
    numbers = [value if isinstance(value, int | float) else 0 for value in values]
    return 0 < ratio * min(numbers) < max(numbers)


def number(value: Value) -> float:
    assert isinstance(value, int | float)
    return value


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")

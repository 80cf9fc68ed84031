"""Plots of errors, iteration counts and spectra."""

import io
import warnings
from collections.abc import Iterator, Sequence

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from cutprecond.core.errors import Status
from cutprecond.report.columns import Row, Value, format_value
from cutprecond.report.results import Results, select
from cutprecond.report.spectra import unpack_spectra
from cutprecond.report.tables import convergence_rows

_MAX_LEGEND = 16
_MAX_SPECTRA = 12
_MARKERS = "os^Dv<>P"


def draw_plots(results: Results, title: str) -> Iterator[tuple[str, bytes]]:
    """The names and PNG images of the plots that have something to show."""
    for name, draw in (("convergence", _convergence), ("iterations", _iterations), ("spectrum", _spectrum)):
        with rc_context({"text.parse_math": True}), warnings.catch_warnings(action="ignore"):
            figure = Figure(figsize=(8, 4), layout="constrained")
            if not draw(figure, results):
                continue
            figure.suptitle(_plain(title), wrap=True)
            lines, labels = figure.axes[0].get_legend_handles_labels()
            if 0 < len(lines) <= _MAX_LEGEND:
                figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=120)
        yield name, image.getvalue()


def _convergence(figure: Figure, results: Results) -> bool:
    rows = [row for row in convergence_rows(results) if row.get("error_l2") and row.get("error_h1")]
    if len({row["level"] for row in rows}) < 2:
        return False
    for axes, column, name in zip(figure.subplots(1, 2), ("l2", "h1"), ("L² error", "H¹ error"), strict=True):
        _draw_series(axes, rows, "h", f"error_{column}", [*results.keys, "method"])
        axes.set(xscale="log", yscale="log", xlabel="h", ylabel=name)
        ends = [row for row in rows if isinstance(row.get(f"order_{column}"), float)]
        if ends and (order := round(_number(ends[-1][f"order_{column}"]))) > 0:
            h, error = _number(ends[-1]["h"]), _number(ends[-1][f"error_{column}"])
            coarse = max(_number(row["h"]) for row in rows)
            axes.plot([h, coarse], [error / 2, error / 2 * (coarse / h) ** order], "--", color="grey", linewidth=1)
            middle = (coarse / h) ** 0.5
            axes.annotate(f" order {order}", (h * middle, error / 2 * middle**order), va="top", color="grey")
    return True


def _iterations(figure: Figure, results: Results) -> bool:
    rows = [row for row in results.rows if row["status"] == Status.CONVERGED and row["iterations"]]
    along = next((name for name in ("level", *results.keys) if len({row[name] for row in rows}) > 1), None)
    if along is None:
        return False
    axes = figure.subplots()
    _draw_series(
        axes, rows, along, "iterations", [name for name in (*results.keys, "method", "preconditioner") if name != along]
    )
    axes.set(xlabel=along, ylabel="iterations")
    if _spans([row["iterations"] for row in rows], 20):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if along == "level":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif _spans([row[along] for row in rows], 50):
        axes.set_xscale("log")
    return True


def _spectrum(figure: Figure, results: Results) -> bool:
    """A line of panels for each solve: the two spectra, the second with its bounds if it has any."""
    rows = [row for row in results.rows if "spectrum" in row][:_MAX_SPECTRA]
    if not rows:
        return False
    figure.set_size_inches(9, 0.6 + 1.7 * len(rows))
    naming = [
        name for name in (*results.keys, "method", "level", "preconditioner") if len({row[name] for row in rows}) > 1
    ]
    for row, panels in zip(rows, figure.subplots(len(rows), 2, squeeze=False), strict=True):
        for axes, (matrix, real, imaginary) in zip(panels, unpack_spectra(row), strict=True):
            axes.plot(real, imaginary, ".", markersize=3)
            axes.set_title(", ".join(filter(None, [matrix, _describe(row, naming)])), fontsize="small")
            height = 1.15 * max(*map(abs, imaginary), _number(row.get("bound_radius", 0)) * (axes is panels[1]), 0.1)
            axes.set_ylim(-height, height)
        if "bound_radius" in row:
            panels[1].add_patch(Circle((1, 0), _number(row["bound_radius"]), fill=False, color="grey", linestyle="--"))
            panels[1].plot(
                [_number(row["bound_lower"]), _number(row["bound_upper"])], [0, 0], "|", color="C1", markersize=14
            )
    figure.supxlabel("real part", fontsize="medium")
    figure.supylabel("imaginary part", fontsize="medium")
    return True


def _describe(row: Row, naming: Sequence[str]) -> str:
    words = (
        f"{name.split('.')[-1]} = " * ("." in name or name == "level") + format_value(name, row[name])
        for name in naming
    )
    return _plain(", ".join(words))


def _draw_series(axes: Axes, rows: Sequence[Row], x: str, y: str, naming: Sequence[str]) -> None:
    """One line for each combination of the `naming` columns."""
    naming = [name for name in naming if len({row[name] for row in rows}) > 1] or naming[-1:]
    numeric = not any(isinstance(row[x], str) for row in rows)
    series: dict[tuple[Value, ...], list[Row]] = {}
    for row in rows:
        series.setdefault(select(row, naming), []).append(row)
    for number, members in enumerate(series.values()):
        along = [_number(row[x]) if numeric else _plain(format_value(x, row[x])) for row in members]
        style = {
            "marker": _MARKERS[number % len(_MARKERS)],
            "fillstyle": "none",
            "label": " " + _describe(members[0], naming),
        }
        axes.plot(along, [_number(row[y]) for row in members], **style)  # type: ignore[arg-type]
    axes.grid(alpha=0.3)


def _spans(values: Sequence[Value], ratio: float) -> bool:
    """Whether the values are positive, and differ by more than a factor `ratio`."""
    numbers = [value if isinstance(value, int | float) else 0 for value in values]
    return 0 < ratio * min(numbers) < max(numbers)


def _number(value: Value) -> float:
    assert isinstance(value, int | float)
    return value


def _plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")

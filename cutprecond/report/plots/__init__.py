"""The pictures of a study, as PNG images."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib import rc_context
from matplotlib.figure import Figure

from cutprecond.report.plots import accuracy, panels, solves
from cutprecond.report.plots.series import plain
from cutprecond.report.results import Results
from cutprecond.report.views import View

_MAX_LEGEND = 20


def draw_plots(results: Results, views: Sequence[View], title: str) -> Iterator[tuple[str, bytes]]:
    """The names and images of the plots that have something to show."""
    plots: dict[str, Callable[[Figure], bool]] = {
        "convergence": partial(accuracy.convergence, results),
        "efficiency": partial(accuracy.efficiency, results),
        "iterations": partial(solves.iterations, results),
        "residuals": partial(solves.residuals, results),
        "spectrum": partial(solves.spectrum, results),
    }
    plots |= {kind: partial(panels.draw, kind, views) for kind in panels.KINDS}
    for name, draw in plots.items():
        with rc_context({"text.parse_math": True}), warnings.catch_warnings(action="ignore"):
            figure = Figure(figsize=(9, 4), layout="constrained")
            if not draw(figure):
                continue
            figure.suptitle(plain(title), wrap=True)
            lines, labels = figure.axes[0].get_legend_handles_labels()
            if 0 < len(lines) <= _MAX_LEGEND:
                figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=120)
        yield name, image.getvalue()

"""How time and memory grow with the level, for each method with its default preconditioner.

The time is that of the stages in `results.csv`, since a process's start-up would flatter the growth.
Run it on an idle machine. It fails if a case passes its limits.
"""

import argparse
import math
import sys
from pathlib import Path
from typing import NamedTuple

from processes import run_spec, stage_seconds
from tabulate import tabulate

CONFIGS = Path(__file__).resolve().parent.parent / "configs"
PLAIN = ["preconditioner=null", "measure=null", "solver=null", "published=null", "output.plots=false"]


class Case(NamedTuple):
    spec: str
    settings: list[str]
    levels: list[int]
    growth: float  # the limit on the time from one of these levels to the next
    gigabytes: float = 4
    memory_growth: float = math.inf


def ball(cell: str, degree: int, cells: int) -> list[str]:
    """The settings for `cutfem` alone, on one variant of the spec `default_solvers`."""
    method = f"method={{type: cutfem, cell: {cell}, degree: {degree}}}"
    return [method, "degree=1", "shift=0.037", "problem.coefficient.inside=1e6", f"refinement.cells={cells}"]


CASES = {
    "cutfem-3d-2": Case("default_solvers", ball("simplex", 2, 24), [0, 1, 2], growth=9, gigabytes=8, memory_growth=9),
    "cutfem-3d-3": Case("default_solvers", ball("simplex", 3, 16), [0, 1], growth=9, memory_growth=9),
    "cutfem-box-2": Case("default_solvers", ball("box", 2, 16), [0, 1], growth=9, memory_growth=9),
    "cutfem-box-3": Case("default_solvers", ball("box", 3, 8), [0, 1], growth=9, gigabytes=8, memory_growth=9),
    "eifem": Case("jo_kwak_lee_errors", ["method=eifem", "beta_in=1000"], [3, 5], growth=20),
    "rda-2d-1": Case("li_circle", ["method.degree=1"], [3, 4, 5], growth=5),
    "rda-2d-4": Case("li_circle", ["method.degree=4"], [3, 4, 5], growth=5),
    "rda-3d-3": Case("li_sphere", ["method.degree=3"], [1, 2], growth=12),
    "cutdg-2d-2": Case("li_circle", ["method.type=cutdg", "method.degree=2"], [2, 3, 4], growth=5),
    "immersed": Case("benzi_poisson_circle", [], [5, 6, 7], growth=5),
    "stokes": Case("benzi_stokes_2d", [], [4, 5, 6], growth=5),
    "stokes-3d": Case("benzi_stokes_sphere", [], [2, 3], growth=9),
}


def run_case(name: str, threads: int, repeats: int) -> tuple[list[list[object]], bool]:
    """A line for each level, and whether all are within the limits."""
    case = CASES[name]
    lines = []
    within = True
    before = gigabytes_before = None
    spec, settings = CONFIGS / f"{case.spec}.yaml", PLAIN + case.settings
    run_spec(spec, settings, 0, threads)  # warms the kernel cache
    for level in case.levels:
        runs = []
        for _ in range(repeats):
            process, (row,) = run_spec(spec, settings, level, threads)
            runs.append((stage_seconds(row), process))
        seconds, process = sorted(runs)[repeats // 2]
        growth = seconds / before if before else None
        within &= (growth or 0) <= case.growth and process.gigabytes <= case.gigabytes
        within &= process.gigabytes <= case.memory_growth * (gigabytes_before or math.inf)
        gigabytes_before = process.gigabytes
        lines.append([name, level, row["dofs"], row["iterations"], seconds, growth, process.seconds, process.gigabytes])
        before = seconds
    return lines, within


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each level, of which the median counts")
    arguments = parser.parse_args()

    results = {name: run_case(name, arguments.threads, arguments.repeats) for name in arguments.cases}
    headings = ["case", "level", "unknowns", "steps", "s", "× line before", "process s", "GB"]
    print(tabulate([line for lines, _ in results.values() for line in lines], headings, "pipe", floatfmt=".3g"))
    if beyond := [name for name, (_, within) in results.items() if not within]:
        print(f"past the limits on growth or memory: {', '.join(beyond)}", file=sys.stderr)
    return 1 if beyond else 0


if __name__ == "__main__":
    sys.exit(main())

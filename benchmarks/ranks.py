"""The backend petsc on 1, 2 and 4 ranks, beside a serial run, as whole processes with one thread each.

It fails if the errors differ, or if a rank among four needs too much of one rank's memory.
"""

import argparse
import math
import sys
from pathlib import Path

from processes import run_spec
from tabulate import tabulate

HERE = Path(__file__).resolve().parent
CASES = {
    "cutfem": (HERE / "interface_3d.yaml", 5),
    "poisson": (HERE / "immersed_2d.yaml", 6),
    "stokes": (HERE / "stokes_3d.yaml", 2),
}
TIGHT = "solver.tolerance=1e-10"  # so that the iteration does not show in the errors
MOST_MEMORY, FROM_UNKNOWNS = 0.45, 2_000_000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    lines, holds = [], True
    for name in parser.parse_args().cases:
        spec, level = CASES[name]
        run_spec(spec, [], 1, 1)  # warms the kernel cache
        measured = {0: run_spec(spec, [TIGHT], level, 1)}
        for ranks in (1, 2, 4):
            measured[ranks] = run_spec(
                spec, [TIGHT, "solver.backend=petsc"], level, 1, launcher=["mpiexec", "-n", str(ranks)]
            )
        for ranks, (process, (row,)) in measured.items():
            share = process.gigabytes / measured[1][0].gigabytes
            errors = [(float(row[key]), float(measured[0][1][0][key])) for key in ("error_l2", "error_h1")]
            holds &= all(math.isclose(*pair, rel_tol=5e-5) for pair in errors)
            holds &= ranks < 4 or int(row["dofs"]) < FROM_UNKNOWNS or share <= MOST_MEMORY
            line = {"case": name, "unknowns": row["dofs"], "ranks": ranks or "native", "steps": row["iterations"]}
            line |= {"L² error": f"{errors[0][0]:.5e}", "seconds": f"{process.seconds:.1f}"}
            lines.append(line | {"GB a rank": f"{process.gigabytes:.2f}", "of one rank's": f"{share:.0%}"})
    print(tabulate(lines, "keys", "pipe", disable_numparse=True))
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())

"""cutprecond beside ngsxfem, as whole processes on the same problem, threads and tolerance.

Both solve the interface problem of Gross and Reusken on a Kuhn grid by CG with side-wise multigrid,
and measure its errors. Run it on an idle machine, and trust the ratios more than the seconds.
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

from processes import CUTPRECOND, Measurement, measure, run_spec
from tabulate import tabulate

HERE = Path(__file__).resolve().parent
ERRORS_AGREE = 0.01
CURVED_ERRORS_AGREE = 1.2  # from degree 2 on, ngsxfem bends the mesh, and cutprecond integrates on the true interface


class Case(NamedTuple):
    dim: int
    level: int
    degree: int = 1
    with_peer: bool = True


CASES = {
    "2d-8": Case(2, 8),
    "2d-6-p2": Case(2, 6, degree=2),
    "3d-5": Case(3, 5),
    "3d-6": Case(3, 6, with_peer=False),
}


def ours(case: Case, threads: int, repeats: int) -> list[tuple[Measurement, dict[str, str]]]:
    spec, settings = HERE / f"interface_{case.dim}d.yaml", [f"method.degree={case.degree}"]
    runs = [run_spec(spec, settings, case.level, threads) for _ in range(repeats)]
    return [(measurement, row) for measurement, (row,) in runs]


def peer(case: Case, threads: int) -> tuple[Measurement, dict[str, float]]:
    options = f"--dim {case.dim} --level {case.level} --threads {threads} --average harmonic --penalty harmonic"
    options += f" --degree {case.degree} --gamma {10 * case.degree**2}"
    measurement = measure([sys.executable, str(HERE / "ngsxfem_cutfem.py"), *options.split()])
    return measurement, json.loads(measurement.output)


def start_up(repeats: int) -> list[tuple[str, float]]:
    with tempfile.TemporaryDirectory() as out:
        tiny = [*CUTPRECOND, "run", str(HERE / "interface_2d.yaml"), "--quiet", "--out", out, "--levels", "0..2"]
        measure(tiny)
        commands = {"--help": [*CUTPRECOND, "--help"], "a study of three small levels": tiny}
        return [(name, measure(command, repeats).seconds) for name, command in commands.items()]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="dimension and level")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="runs of cutprecond before and after ngsxfem's")
    arguments = parser.parse_args()

    if any(CASES[name].with_peer for name in arguments.cases):
        peer(Case(2, 0), arguments.threads)  # reads its libraries from the disk
    print(tabulate(start_up(arguments.repeats), ["command", "seconds"], "pipe", floatfmt=".2f"), end="\n\n", flush=True)
    lines, seconds, agree = [], {}, True
    for name in arguments.cases:
        case = CASES[name]
        runs = ours(case, arguments.threads, 1 + arguments.repeats)[1:]  # the first warms the kernel cache
        if case.with_peer:
            theirs, result = peer(case, arguments.threads)
            runs += ours(case, arguments.threads, arguments.repeats)  # a machine's speed drifts
        mine, row = sorted(runs, key=lambda run: run[0].seconds)[len(runs) // 2]
        seconds[case.dim, case.degree, case.level] = mine.seconds
        line = {
            "case": name,
            "unknowns": row["dofs"],
            "steps": row["iterations"],
            "s": mine.seconds,
            "GB": mine.gigabytes,
        }
        if before := seconds.get((case.dim, case.degree, case.level - 1)):
            line["× level before"] = mine.seconds / before
        if case.with_peer:
            solving = median(float(row["time_setup"]) + float(row["time_solve"]) for _, row in runs)
            ratios = [float(row[a]) / result[b] for a, b in (("error_l2", "l2"), ("error_h1", "h1_semi"))]
            if case.degree == 1:
                agree &= all(math.isclose(ratio, 1, abs_tol=ERRORS_AGREE) for ratio in ratios)
                agree &= (int(row["dofs_bulk"]), int(row["dofs_band"])) == (result["N0"], result["N1"])
            else:
                agree &= max(ratios) <= CURVED_ERRORS_AGREE
            line |= {"ngsxfem s": theirs.seconds, "ngsxfem GB": theirs.gigabytes}
            line |= {
                "speed-up": theirs.seconds / mine.seconds,
                "memory": mine.gigabytes / theirs.gigabytes,
                "set-up and solve s": solving,
                "their speed-up": (result["setup_s"] + result["solve_s"]) / solving,
                "L² ratio": f"{ratios[0]:.4f}",
                "H¹ ratio": f"{ratios[1]:.4f}",
            }
        lines.append({key: f"{value:.3g}" if isinstance(value, float) else value for key, value in line.items()})
    print(tabulate(lines, "keys", "pipe", disable_numparse=True))
    if not agree:
        print("the unknowns or the errors differ from ngsxfem's", file=sys.stderr)
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())

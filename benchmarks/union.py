"""A union of 1,000 discs beside one of 100, at degree 2 and with equally many cells across a disc.

The time is that of the stages in `results.csv`. It fails if that grows much faster than the number of discs.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from processes import run_spec, stage_seconds
from tabulate import tabulate

CELLS_PER_DISC = 16
MOST_GROWTH = 12


def study(columns: int, rows: int) -> dict[str, object]:
    """One disc in each unit square, of a random size and at a random place in it."""
    random = np.random.default_rng(0)
    discs = []
    for square in np.ndindex(columns, rows):
        radius = random.uniform(0.25, 0.45)
        centre = square + random.uniform(radius, 1 - radius, 2)
        discs.append({"type": "circle", "center": centre.tolist(), "radius": radius})
    return {
        "geometry": {"box": [[0, columns], [0, rows]], "shape": discs},
        "problem": {"type": "interface", "coefficient": {"inside": 100}, "boundary": "x"},
        "method": {"type": "cutfem", "degree": 2},
        "refinement": {"cells": [CELLS_PER_DISC * columns, CELLS_PER_DISC * rows]},
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each union, of which the median counts")
    arguments = parser.parse_args()

    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for counts in ((10, 10), (40, 25)):
            spec = Path(folder, "study.yaml")
            spec.write_text(yaml.safe_dump(study(*counts)))
            rows = [run_spec(spec, [], 0, arguments.threads)[1][0] for _ in range(arguments.repeats)]
            row = sorted(rows, key=stage_seconds)[arguments.repeats // 2]
            lines.append([math.prod(counts), row["dofs"], row["iterations"], row["time_assembly"], stage_seconds(row)])
    print(tabulate(lines, ["discs", "unknowns", "steps", "assembly s", "s"], "pipe", floatfmt=".3g"))
    growth = lines[1][-1] / lines[0][-1]
    print(f"\nten times the discs take {growth:.1f} times as long")
    return 0 if growth <= MOST_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())

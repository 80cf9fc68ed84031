"""Measuring whole processes."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

CUTPRECOND = [sys.executable, "-m", "cutprecond"]


class Measurement(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def measure(command: list[str], repeats: int = 1) -> Measurement:
    """The median run of a command by wall time, with the peak resident memory of its largest process."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit(f"failed: {' '.join(command)}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        runs.append(Measurement(time.perf_counter() - start, peak / 1e9, output))
    return sorted(runs)[repeats // 2]


def stage_seconds(row: dict[str, str]) -> float:
    """The time of a row's stages, which leaves out the start of its process."""
    return sum(float(value or 0) for column, value in row.items() if column.startswith("time_"))


def run_spec(
    spec: Path, settings: Sequence[str], level: int, threads: int, repeats: int = 1, launcher: Sequence[str] = ()
) -> tuple[Measurement, list[dict[str, str]]]:
    """One level of a spec, and its rows."""
    with tempfile.TemporaryDirectory() as out:
        command = [*launcher, *CUTPRECOND, "run", str(spec), "--quiet", "--out", out, "--threads", str(threads)]
        command += ["--levels", str(level), *(word for setting in settings for word in ("--set", setting))]
        measurement = measure(command, repeats)
        with Path(out, spec.stem, "results.csv").open() as file:
            return measurement, list(csv.DictReader(file))

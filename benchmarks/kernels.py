"""The solver's hot kernels on the 3D interface problem, beside a triad on the same machine.

A kernel's bytes are those that it must read and write once. The kernels take turns, and the median counts.
"""

import argparse
import statistics
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from tabulate import tabulate

from cutprecond.core.threads import using_threads
from cutprecond.solvers.inverse import best_cycle
from cutprecond.solvers.kernels.gauss_seidel import GaussSeidel
from cutprecond.solvers.kernels.matrix_vector import add_product, multiply
from cutprecond.solvers.kernels.vectors import dot, update
from cutprecond.study.loading import load_study

SPEC = Path(__file__).resolve().parent / "interface_3d.yaml"
TRIAD = "triad, y ← ay + bx"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=5)
    case = load_study(SPEC, [], parser.parse_args().level).cases[0]
    system = case.method.discretise(case.domain({}), case.variant.spec.problem).system
    stencils, csr, level = system.stored, system.matrix, best_cycle(system).levels[0]
    x, y, coarse = system.rhs, np.ones(system.size), np.ones(level.prolongation.shape[1])
    large, other, vector = np.ones(20_000_000), np.ones(20_000_000), x.nbytes
    table, plain, sweeps = 12 * len(stencils.entries), 12 * csr.nnz + vector // 2, GaussSeidel(csr)
    smoother = GaussSeidel(stencils)
    kernels = {
        TRIAD: (lambda: update(large, 0.5, 1.0, other), 3 * large.nbytes),
        "product, stencils": (lambda: multiply(stencils, x, y), table + 2 * vector),
        "product, CSR": (lambda: multiply(csr, x, y), plain + 2 * vector),
        "product, SciPy": (lambda: csr @ x, plain + 2 * vector),
        "Gauss–Seidel, stencils": (lambda: smoother.forward(y, x), table + 3 * vector),
        "Gauss–Seidel, CSR": (lambda: sweeps.forward(y, x), plain + 4 * vector),
        "restriction": (lambda: multiply(level.restriction, x, coarse), vector + coarse.nbytes),
        "prolongation": (lambda: add_product(level.prolongation, coarse, y), 2 * vector + coarse.nbytes),
        "dot product": (lambda: dot(x, y), 2 * vector),
    }
    seconds = defaultdict(list)
    for threads in (1, 2) * 11:
        with using_threads(threads):
            for name, (kernel, _) in kernels.items():
                start = time.perf_counter()
                kernel()
                seconds[name, threads].append(time.perf_counter() - start)
    median = {key: statistics.median(times) for key, times in seconds.items()}
    speed = {name: size / median[name, 2] / 1e9 for name, (_, size) in kernels.items()}
    lines = [
        (
            name,
            1e3 * median[name, 2],
            speed[name],
            f"{speed[name] / speed[TRIAD]:.0%}",
            median[name, 1] / median[name, 2],
        )
        for name in kernels
    ]
    print(tabulate(lines, ["kernel", "ms", "GB/s", "of the triad", "gain from two threads"], "pipe", floatfmt=".1f"))


if __name__ == "__main__":
    main()

"""Small specs, and ways to run them."""

import subprocess
import sys
from pathlib import Path

import yaml

import cutprecond
from cutprecond.problem.field import Field
from cutprecond.problem.formula import Scope
from cutprecond.study.loading import load_study

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
SQUARE = CONFIGS / "meshes" / "square.msh"
CIRCLE = "sqrt(x^2 + y^2) - 0.6"
SPHERE = "sqrt(x^2 + y^2 + z^2) - 0.6"
SMOOTH = {"inside": "sin(2*x)*cos(y) + 1", "outside": "exp(x - y/2)"}


def field(text):
    return Field([Scope().parse(text)], ("geometry", "level_set"))


def spec(level_set=CIRCLE, *, box=(-1, 1), dim=2, cells=8, levels=0, problem=None, **sections):
    """An interface problem with a smooth solution, unless told otherwise."""
    return {
        "geometry": {"box": [list(box)] * dim, "level_set": level_set},
        "problem": problem or {"type": "interface", "coefficient": {"inside": 10, "outside": 1}, "exact": SMOOTH},
        "refinement": {"cells": cells, "levels": levels},
        "output": {"plots": False},
        **sections,
    }


def solve(*args, **kwargs):
    """The rows of `spec(...)`, which must all converge."""
    rows = cutprecond.run(spec(*args, **kwargs))
    assert list(rows.status) == ["converged"] * len(rows), list(rows.message)
    return rows


def discretise(data):
    case = load_study(data).cases[0]
    mesh, loaded = case.variant.meshes.build(case.level), case.variant.spec
    return case.method.discretise(
        mesh, Field([loaded.geometry.level_set.expression], ()), loaded.problem.data(mesh.dim)
    )


def write_spec(data, name="study.yaml"):
    Path(name).write_text(yaml.safe_dump(data, sort_keys=False))
    return name


def start(*arguments, **options):
    """The command line in a process of its own."""
    command = [sys.executable, "-m", "cutprecond", *map(str, arguments)]
    return subprocess.Popen(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


def without_timings(rows):
    return rows.drop(columns=[name for name in rows.columns if name.startswith("time_")]).reset_index(drop=True)

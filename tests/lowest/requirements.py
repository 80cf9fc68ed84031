"""Print the project's requirements, each pinned to the lowest version that pyproject.toml allows.

`make test-lowest` installs what this prints. It runs before anything is installed, on the standard library alone.
"""

import tomllib
from pathlib import Path

LEFT_OUT = {"dev", "bench", "mpi"}
"""Extras for the project's own tools, and for PETSc, whose petsc4py must have the version of the installed library."""


def lowest(requirement):
    """The requirement with its lower bound as the exact version. An upper bound or a marker stays as it is."""
    if ">=" not in requirement.partition(";")[0]:
        raise SystemExit(f"pyproject.toml: give `{requirement}` a lower bound, with >=")
    return requirement.replace(">=", "==", 1)


if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra, more in project["optional-dependencies"].items():
        if extra not in LEFT_OUT:
            requirements += more
    print("\n".join(map(lowest, requirements)))

"""A few specs that between them use every method, library and picture.

`make test-lowest` runs these on the lowest versions that pyproject.toml allows. The counts are the stored references'.
"""

import re
from pathlib import Path

import pytest
from distributed import LocalCluster
from matplotlib.image import imread

from support import CONFIGS, ROOT

CHECKED = {
    "method_comparison": "0..1",  # cutfem, eifem, rda and cutdg
    "gross_reusken_2d": "0..2",  # a Gmsh mesh, block preconditioners and condition numbers
    "jo_kwak_lee_iterations": "1",  # algebraic multigrid
    "benzi_poisson_circle": "0..1",  # multiplier, for Poisson
    "benzi_stokes_2d": "0",  # multiplier, for Stokes
    "stl_part": "0",  # a surface in 3D
    "segmented_image": "0",
}
PICTURES = {
    "method_comparison": {"convergence", "efficiency", "iterations", "residuals", "solution", "mesh", "sparsity"},
    "stl_part": {"solution"},
    "benzi_spectrum_poisson": {"spectrum"},
}


def assert_agrees(cli, name, *options):
    result = cli("check", CONFIGS / f"{name}.yaml", "--quiet", "--reference", ROOT / "results/reference", *options)
    assert result.exit_code == 0, result.output
    assert re.search(r"all [1-9]\d* rows agree", result.stdout)


def test_every_shipped_spec_is_accepted(cli):
    specs = sorted(CONFIGS.glob("*.yaml"))
    result = cli("run", *specs, "--dry-run")
    assert (result.exit_code, result.stdout.count(" solves.")) == (0, len(specs)), result.stderr


@pytest.mark.parametrize("name", CHECKED)
def test_the_counts_are_those_of_the_reference(cli, name):
    assert_agrees(cli, name, "--levels", CHECKED[name])


def test_a_cluster_gives_the_same_counts(cli):
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        assert_agrees(cli, "circle", "--levels", "0..1", "--scheduler", cluster.scheduler_address)


@pytest.mark.parametrize("name", PICTURES)
def test_pictures_and_files_are_written_and_the_report_is_rebuilt(cli, name):
    levels = "0" if "spectrum" in PICTURES[name] else "0..1"  # all eigenvalues of level 1 take minutes
    settings = ["--set", "output.vtk=true", "--set", "output.matrices=true"]
    result = cli("run", CONFIGS / f"{name}.yaml", "--quiet", "--levels", levels, *settings)
    assert result.exit_code == 0, result.output
    folder = Path("results", name)
    assert list(folder.glob("vtk/*.vtu")) and list(folder.glob("matrices/*/*"))
    for picture in PICTURES[name]:
        (folder / f"{picture}.png").unlink()
    assert cli("report", folder).exit_code == 0
    for picture in PICTURES[name]:
        assert imread(folder / f"{picture}.png")[..., :3].std() > 0.02, f"{picture} is blank"

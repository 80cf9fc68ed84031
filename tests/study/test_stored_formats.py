"""What was stored in a released format still opens. The stored views are thinned to 40 × 40 pixels."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cutprecond
from support import ROOT


@pytest.fixture(params=["format_1"])
def stored(request, cli):
    """The result folder, in a working folder that also holds its spec and its reference."""
    shutil.copytree(ROOT / "tests/data" / request.param, ".", dirs_exist_ok=True)
    return Path("results/study")


def test_a_result_folder_gives_its_tables_and_pictures(cli, stored):
    result = cli("report", stored)
    assert (result.exit_code, result.stderr.count("left out")) == (0, 0)
    rows = pd.read_csv(stored / "results.csv").query("preconditioner == 'sgs'")
    assert list(pd.read_csv(stored / "iterations.csv").sgs) == list(rows.iterations)
    assert {"solution.png", "residuals.png"} <= {path.name for path in stored.iterdir()}


def test_a_resolved_spec_gives_its_rows(stored):
    rows = cutprecond.run(json.loads((stored / "run.json").read_text())["spec"])
    before = pd.read_csv(stored / "results.csv")
    assert set(before.columns) <= set(rows.columns)
    assert list(rows.error_l2) == pytest.approx(list(before.error_l2), rel=1e-3)


def test_a_journal_keeps_its_lines(cli, stored):
    before = (stored / "journal.jsonl").read_bytes()
    assert cli("run", "study.yaml", "--resume", "--set", "output.plots=false").exit_code == 0
    assert (stored / "journal.jsonl").read_bytes().startswith(before)


def test_a_reference_is_compared(cli, stored):
    check = ["check", "study.yaml", "--levels", "0..1", "--set", "check.tolerances.iterations=any"]
    assert cli(*check).exit_code == 0
    assert cli(*check, "--set", "problem.exact.outside=cos(2*x)").exit_code == 1

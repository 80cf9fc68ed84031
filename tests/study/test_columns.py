"""A component declares its own result columns, and none is dropped in silence."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import pandas as pd
import pytest

import cutprecond
from cutprecond.core import columns
from cutprecond.methods import METHODS
from cutprecond.methods.cutfem import CutFem
from support import spec, write_spec


@pytest.fixture
def register(monkeypatch):
    """Registers a method `own`, whose rows have an `error_half`. All is forgotten after the test."""
    monkeypatch.setattr(METHODS, "_classes", dict(METHODS._classes))
    before = [(table, dict(table)) for table in (columns.COLUMNS, columns.ORDERS)]

    def register(declared):
        @METHODS.register("own")
        class Own(CutFem):
            result_columns: ClassVar = declared

            def discretise(self, domain, problem):
                found = super().discretise(domain, problem)
                return replace(found, measure=lambda x: {"error_half": found.measure(x)["error_l2"] / 2})

    yield register
    for table, content in before:
        table.clear()
        table.update(content)


def test_a_declared_error_is_stored_shown_and_checked(cli, register):
    register({"error_half": columns.ERROR})
    name = write_spec(spec(levels="1..2", method="own"))
    assert "order_half" in cli("run", name).stdout
    assert pd.read_csv("results/study/results.csv").order_half[1] == pytest.approx(2, abs=0.15)
    assert cli("check", "--update", name).exit_code == 0
    assert "error_half moved" in cli("check", name, "--set", "method.ghost=1").output


def test_an_undeclared_column_fails_its_row(register):
    register({})
    row = cutprecond.run(spec(method="own")).iloc[0]
    assert row.status == "failed"
    assert "`error_half` is in no `result_columns`" in row.message


def test_two_declarations_must_agree(register):
    with pytest.raises(ValueError, match="`volume` is declared in two ways"):
        register({"volume": columns.CONDITION})


def test_report_keeps_a_column_that_it_does_not_know(cli):
    cli("run", write_spec(spec(levels="0..1")))
    stored = Path("results/study/results.csv")
    pd.read_csv(stored).assign(heat_flow=[1.5, 2.5]).to_csv(stored, index=False)
    shutil.copytree("results/study", "results/copy")
    assert cli("report", "results/study", "results/copy", "--out", "both").exit_code == 0
    assert list(pd.read_csv("both/results.csv").heat_flow) == [1.5, 1.5, 2.5, 2.5]

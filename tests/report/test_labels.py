"""Every row survives the trip through CSV files, whatever its text."""

import csv
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutprecond.report.csv_files import format_csv, read_csv
from support import spec, write_spec

FOLDER = Path("results/study")
REFERENCE = Path("results/reference/study.csv")
LABELS = {
    "comments": ["#2 ghost", '"#quoted"', "sep=;", "a\n# b"],
    "line ends": ["a\nb", "a\r\nb", "a\rb", "a\n\nb", "ab"],
    "missing": ["NA", "None", "nan", "null"],
    "numbers": ["1", "1.0", "007", "7", "1.00"],
    "formulas": ["=1", "'=1", "'a", "-", "@"],
    "blanks": [" ", "  ", "a", " a", "a ", "a\u00a0", "a\u200b", "\t"],
    "delimiters": [",", ";;;", '"', 'a,"b'],
}


def names(path, column):
    """Read with the standard library alone, and without the apostrophe that guards a formula."""
    with path.open(newline="", encoding="utf-8") as file:
        cells = [row[column] for row in csv.DictReader(file)]
    return [cell[1:] if cell.lstrip("'").startswith(("=", "-", "@")) else cell for cell in cells]


def labelled(place, labels):
    """The column that holds the labels, and the sections of a spec that put them there."""
    if place == "sweep":
        return "preconditioner.label", {"preconditioner": "sgs", "sweep": {"preconditioner.label": labels}}
    return place, {place: [{"type": "cutfem" if place == "method" else "sgs", "label": label} for label in labels]}


@pytest.mark.parametrize("place", ["method", "preconditioner", "sweep"])
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_every_row_survives_every_command(cli, place, labels):
    column, sections = labelled(place, labels)
    write_spec(spec(cells=6, levels="0..1", **sections))
    expected = sorted(2 * labels)

    cli("run", "study.yaml")
    table = (FOLDER / "iterations.csv").read_bytes()
    run = cli("run", "study.yaml", "--resume")
    assert f"the journal has {len(expected)} of {len(expected)} rows" in run.stderr
    assert sorted(names(FOLDER / "results.csv", column)) == expected
    assert len(names(FOLDER / "iterations.csv", "level")) == (2 if place == "preconditioner" else len(expected))

    with pytest.MonkeyPatch.context() as patch:
        drawn = []
        patch.setattr("cutprecond.report.plots.draw_plots", lambda results, *_: drawn.extend(results.rows) or {})
        assert cli("report", FOLDER).stdout == run.stdout
    assert (FOLDER / "iterations.csv").read_bytes() == table
    assert [len(row["history"].split()) for row in drawn] == [row["iterations"] + 1 for row in drawn]

    assert cli("check", "study.yaml", "--update").exit_code == 0
    assert cli("check", "study.yaml", "--update", "--levels", "1").exit_code == 0
    assert sorted(names(REFERENCE, column)) == expected
    assert f"all {len(expected)} rows agree" in cli("check", "study.yaml").stdout


@given(st.lists(st.tuples(*[st.text(st.sampled_from("#,;\"'=- \t\r\n\0\u00a0\ufeffa01."), min_size=1)] * 3)))
def test_any_text_is_read_back_as_it_was_written(tmp_path_factory, texts):
    columns = ["problem.source", "method", "level", "message"]
    rows = [dict(zip(columns, (swept, label, 0, message), strict=True)) for swept, label, message in texts]
    path = tmp_path_factory.getbasetemp() / "any_text.csv"
    path.write_bytes(format_csv(columns, rows).encode())
    assert [row | {"problem.source": str(row["problem.source"])} for row in read_csv(path)[1]] == rows


def test_a_long_swept_value(tmp_path):
    rows = [{"geometry.shape": "[" + "0.123, " * 30_000 + "]", "level": 0}]
    (tmp_path / "a.csv").write_text(format_csv(list(rows[0]), rows))
    assert read_csv(tmp_path / "a.csv")[1] == rows


def test_a_reference_with_comments_and_an_unquoted_hash(cli):
    write_spec(spec(method=[{"label": "base"}, {"label": "#2 ghost", "ghost": 0.2}]))
    cli("check", "study.yaml", "--update")
    header, *lines = REFERENCE.read_text().replace('"', "").splitlines()
    REFERENCE.write_text("\n".join(["# Ours", header, '# of a 5" disc, "soft', *lines]))
    assert "all 2 rows agree" in cli("check", "study.yaml").stdout


def test_a_reference_is_matched_however_it_spells_a_number(cli):
    write_spec(spec(sweep={"problem.coefficient.inside": [1e-6, 1000]}))
    cli("check", "study.yaml", "--update")
    REFERENCE.write_text(REFERENCE.read_text().replace("\n1e-06,", "\n1.00E-06,").replace("\n1000,", "\n1000.0,"))
    assert "all 2 rows agree" in cli("check", "study.yaml").stdout
    cli("check", "study.yaml", "--update")
    assert names(REFERENCE, "problem.coefficient.inside") == ["1e-06", "1000"]


def test_an_update_of_one_value_keeps_its_lookalike(cli):
    write_spec(spec(preconditioner="sgs", sweep={"preconditioner.label": ["007", "7"]}))
    cli("check", "study.yaml", "--update")
    cli("check", "study.yaml", "--update", "--set", "preconditioner.label='7'")
    assert names(REFERENCE, "preconditioner.label") == ["007", "7"]


def test_a_label_that_is_also_a_heading_overwrites_no_column(cli):
    Path("paper.csv").write_text("preconditioner,iterations\nsgs,1234\n")
    cli(
        "run",
        write_spec(spec(preconditioner=["sgs", {"type": "sgs", "label": "sgs_published"}], published="paper.csv")),
    )
    header, line = (FOLDER / "iterations.csv").read_text().splitlines()
    assert header.split(",")[3:] == ["sgs", "sgs_published", "sgs_published"]
    assert line.split(",")[4] == "1234"

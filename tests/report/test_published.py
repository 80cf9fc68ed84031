"""A published value is shown beside ours, or a message says why not."""

from pathlib import Path

import pytest

from support import CONFIGS, spec, write_spec


@pytest.fixture
def run(cli):
    def with_published(text, *options, labels=("sgs",)):
        Path("paper.csv").write_text(text, encoding="utf-8")
        data = spec(
            "sqrt(x^2 + y^2) - r",
            parameters={"r": 0.6},
            sweep={"r": [0.5, 0.6]},
            preconditioner=[{"type": "sgs", "label": label} for label in labels],
            published="paper.csv",
        )
        result = cli("run", write_spec(data), *options)
        assert result.exit_code == 0
        return result

    return with_published


@pytest.mark.parametrize(
    "text",
    [
        "parameters.r,preconditioner,iterations\n0.5,SGS,1234\n",
        "r,preconditioner,iterations\n0.50,sgs,1234\n",
        "r,preconditioner,iterations\n0.5,ＳＧＳ,1234\n",
        "R, Preconditioner ,ITERATIONS\n5e-1, Sgs ,1234\n",
        "parameters.r,iterations,Remarks\n0.5,1234,from Table 2\n",
        'parameters.r,iterations,Remarks\n0.5,1234,"two\n# lines"\n',
        "parameters.r,iterations\n0.5,1234\n0.5,1234\n",
        "Table 2 of the paper\n\nparameters.r,iterations\n0.5,1234\n0.6,–\n",
    ],
)
def test_other_spellings_are_matched(cli, run, text):
    result = run(text, "--quiet")
    assert result.stderr == ""
    assert [line.split("|")[1].strip() for line in result.stdout.splitlines() if "(1234)" in line] == ["0.5"]
    assert cli("report", "results/study").stdout == result.stdout


@pytest.mark.parametrize("heading", ["error.l2", "Error L2", "error-l2"])
def test_a_result_column_in_another_spelling(run, heading):
    assert run(f"level,{heading}\n0,0.125\n").stdout.count("(1.25e-01)") == 2


def test_labels_that_differ_only_in_case_stay_apart(run):
    result = run("preconditioner,iterations\nab,11\nAB,22\nAb,33\n", labels=["ab", "AB"])
    assert Path("results/study/iterations.csv").read_text().splitlines()[1].split(",")[-3::2] == ["11", "22"]
    assert "paper.csv:4: these values match no row: the study has no preconditioner 'Ab', only ab, AB" in result.stderr


def test_a_hash_starts_a_comment_unless_it_starts_a_label(run):
    result = run("preconditioner,iterations\n#2,1234\n#sgs,4321\n", "--quiet", labels=["#2", "sgs"])
    assert (result.stdout.count("(1234)"), result.stdout.count("(4321)"), result.stderr) == (2, 0, "")


@pytest.mark.parametrize("second", ["sgs", "SGS"])
def test_a_row_that_is_given_twice_with_different_values(run, second):
    result = run(f"preconditioner,iterations,dofs\nsgs,1234,77\n{second},4321,77\n")
    assert "paper.csv:3: iterations is 4321 here, but 1234 for the same row on line 2" in result.stderr
    assert ("(1234)" in result.stdout, "(4321)" in result.stdout, "(77)" in result.stdout) == (False, False, True)


@pytest.mark.parametrize("options", [["--quiet"], ["--dry-run"]])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("preconditioner,iterations\nssor,1\nssor,1\n", "paper.csv:2, 3: these values match no row: the study has no "),
        ("r,iterations\n0.7,1\n", "no parameters.r '0.7', only 0.5, 0.6"),
        ("r,iterations\n#REF!,1\n", "no parameters.r '#REF!'"),
        ("method.ghost,iterations\n0.1,1\n", "the study does not sweep method.ghost"),
        ("level,iterations\n4,1\n", "values for levels that are not run: 4"),
        (
            "level,iteratons\n0,1\n",
            "'iteratons' is not a result column or swept key, and is skipped; did you mean 'iter",
        ),
    ],
)
def test_values_that_match_nothing_draw_a_warning(run, text, message, options):
    assert run(text, *options).stderr.count(message) == 1


def test_levels_that_are_left_out_and_columns_that_no_table_has_get_a_note(run):
    messages = run("level,iterations,volume\n0,1,0.8\n1,2,0.8\n").stderr
    assert "note: paper.csv has values for levels that are not run: 1" in messages
    assert "note: study: no table has a place for the published volume" in messages


def test_a_quotation_mark_that_is_never_closed_swallows_no_rows(cli):
    Path("paper.csv").write_text('level,iterations,Remarks\n0,1,"soft\n1,2,\n')
    result = cli("run", write_spec(spec(published="paper.csv")))
    assert (result.exit_code, "paper.csv:2: a quotation mark is not closed" in result.stderr) == (2, True)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("published/*.csv")), ids=lambda path: path.stem)
def test_the_shipped_files_match_their_specs(cli, path):
    result = cli("run", CONFIGS / f"{path.stem}.yaml", "--dry-run", "--quiet")
    assert (result.exit_code, result.stderr) == (0, "")

"""Which rows warn, and when."""

from pathlib import Path

import pytest

import cutprecond
from support import shaped, spec, start, write_spec

STIFF = {"type": "interface", "coefficient": {"inside": 1e3, "outside": 1}, "boundary": "x"}
SOFT = STIFF | {"coefficient": {"inside": 1e-3, "outside": 1}}
STALL = "has stopped falling"


def ball(centre, radius):
    return {"type": "circle" if len(centre) == 2 else "sphere", "center": list(centre), "radius": radius}


def pair(gap, dim=2):
    return [ball([0.503 + side * (0.2 + gap / 2), 0.497, 0.51][:dim], 0.2) for side in (-1, 1)]


def smooth_pair(gap, dim=2):
    """The same as one smooth level set, whose parts share their unknowns."""
    rest = "(y - 0.497)^2 - 0.04" + " + (z - 0.51)^2" * (dim == 3)
    return "*".join(f"((x - {own['center'][0]})^2 + {rest})" for own in pair(gap))


def narrow(preconditioner="multigrid"):
    return spec(smooth_pair(0.04), box=(0, 1), cells=14, problem=STIFF, preconditioner=preconditioner)


def messages(geometry, **options):
    data = (spec if isinstance(geometry, str) else shaped)(geometry, box=(0, 1), **options)
    rows = cutprecond.run(data, settings={"output.estimates": False})
    assert set(rows.status) == {"converged"}
    return list(map(str, rows.message))


@pytest.mark.parametrize("method", ["cutfem", {"degree": 2}, {"cell": "box"}, "eifem", "cutdg", "rda"], ids=str)
@pytest.mark.parametrize("gap", [0.01, 0.002, 1e-4])
def test_every_level_that_does_not_resolve_a_gap_warns(method, gap):
    """On the finest level the widest of the gaps is half a cell wide."""
    found = messages(smooth_pair(gap), problem=STIFF, method=method, cells=13, levels="0..2")
    assert ["two stiff parts" in message for message in found] == [True] * 3


def test_a_gap_in_3d():
    (found,) = messages(smooth_pair(0.002, 3), problem=STIFF, dim=3, cells=9)
    assert "joins two stiff parts at (x, y, z) = (0.5" in found


@pytest.mark.parametrize("method", ["cutfem", "cutdg", "rda", "eifem"])
def test_the_members_of_a_shape_keep_their_gap_unless_they_are_flattened(method):
    (found,) = messages(pair(0.002), problem=STIFF, method=method, cells=26)
    assert ("two stiff parts" in found) == (method == "eifem")


@pytest.mark.parametrize("problem", [STIFF, SOFT], ids=["stiff", "soft"])
@pytest.mark.parametrize(
    "shape",
    [
        [ball([0.503, 0.497], 0.31)],
        pair(-0.1),
        [{"type": "box", "lower": [0.25, 0.25], "upper": [0.75, 0.75]}],
        [{"type": "box", "lower": [0.21, 0.27], "upper": [0.73, 0.69]}],
        [ball([0.503, 0.497, 0.51], 0.31)],
    ],
    ids=["circle", "overlapping circles", "aligned square", "rectangle", "sphere"],
)
def test_an_edge_that_only_grazes_the_soft_side_is_no_gap(shape, problem):
    dim = len(shape[0].get("center", "xy"))
    found = messages(shape, problem=problem, dim=dim, cells=8, levels="0..4" if dim == 2 else "0..1")
    assert [message for message in found if "stiff" in message] == []


@pytest.mark.parametrize("options", [[], ["--resume"], ["--jobs", 2]], ids=str)
def test_rows_with_the_same_message_each_warn(cli, options):
    write_spec(spec("x^2 + 1", levels="0..1", preconditioner=["jacobi", "sgs"]))
    cli("run", "study.yaml")
    assert cli("run", "study.yaml", "--quiet", *options).stderr.count(": unresolved: ") == 4


def test_the_mistakes_that_are_not_shown_are_counted(cli):
    sweep = {"problem.source": [f"sqrt(x - {k}/10)" for k in range(5)], "refinement.cells": [4, 5, 6, 7, 8]}
    assert " more, in other rows" in cli("run", write_spec(spec(sweep=sweep))).stderr


PLUGIN = """import sys
import cutprecond

@cutprecond.register_preconditioner("talking")
def talking(system):
    print("the solve begins", file=sys.stderr, flush=True)
    return system.preconditioner("multigrid")
"""


def test_a_warning_on_the_system_comes_before_its_solve_and_once(cli, registry):
    Path("plugin.py").write_text(PLUGIN)
    write_spec(narrow(["talking", "sgs"]))
    warning, solve = cli("run", "study.yaml", "--plugin", "plugin.py", "--quiet").stderr.splitlines()
    assert warning.startswith("warning: cutfem, level 0: the cut cells of two stiff parts touch")
    assert solve == "the solve begins"
    assert Path("results/study/results.csv").read_text().count("two stiff parts") == 2
    assert cli("run", "study.yaml", "--plugin", "plugin.py", "--resume").stderr.count("two stiff parts") == 2


def test_a_script_hears_of_the_system_before_its_solve(registry, caplog):
    heard = []

    @cutprecond.register_preconditioner("listening")
    def listening(system):
        heard.append(caplog.text)
        return system.preconditioner("multigrid")

    cutprecond.run(narrow("listening"))
    assert "two stiff parts touch" in heard[0]


WAITING = """import pathlib, time
import cutprecond

@cutprecond.register_preconditioner("waiting")
def waiting(system):
    for _ in range(600):
        if pathlib.Path("heard").exists():
            return system.preconditioner("multigrid")
        time.sleep(0.1)
    raise RuntimeError("the warning was not shown")
"""


def test_a_job_warns_before_its_solve(cli):
    Path("plugin.py").write_text(WAITING)
    write_spec(narrow("waiting"))
    process = start("run", "study.yaml", "--plugin", "plugin.py", "--jobs", 2, "--quiet")
    assert "two stiff parts touch" in process.stderr.readline()
    Path("heard").touch()
    process.communicate()
    assert process.returncode == 0


def test_a_system_for_a_script_warns_too(caplog):
    cutprecond.discretise(narrow())
    assert "two stiff parts touch" in caplog.text


def test_a_slip_at_a_later_point_of_a_sweep(cli):
    write_spec(spec(problem={"exact": "x"}, sweep={"problem.exact": ["x", "abs(x)", "abs(y)"]}))
    assert cli("run", "study.yaml", "--dry-run").stderr.count("a kink off Γ spoils the errors") == 1


def linear(scale, **data):
    """Degree 2 reproduces this solution, so all that is left of the error is the solver's, and rounding."""
    exact = {"inside": f"{scale}*(1 + x - y)", "outside": f"{scale}*(2*x + y)"}
    problem = {"type": "interface", "coefficient": {"inside": 1, "outside": 10}, "exact": exact, **data}
    circle = "sqrt((x - 0.06)^2 + (y - 0.06)^2) - 0.02"
    return spec(circle, cells=32, levels="0..1", problem=problem, method={"degree": 2}, solver={"tolerance": 1e-12})


@pytest.mark.parametrize("scale", [2**-30, 1, 2**30])
def test_an_error_as_small_as_rounding_has_not_stalled(scale, caplog, monkeypatch):
    """The order of such errors is an accident, so it is set to that of a stall."""
    monkeypatch.setattr("cutprecond.report.results.math", type("math", (), {"log": lambda x: float(x == 2)}))
    rows = cutprecond.run(linear(scale))
    assert rows.order_l2[1] == 0
    assert rows.error_l2[1] < 1e-10 * scale
    assert STALL not in caplog.text


@pytest.mark.parametrize("scale", [2**-30, 1, 2**30])
def test_a_small_contradiction_is_a_stall_at_any_scale(scale, caplog):
    cutprecond.run(linear(scale, boundary=f"{scale}*(2*x + y + 1e-7)"))
    assert STALL in caplog.text


def test_a_stall_is_noticed_beside_a_series_that_is_refined_locally(caplog):
    problem = {"exact": "sin(x)", "boundary": "1"}
    cutprecond.run(spec(levels="1..2", problem=problem, sweep={"refinement.region": ["all", "interface"]}))
    assert [message.split(",")[0] for message in caplog.messages if STALL in message] == ["region = all"]

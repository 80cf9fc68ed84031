import numpy as np
import pytest

import cutprecond
from support import CIRCLE, on_square_mesh, shaped, spec

PHI = "(x^2 + y^2 - 0.36)"
EXACT = {"inside": f"{PHI}/10", "outside": PHI}
CONTRAST = {"type": "interface", "coefficient": {"inside": 10, "outside": 1}}
STATED = CONTRAST | {"source": -4, "boundary": PHI}


@pytest.mark.parametrize("method", ["cutfem", "eifem", "rda", "cutdg"])
@pytest.mark.parametrize("mesh_file", [False, True])
def test_estimates_come_near_the_true_errors(method, mesh_file):
    def run(problem):
        data = spec(CIRCLE, cells=12, levels=[0, 1, 4], method=method, problem=problem)
        return cutprecond.run(on_square_mesh(data, [1, 2, 4]) if mesh_file else data)

    true, estimated = run(CONTRAST | {"exact": EXACT}), run(STATED)
    assert "estimate_l2" not in true
    assert estimated.error_l2.isna().all() and np.isnan(estimated.estimate_l2[2])
    for norm in ("l2", "h1"):
        np.testing.assert_allclose(estimated[f"estimate_{norm}"][:2], true[f"error_{norm}"][:2], rtol=0.1)
        assert estimated[f"order_{norm}"][1] == pytest.approx(true[f"order_{norm}"][1], abs=0.15)


def test_estimates_for_the_multiplier():
    circle = {"type": "circle", "center": [0, 0], "radius": 0.6}
    true, estimated = (
        cutprecond.run(shaped(circle, levels=[0, 1, 4], problem={"type": "immersed", **data}))
        for data in ({"exact": PHI}, {"source": -4, "boundary": PHI})
    )
    np.testing.assert_allclose(estimated.estimate_h1[:2], true.error_h1[:2], rtol=0.05)


def test_they_are_labelled_resumed_and_can_be_left_out(tmp_path, caplog):
    data = spec(levels="0..2", problem=STATED)
    first = cutprecond.run(data, out=tmp_path)
    assert "estimates of the errors" in next(tmp_path.glob("*/convergence.md")).read_text()
    with caplog.at_level("INFO", "cutprecond"):
        again = cutprecond.run(data, out=tmp_path, resume=True)
    assert "again" not in caplog.text
    np.testing.assert_array_equal(again.estimate_l2, first.estimate_l2)
    finer = cutprecond.run(data, levels="0..3", out=tmp_path, resume=True)
    np.testing.assert_array_equal(finer.estimate_l2, cutprecond.run(data, levels="0..3").estimate_l2)
    assert "estimate_l2" not in cutprecond.run(data, settings={"output.estimates": False})

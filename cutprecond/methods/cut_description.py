"""What a row says about how Γ cuts the mesh."""

import numpy as np

from cutprecond.core.columns import MEASURE, Section, count_column
from cutprecond.cut.cut_mesh import Cut
from cutprecond.cut.gaps import bridged_gaps, hidden_gaps
from cutprecond.fem.components import stiff_material
from cutprecond.physics.diffusion import Diffusion
from cutprecond.problem.field import format_point

_DEFECT = 1e-5
"""The rules of a smooth Γ satisfy the divergence theorem far better than this."""

CUT_COLUMNS = {"cut_cells": count_column(Section.GEOMETRY), "volume": MEASURE, "surface": MEASURE}
"""The result columns that `describe_cut` gives."""


def describe_cut(cut: Cut, problem: Diffusion) -> tuple[dict[str, float], str]:
    """The result columns of the geometry, and remarks on it."""
    cut = cut.owned
    ranks = cut.mesh.ranks
    count = ranks.total(len(cut.cells))
    volume, surface = ranks.total(np.array(cut.measure())).tolist()
    remarks = [_remark_on_size(cut, count, volume), _remark_on_gaps(cut, problem)]
    # Ranks see different parts of Γ. Of each kind of remark, the first that any rank has stands for all.
    remarks = [next(filter(None, kind), "") for kind in zip(*ranks.gather(remarks), strict=True)]
    if (defect := max(ranks.gather(cut.defect()))) > _DEFECT:
        remarks.append(
            f"Γ has corners or tight bends inside cells, where its quadrature errs by {defect:.0e}. That limits the "
            "accuracy, most of all at high contrast; refine, or align the corners with the mesh, or round them"
        )
    return {"cut_cells": count, "volume": volume, "surface": surface}, "; ".join(filter(None, remarks))


def _remark_on_size(cut: Cut, cut_cells: int, volume: float) -> str:
    """`cut_cells` and `volume` are the totals over all ranks."""
    if not cut_cells:
        return "no cell is cut: the whole mesh lies inside"
    if len(cut.cells) and volume < (cut.mesh.maps(cut.cells[:1]).h[0] / 2) ** cut.mesh.dim:
        return "the whole inside is much smaller than a cell; refine, or check the units"
    return ""


def _remark_on_gaps(cut: Cut, problem: Diffusion) -> str:
    stiff = stiff_material(cut, problem.laws)
    if stiff is None:
        return ""
    if (gaps := bridged_gaps(cut, stiff)).size:
        return (
            f"the cut cells of two stiff parts touch at {format_point(gaps[:, 0])}, which can short-circuit the gap "
            "between them; refine until it is three cells wide"
        )
    if (gaps := hidden_gaps(cut, stiff)).size:
        return (
            f"the mesh joins two stiff parts at {format_point(gaps[:, 0])}, which short-circuits a gap that is "
            "narrower than a cell; refine until it is three cells wide"
        )
    return ""

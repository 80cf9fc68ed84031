"""What a row says about how Γ cuts the mesh."""

import numpy as np

from cutprecond.fem.cut import Cut
from cutprecond.fem.inclusions import bridged_gaps, stiff_side
from cutprecond.problem.equations import Diffusion
from cutprecond.problem.field import format_point

_DEFECT = 1e-5


def describe_cut(cut: Cut, problem: Diffusion) -> tuple[dict[str, float], str]:
    """The result columns of the geometry, and remarks on it."""
    ranks = cut.mesh.ranks
    count, (volume, surface) = ranks.total(len(cut.cells)), ranks.total(np.array(cut.measure())).tolist()
    remarks = [] if count else ["no cell is cut: the whole mesh lies inside"]
    if len(cut.cells) and volume < (cut.mesh.maps(cut.cells[:1]).h[0] / 2) ** cut.mesh.dim:
        remarks.append("the whole inside is much smaller than a cell; refine, or check the units")
    if (stiff := stiff_side(cut, problem)) is not None and (gaps := bridged_gaps(cut, stiff)).size:
        remarks.append(
            f"the cut cells of two stiff parts touch at {format_point(gaps[:, 0])}, which can short-circuit the gap "
            "between them; refine until it is three cells wide"
        )
    if (defect := cut.defect()) > _DEFECT:
        remarks.append(
            f"Γ has corners or tight bends inside cells, where its quadrature errs by {defect:.0e}. That limits the "
            "accuracy, most of all at high contrast; refine, or align the corners with the mesh, or round them"
        )
    return {"cut_cells": count, "volume": volume, "surface": surface}, max(ranks.gather("; ".join(remarks)), key=len)

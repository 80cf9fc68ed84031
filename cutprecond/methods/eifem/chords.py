"""The interface as one chord in each triangle that it crosses."""

from dataclasses import replace

import numpy as np

from cutprecond.core.arrays import Floats, Mask
from cutprecond.fem.linear_cut import LinearCut
from cutprecond.fem.roots import segment_roots
from cutprecond.problem.field import Field


def crossed(cut: LinearCut) -> Mask:
    """Which cut cells have both strict signs. The others lie inside, with Γ along an edge."""
    both: Mask = (cut.values.min(axis=0) < 0) & (cut.values.max(axis=0) > 0)
    return both


def through_true_roots(cut: LinearCut, level_set: Field) -> tuple[LinearCut, Floats]:
    """The cut whose chords end on Γ itself, and those ends (2, n), with the vertices that lie on Γ."""
    values, corners = cut.values.copy(), cut.mesh.vertices(cut.cells)
    lone_sign = np.where((values < 0).sum(axis=0) == 1, -1, 1)
    lone = (lone_sign * values).argmax(axis=0)  # a vertex whose sign no other has
    other, cell = np.nonzero((lone_sign * values < 0) & crossed(cut))
    start, end = cut.mesh.points(corners[lone[cell], cell]), cut.mesh.points(corners[other, cell])
    fraction = np.clip(segment_roots(level_set.expressions[0], start, end), 1e-14, 1 - 1e-14)
    values[other, cell] = values[lone[cell], cell] * (1 - 1 / fraction)
    ends = np.hstack([start + fraction * (end - start), cut.mesh.points(corners[cut.values == 0])])
    return replace(cut, values=values), ends

"""Γ as one chord in each triangle that it crosses."""

from dataclasses import replace

import numpy as np

from cutprecond.core.arrays import Floats, Ints, Mask
from cutprecond.cut.cut_mesh import CUT
from cutprecond.cut.flat_pieces import INSIDE, OUTSIDE
from cutprecond.cut.linear_cut import LinearCut
from cutprecond.cut.quadrature import face_vertices
from cutprecond.cut.roots import segment_roots
from cutprecond.problem.field import Field


def crossed(cut: LinearCut) -> Mask:
    """Which cut cells have both strict signs. The others lie inside, with Γ along an edge."""
    both: Mask = (cut.values.min(axis=0) < 0) & (cut.values.max(axis=0) > 0)
    return both


def edge_materials(cut: LinearCut, cells: Ints, faces: Ints) -> Ints:
    """The material on one edge of each of some triangles, as seen from that triangle, or CUT if a chord ends in it.

    A triangle without a chord has one material on all its edges, also where Γ runs along one of them.
    """
    materials = cut.labels[cells]
    near = np.flatnonzero(materials == CUT)
    positions = cut.positions(cells[near])
    ends = cut.values[face_vertices(2, faces[near]), positions]
    negative = (ends < 0).any(axis=0)
    positive = (ends > 0).any(axis=0)
    materials[near] = np.where(positive, np.where(negative, CUT, OUTSIDE), INSIDE)
    return materials


def through_true_roots(cut: LinearCut, level_set: Field) -> tuple[LinearCut, Floats]:
    """The cut whose chords end on Γ itself, and those ends (2, n), with the vertices that lie on Γ."""
    values = cut.values.copy()
    corners = cut.mesh.vertices(cut.cells)
    lone_sign = np.where((values < 0).sum(axis=0) == 1, -1, 1)
    lone = (lone_sign * values).argmax(axis=0)  # a vertex whose sign no other has
    other, cell = np.nonzero((lone_sign * values < 0) & crossed(cut))
    start = cut.mesh.points(corners[lone[cell], cell])
    end = cut.mesh.points(corners[other, cell])
    fraction = np.clip(segment_roots(level_set.expressions[0], start, end), 1e-14, 1 - 1e-14)
    values[other, cell] = values[lone[cell], cell] * (1 - 1 / fraction)
    ends = np.hstack([start + fraction * (end - start), cut.mesh.points(corners[cut.values == 0])])
    return replace(cut, values=values), ends

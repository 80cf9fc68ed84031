"""The closed curves on which a level set vanishes in the plane."""

from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats
from cutprecond.mesh.boundary import Piece, curve_piece
from cutprecond.mesh.grid import Grid
from cutprecond.problem.field import Field
from cutprecond.problem.program import with_gradient

_NEWTON_STEPS = 3


def contour_pieces(grid: Grid, level_set: Field) -> list[Piece]:
    """The closed curves of φ = 0 that the grid's vertices see. φ must keep its sign on the boundary."""
    from contourpy import LineType, contour_generator

    phi = level_set(np.array(np.meshgrid(*grid.axes)))
    lines = contour_generator(grid.axes[0], grid.axes[1], phi, line_type=LineType.Separate).lines(0.0)
    pieces = []
    for line in map(np.asarray, lines):
        arc = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
        if arc[-1] > 1e-6 * grid.h:  # not a mere point at which φ touches zero
            pieces.append(curve_piece(partial(_on_contour, line.T, arc / arc[-1], level_set, grid.h)))
    return pieces


def _on_contour(line: Floats, parameters: Floats, level_set: Field, reach: float, t: Floats) -> Floats:
    """Points of a polygon, moved onto the true curve where that lies within reach."""
    points = np.array([np.interp(t, parameters, coordinates) for coordinates in line])
    program = with_gradient(level_set.expressions[0])
    for _ in range(_NEWTON_STEPS):
        value, *gradient = program.run(points)[0][:3]
        step = value * np.array(gradient) / np.hypot(*gradient) ** 2
        points -= np.where(np.hypot(*step) < reach, step, 0.0)
    return points

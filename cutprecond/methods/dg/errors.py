"""The errors of a discontinuous solution, with the energy norm ‖·‖_DG of Li, Liu, Yang and Zhao."""

import math

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import in_order
from cutprecond.fem.quadrature import Quadrature
from cutprecond.methods.cut_solution import CutSolution
from cutprecond.methods.dg.parts import WALL, PartFaces, interface_scales
from cutprecond.methods.dg.terms import Form
from cutprecond.methods.errors import measure_errors
from cutprecond.methods.interface import harmonic_weights

_VALUES_PER_BATCH = 20_000


def as_function(form: Form, values: Floats) -> CutSolution:
    """From each part's nodal values, (parts, size)."""
    numbers = form.parts.numbers
    return CutSolution(form.cut, form.element, form.problem, lambda side, cells: values[numbers[side, cells]].T.copy())


def measure_dg_errors(form: Form, values: Floats) -> dict[str, float]:
    """From the same. The energy norm has the penalty terms with μ = 1."""
    cut, parts, problem = form.cut, form.parts, form.problem

    def trace(ds: Quadrature, of: Ints) -> Floats:
        result: Floats = ds.function(form.element, np.ascontiguousarray(values[of].T))[0]
        return result

    def interface(part: slice, ds: Quadrature) -> float:
        assert problem.jump is not None
        inside, outside = parts.numbers[:, cut.cells[part]]
        mean = harmonic_weights([side.coefficient(ds.points) for side in problem.sides])[1]
        jump = trace(ds, inside) - trace(ds, outside) - problem.jump(ds.points)
        return float((interface_scales(ds.maps) * ds.measures(mean * jump**2)).sum())

    def inner(faces: PartFaces) -> float:
        ds = form.whole_faces(faces)
        jump = trace(ds, faces.here) - trace(ds.seen_from(parts.maps(faces.there)), faces.there)
        return float((parts.face_scales(faces) * ds.measures(jump**2)).sum())

    def walls(faces: PartFaces) -> float:
        return sum(
            float((parts.face_scales(own) * ds.measures((trace(ds, own.here) - form.boundary(own, ds)) ** 2)).sum())
            for own, ds in form.wall_rules(faces)
        )

    errors = measure_errors(as_function(form, values), energy=interface)
    if errors:
        length = _VALUES_PER_BATCH // form.element.size
        on_inner = math.fsum(in_order(inner, parts.faces(parts.behind >= 0, length)))
        on_walls = math.fsum(in_order(walls, parts.faces(parts.behind == WALL, length)))
        errors["error_energy"] = math.hypot(errors["error_energy"], math.sqrt(on_inner + on_walls))
    return errors

"""The conservative flux (4.1) in the lowest-order Raviart–Thomas space."""

from collections.abc import Sequence

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import in_order
from cutprecond.fem.assembly import gather
from cutprecond.fem.quadrature import Quadrature
from cutprecond.methods.eifem.edges import Segments
from cutprecond.methods.eifem.terms import Form


def recover_outflow(form: Form, batches: Sequence[Segments], values: Floats) -> Floats:
    """∫ uₕ·n out of each cell through each of its edges, (3, cells), from the unknowns and Dirichlet values."""
    mesh = form.space.cut.mesh

    def through(segments: Segments) -> list[tuple[Ints, Ints, Floats]]:
        dofs, ds, jump, flux, penalty, boundary = form.edge_terms(segments)
        local = ds.per_point(gather(values, dofs))
        gap = (jump * local).sum(axis=0) - (0.0 if boundary is None else boundary)
        flow = ds.measures(penalty * gap - (flux * local).sum(axis=0))
        if segments.on_boundary:
            return [(segments.faces, segments.cells[0], flow)]
        here, there = segments.cells
        back = (mesh.neighbours(there) == here).argmax(axis=0)
        return [(segments.faces, here, flow), (back, there, -flow)]

    outflow = np.zeros((3, mesh.cell_count))
    for shares in in_order(through, batches):
        for faces, cells, flow in shares:
            np.add.at(outflow.reshape(-1), faces * mesh.cell_count + cells, flow)
    return outflow


def raviart_thomas(dx: Quadrature, outflow: Floats) -> Floats:
    """uₕ = Σᵢ outflowᵢ (x − xᵢ)/2|T| and then its divergence, (3, points)."""
    maps, total = dx.maps, outflow.sum(axis=0)
    at_origin = -np.einsum("abc,bc->ac", maps.jacobian, outflow[1:]) / maps.determinant
    slope = dx.per_point(total / maps.determinant)
    return np.vstack([dx.per_point(at_origin) + slope * dx.relative, 2 * slope])

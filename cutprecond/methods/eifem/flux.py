"""The conservative flux (4.1) of Jo, Kwak and Lee, in the lowest-order Raviart–Thomas space."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.cut.quadrature import Quadrature
from cutprecond.fem.batches import Batch
from cutprecond.fem.functions import DiscreteFunction
from cutprecond.fem.integration import map_batches
from cutprecond.fem.nitsche import Nitsche
from cutprecond.fem.spaces.space import gather
from cutprecond.fem.terms import Term
from cutprecond.mesh.base import Mesh


def recover_outflow(mesh: Mesh, terms: Iterable[Term], function: DiscreteFunction) -> Floats:
    """∫ uₕ·n out of each cell through each of its edges, (3, cells), by the form's own terms on the edges."""

    def through(term: Nitsche, batch: Batch) -> list[tuple[Ints, Ints, Floats]]:
        assert batch.faces is not None
        basis = function.space.basis(batch)
        flow = term.outflow(batch, basis, gather(function.values, basis.dofs))
        if len(batch.sides) == 1:
            return [(batch.faces, batch.cells, flow)]
        behind = batch.sides[1].cells
        back = (mesh.neighbours(behind) == batch.cells).argmax(axis=0)
        return [(batch.faces, batch.cells, flow), (back, behind, -flow)]

    outflow = np.zeros((3, mesh.cell_count))
    for term in (term for term in terms if isinstance(term, Nitsche)):
        for shares in map_batches(partial(through, term), term.region):
            for faces, cells, flow in shares:
                np.add.at(outflow.reshape(-1), faces.astype(np.int64) * mesh.cell_count + cells, flow)
    return outflow


def raviart_thomas(rule: Quadrature, outflow: Floats) -> Floats:
    """uₕ = Σᵢ outflowᵢ (x − xᵢ)/2|T| and then its divergence, from each cell's outflows (3, cells): (3, points)."""
    maps = rule.maps
    total = outflow.sum(axis=0)
    at_origin = -np.einsum("abc,bc->ac", maps.jacobian, outflow[1:]) / maps.determinant
    slope = rule.per_point(total / maps.determinant)
    return np.vstack([rule.per_point(at_origin) + slope * rule.relative, 2 * slope])

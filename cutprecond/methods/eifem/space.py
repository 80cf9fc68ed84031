"""The enriched immersed space (3.1): nodal functions with a kink along each chord, plus a constant in each cell.

The unknowns are the values at the free vertices, then the constants. The Dirichlet values come last.
"""

from dataclasses import dataclass

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.fem.assembly import gather
from cutprecond.fem.cut import CUT, INSIDE
from cutprecond.fem.element import lagrange
from cutprecond.fem.linear_cut import LinearCut
from cutprecond.methods.eifem.chords import crossed
from cutprecond.problem.equations import Diffusion
from cutprecond.problem.field import format_point

LINEAR = lagrange(2, 1)

_SINGULAR = 1e-7
"""Only in an obtuse triangle can the terms of the denominator cancel. Beyond this, no digit of the matrix is left."""


@dataclass(frozen=True)
class Space:
    cut: LinearCut
    labels: Ints  # per cell, as in the cut, but a cell with Γ along an edge lies inside
    numbers: Ints  # per vertex
    free: int  # the number of free vertices
    fixed_values: Floats
    coefficients: Floats  # (sides, cut cells): β on the chord
    kinks: Floats  # (sides, 3 vertices, 3 functions, cut cells): what each side's piece adds to a hat function

    @property
    def size(self) -> int:
        return self.free + self.cut.mesh.cell_count

    def dofs(self, cells: Ints) -> Ints:
        """The numbers of three vertices and a constant, (4, cells)."""
        return np.vstack([gather(self.numbers, self.cut.mesh.vertices(cells)), (self.free + cells).astype(np.int32)])

    def positions(self, cells: Ints) -> Ints:
        """Where cut cells stand among the cut cells."""
        return np.searchsorted(self.cut.cells, cells)

    def nodal(self, values: Floats, side: int, cells: Ints) -> Floats:
        """One side's linear function at the vertices of cells (3, cells), from the unknowns and Dirichlet values."""
        local, cut = gather(values, self.dofs(cells)), self.cut.labels[cells] == CUT
        nodal: Floats = local[:3] + local[3]
        nodal[:, cut] += np.einsum("ijc,jc->ic", self.kinks[side][:, :, self.positions(cells[cut])], local[:3, cut])
        return nodal

    def piece_basis(self, side: int, part: slice) -> Floats:
        """The four basis functions on one side's pieces, by their values at the vertices: (cells, 3, 4)."""
        nodal = np.eye(3) + self.kinks[side, :, :, part].transpose(2, 0, 1)
        return np.pad(nodal, ((0, 0), (0, 0), (0, 1)), constant_values=1.0)


def make_space(cut: LinearCut, problem: Diffusion) -> Space:
    mesh, kinked = cut.mesh, crossed(cut)
    labels = cut.labels.copy()
    labels[cut.cells] = np.where(kinked, CUT, INSIDE)

    numbers = np.cumsum(~mesh.on_boundary, dtype=np.int32) - 1
    free, walls = int(numbers[-1]) + 1, np.flatnonzero(mesh.on_boundary)
    numbers[walls] = free + mesh.cell_count + np.arange(len(walls))
    values = np.empty(len(walls))
    for data, own in zip(problem.sides, (cut.inside_vertices[walls], ~cut.inside_vertices[walls]), strict=True):
        values[own] = data.boundary(mesh.points(walls[own]))

    coefficients = np.array([side.coefficient(cut.sizes.anchor) for side in problem.sides])
    kinks = np.zeros((2, 3, 3, len(cut.cells)))
    kinks[..., kinked] = _kinks(cut, cut.cells[kinked], cut.values[:, kinked], coefficients[:, kinked])
    return Space(cut, labels, numbers, free, values, coefficients, kinks)


def _kinks(cut: LinearCut, cells: Ints, psi: Floats, beta: Floats) -> Floats:
    """The conditions (2.12) in closed form.

    Let ψ be the linear function that vanishes on the chord, ψ⁺ = max(ψ, 0), and I the nodal interpolant. The
    function λ + c(ψ⁺ − Iψ⁺) is continuous and has λ's nodal values. Its flux is continuous if
    c = (β⁻ − β⁺) ∇λ·∇ψ / (β⁻ ∇Iψ⁺·∇ψ + β⁺ ∇(ψ − Iψ⁺)·∇ψ).
    """
    psi = psi / np.abs(psi).max(axis=0)
    inverse = cut.mesh.maps(cells).inverse
    gradients = np.concatenate([-inverse.sum(axis=0)[None], inverse])  # of the hat functions, (3, dim, cells)
    slopes = np.einsum("iac,jac,jc->ic", gradients, gradients, psi)
    parts = np.array([np.maximum(psi, 0), np.minimum(psi, 0)])
    terms = beta[:, None] * parts * slopes
    denominator = terms.sum(axis=(0, 1))
    if (singular := np.abs(denominator) <= _SINGULAR * np.abs(terms).sum(axis=(0, 1))).any():
        where = format_point(cut.mesh.centres(cells[singular])[:, 0])
        message = f"at this contrast the obtuse triangle at {where} has no immersed basis; change the mesh"
        raise CaseError(Status.UNRESOLVED, message)
    kinks: Floats = np.array([-parts[0], parts[1]])[:, :, None] * ((beta[0] - beta[1]) * slopes / denominator)
    return kinks

"""A system as Matrix Market files."""

from collections.abc import Iterator
from typing import BinaryIO

from scipy import sparse

from cutprecond.core.arrays import Floats
from cutprecond.solvers.system import System


def list_matrices(system: System, solution: Floats | None) -> Iterator[tuple[str, sparse.csr_array | Floats]]:
    """By name: the matrix, the vectors as columns, and the basis of each subspace."""
    yield "matrix", system.matrix
    yield "rhs", system.rhs[:, None]
    if solution is not None:
        yield "solution", solution[:, None]
    for name, subspace in system.all_subspaces().items():
        yield f"subspace_{name}", subspace().embedding


def write_matrix(matrix: sparse.csr_array | Floats, file: BinaryIO) -> None:
    """With every entry, as a matrix is symmetric only to rounding, and with the digits that give it back exactly."""
    from scipy.io import mmwrite

    mmwrite(file, matrix, symmetry="general")

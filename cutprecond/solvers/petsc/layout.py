"""Matrices on unknowns that ranks share, and the numbering of their coarse levels."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from cutprecond.core.arrays import Ints
from cutprecond.core.errors import CaseError, Status
from cutprecond.core.layout import Layout, by_owner
from cutprecond.core.ranks import Ranks
from cutprecond.core.sparse import csr_from_parts, row_starts
from cutprecond.solvers.petsc.library import Matrix, make_matrix


class MatrixLayout(Layout):
    """A numbering across ranks that makes PETSc matrices."""

    def share(self, rows: sparse.csr_array) -> Matrix:
        """The matrix of which a rank has these rows, whose columns are its known unknowns."""
        columns = self.numbers[rows.indices]
        if columns.min(initial=0) < 0:
            raise CaseError(Status.FAILED, "two ranks disagree about the unknowns between them; shift Γ a little")
        return make_matrix(self.ranks, csr_from_parts(rows.indptr, columns, rows.data.copy(), self.size), len(self.own))


def coarse_layout(
    ranks: Ranks, rows: sparse.csr_array, owners_of: Callable[[Ints], Ints], fixed: Ints, components: int = 1
) -> tuple[sparse.csr_array, MatrixLayout]:
    """Number the coarse unknowns of a prolongation whose columns are keys, and return it on those.

    They are the keys that any rank's rows touch, except those that their owner lists as `fixed`.
    """
    touched, columns = np.unique(rows.indices, return_inverse=True)
    adopted = ranks.exchange([touched[places] for places in by_owner(ranks, owners_of(touched))])
    keys = np.setdiff1d(np.concatenate([touched, *adopted]), fixed).astype(np.int64)
    layout = MatrixLayout(ranks, keys, owners_of(keys), components=components)
    places = np.searchsorted(keys, touched)
    exists = (np.append(keys, -1)[places] == touched) & (np.append(layout.numbers[::components], -1)[places] >= 0)
    kept = exists[columns]
    starts = row_starts(kept.view(np.uint8))[rows.indptr]
    return csr_from_parts(starts, places[columns[kept]].astype(np.int32), rows.data[kept], len(keys)), layout

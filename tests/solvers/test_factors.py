"""A factorisation that runs out of memory is `too_large`, and only a singular one is `indefinite`."""

import numpy as np
import pytest
from scipy import sparse

import cutprecond
from cutprecond.core.errors import CaseError
from cutprecond.solvers.factors import factorise
from support import spec

# What SciPy 1.17 raises from SuperLU's allocations.
OUT_OF_MEMORY = [
    RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc() at line 173 in file memory.c"),
    SystemError("gstrf was called with invalid arguments"),
    MemoryError(),
]


@pytest.mark.parametrize("error", OUT_OF_MEMORY, ids=repr)
@pytest.mark.parametrize(
    "sections",
    [{"solver": {"type": "direct"}}, {"preconditioner": "exact"}, {"method": {"degree": 2}}],
    ids=["direct", "exact", "multigrid"],
)
def test_a_failed_allocation_is_too_large(monkeypatch, error, sections):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("scipy.sparse.linalg.splu", fail)
    row = cutprecond.run(spec(cells=16, **sections)).iloc[0]
    assert row.status == "too_large"
    assert "the memory ran out while a matrix" in row.message
    assert "penalty" not in row.message


def test_a_singular_matrix_is_indefinite():
    with pytest.raises(CaseError, match="singular") as caught:
        factorise(sparse.diags_array(np.arange(100.0), format="csr"))
    assert caught.value.status == "indefinite"

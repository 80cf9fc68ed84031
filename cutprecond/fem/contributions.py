"""What the terms on a batch add to a linear system."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.fem.batches import Batch
from cutprecond.fem.spaces.space import Space
from cutprecond.fem.terms import Term


class Contribution(NamedTuple):
    """The sum of some terms on a batch."""

    test_dofs: Ints  # (local, cells)
    trial_dofs: Ints
    matrices: Floats | None = None  # (cells, test, trial)
    vectors: Floats | None = None  # (test, cells)
    row_sums: Floats | None = None  # (test, cells): of the matrices of those terms that do not vanish on constants


def contributions(test: Space, trial: Space, batches: Sequence[tuple[Batch, list[Term]]]) -> list[Contribution]:
    """Integrate the terms of some batches that lie on the same cells or faces.

    The terms on the pieces of cut cells are added to those on Γ, as one scatter takes less time than several.
    """
    found = [_on_batch(test, trial, batch, terms) for batch, terms in batches]
    host = _host(batches) if test is trial else None
    if host is None:
        return found
    materials = [side.material for side in batches[host][0].sides]
    whole = found[host]
    count = whole.test_dofs.shape[1]
    size = len(whole.test_dofs) // len(materials)
    vectors = np.zeros((len(whole.test_dofs), count)) if whole.vectors is None else whole.vectors
    assert whole.matrices is not None
    others = []
    for number, ((batch, _), own) in enumerate(zip(batches, found, strict=True)):
        if number == host:
            continue
        if len(batch.sides) > 1 or batch.material not in materials or own.row_sums is not None:
            others.append(own)
            continue
        first = size * materials.index(batch.material)
        block = slice(first, first + size)
        if own.matrices is not None:
            whole.matrices[:, block, block] += own.matrices
        if own.vectors is not None:
            vectors[block] += own.vectors
    return [whole._replace(vectors=vectors), *others]


def couplings(test: Space, trial: Space, batches: Sequence[tuple[Batch, list[Term]]]) -> list[tuple[Ints, Ints]]:
    """The test and the trial dofs that the matrices of `contributions` will have, found without any rule."""
    chosen = [batch for batch, _ in batches]
    if test is trial and (host := _host(batches)) is not None:
        materials = [side.material for side in chosen[host].sides]
        chosen = [batch for batch in chosen if len(batch.sides) > 1 or batch.material not in materials]
    tests = [test.local_dofs(batch)[0] for batch in chosen]
    trials = tests if test is trial else [trial.local_dofs(batch)[0] for batch in chosen]
    return list(zip(tests, trials, strict=True))


def _host(batches: Sequence[tuple[Batch, list[Term]]]) -> int | None:
    """The place of a batch on an interface that has a matrix. It has the dofs of both its materials."""
    for number, (batch, terms) in enumerate(batches):
        if len(batch.sides) == 2 and batch.faces is None and any(term.has_matrix for term in terms):
            return number
    return None


def _on_batch(test: Space, trial: Space, batch: Batch, terms: Sequence[Term]) -> Contribution:
    v = test.basis(batch)
    u = trial.basis(batch) if trial is not test and any(term.has_matrix for term in terms) else v
    matrices = vectors = row_sums = None
    for term in terms:
        local = term.local(batch, u, v)
        matrices = _add(matrices, local.matrices)
        vectors = _add(vectors, local.vectors)
        if local.matrices is not None and trial is test and not term.vanishes_on_constants:
            row_sums = _add(row_sums, np.einsum("cij,jc->ic", local.matrices, trial.in_constant(u.dofs)))
    return Contribution(v.dofs, u.dofs, matrices, vectors, row_sums)


def _add(total: Floats | None, term: Floats | None) -> Floats | None:
    """Kernels take contiguous arrays."""
    if term is None:
        return total
    return np.ascontiguousarray(term if total is None else total + term)

"""The eigenvalues of a solve. They travel in its row as one text, so that the journal keeps them."""

import json
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cutprecond.report.columns import Row
from cutprecond.report.csv_files import format_csv
from cutprecond.report.results import Results

MATRICES = ("original", "preconditioned")


def pack_spectra(*spectra: NDArray[np.complex128]) -> str:
    return json.dumps([[values.real.tolist(), values.imag.tolist()] for values in spectra])


def unpack_spectra(row: Row) -> Iterator[tuple[str, list[float], list[float]]]:
    """Each matrix with its real and imaginary parts, if the row has a spectrum."""
    for name, (real, imaginary) in zip(MATRICES, json.loads(str(row.get("spectrum", "[]"))), strict=False):
        yield name, real, imaginary


def format_spectra(results: Results) -> str:
    """The text of `spectrum.csv`."""
    lines = (
        row | {"matrix": matrix, "real": real, "imaginary": imaginary}
        for row in results.rows
        for matrix, *parts in unpack_spectra(row)
        for real, imaginary in zip(*parts, strict=True)
    )
    return format_csv([*results.keys, "method", "preconditioner", "level", "matrix", "real", "imaginary"], lines)

"""The lists of numbers that belong to a solve: its residual history and its eigenvalues.

Each travels in its row as one text, so that the journal keeps it, and is stored as a CSV file of its own.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.columns import Row, Value
from cutprecond.core.errors import InputError
from cutprecond.core.files import latest
from cutprecond.report.csv_files import format_csv, read_csv
from cutprecond.report.results import Results
from cutprecond.report.spelling import Spelling

MATRICES = ("original", "preconditioned")


def pack_history(residuals: Sequence[float]) -> str:
    return " ".join(f"{residual:.4g}" for residual in residuals)


def unpack_history(row: Row) -> list[float]:
    return [float(word) for word in str(row.get("history", "")).split()]


def pack_spectra(*spectra: NDArray[np.complex128]) -> str:
    return json.dumps([[values.real.tolist(), values.imag.tolist()] for values in spectra])


def unpack_spectra(row: Row) -> Iterator[tuple[str, list[float], list[float]]]:
    """Each matrix with its real and imaginary parts, if the row has a spectrum."""
    for name, (real, imaginary) in zip(MATRICES, json.loads(str(row.get("spectrum", "[]"))), strict=False):
        yield name, real, imaginary


def format_histories(results: Results) -> str:
    """The text of `residuals.csv`."""
    lines = (
        row | {"step": step, "residual": residual}
        for row in results.rows
        for step, residual in enumerate(unpack_history(row))
    )
    return format_csv([*results.keys, "method", "preconditioner", "level", "step", "residual"], lines)


def format_spectra(results: Results) -> str:
    """The text of `spectrum.csv`."""
    lines = (
        row | {"matrix": matrix, "real": real, "imaginary": imaginary}
        for row in results.rows
        for matrix, *parts in unpack_spectra(row)
        for real, imaginary in zip(*parts, strict=True)
    )
    return format_csv([*results.keys, "method", "preconditioner", "level", "matrix", "real", "imaginary"], lines)


def restore_series(results: Results, folder: Path) -> None:
    """Put the two files' lists back into the rows."""
    for row, lines in _lines_by_row(results, folder / "residuals.csv", ["residual"]):
        row["history"] = pack_history([float(str(line["residual"])) for line in lines])
    for row, lines in _lines_by_row(results, folder / "spectrum.csv", ["real", "imaginary"]):
        parts = ([(line["real"], line["imaginary"]) for line in lines if line.get("matrix") == m] for m in MATRICES)
        row["spectrum"] = pack_spectra(*(np.array(pairs, float).reshape(-1, 2) @ [1, 1j] for pairs in parts))


def _lines_by_row(results: Results, path: Path, numbers: Sequence[str]) -> Iterator[tuple[Row, list[Row]]]:
    lines: dict[tuple[Value, ...], list[Row]] = {}
    spelling = Spelling.of_rows(results.rows, results.keys)
    for line in read_csv(latest(path))[1] if path.exists() else ():
        try:
            values: Row = {name: float(str(line[name])) for name in numbers}
        except (KeyError, ValueError):
            raise InputError(f"{path} is damaged: each line needs a number for {' and '.join(numbers)}") from None
        named = spelling.respell(dict.fromkeys(results.keys, "") | line)
        lines.setdefault(results.identity(named), []).append(line | values)
    return ((row, lines[results.identity(row)]) for row in results.rows if results.identity(row) in lines)

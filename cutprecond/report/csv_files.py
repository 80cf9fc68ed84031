"""CSV files of rows: written at full precision, and read as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from cutprecond.core.errors import InputError
from cutprecond.core.files import read_number, read_text
from cutprecond.report.columns import COLUMNS, Row, Value

_FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet would evaluate text that starts so. An apostrophe in front keeps it text."""


def format_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_protect, columns))
    writer.writerows([_protect(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _protect(value: Value) -> Value:
    return f"'{value}" if isinstance(value, str) and value.lstrip("'").startswith(_FORMULA_STARTS) else value


def read_csv(path: Path) -> tuple[list[str], list[Row]]:
    """The columns and the rows, without their empty cells. Lines that start with # are comments."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(",; \t") and not line.lstrip('"').startswith(("#", "sep="))
    ]
    if not lines:
        raise InputError(f"{path} is empty; it needs a header with the names of result columns")
    delimiter = max(",;\t", key=lines[0][1].count)
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        header = [name.lower() if name.lower() in COLUMNS else name for name in map(str.strip, next(reader))]
        rows = [_read_row(header, cells, decimal_comma=delimiter == ";") for cells in reader]
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}:{lines[reader.line_num - 1][0]}: {error}") from None
    columns = [name for name in header if name]
    if len(set(columns)) < len(columns):
        raise InputError(f"{path}:{lines[0][0]}: a column is named twice")
    return columns, rows


def _read_row(header: Sequence[str], cells: Sequence[str], *, decimal_comma: bool) -> Row:
    if any(cell.strip() for cell in cells[len(header) :]):
        raise ValueError(f"this line has {len(cells)} values, but the header has {len(header)} columns")
    row: Row = {}
    for name, cell in zip(header, map(str.strip, cells), strict=False):
        if not cell or not name:
            continue
        text = cell[1:] if cell[0] == "'" and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
        kind = COLUMNS[name].kind if name in COLUMNS else None
        number = read_number(text.replace(",", ".") if decimal_comma else text)
        if kind is str or (isinstance(number, str) and (kind is None or re.fullmatch(r"> ?[0-9]+|nan|inf", text))):
            row[name] = text
        elif isinstance(number, str) or (kind is int and not re.fullmatch(r"[0-9]+([.,]0{1,2})?", text)):
            raise ValueError(f"expected a {'whole ' * (kind is int)}number in the column {name}, not '{cell}'")
        else:
            row[name] = kind(number) if kind else number
    return row

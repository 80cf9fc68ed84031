"""The result columns: their order, how they are printed, and how far `check` lets them move.

Those that any row may have are here. A method, a problem or a preconditioner declares its own, as `result_columns`.
"""

from collections.abc import Mapping
from enum import IntEnum, auto
from typing import NamedTuple, TypeAlias

Value: TypeAlias = int | float | str | None
Row: TypeAlias = dict[str, Value]


class Tolerance(NamedTuple):
    """How far a value may move: by `absolute`, plus `relative` times its old size."""

    absolute: float = 0.0
    relative: float = 0.0

    @staticmethod
    def read(column: str, stated: float | str) -> "Tolerance":
        """From a spec: a number is absolute for a count and relative otherwise."""
        text = str(stated).strip().lower()
        if text == "any":
            return Tolerance(absolute=float("inf"))
        size = float(text.removesuffix("%"))
        if not size >= 0:
            raise ValueError(text)
        if text.endswith("%"):
            return Tolerance(relative=size / 100)
        return Tolerance(absolute=size) if COLUMNS[column].kind is int else Tolerance(relative=size)

    def allows(self, old: Value, new: Value) -> bool:
        if isinstance(old, int | float) and isinstance(new, int | float):
            return abs(new - old) <= self.absolute + self.relative * abs(old)
        return old == new


class Section(IntEnum):
    """Where a column stands in results.csv. Within a section, the columns keep the order of their declaration."""

    ALWAYS = auto()  # present even if no row has a value
    UNKNOWNS = auto()  # shown in the convergence table, before the errors
    SOLVER = auto()
    GEOMETRY = auto()
    ESTIMATES = auto()
    ERRORS = auto()  # `error_x` brings `order_x` with it, and the convergence table shows both
    ORDERS = auto()
    QUALITY = auto()  # shown in the convergence table, after the errors
    SPECTRUM = auto()
    COMPARISON = auto()  # shown at the end of the convergence table
    MESSAGE = auto()  # present in any case, too


class Column(NamedTuple):
    """One column of the results."""

    kind: type
    style: str = ""  # the format of its values in tables
    tolerance: Tolerance | None = None  # None: `check` does not compare it
    section: Section = Section.ALWAYS

    @property
    def always(self) -> bool:
        """Whether results.csv has it even if no row has a value."""
        return self.section in (Section.ALWAYS, Section.MESSAGE)


ERROR = Column(float, ".3e", Tolerance(relative=1e-3), Section.ERRORS)
"""For a norm of an error, named `error_…`."""

MEASURE = Column(float, ".6g", Tolerance(relative=1e-6), Section.GEOMETRY)
"""For a volume or an area."""

CONDITION = Column(float, ".3g", Tolerance(relative=1e-2), Section.SPECTRUM)
"""For a condition number or an eigenvalue."""

_ORDER = Column(float, ".2f", section=Section.ORDERS)
_ESTIMATE = Column(float, ".3e", section=Section.ESTIMATES)
_TIME = Column(float, ".3f")


def count_column(section: Section) -> Column:
    """For a whole number that must not move."""
    return Column(int, "d", Tolerance(), section)


COLUMNS = {
    "method": Column(str),
    "preconditioner": Column(str),
    "level": Column(int, "d"),
    "h": Column(float, ".4g", Tolerance(relative=1e-6)),
    "dofs": count_column(Section.ALWAYS),
    "status": Column(str, "", Tolerance()),
    # Rounding differs between processors, which moves only long iterations: 2% of 49 is still 0.
    "iterations": Column(int, "d", Tolerance(relative=0.02)),
    "residual": Column(float, ".1e"),
    **dict.fromkeys(("error_l2", "error_h1"), ERROR._replace(section=Section.ALWAYS)),
    **dict.fromkeys(("order_l2", "order_h1"), _ORDER._replace(section=Section.ALWAYS)),
    **dict.fromkeys(("condition", "condition_preconditioned"), CONDITION._replace(section=Section.ALWAYS)),
    **dict.fromkeys(("time_assembly", "time_setup", "time_solve", "time_errors"), _TIME),
    **dict.fromkeys(("estimate_l2", "estimate_h1"), _ESTIMATE),
    **dict.fromkeys(("eigenvalue_min", "eigenvalue_max"), CONDITION),
    "relative_dofs": Column(float, ".2f", section=Section.COMPARISON),
    "message": Column(str, section=Section.MESSAGE),
}
"""All columns that have been declared, in their order."""

ORDERS = {"order_l2": "error_l2", "order_h1": "error_h1"}
"""The column of each order of convergence, and that of its error."""

SERIES = ("history", "spectrum")
"""What a row may hold besides its columns: lists of numbers, which have files of their own."""


def declare_columns(columns: Mapping[str, Column]) -> None:
    """Add to `COLUMNS`. Several components may declare one column, if they do so alike."""
    for name, column in columns.items():
        if COLUMNS.setdefault(name, column) != column:
            raise ValueError(f"the result column `{name}` is declared in two ways")
        if column.section == Section.ERRORS:
            order = name.replace("error_", "order_", 1)
            ORDERS[order] = name
            COLUMNS[order] = _ORDER
    in_order = sorted(COLUMNS.items(), key=lambda item: item[1].section)
    COLUMNS.clear()
    COLUMNS.update(in_order)


def in_section(*sections: Section) -> list[str]:
    """The names of the columns in some sections."""
    return [name for name, column in COLUMNS.items() if column.section in sections]


def format_value(column: str, value: Value) -> str:
    """A value as a table shows it."""
    if value is None or isinstance(value, str):
        return value or ""
    style = COLUMNS[column].style if column in COLUMNS else _TIME.style if column == "seconds" else ".12g"
    return format(value, ".12g" if style == "d" and isinstance(value, float) else style)

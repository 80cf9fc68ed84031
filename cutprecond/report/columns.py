"""The result columns: their order, how they are printed, and how far `check` lets them move."""

from typing import NamedTuple, TypeAlias

Value: TypeAlias = int | float | str | None
Row: TypeAlias = dict[str, Value]


class Tolerance(NamedTuple):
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


class Column(NamedTuple):
    kind: type
    style: str = ""
    tolerance: Tolerance | None = None  # None: not compared
    always: bool = True  # False: present only where some row has a value


_EXACT = Tolerance()
_COUNT = Column(int, "d", _EXACT, always=False)
_MEASURE = Column(float, ".6g", Tolerance(relative=1e-6), always=False)
_ERROR = Column(float, ".3e", Tolerance(relative=1e-3))
_ORDER = Column(float, ".2f")
_OWN_ERROR, _OWN_ORDER = (column._replace(always=False) for column in (_ERROR, _ORDER))
_ESTIMATE = Column(float, ".3e", always=False)
_CONDITION = Column(float, ".3g", Tolerance(relative=1e-2))
_OWN_CONDITION = _CONDITION._replace(always=False)
_TIME = Column(float, ".3f")

COLUMNS = {
    "method": Column(str),
    "preconditioner": Column(str),
    "level": Column(int, "d"),
    "h": Column(float, ".4g", Tolerance(relative=1e-6)),
    "dofs": Column(int, "d", _EXACT),
    "status": Column(str, "", _EXACT),
    # Rounding differs between processors, which moves only long iterations: 2% of 49 is still 0.
    "iterations": Column(int, "d", Tolerance(relative=0.02)),
    "residual": Column(float, ".1e"),
    "error_l2": _ERROR,
    "error_h1": _ERROR,
    "order_l2": _ORDER,
    "order_h1": _ORDER,
    "condition": _CONDITION,
    "condition_preconditioned": _CONDITION,
    "time_assembly": _TIME,
    "time_setup": _TIME,
    "time_solve": _TIME,
    "time_errors": _TIME,
    "dofs_bulk": _COUNT,
    "dofs_band": _COUNT,
    "dofs_velocity": _COUNT,
    "dofs_pressure": _COUNT,
    "dofs_multiplier": _COUNT,
    "inner_iterations": Column(float, ".1f", Tolerance(relative=0.1), always=False),
    "cut_cells": _COUNT,
    "volume": _MEASURE,
    "surface": _MEASURE,
    "estimate_l2": _ESTIMATE,
    "estimate_h1": _ESTIMATE,
    "error_flux": _OWN_ERROR,
    "error_divergence": _OWN_ERROR,
    "error_energy": _OWN_ERROR,
    "error_pressure": _OWN_ERROR,
    "order_flux": _OWN_ORDER,
    "order_divergence": _OWN_ORDER,
    "order_energy": _OWN_ORDER,
    "order_pressure": _OWN_ORDER,
    "conservation": Column(float, ".1e", always=False),
    "patch_stability": _OWN_CONDITION,
    **dict.fromkeys(("eigenvalue_min", "eigenvalue_max", "bound_lower", "bound_upper"), _OWN_CONDITION),
    "bound_radius": Column(float, ".3g", Tolerance(absolute=1e-3), always=False),
    "unmatched_cells": _COUNT,
    "relative_dofs": Column(float, ".2f", always=False),
    "message": Column(str),
}

ORDERS = {name: name.replace("order_", "error_") for name in COLUMNS if name.startswith("order_")}


def format_value(column: str, value: Value) -> str:
    """A value as a table shows it."""
    if value is None or isinstance(value, str):
        return value or ""
    style = COLUMNS[column].style if column in COLUMNS else _TIME.style if column == "seconds" else ".12g"
    return format(value, ".12g" if style == "d" and isinstance(value, float) else style)

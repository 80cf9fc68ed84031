"""Users' own preconditioners: a function of the system, whose keyword arguments are its options."""

import hashlib
import inspect
import logging
import re
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import create_model

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import CaseError, InputError, Status
from cutprecond.core.options import FROM_FORMULA
from cutprecond.solvers.preconditioners.base import PRECONDITIONERS, Preconditioner
from cutprecond.solvers.system import Apply, System

ENTRY_POINTS = "cutprecond.plugins"
Builder = TypeVar("Builder", bound=Callable[..., Any])
log = logging.getLogger("cutprecond")


class Plugin(Preconditioner):
    """Whatever goes wrong in a user's code fails its own rows, with a message that points into that code."""

    any_matrix: ClassVar = True
    builder: ClassVar[Callable[..., Any]]
    declared_symmetric: ClassVar[bool]
    digest: ClassVar[str]

    @property
    def symmetric(self) -> bool:
        return self.declared_symmetric

    @property
    def sources(self) -> list[str]:
        """The hashes of all plugins, as one may call another."""
        return [option.digest for option in plugins()]

    def build(self, system: System) -> Apply:
        from cutprecond.solvers import public

        options = {name: value for name, value in self if name not in Plugin.model_fields}
        with self._blamed():
            made = type(self).builder(public.System(system), **options)
        if not callable(made) and not hasattr(made, "__matmul__"):
            raise self._fault(f"returned {type(made).__name__}, and not a function of the residual or a matrix")
        if isinstance(made, np.ndarray) and made.ndim != 2:
            raise self._fault(
                f"returned an array of the shape {made.shape}; for a diagonal d, return `lambda r: d * r`"
            )
        return partial(self._apply, made if callable(made) else made.__matmul__)

    def _apply(self, own: Callable[[Floats], Any], r: Floats) -> Floats:
        with self._blamed():
            z = np.asarray(own(r.copy()))
        if z.dtype.kind not in "fiu" or z.squeeze().shape != r.squeeze().shape:
            found = "None" if z.shape == () and z.item() is None else f"an array of {z.dtype} with the shape {z.shape}"
            raise self._fault(f"must give {len(r)} real numbers for a residual, but gave {found}")
        return z.astype(float).ravel()

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (CaseError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise self._fault(describe_exception(error, _file_of(type(self).builder))) from error

    def _fault(self, finding: str) -> CaseError:
        return CaseError(Status.FAILED, f"the plugin '{self.name}' {finding}")


def register_preconditioner(name: str, *, symmetric: bool = True) -> Callable[[Builder], Builder]:
    """A decorator that lets specs name a function as a preconditioner.

    The function takes a `System`, and options with defaults. It returns P⁻¹ as a function of the residual, as a
    `LinearOperator` or as a matrix.

    Args:
        name: In specs: lower-case letters, digits and underscores.
        symmetric: Whether P⁻¹ is linear, symmetric and definite, as CG needs. If not, FGMRES is used.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError('give a name of lower-case letters, digits and _, as in @register_preconditioner("mine")')
    if any(option.name == name and not issubclass(option, Plugin) for option in PRECONDITIONERS):
        raise InputError(f"'{name}' is a built-in preconditioner; choose another name")

    def register(builder: Builder) -> Builder:
        summary = inspect.getdoc(builder) or "From a plugin."
        model = create_model(f"Plugin_{name}", __base__=Plugin, __doc__=summary, **_options(builder))
        model.model_rebuild(force=True)
        file = Path(_file_of(builder))  # without one, as in a notebook, no earlier row is trusted
        model.digest = hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else uuid.uuid4().hex
        model.builder = builder
        model.declared_symmetric = symmetric
        PRECONDITIONERS.register(name)(model)
        return builder

    return register


def plugins() -> list[type[Plugin]]:
    return [option for option in PRECONDITIONERS if issubclass(option, Plugin)]


@cache
def load_entry_points() -> None:
    """Import the installed plugins. One that is broken only warns, since the spec may not need it."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            if callable(found := entry.load()) and all(option.builder is not found for option in plugins()):
                register_preconditioner(entry.name)(found)
        except (Exception, SystemExit) as error:
            log.warning("the installed plugin '%s' %s", entry.name, describe_exception(error, ""))


def describe_exception(error: BaseException, file: str) -> str:
    """An error in words, with the last line of `file` that it passed, or else the last of all."""
    frames = traceback.extract_tb(error.__traceback__)
    frame = ([frame for frame in frames if frame.filename == file] or frames)[-1]
    place = f" at {Path(frame.filename).name}:{frame.lineno}" * (not isinstance(error, SyntaxError))
    return f"raised {type(error).__name__}{place}: {error}".removesuffix(": ")


def _options(builder: Callable[..., Any]) -> dict[str, Any]:
    """The type and the default of each. A number may be a formula in a spec, like any other."""
    parameters = list(inspect.signature(builder, eval_str=True).parameters.values())
    if not parameters:
        raise InputError("the function must take the system as its first argument")
    options = {}
    reserved = {*dir(Plugin), *Plugin.model_fields, *Plugin.__class_vars__}
    for option in parameters[1:]:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", option.name) or option.name in reserved:
            raise InputError(f"an option cannot be named '{option.name}': use lower case, and no reserved word")
        kind = option.annotation
        if kind is option.empty:
            kind = {int: int | float, float: float, bool: bool, str: str}.get(type(option.default), Any)
        if option.kind not in (option.VAR_KEYWORD, option.VAR_POSITIONAL):
            numeric = Annotated[kind, FROM_FORMULA] if kind in (int, float, int | float) else kind
            options[option.name] = numeric, ... if option.default is option.empty else option.default
    return options


def _file_of(builder: Callable[..., Any]) -> str:
    code = getattr(inspect.unwrap(builder.__init__ if inspect.isclass(builder) else builder), "__code__", None)
    return code.co_filename if code else ""


PRECONDITIONERS.find_more = load_entry_points
PRECONDITIONERS.hint = "; one of your own needs `--plugin FILE`"

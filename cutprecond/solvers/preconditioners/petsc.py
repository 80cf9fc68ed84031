"""Any of PETSc's preconditioners, by its options."""

import shlex
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from cutprecond.core.errors import InputError
from cutprecond.solvers.preconditioners.base import PRECONDITIONERS, Preconditioner
from cutprecond.solvers.system import Apply, System


def _read_options(given: Any) -> Any:
    """From a mapping, or from words as on PETSc's command line. A name without a value is a flag."""
    if isinstance(given, str):
        words = shlex.split(given)
        given = {}
        for word in words:
            if word[:1] == "-" and word[1:2].isalpha():
                given[word] = None
            elif given and given[name := next(reversed(given))] is None:
                given[name] = word
            else:
                raise InputError(f"expected a name such as -pc_type, not '{word}'")
    if not isinstance(given, dict):
        return given
    options = {}
    for key, value in given.items():
        if (name := str(key).removeprefix("-")).startswith("ksp_") or not name.replace("_", "").isalnum():
            raise InputError(f"'{key}' is no option of a preconditioner; the section `solver` sets the iteration")
        options[name] = "true" if value is None else str(value).lower() if isinstance(value, bool) else value
    return options


@PRECONDITIONERS.register("petsc")
class PetscOptions(Preconditioner):
    """Whatever PETSc makes of some options. It needs `solver.backend: petsc`."""

    any_matrix: ClassVar = True
    backends: ClassVar = ("petsc",)

    options: Annotated[
        dict[str, str],
        BeforeValidator(_read_options, json_schema_input_type=str | dict[str, str | float | bool | None]),
    ] = Field(default_factory=dict, description="Such as `{pc_type: hypre}`, or `-pc_type hypre`.")
    definite: bool = Field(True, description="Whether it is linear, symmetric and definite. If not, FGMRES is used.")

    @property
    def symmetric(self) -> bool:
        return self.definite

    def build(self, system: System) -> Apply:
        raise InputError("this preconditioner needs `solver.backend: petsc`")

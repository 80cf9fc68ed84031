"""The two ways in which work stops: the input is wrong, or one case has no answer."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from enum import StrEnum
from typing import TypeAlias

Key: TypeAlias = tuple[str | int, ...]
"""The path to a value in a spec, such as ("preconditioner", 0, "sweeps")."""


class Status(StrEnum):
    """How a solve ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STAGNATED = "stagnated"
    INDEFINITE = "indefinite"
    NON_FINITE = "non_finite"
    UNRESOLVED = "unresolved"
    TOO_LARGE = "too_large"
    FAILED = "failed"


class InputError(ValueError):
    """A mistake in a spec, in a file that it names, or in a command."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


class CaseError(RuntimeError):
    """One case cannot be solved. Its rows take `status`, and the study goes on."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple[type, tuple[Status, str]]:
        return CaseError, (self.status, str(self))


def as_case_error(error: Exception) -> CaseError | InputError:
    """What a row should say of any error."""
    if isinstance(error, CaseError | InputError):
        return error
    if isinstance(error, MemoryError):
        return CaseError(Status.TOO_LARGE, "the memory ran out")
    if isinstance(error.__cause__, KeyboardInterrupt):  # Ctrl-C while numba returned a result
        raise KeyboardInterrupt from None
    logging.getLogger("cutprecond").debug("a case failed", exc_info=error)
    return CaseError(Status.FAILED, f"internal error: {type(error).__name__}: {error}")


@contextmanager
def errors_under(*key: str | int) -> Iterator[None]:
    """The keys of the block's input errors begin at this one."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), (*key, *error.key)) from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about a wrong name: the nearest choice, or else all of them."""
    names = list(choices)
    nearest = get_close_matches(str(word).lower()[:100], names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(names)}"

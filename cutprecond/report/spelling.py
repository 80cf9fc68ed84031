"""Recognising a study's labels and swept values in a file that spells them in another way."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Self

from cutprecond.core.columns import Row, Value
from cutprecond.core.files import plain_spaces, read_number


def as_saved(text: str) -> Hashable:
    """What is left of a value when a spreadsheet has saved it: 1e3 and 1000 are equal, and outer blanks are gone."""
    return read_number(plain_spaces(text).strip())


def as_typed(text: str) -> Hashable:
    """What is left of a value when a person has typed it: `SGS` is `sgs` as well, and `P-A` is `P_A`."""
    saved = as_saved(text)
    if not isinstance(saved, str):
        return saved
    words = unicodedata.normalize("NFKC", saved).casefold().split()
    return re.sub(r"(?<=[a-z])[- ](?=[a-z])", "_", " ".join(words))


class Spelling:
    """The values that a study has in some columns."""

    def __init__(self, values: Mapping[str, Iterable[Value]], essence: Callable[[str], Hashable] = as_saved) -> None:
        """Two spellings mean the same if their `essence` is equal."""
        self._essence = essence
        self._exact = {column: {str(value): value for value in own} for column, own in values.items()}
        self._alike: dict[tuple[str, Hashable], list[Value]] = {}
        for column, own in self._exact.items():
            for text, value in own.items():
                self._alike.setdefault((column, essence(text)), []).append(value)

    @classmethod
    def of_rows(cls, rows: Sequence[Row], keys: Sequence[str], essence: Callable[[str], Hashable] = as_saved) -> Self:
        """The labels of some rows, and their values for the swept `keys`."""
        return cls({name: [row[name] for row in rows] for name in [*keys, "method", "preconditioner"]}, essence)

    def respell(self, row: Row) -> Row:
        """A row with the study's own values. One that resembles none of them, or several, stays as it is."""
        return {column: self._own(column, value) for column, value in row.items()}

    def _own(self, column: str, value: Value) -> Value:
        if column not in self._exact:
            return value
        if str(value) in self._exact[column]:
            return self._exact[column][str(value)]
        alike = self._alike.get((column, self._essence(str(value))), [])
        return alike[0] if len(alike) == 1 else value

"""Reading text as people save it, and writing files that are never half there."""

import codecs
import hashlib
import logging
import os
import re
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from cutprecond.core.errors import InputError

Content = TypeVar("Content")
log = logging.getLogger("cutprecond")

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
          codecs.BOM_UTF16_BE: "utf-16"}  # fmt: skip
_SPACES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ") | dict.fromkeys("\u200b\u2060\ufeff\x1a")
)

PENDING = ".pending"
"""Added to the name of a file's new content, while another program keeps the file from being replaced."""

_PAUSES = (0.05, 0.2)
"""Seconds between attempts to replace a file. On Windows, virus scanners and indexers hold new files for a moment."""


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if limit is not None and len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB")
    return content


def read_text(path: Path, limit: int | None = None) -> str:
    """A text file of at most `limit` bytes."""
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, path: Path, *, quietly: bool = False) -> str:
    """A file's content in UTF-8, UTF-16 or Windows-1252, with plain spaces and newlines."""
    text = decode_exactly(content, path, quietly=quietly)
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return plain_spaces(text.replace("\r\n", "\n").replace("\r", "\n"))


def plain_spaces(text: str) -> str:
    """A text with ordinary spaces for the typographic ones, and without the invisible ones."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_SPACES)


def decode_exactly(content: bytes, path: Path, *, quietly: bool = False) -> str:
    """A file's content in UTF-8, UTF-16 or Windows-1252, with every character as it stands."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode(encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
        text = re.sub("[\udc80-\udcff]", lambda stray: _as_windows(stray[0]), text)
        if not quietly:
            log.warning("%s is not valid %s; stray bytes were read as Windows-1252", path, encoding.upper())
    return text


def _as_windows(escaped: str) -> str:
    return escaped.encode(errors="surrogateescape").decode("cp1252", errors="replace")


def read_number(text: str) -> int | float | str:
    """The number that a text spells, or else the text."""
    plain = text.replace("−", "-")
    if re.fullmatch(r"[-+]?[0-9]{1,18}", plain):
        return int(plain)
    return float(plain) if re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", plain) else text


class Inputs:
    """The files that a spec names. Each is read once, however long the sweep."""

    def __init__(self, folder: Path, copies: Mapping[str, Path] | None = None) -> None:
        """`copies` stand in for the files of these names."""
        self._folder = folder
        self._copies = copies or {}
        self.digests: dict[str, str] = {}  # by name, of those asked for, since it was last cleared
        self._known: dict[Hashable, tuple[Any, str]] = {}

    def locate(self, name: str) -> Path:
        return self._copies.get(name, self._folder / name)

    def read(self, name: str, reader: Callable[..., Content], *options: Hashable) -> Content:
        if (key := (name, reader, options)) not in self._known:
            path = self.locate(name)
            self._known[key] = reader(path, *options), hashlib.sha256(name.encode() + read_bytes(path)).hexdigest()
        content: Content = self._known[key][0]
        self.digests[name] = self._known[key][1]
        return content


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then replaces the file in one step. The caller must be its only writer.

    Windows cannot replace a file that is open in a spreadsheet. The content then waits beside it, as `pending(path)`.
    """
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        with draft.open("ab") as file:
            os.fsync(file.fileno())
        if pending(path).exists():
            draft.replace(pending(path))
            with suppress(PermissionError):
                pending(path).replace(path)
        elif not _replace_patiently(draft, path):
            draft.replace(pending(path))
            log.warning(
                "%s cannot be replaced, as when it is open in another program; until it is closed, its new content "
                "goes to %s",
                path,
                pending(path).name,
            )
    finally:
        draft.unlink(missing_ok=True)


def _replace_patiently(draft: Path, path: Path) -> bool:
    """Returns False if the system keeps refusing to replace an existing file."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            draft.replace(path)
        except PermissionError:
            if not path.is_file():
                raise
        else:
            return True
    return False


def pending(path: Path) -> Path:
    """Where the new content of a file waits while the file cannot be replaced."""
    return path.with_name(path.name + PENDING)


def latest(path: Path) -> Path:
    """The file that holds what was last written to a path."""
    return pending(path) if pending(path).exists() else path


def install_pending(path: Path) -> None:
    """Replace a file by any content that waits for it, or warn that the file is out of date."""
    try:
        if pending(path).exists():
            pending(path).replace(path)
    except PermissionError:
        log.warning(
            "%s is out of date, as it could not be replaced; close it, and rename %s to take its place",
            path,
            pending(path).name,
        )


def write_atomically(path: Path, content: str | bytes | Callable[[BinaryIO], object]) -> None:
    """Replace a file by a content, or by what a function writes."""
    with replacing(path) as draft, draft.open("wb") as file:
        if callable(content):
            content(file)
        else:
            file.write(content.encode() if isinstance(content, str) else content)

"""Keeping the files of earlier runs apart from those of the latest, without deleting anything of the user's."""

import hashlib
import json
import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from cutprecond.core.files import latest, pending, write_atomically

log = logging.getLogger("cutprecond")

EARLIER = "earlier"
"""The subfolder of a result folder for files that are not of the latest run."""

_INVENTORY = ".files.json"
"""The tables and pictures that cutprecond has written to a folder, with a hash of each."""

_SIGNS_OF_USE = ("run.json", ".report")
"""A folder with one of these, but with no inventory, is from a version that kept none."""


class ReportFiles:
    """Writes the tables, pictures and page of a folder, and removes those that would show an earlier run."""

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        """`names` are all that the inventory may list."""
        self._folder = folder
        self._names = names
        self._stuck: set[str] = set()  # outdated, but held by another program
        self._hashes = self._read_inventory()

    def replace(self, outdated: Collection[str], files: Mapping[str, str | bytes]) -> None:
        """Write files by name. Of the `outdated` ones that they do not replace, retire those that cutprecond wrote."""
        for name in outdated:
            if name in self._hashes and name not in files:
                self._retire(name)
        self.add(files)

    def add(self, files: Mapping[str, str | bytes]) -> None:
        """Write files by name. The inventory comes first, so that a crash leaves no file unlisted."""
        contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
        self._hashes |= {name: _hash(content) for name, content in contents.items() if name in self._names}
        write_atomically(self._folder / _INVENTORY, json.dumps(self._hashes, indent=0, sort_keys=True))
        for name, content in contents.items():
            write_atomically(self._folder / name, content)

    def _read_inventory(self) -> dict[str, str]:
        try:
            listed = json.loads(latest(self._folder / _INVENTORY).read_bytes())
            return {name: str(listed[name]) for name in self._names if name in listed}
        except (OSError, ValueError, TypeError):
            in_use = any((self._folder / name).exists() for name in _SIGNS_OF_USE)
            return dict.fromkeys(self._names if in_use else (), "")

    def _retire(self, name: str) -> None:
        """Delete a file if it is as it was written. Otherwise it may hold someone's work, and is moved."""
        path = self._folder / name
        try:
            pending(path).unlink(missing_ok=True)
            if path.is_file() and _hash(path.read_bytes()) == self._hashes[name]:
                path.unlink()
            elif path.is_file():
                numbered = (f"{path.stem}{f'-{k}' * (k > 1)}{path.suffix}" for k in count(1))
                free = next(other for other in numbered if not (self._folder / EARLIER / other).exists())
                _move(path, self._folder / EARLIER / free)
        except PermissionError:
            if name not in self._stuck:
                _warn_of_stuck(path)
            self._stuck.add(name)
        else:
            del self._hashes[name]


def set_aside(folder: Path, name: str) -> None:
    """Move a case's file, given by its path within a result folder, to the same path within `earlier/`."""
    path = folder / name
    if not path.is_file() or (folder / EARLIER / name).exists():  # then this one was put here by someone else
        return
    try:
        _move(path, folder / EARLIER / name)
    except PermissionError:
        _warn_of_stuck(path)
        return
    if pending(path).exists():
        pending(path).replace(folder / EARLIER / name)
    _remove_empty_folders(path.parent, folder)


def bring_back(folder: Path, name: str) -> None:
    """Undo `set_aside`."""
    kept = folder / EARLIER / name
    if kept.is_file() and not (folder / name).exists():
        _move(kept, folder / name)
        _remove_empty_folders(kept.parent, folder)


def discard_earlier(folder: Path, name: str) -> None:
    """Delete what `set_aside` kept of a file that is being written anew."""
    kept = folder / EARLIER / name
    with suppress(FileNotFoundError, PermissionError):
        kept.unlink()
        _remove_empty_folders(kept.parent, folder)


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    path.replace(target)


def _remove_empty_folders(innermost: Path, folder: Path) -> None:
    """From `innermost` upwards, as far as they are empty and lie within `folder`."""
    with suppress(OSError):
        while innermost != folder:
            innermost.rmdir()
            innermost = innermost.parent


def _warn_of_stuck(path: Path) -> None:
    log.warning("%s is from an earlier run, but cannot be removed, as when it is open in another program", path)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

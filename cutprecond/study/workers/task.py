"""What a worker is sent, what it does, and what it sends back. It needs none of the sender's files."""

import logging
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cutprecond.core.columns import Row
from cutprecond.core.errors import InputError
from cutprecond.core.files import Inputs
from cutprecond.core.threads import using_threads
from cutprecond.core.version import build
from cutprecond.report.published import Published
from cutprecond.study.cases import cases_of
from cutprecond.study.document import Document
from cutprecond.study.journal import Journal
from cutprecond.study.loading import Study, validate
from cutprecond.study.plugins import borrowed_plugins
from cutprecond.study.products import Products
from cutprecond.study.runner import Run

_ONE_AT_A_TIME = threading.Lock()
"""The threads, the plugins and the log belong to the whole process."""


class Message(NamedTuple):
    level: int  # of logging
    text: str


@dataclass(frozen=True)
class Task:
    """Some levels of one method, at one point of the sweep."""

    document: Document
    point: Row
    method: str
    levels: tuple[int, ...]
    files: Mapping[str, bytes]  # by their names in the spec
    plugins: Mapping[Path, bytes]
    known: Mapping[str, Row]  # journal entries, which spare it their work
    products: bool  # whether to make estimates and files, or only rows
    pictures: bool
    build: str


@dataclass(frozen=True)
class Delivery:
    rows: list[Row]
    bad_input: list[str]
    entries: list[tuple[str, Row, Row]]  # for the journal
    files: dict[str, bytes]  # by their paths in the result folder
    views: list[dict[str, str]]
    messages: list[Message]


class _Notes(Journal):
    """A journal in memory. It recalls failures too, as the sender has given those up."""

    def __init__(self, known: Mapping[str, Row]) -> None:
        self._values = dict(known)
        self.entries: list[tuple[str, Row, Row]] = []

    def record(self, fingerprint: str, names: Row, values: Row) -> None:
        self.entries.append((fingerprint, names, values))


def work(task: Task, threads: int, tell: Callable[[Message], None] | None = None) -> Delivery:
    """Run a task as a study of its own, in a scratch folder. Messages go to `tell` at once, or else into the result."""
    messages: list[Message] = []
    listening = _listening(tell or messages.append)
    if task.build != build():
        raise InputError(f"a worker has cutprecond {build()}, and this is {task.build}; install the same on both")
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch, listening, using_threads(threads):
        given = Path(scratch, "given")
        made = Path(scratch, "made")
        made.mkdir()
        copies = {name: _copy(name, content, given) for name, content in task.files.items()}
        # Where a plugin's own file is at hand, it can import its neighbours.
        plugins = [
            path if path.is_file() and path.read_bytes() == code else _copy(path, code, given)
            for path, code in task.plugins.items()
        ]
        with borrowed_plugins(plugins):
            variant = validate(task.document, task.point, Inputs(given, copies))
            cases = [c for c in cases_of(variant) if c.method_label == task.method and c.level in task.levels]
            output = variant.spec.output.model_copy(update={"plots": task.pictures})
            study = Study("", variant.spec.model_copy(update={"output": output}), cases, Published(), "")
            run = Run(study)
            notes = _Notes(task.known)
            products = Products(study, made, notes, resume=True)
            rows = list(run.execute(notes, products if task.products else None, resume=True))
        files = {path.relative_to(made).as_posix(): path.read_bytes() for path in made.rglob("*") if path.is_file()}
    return Delivery(rows, run.bad_input, notes.entries, files, products.views, messages)


def _copy(name: str | Path, content: bytes, folder: Path) -> Path:
    """In a folder of its own, as a name may be absolute or lead upwards."""
    folder.mkdir(exist_ok=True)
    path = Path(tempfile.mkdtemp(dir=folder), Path(name).name)
    path.write_bytes(content)
    return path


class _Relay(logging.Handler):
    def __init__(self, tell: Callable[[Message], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(Message(record.levelno, record.getMessage()))


@contextmanager
def _listening(tell: Callable[[Message], None]) -> Iterator[None]:
    log = logging.getLogger("cutprecond")
    handler = _Relay(tell)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)

"""The journal: every row that was ever finished in a result folder, one JSON object a line."""

import json
import os
from pathlib import Path

from cutprecond.core.columns import Row
from cutprecond.core.errors import Status

FORMAT = 1
_WORTH_RETRYING = (Status.FAILED, Status.TOO_LARGE)


class Journal:
    """Rows by the fingerprint of their case, and what `Products` made of them. Lines are only ever appended."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._values: dict[str, Row] = {}
        content = path.read_bytes() if path.exists() else b""
        self._torn = bool(content) and not content.endswith(b"\n")
        for line in content.splitlines():
            try:
                entry = json.loads(line)
                if entry["format"] == FORMAT and entry["values"].get("status") not in _WORTH_RETRYING:
                    self._values[entry["fingerprint"]] = entry["values"]
            except (ValueError, KeyError, TypeError, AttributeError):
                continue  # a line that a crash or a full disk cut short

    def recall(self, fingerprint: str) -> Row | None:
        """The values from an earlier run, unless that one failed for a reason that may have passed."""
        return self._values.get(fingerprint)

    def files(self) -> dict[str, Row]:
        """The entries that are about files, by their paths within the result folder."""
        return {key: values for key, values in self._values.items() if "of" in values}

    def record(self, fingerprint: str, names: Row, values: Row) -> None:
        line = json.dumps({"format": FORMAT, "fingerprint": fingerprint, "names": names, "values": values})
        with self._path.open("ab") as file:
            file.write(b"\n" * self._torn + line.encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
        self._torn = False
        if "of" in values:  # a file may be replaced twice in a run
            self._values[fingerprint] = values

"""The limits that Linux's control groups set on this process, as Slurm, systemd and containers use them.

The groups form a tree, and the limits of a group hold for all below it. Version 2 has one tree, and version 1 has one
for each controller. Dask reads only the root's memory limit, and psutil reads none. The formats are in cgroups(7).
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")

_UNIFIED = ""
"""The name of the controller, in /proc/self/cgroup, for the tree of version 2."""


def memory_limit() -> float:
    """The bytes that the processes of this one's group may use together, or infinity."""
    limits = [math.inf]
    for group in _groups(_UNIFIED):
        # Above `memory.high` a process is not killed, but it is slowed until it hardly moves.
        limits += _numbers(group / "memory.max")
        limits += _numbers(group / "memory.high")
    for group in _groups("memory"):
        limits += _numbers(group / "memory.limit_in_bytes")
        # This one includes the groups above a container's, which cannot be seen from within.
        inherited = re.findall(r"^hierarchical_memory_limit (\d+)$", _read(group / "memory.stat"), re.MULTILINE)
        limits += map(int, inherited)
    return min(limits)


def cpu_quota() -> float:
    """How many cores' worth of time the processes of this one's group get together, or infinity."""
    shares = [_numbers(group / "cpu.max") for group in _groups(_UNIFIED)]
    for group in _groups("cpu"):
        shares.append(_numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us"))
    # A share is a time and the period in which it may be spent. Without a quota, only the period is a number.
    return min((share[0] / share[1] for share in shares if len(share) == 2), default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process' group in a controller's tree, and of the groups above it that are mounted."""
    memberships = re.findall(r"^\d+:([^:\n]*):(/.*)$", _read(PROCESS / "cgroup"), re.MULTILINE)
    for controllers, name in memberships:
        group = PurePosixPath(name)
        if controller not in controllers.split(",") or ".." in group.parts:
            continue
        for top, folder in _mounts(controller):
            for ancestor in (group, *group.parents):
                if ancestor.is_relative_to(top):
                    yield folder / ancestor.relative_to(top)


def _mounts(controller: str) -> Iterator[tuple[PurePosixPath, Path]]:
    """For each mount of a controller's tree, the group at its top and the folder at which it appears."""
    line = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for top, folder, kind, options in re.findall(line, _read(PROCESS / "mountinfo"), re.MULTILINE):
        controllers = [_UNIFIED] if kind == "cgroup2" else options.split(",")
        if controller in controllers:
            yield PurePosixPath(_unescape(top)), Path(_unescape(folder))


def _unescape(path: str) -> str:
    """The list of mounts gives the spaces and backslashes of a path as octal numbers."""
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)


def _numbers(path: Path) -> list[int]:
    """The positive whole numbers in a file. That leaves out `max` and −1, which stand for no limit."""
    return [int(word) for word in _read(path).split() if word.isdecimal() and int(word) > 0]


def _read(path: Path) -> str:
    """A file's text, or none if it cannot be read, as on a system without control groups."""
    with suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""

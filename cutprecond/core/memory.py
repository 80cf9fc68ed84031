"""The machine's memory."""

import ctypes
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def installed_memory() -> float:
    """The machine's memory in bytes, or its container's if that is less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def release_freed_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB for reuse, even if the next stage needs other sizes."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)

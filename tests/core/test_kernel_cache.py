"""A damaged file in the cache of kernels is a miss, and the next run finds a whole one."""

import struct

import numba
import pytest

from cutprecond.core import jit

FACTOR = 1234.5678


def scale(x):
    return FACTOR * x


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Calls `scale` as a new process would, with a cache of its own. Gives the values, and how often it compiled."""
    monkeypatch.setattr(jit, "_cache_root", lambda: tmp_path)
    monkeypatch.setattr(jit, "_fingerprint", lambda _: "kernels")

    def call(*arguments):
        kernel = jit.ordered_kernel(scale)
        values = [kernel(argument) for argument in arguments]
        assert [signature[0] for signature in kernel.signatures] == list(map(numba.typeof, arguments))
        return values, kernel.stats.cache_misses.total()

    return call


DAMAGE = {
    "empty": lambda content: b"",
    "half": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "text": lambda content: b"version 1\nsize 3\n",
    "a hole": lambda content: content[:40] + bytes(60) + content[100:],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_a_miss_and_heals(run, tmp_path, suffix, damage):
    assert run(2.0) == ([2 * FACTOR], 1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert run(2.0) == ([2 * FACTOR], 1)
    assert run(2.0) == ([2 * FACTOR], 0)


def test_garbled_machine_code_is_not_run(run, tmp_path):
    """With another constant, the file still unpickles and loads."""
    run(2.0)
    (file,) = tmp_path.rglob("*.nbc")
    garbled = file.read_bytes().replace(struct.pack("d", FACTOR), struct.pack("d", -FACTOR))
    assert garbled != file.read_bytes()
    file.write_bytes(garbled)
    assert run(2.0) == ([2 * FACTOR], 1)


def test_the_code_of_another_signature_is_not_run(run, tmp_path):
    """A run leaves this behind if it is killed between writing a new index and writing the code."""
    run(2.5, 3)
    for_floats, for_integers = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert run(2.5) == ([2.5 * FACTOR], 1)
    assert run(2.5, 3) == ([2.5 * FACTOR, 3 * FACTOR], 0)

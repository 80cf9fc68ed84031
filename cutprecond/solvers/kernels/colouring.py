"""Colouring the chunks of a sweep, so that threads can share it without changing its result.

The rows or blocks are cut into chunks, by the matrix alone, and two chunks of one colour share no entry. A sweep
takes one colour after another, and threads share a colour's chunks. That is the serial sweep in another order.
"""

import numpy as np

from cutprecond.core.arrays import Ints, Mask

_ENTRIES_PER_CHUNK = 60_000
_ENTRIES_PER_THREAD = 150_000
_MOST_CHUNKS = 64


def chunk_count(entries: int) -> int:
    """Into how many chunks a sweep that reads so many entries is cut. With 0 it is not worth threads."""
    return min(entries // _ENTRIES_PER_CHUNK // 4 * 4, _MOST_CHUNKS)


def chunks_per_thread(entries: int) -> int:
    """How many of those chunks are worth waking a thread for."""
    return 1 + _ENTRIES_PER_THREAD * chunk_count(entries) // max(entries, 1)


def colour_chunks(bounds: Ints, coupled: Mask) -> list[Ints]:
    """For each colour, where its chunks begin and end. `coupled` says which chunk reads what another one writes."""
    count = len(bounds) - 1
    colours = np.zeros(count, int)
    for chunk in range(count):
        taken = colours[:chunk][coupled[chunk, :chunk] | coupled[:chunk, chunk]]
        colours[chunk] = min(set(range(count)) - set(taken))
    chunks = np.column_stack([bounds[:-1], bounds[1:]])
    return [chunks[colours == colour] for colour in range(colours.max() + 1)]

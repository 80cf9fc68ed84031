"""Assumption 1: each cut piece has a whole partner of its own, whose polynomial must pass through its value.

The paper chooses greedily, which fails on most meshes. This is the matching with the least total distance.
"""

import heapq

import numpy as np

from cutprecond.core.arrays import Ints
from cutprecond.core.jit import kernel
from cutprecond.fem.spaces.pieces import Pieces
from cutprecond.methods.rda.rings import Rings

_RINGS = 3
_CHOICES = {2: 24, 3: 64}
_UNMATCHED = 10**7
"""The cost of going without a partner, beside a thousand for each cell's diameter to one."""


def match_partners(pieces: Pieces, rings: Rings) -> Ints:
    """For each piece, the cut piece whose partner it is, or −1."""
    cut = np.flatnonzero(pieces.is_cut)
    choices = rings.nearest(cut, _CHOICES[pieces.mesh.dim], ~pieces.is_cut, _RINGS)
    squares = sum((centres[choices] - centres[cut, None]) ** 2 for centres in rings.centres.T)
    # Whole numbers keep the sums exact, so that every machine finds the same matching.
    costs = np.ceil(1000 * np.sqrt(squares) / rings.diameters[cut, None] + 0.25).astype(np.int64)
    costs[squares == 0] = 2 * _UNMATCHED  # no polynomial meets two values at the centre of one cell
    rows = assign(choices, costs, pieces.count, _UNMATCHED)
    return np.append(cut, -1)[rows]


@kernel
def assign(choices: Ints, costs: Ints, columns: int, forfeit: int) -> Ints:
    """Give each row one of its `choices` (rows, n; padded with −1), or none at the cost `forfeit`, at the least total.

    Returns each column's row, or −1. It adds the rows one by one along shortest augmenting paths, which stay
    local. SciPy's solver takes quadratic time here: 48 s for a sphere on 64³ cells.
    """
    count, width = choices.shape
    size = columns + count  # the last columns stand for going without
    owner = np.full(size, -1)
    price = np.zeros(size, np.int64)
    searched = np.full(size, -1)
    distance = np.empty(size, np.int64)
    via = np.empty(size, np.int64)
    via_cost = np.empty(size, np.int64)
    held = np.full(count, -1)
    paid = np.zeros(count, np.int64)
    settled = np.empty(size, np.int64)
    for new in range(count):
        heap = [(0, 0)][:0]
        row = new
        base = done = 0
        enough = forfeit  # no path beyond a free column is taken
        while row >= 0:
            for k in range(width + 1):
                column, cost = (choices[row, k], costs[row, k]) if k < width else (columns + row, forfeit)
                reach = base + cost + price[column]
                if column < 0 or reach > enough:
                    continue
                if searched[column] != new or reach < distance[column]:
                    searched[column] = new
                    distance[column] = reach
                    via[column] = row
                    via_cost[column] = cost
                    enough = reach if owner[column] < 0 else enough
                    heapq.heappush(heap, (int(reach), int(np.int64(column))))
            reach, column = heapq.heappop(heap)
            while reach > distance[column]:
                reach, column = heapq.heappop(heap)
            settled[done] = column
            done = done + 1
            row = owner[column]
            base = reach - paid[row] - price[column]
        for other in settled[:done]:
            price[other] += reach - distance[other]
        while column >= 0:
            row = via[column]
            owner[column] = row
            paid[row] = via_cost[column]
            column, held[row] = held[row], column
    return owner[:columns]

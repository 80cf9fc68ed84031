"""The parts of simplices as flat simplices, for drawing. Curved members are interpolated linearly."""

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.cut.exact.flat import divide_by_planes
from cutprecond.cut.exact.simplex_parts import Atoms, Cutter
from cutprecond.cut.flat_pieces import INSIDE, OUTSIDE
from cutprecond.cut.subdivision import pieces_of, subdivide
from cutprecond.cut.vectors import in_space


def draw_parts(cutter: Cutter, atoms: Atoms, places: Ints, steps: int) -> tuple[Ints, Floats]:
    """Simplices (dim, dim + 1, n) that fill the simplices at some places, and the part of each.

    The edges of each leaf's simplices are divided into `steps` first.
    """
    members = cutter.members
    dim = cutter.mesh.dim
    maps = cutter.mesh.maps(members.cells[places])
    trees, simplices, _ = divide_by_planes(maps, members.flat_lists.take(places), members.flat, cutter.tie)
    owners = places[trees.leaf_cells[simplices.owners]]
    first_leaves = np.searchsorted(trees.leaf_cells, trees.leaf_cells)[simplices.owners]
    leaves = np.searchsorted(atoms.trees.leaf_cells, owners) + simplices.owners - first_leaves
    corners = subdivide(simplices.corners[:, :, :dim].T, steps)
    leaves = leaves.repeat(steps**dim)
    negative = np.zeros(len(leaves), np.int64)
    for slot in range(members.curved_lists.lengths[places].max(initial=0)):
        owners = atoms.trees.leaf_cells[leaves]
        phi = np.array([member_values(cutter, owners, slot, points) for points in corners.swapaxes(0, 1)])
        (inner, below), (outer, above) = (pieces_of(corners, phi, side) for side in (INSIDE, OUTSIDE))
        corners = np.concatenate([below, above], axis=2)
        leaves = leaves[np.concatenate([inner, outer])]
        negative = np.concatenate([negative[inner] | 1 << slot, negative[outer]])
    return atoms.parts_of(leaves, negative), corners


def parts_at(cutter: Cutter, atoms: Atoms, places: Ints, points: Floats) -> Ints:
    """The part at one point (dim, n) in each of the simplices at some places."""
    negative = np.zeros(len(places), np.int64)
    for slot in range(cutter.members.curved_lists.lengths[places].max(initial=0)):
        negative |= (member_values(cutter, places, slot, points) < 0).astype(np.int64) << slot
    return atoms.parts_of(atoms.trees.leaves_at(places, in_space(points.T)), negative)


def member_values(cutter: Cutter, places: Ints, slot: int, points: Floats) -> Floats:
    """At one point in each of some simplices, the curved member in a slot of its list, or 1 if that is too short."""
    lists = cutter.members.curved_lists
    listed = lists.lengths[places] > slot
    values = np.ones(len(places))
    values[listed] = cutter.members.curved.values(lists.members[lists.starts[places[listed]] + slot], points[:, listed])
    return values

"""`integrate`: the one way to sum a function over a region, for errors, estimates and balances alike."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from cutprecond.core.arrays import Floats, Ints
from cutprecond.core.threads import results_of
from cutprecond.fem.batches import Batch
from cutprecond.fem.functions import SquaredErrors
from cutprecond.fem.grid.whole_boxes import WholeBoxes, whole_boxes
from cutprecond.fem.groups import Group, Selection
from cutprecond.fem.regions import Region, by_group
from cutprecond.fem.spaces.continuous import ContinuousSpace

Result = TypeVar("Result")

_FACES_PER_BATCH = 10_000
"""At most. Groups shorten their batches further, until their points fit the cache."""


def integrate(function: Callable[[Batch], Floats | float], region: Region) -> Floats:
    """Sum a function over the batches of a region, on all threads, in a fixed order. Volumes and Γ may span ranks.

    Args:
        function: Gives the integral over one batch, such as `batch.rule.weights @ f(batch.points)`. That may be an
            array, of the same shape for every batch.
        region: Where to integrate. If it is empty, the result is the number 0.
    """
    groups = _groups(region)
    tasks = chain.from_iterable(_tasks(function, group.owned(), selections) for group, selections in groups.items())
    total = sum(chain.from_iterable(results_of(tasks)), np.zeros(()))
    totals = next(iter(groups)).ranks.gather(total) if groups else [total]
    return np.asarray(sum(totals))


def map_batches(function: Callable[[Batch], Result], region: Region) -> Iterator[Result]:
    """A function's result for each batch of a region, for work that is no plain sum. Threads work a few ahead."""
    tasks = (task for group, own in _groups(region).items() for task in _on_batches(function, group, own))
    return chain.from_iterable(results_of(tasks))


def _groups(region: Region) -> dict[Group, list[Selection]]:
    return {group: list(items) for group, items in by_group([(region, None)]).items()}


def _tasks(
    function: Callable[[Batch], Floats | float], group: Group, selections: list[Selection]
) -> Iterator[Callable[[], list[Floats | float]]]:
    among = None
    if isinstance(function, SquaredErrors) and (boxes := whole_boxes(function.function.space, group)):
        yield from _errors_in_boxes(function, boxes, selections[0][0])
        among = boxes.other_cells()
    yield from _on_batches(function, group, selections, among)


def _on_batches(
    function: Callable[[Batch], Result], group: Group, selections: list[Selection], among: Ints | None = None
) -> Iterator[Callable[[], list[Result]]]:
    def on_each(batches: list[Batch]) -> list[Result]:
        return [function(batch) for batch in batches]

    return (partial(on_each, batches) for batches in group.batches(selections, _FACES_PER_BATCH, among))


def _errors_in_boxes(
    errors: SquaredErrors, boxes: WholeBoxes, material: int
) -> Iterator[Callable[[], list[Floats | float]]]:
    space = errors.function.space
    assert isinstance(space, ContinuousSpace)
    exact = errors.exact[material]
    arguments = exact, boxes.program(exact), space.numbers[material], errors.function.values

    def on_range(batch: slice) -> list[Floats | float]:
        return [np.array(boxes.squared_errors(material, batch, *arguments))]

    return (partial(on_range, batch) for batch in boxes.batches(material))

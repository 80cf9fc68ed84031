"""Level sets and segmented images in NumPy's `.npy` files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from cutprecond.core.arrays import Floats
from cutprecond.core.errors import InputError
from cutprecond.core.options import FileName, as_list, read_input
from cutprecond.problem.expression import Expression, sampled
from cutprecond.problem.samples import Lattice, Samples, extrapolated
from cutprecond.problem.shapes.base import SHAPES, Shape

_MOST_SAMPLES = 2**28


@dataclass(frozen=True, eq=False)
class _Array:
    values: NDArray[Any]  # those of a level set, or else whether each pixel is inside


@SHAPES.register("samples")
class Sampled(Shape):
    """A level set or a segmented image over the whole box, as an array whose indices run along x, y and z."""

    file: FileName = Field(description="An `.npy` file. Whole numbers from 0 up are an image, and others a level set.")
    labels: Annotated[tuple[int, ...] | None, BeforeValidator(as_list, json_schema_input_type=int | list[int])] = Field(
        None, description="The values of an image's pixels that are inside. Left out: all but 0."
    )

    _array: _Array = PrivateAttr()

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        dim = (info.context or {}).get("dimension")
        self._array = read_input(info, ("file",), self.file, _read_array, self.labels, dim)
        return self

    @property
    def dim(self) -> int:
        return self._array.values.ndim

    def remarks(self, box: Floats) -> Iterator[str]:
        shape, sides = self._array.values.shape, np.ptp(box, axis=1)
        stretch, transposed = (np.ptp(np.log(sides / counts)) for counts in (shape, shape[::-1]))
        if transposed < 0.1 < stretch / 2:
            yield f"the box stretches {self.file}, of shape {shape}, but would suit its transpose; x is the first index"

    def level_set(self, mesh: Lattice) -> Expression:
        return sampled(_over_box(self._array, mesh.lower, mesh.upper))


def _read_array(path: Path, labels: tuple[int, ...] | None, dim: int | None) -> _Array:
    try:
        values = np.lib.format.open_memmap(path, "r")  # which refuses pickles
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except Exception as error:  # NumPy lets through whatever parsing the header runs into
        hint = error if path.suffix == ".npy" else "for a picture `a` of one channel, save `a[::-1].T`"
        raise InputError(f"{path.name} is not a whole array of numbers from `numpy.save` ({hint})") from None
    if values.ndim not in ([dim] if dim else [2, 3]) or min(values.shape) < 2 or values.size > _MOST_SAMPLES:
        needed = f"{dim or '2 or 3'} axes, with at least 2 values along each and at most 2^28 in all"
        raise InputError(f"{path.name} has the shape {values.shape}, but the box needs {needed}")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path.name} holds values of type {values.dtype}, and not real numbers")
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"{path.name} has a value that is not a finite number, at the index {index}")
    whole = values.dtype.kind != "f" or (values == np.round(values)).all()
    if labels is None and values.min() < 0:
        return _Array(np.array(values, float))
    span = f"{path.name} ranges from {values.min():.4g} to {values.max():.4g}"
    if not whole:
        fault = (
            "`labels` need whole numbers" if labels else "the inside is empty: a level set must be negative somewhere"
        )
        raise InputError(f"{fault}, but {span}")
    inside = np.array(values != 0 if labels is None else np.isin(values, labels))
    if not inside.any():
        raise InputError(f"the inside is empty: no pixel has {'such a label' if labels else 'a label but 0'}; {span}")
    return _Array(inside)


@lru_cache(maxsize=2)
def _over_box(array: _Array, lower: tuple[float, ...], upper: tuple[float, ...]) -> Samples:
    """A level set's first and last samples lie on the box. An image's pixels fill it, and Γ runs between them."""
    from scipy.ndimage import distance_transform_edt

    values, sides = array.values, np.subtract(upper, lower)
    if values.dtype != bool:
        spacing = sides / np.subtract(values.shape, 1)
        return Samples(lower - spacing, spacing, extrapolated(values))
    spacing = sides / values.shape
    phi = np.full(values.shape, -spacing.min())
    if not values.all():
        for sign, side in ((-1, values), (1, ~values)):
            phi[side] = sign * (distance_transform_edt(side, spacing)[side] - spacing.min() / 2)
    return Samples(lower - 1.5 * spacing, spacing, np.pad(phi, 2, mode="edge"))

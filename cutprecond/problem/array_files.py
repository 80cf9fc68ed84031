"""Reading arrays from NumPy's `.npy` files, and from PNG and TIFF pictures, with their indices along x, y and z."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cutprecond.core.errors import InputError
from cutprecond.core.files import read_bytes

_MOST_SAMPLES = 2**28

_PNG_START = b"\x89PNG"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # in both byte orders, and as BigTIFF
_PNG_DEPTH = 24
"""Where a PNG file gives the bits of a sample. Its colour type follows, which is 0 for plain grey."""

_ORIENTATION_TAG = 274
_ORIENTATIONS = {
    2: (False, 1, -1), 3: (False, -1, -1), 4: (False, -1, 1),
    5: (True, 1, 1), 6: (True, 1, -1), 7: (True, -1, -1), 8: (True, -1, 1),
}  # fmt: skip
"""By TIFF's tag Orientation: whether to swap rows and columns, and then the steps through each that set it upright."""


class ArrayFile(NamedTuple):
    values: NDArray[Any]  # with indices along x, y and perhaps z
    is_picture: bool = False
    is_coloured: bool = False  # then each value is a colour 0xRRGGBB


def read_array(path: Path, dim: int | None) -> ArrayFile:
    """The finite real numbers in a file, which must have `dim` axes, or else two or three."""
    try:
        with path.open("rb") as opened:
            start = opened.read(len(_PNG_START))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if start == _PNG_START or start in _TIFF_STARTS:
        file = _read_picture(path, is_png=start == _PNG_START)
    else:
        file = ArrayFile(_read_npy(path))
    values = file.values
    if values.ndim not in ([dim] if dim else [2, 3]) or min(values.shape) < 2 or values.size > _MOST_SAMPLES:
        needed = f"{dim or '2 or 3'} axes, with at least 2 values along each and at most 2^28 in all"
        raise InputError(f"{path.name} has the shape {values.shape}, but the box needs {needed}")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path.name} holds values of type {values.dtype}, and not real numbers")
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"{path.name} has a value that is not a finite number, at the index {index}")
    return file


def _read_npy(path: Path) -> NDArray[Any]:
    try:
        return np.lib.format.open_memmap(path, "r")  # which refuses pickles
    except Exception as error:  # NumPy lets through whatever parsing the header runs into
        if path.suffix.lower() != ".npy":
            raise InputError(f"{path.name} is not a PNG or TIFF picture, or an array from `numpy.save`") from None
        raise InputError(f"{path.name} is not a whole array of numbers from `numpy.save` ({error})") from None


def _read_picture(path: Path, *, is_png: bool) -> ArrayFile:
    """x runs to the right, y upwards, and z through the pages of a stack."""
    content = read_bytes(path)
    try:
        pages = _read_png(content, path.name) if is_png else _read_tiff(content, path.name)
    except InputError:
        raise
    except Exception as error:  # both libraries let through whatever their decoders run into
        kind = "PNG" if is_png else "TIFF"
        raise InputError(f"{path.name} is damaged, or a kind of {kind} file that cannot be read ({error})") from None
    numbers, is_coloured = _one_number_per_pixel(pages, path.name)
    values = numbers[:, ::-1].T
    return ArrayFile(values[:, :, 0] if len(pages) == 1 else values, True, is_coloured)


def _one_number_per_pixel(pages: NDArray[Any], name: str) -> tuple[NDArray[Any], bool]:
    """From (pages, rows, columns, channels), the grey values or the colours 0xRRGGBB, and whether they are colours."""
    if pages.shape[-1] in (2, 4):
        opacity = pages[..., -1]
        if opacity.min() != opacity.max():
            raise InputError(f"{name} is partly transparent; give it a background, or save the mask as a grey picture")
        pages = pages[..., :-1]
    if pages.shape[-1] == 1 or (pages == pages[..., :1]).all():
        return pages[..., 0], False
    if pages.shape[-1] != 3 or pages.dtype != np.uint8:
        finding = f"{name} has {pages.shape[-1]} channels of type {pages.dtype} that differ"
        raise InputError(f"{finding}; save it as a grey picture or stack, or in colours of 8 bits")
    return pages @ np.array([1 << 16, 1 << 8, 1], np.uint32), True


def _through_palette(indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[Any]:
    """The grey values if the pixels use only greys of the palette (entries, 3), and else the indices: they are labels.

    Programs that shrink a file give a grey picture a palette, in any order.
    """
    indices = indices.astype(np.uint8) if indices.dtype == bool else indices
    used = palette[np.unique(indices)]
    return palette[indices, 0] if (used == used[:, :1]).all() else indices


def _read_png(content: bytes, name: str) -> NDArray[Any]:
    """(pages, rows, columns, channels), upright."""
    from PIL import Image, ImageOps, ImageSequence

    with Image.open(io.BytesIO(content), formats=["PNG"]) as picture:
        if content[_PNG_DEPTH] == 16 and content[_PNG_DEPTH + 1] != 0:  # Pillow would drop the lower 8 bits
            raise InputError(f"{name} has several channels of 16 bits; save it as a grey picture, or with 8 bits")
        upright = [np.array(ImageOps.exif_transpose(page)) for page in ImageSequence.Iterator(picture)]
        pages = np.array([np.atleast_3d(page) for page in upright])
        if picture.mode == "P":
            return _through_palette(pages, np.array(picture.getpalette(), np.uint8).reshape(-1, 3))
        return pages


def _read_tiff(content: bytes, name: str) -> NDArray[Any]:
    """(pages, rows, columns, channels), upright. A stack that was written page by page has a series for each."""
    import tifffile

    with _raising_logged_errors("tifffile"), tifffile.TiffFile(io.BytesIO(content)) as file:
        all_series = [series for series in file.series if not series.keyframe.is_reduced]  # without thumbnails
        if sum(math.prod(series.shape) for series in all_series) > 4 * _MOST_SAMPLES:  # with up to four channels
            raise InputError(f"{name} has more than 2^28 pixels; crop it, or lower its resolution")
        stacks = [_read_tiff_series(series, content, name) for series in all_series]
    if len({stack.shape[1:] for stack in stacks}) > 1:
        raise InputError(f"the pages of {name} differ in their size or their channels")
    return np.concatenate(stacks)


def _read_tiff_series(series: Any, content: bytes, name: str) -> NDArray[Any]:
    """A series of tifffile's as (pages, rows, columns, channels), upright."""
    import tifffile

    first = series.keyframe
    across_pages = [size for axis, size in zip(series.axes, series.shape, strict=True) if axis not in "YXS"]
    if sum(size > 1 for size in across_pages) > 1:
        raise InputError(f"{name} has the axes {series.axes} of sizes {series.shape}; save one channel at one time")
    if any(page is None for page in series.pages):
        raise InputError(f"some pages of {name} are missing, or lie in other files; save the stack as one file")
    if first.photometric == tifffile.PHOTOMETRIC.SEPARATED:
        raise InputError(f"{name} is in CMYK colours; save it as a grey picture, or in RGB")
    channels = first.samplesperpixel
    try:
        stored = series.asarray()
    except (ValueError, ImportError, NotImplementedError):  # tifffile leaves LZW, CCITT and JPEG to a large package
        pages = _decode_with_pillow(series, content)
    else:
        stored = np.moveaxis(stored, series.axes.index("S"), -1) if "S" in series.axes else stored
        pages = stored.reshape(-1, first.imagelength, first.imagewidth, channels)
        swapped, down, across = _ORIENTATIONS.get(first.tags.valueof(_ORIENTATION_TAG), (False, 1, 1))
        pages = (pages.swapaxes(1, 2) if swapped else pages)[:, ::down, ::across]
    if first.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return _through_palette(pages, (first.colormap.T >> 8).astype(np.uint8))
    return pages


def _decode_with_pillow(series: Any, content: bytes) -> NDArray[Any]:
    """The stored values of a series of tifffile's, as (pages, rows, columns, channels). Pillow sets them upright."""
    import tifffile
    from PIL import Image

    first = series.keyframe
    decoded = []
    with Image.open(io.BytesIO(content), formats=["TIFF"]) as picture:
        for page in series.pages:
            picture.seek(page.index)
            decoded.append(np.atleast_3d(np.array(picture)))
    pages = np.array(decoded)
    if pages.dtype.itemsize < first.dtype.itemsize:
        raise ValueError("its compression needs `pip install imagecodecs`")
    if first.photometric == tifffile.PHOTOMETRIC.MINISWHITE and first.bitspersample <= 8:
        pages = ~pages  # Pillow gives the brightness
    return pages.astype(first.dtype)


@contextmanager
def _raising_logged_errors(logger_name: str) -> Iterator[None]:
    """tifffile only logs that a file is cut short, and returns the pages before that. Its warnings are dropped."""
    logger = logging.getLogger(logger_name)
    handler = BufferingHandler(capacity=2**31)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    if handler.buffer:
        raise ValueError(handler.buffer[0].getMessage().rpartition("> ")[2])  # which starts with an object's address

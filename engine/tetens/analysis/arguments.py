"""Arguments that may be scalars or arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tetens.errors import InputError
from tetens.kernels.runtime.records import Floats

Numbers = Any  # a float for scalar arguments, and else a NumPy array


def numbers(name: str, given: object, low: float = -1e300, high: float = 1e300) -> Floats:
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} is {given!r}; give a number or an array of numbers") from None
    if len(outside := values[~((values >= low) & (values <= high))]):
        needs = "a finite number"
        if low > -1e300:
            needs = f"from {low:g} to {high:g}" if high < 1e300 else f"{low:g} or more"
        raise InputError(f"{name} is {None if given is None else outside[0]}; it must be {needs}")
    return values


def shape_of(given: Mapping[str, object]) -> tuple[int, ...]:
    """The shape to which the arguments broadcast."""
    shapes = {name: _array(value).shape for name, value in given.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"the shapes of {listed} do not match; give equal lengths") from None


def frame_of(columns: Mapping[str, object], shape: tuple[int, ...]) -> pl.DataFrame:
    """A row for each item of the broadcast columns."""
    series = []
    for name, given in columns.items():
        values = np.broadcast_to(_array(given), shape).reshape(math.prod(shape))
        if values.dtype == object:
            items = [x.item() if isinstance(x, np.generic) else x for x in values]
            series.append(pl.Series(name, items, strict=False))
        else:
            series.append(pl.Series(name, values.copy()))
    return pl.DataFrame(series)


def plain(values: Any) -> Numbers:
    array = np.asarray(values)
    return array if array.ndim else array.item()


def _array(given: Any) -> NDArray[Any]:
    if isinstance(given, pl.Series) and given.null_count():
        given = given.to_list()  # NumPy would make a null NaN, which is a fault
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError(f"{given!r} is ragged; give rows of equal length") from None

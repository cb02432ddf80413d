"""Typed arrays, and records that kernels read and write by field."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Protocol, Self, TypeVar, cast, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", covariant=True)
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Indexes = NDArray[np.int32]
Codes = NDArray[np.uint8]


class Table(Protocol[T]):
    """An array of records. Outside a kernel, a field's name gives its column."""

    @overload
    def __getitem__(self, place: int | tuple[int, ...]) -> T: ...
    @overload
    def __getitem__(self, place: slice) -> "Table[T]": ...
    @overload
    def __getitem__(self, place: str) -> NDArray[Any]: ...
    def __iter__(self) -> Iterator[T]: ...
    def __len__(self) -> int: ...


class Record:
    """Describes a record by its annotations, each `int` or `float`. It has no instances."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        kinds = {int: "i8", float: "f8"}
        fields = [(name, kinds[t]) for name, t in get_type_hints(cls).items() if name != "dtype"]
        cls.dtype = np.dtype(fields, align=True)

    @classmethod
    def zeros(cls, *shape: int) -> Table[Self]:
        return cast(Any, np.zeros(shape, cls.dtype))

    @classmethod
    def table(cls, rows: Iterable[Mapping[str, float]]) -> Table[Self]:
        """Each row must name every field."""
        names = cls.dtype.names or ()
        return cast(Any, np.array([tuple(row[name] for name in names) for row in rows], cls.dtype))

"""The addresses of a Polars column's memory, through the Arrow C stream interface."""

import ctypes
from ctypes import CFUNCTYPE, POINTER, Structure, byref, c_char_p, c_int, c_int64, c_void_p

import polars as pl


class _Array(Structure):
    _fields_ = (
        *((name, c_int64) for name in ("length", "nulls", "offset", "n_buffers", "n_children")),
        ("buffers", POINTER(c_void_p)),
        ("children", c_void_p),
        ("dictionary", c_void_p),
        ("release", CFUNCTYPE(None, c_void_p)),
        ("private", c_void_p),
    )


class _Stream(Structure):
    _fields_ = (
        ("get_schema", c_void_p),
        ("get_next", ctypes.PYFUNCTYPE(c_int, c_void_p, c_void_p)),
    )


_open_capsule = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Buffers:
    """A non-empty column of items `width` bytes wide. The addresses hold while this lives."""

    def __init__(self, series: pl.Series, width: int) -> None:
        self._array = array = _Array()
        capsule = (series if series.n_chunks() == 1 else series.rechunk()).__arrow_c_stream__()
        stream = _open_capsule(capsule, b"arrow_array_stream")
        failed = _Stream.from_address(stream).get_next(stream, byref(array))
        if failed or array.length != len(series):
            raise RuntimeError(f"Polars did not export the column {series.name!r} whole")
        self.data: int = array.buffers[1] + width * array.offset
        self.validity: int = (array.buffers[0] or 0) if array.nulls else 0
        self.first_bit: int = array.offset
        # The addresses of the buffers that hold a text column's long strings.
        self.others: int = ctypes.addressof(array.buffers.contents) + 16

    def __del__(self) -> None:
        if self._array.release:
            self._array.release(ctypes.addressof(self._array))

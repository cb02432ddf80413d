"""Keeping held rows for later passes, on disk once there are many, with each life's together."""

import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from tetens.kernels.runtime.records import Integers
from tetens.portfolio.passes.valued_rows import LIFE, ROW

MOST_ROWS = 1 << 20  # in memory at once
_PARTS = 512


class RowStore:
    """Iterating gives frames that share no life. Close it to remove its files."""

    def __init__(self) -> None:
        self._frames: list[pl.DataFrame] = []
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._files: list[Path] = []
        self._sizes = np.zeros(_PARTS, np.int64)
        self.rows = 0

    def add(self, frame: pl.DataFrame) -> None:
        self.rows += frame.height
        for piece in frame.iter_slices(MOST_ROWS):
            if sum(held.height for held in self._frames) + piece.height > MOST_ROWS:
                self._write()
            self._frames.append(piece)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        if not self._files:
            self._frames = [_joined(self._frames)] if self._frames else []
            yield from self._frames
            return
        if self._frames:
            self._write()
        lots = np.cumsum(self._sizes) // (MOST_ROWS // 2 or 1)
        for lot in np.unique(lots):
            parts = np.flatnonzero((lots == lot) & (self._sizes > 0))
            if len(parts):
                yield _joined([_read(file, parts) for file in self._files])

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def _write(self) -> None:
        import pyarrow as pa

        frame, self._frames = _joined(self._frames), []
        parts = frame[ROW].cast(pl.UInt64) % _PARTS
        if LIFE in frame.columns:
            # As text, so that a file of numbers and a file of labels agree.
            hashes = frame[LIFE].cast(pl.String).hash() % _PARTS
            parts = hashes.zip_with(frame[LIFE].is_not_null(), parts)
        numbers = parts.to_numpy().astype(np.int16)
        sizes = np.bincount(numbers, minlength=_PARTS)
        # A slice of the newest kind of text column would be written with all of the text.
        ordered = frame[np.argsort(numbers, kind="stable")].rechunk()
        (whole,) = ordered.to_arrow(compat_level=pl.CompatLevel.oldest()).to_batches()
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="tetens-")
        self._files.append(Path(self._folder.name) / f"{len(self._files)}.arrow")
        self._sizes += sizes
        with pa.ipc.new_file(str(self._files[-1]), whole.schema) as writer:
            for start, stop in pairwise([0, *np.cumsum(sizes)]):
                writer.write_batch(whole.slice(start, stop - start))


def _read(file: Path, parts: Integers) -> pl.DataFrame:
    import pyarrow as pa

    with pa.OSFile(str(file)) as source:
        reader = pa.ipc.open_file(source)
        return pl.DataFrame(pa.Table.from_batches([reader.get_batch(int(k)) for k in parts]))


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="vertical_relaxed", rechunk=True)

"""What every format gives: chunks of rows, before text becomes numbers and dates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import polars as pl

from tetens.errors import InputError
from tetens.io.books.batch import Origin

# Columns that only results have, and those that only rejects have.
OUTPUT_MARKS = (("premium_annuity", "loss_variance", "in_force"), ("reject_row", "reject_reason"))


@dataclass
class Request:
    """What a reader may use to save work. It may always give more columns, or text."""

    columns: list[str] | None = None
    numbers: Collection[str] = ()
    labels: Collection[str] = ()
    point: bool = False  # whether 1.250 may be taken as it stands
    dates: Collection[str] = ()


@dataclass
class Chunk:
    frame: pl.DataFrame
    origin: Origin
    done: float | None = None  # share of the source read so far
    piece: Source | None = None  # a picklable source that starts here; None goes on with the last
    notes: list[str] = field(default_factory=list)


class Source(ABC):
    schema: Mapping[str, pl.DataType]
    rows: int | None = None
    notes: Sequence[str] = ()
    refusals: Mapping[str, str] = {}  # why a column cannot be used, though it may be passed on

    @abstractmethod
    def chunks(self, request: Request) -> Iterator[Chunk]: ...

    def pieces(self) -> Sequence[Source] | None:
        """Picklable sources that know their `rows`, if they can be had without reading."""
        return None

    def expects_point(self, numbers: Collection[str]) -> bool:
        """Whether a point is the decimal mark unless a cell shows otherwise."""
        return True

    def is_our_output(self) -> bool:
        """Whether it is a run's results or rejects, which have points whatever their book had."""
        return any(all(name in self.schema for name in names) for names in OUTPUT_MARKS)

    def repeatable(self) -> Source:
        """The same rows in a source that can be read more than once."""
        return self


@contextmanager
def refusing_damage(name: str, form: str) -> Iterator[None]:
    """Turn a library's complaint about a file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(
            f"{name}: cannot be read; close it in other programs, and check its permissions"
        ) from None
    except MemoryError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"{name}: cannot be read as {form} ({cause}); "
            "if it is damaged or cut short, copy or export it again"
        ) from None

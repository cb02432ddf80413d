"""Several files as one book."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from tetens.errors import InputError
from tetens.io.books.source import Chunk, Request, Source, refusing_damage


class Files(Source):
    def __init__(self, sources: Mapping[Path, Source], root: Path) -> None:
        keys = {path: _partition_keys(path, root, source) for path, source in sources.items()}
        self.schema = _common_schema(
            {
                path: {**source.schema, **dict.fromkeys(keys[path], pl.String())}
                for path, source in sources.items()
            }
        )
        self._members = [
            _Member(str(path), source, self.schema, keys[path]) for path, source in sources.items()
        ]
        self._sizes = [max(1, path.stat().st_size) for path in sources]
        rows = [source.rows for source in sources.values()]
        self.rows = None if None in rows else sum(filter(None, rows))
        self.notes = [note for source in sources.values() for note in source.notes]
        self.refusals = {}
        for source in sources.values():
            self.refusals = {**source.refusals, **self.refusals}

    def expects_point(self, numbers: Collection[str]) -> bool:
        return all(member.source.expects_point(numbers) for member in self._members)

    def is_our_output(self) -> bool:
        return all(member.source.is_our_output() for member in self._members)

    def pieces(self) -> list[Source] | None:
        found = [member.pieces() for member in self._members]
        return None if None in found else [piece for pieces in found for piece in pieces or ()]

    def chunks(self, request: Request) -> Iterator[Chunk]:
        before, total = 0, sum(self._sizes)
        for member, size in zip(self._members, self._sizes, strict=True):
            for chunk in member.chunks(request):
                yield replace(chunk, done=(before + (chunk.done or 0) * size) / total)
            before += size


class _Member(Source):
    """One file, or a piece of it, in the columns and types of the whole book."""

    def __init__(
        self,
        name: str,
        source: Source,
        schema: Mapping[str, pl.DataType],
        keys: dict[str, str | None],
    ) -> None:
        self.name, self.source, self.schema, self.keys = name, source, schema, keys
        self.rows = source.rows

    def _like(self, piece: Source) -> Source:
        return _Member(self.name, piece, self.schema, self.keys)

    def pieces(self) -> list[Source] | None:
        pieces = self.source.pieces()
        return None if pieces is None else [self._like(piece) for piece in pieces]

    def chunks(self, request: Request) -> Iterator[Chunk]:
        # The request is shared, not copied: it changes if a decimal comma turns up.
        own = replace(request, columns=None) if self.keys and request.columns else request
        for chunk in self.source.chunks(own):
            columns = []
            for name in request.columns or self.schema:
                if name in self.keys:
                    key = pl.repeat(self.keys[name], len(chunk.frame), dtype=pl.String, eager=True)
                    column = key.alias(name)
                else:
                    column = chunk.frame[name]
                if not (name in request.numbers and column.dtype.is_numeric()):
                    with refusing_damage(self.name, f"part of this book, in column '{name}'"):
                        column = _cast(column, self.schema[name])
                columns.append(column)
            piece = chunk.piece and self._like(chunk.piece)
            yield replace(chunk, frame=pl.DataFrame(columns), piece=piece)


def _cast(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    if _zone(column.dtype) and isinstance(dtype, pl.Datetime) and not dtype.time_zone:
        column = column.dt.replace_time_zone(None)  # a cast would give the time in UTC
    return column.cast(dtype)


def _zone(dtype: pl.DataType) -> str | None:
    return dtype.time_zone if isinstance(dtype, pl.Datetime) else None


def _partition_keys(path: Path, root: Path, source: Source) -> dict[str, str | None]:
    """Columns that partitioned data keeps in its folders' names, as in product=term."""
    own = {name.casefold() for name in source.schema}
    pairs = [unquote(part).split("=", 1) for part in path.parent.relative_to(root).parts]
    return {
        pair[0]: None if pair[1] == "__HIVE_DEFAULT_PARTITION__" else pair[1]
        for pair in pairs
        if len(pair) == 2 and pair[0].casefold() not in own
    }


def _common_schema(schemas: Mapping[Path, Mapping[str, pl.DataType]]) -> dict[str, pl.DataType]:
    (first, common), *others = ((path, dict(schema)) for path, schema in schemas.items())
    for path, schema in others:
        if odd := sorted(common.keys() ^ schema.keys()):
            has, lacks = (first, path) if odd[0] in common else (path, first)
            raise InputError(
                f"{lacks}: has no column '{odd[0]}', which {has} has; "
                "give every file of a book the same columns"
            )
        for name, dtype in schema.items():
            if (wider := _wider(common[name], dtype)) is None:
                raise InputError(
                    f"{path}: column '{name}' holds {dtype}, but {common[name]} in the files "
                    "before it; save it with one type in every file"
                )
            common[name] = wider
    return common


def _wider(a: pl.DataType, b: pl.DataType) -> pl.DataType | None:
    if a == b or b == pl.Null:
        return a
    if a == pl.Null:
        return b
    texts = [isinstance(dtype, (pl.String, pl.Categorical, pl.Enum)) for dtype in (a, b)]
    if any(texts):
        return None if a.is_nested() or b.is_nested() else pl.String()
    if {type(a), type(b)} <= {pl.Date, pl.Datetime}:
        # Each keeps the date on its own clock. Nanoseconds would not reach the year 9999.
        units = {dtype.time_unit if isinstance(dtype, pl.Datetime) else "us" for dtype in (a, b)}
        unit = min(units, key=("us", "ms", "ns").index)
        return pl.Datetime(unit, _zone(a) if _zone(a) == _zone(b) else None)
    # Polars would also join a date with a number, by counting its days.
    if a.is_numeric() and b.is_numeric():
        empties = [pl.DataFrame(schema={"cell": dtype}) for dtype in (a, b)]
        try:
            return pl.concat(empties, how="vertical_relaxed").dtypes[0]
        except pl.exceptions.PolarsError:
            return None
    return None

"""The `when` of an entry, such as a table of mortality: which rows it is for."""

import math
import unicodedata
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, Protocol, TypeVar

from tetens.io.settings import Section, is_number, plain

_SEXES = {"male": "m", "female": "f"}


def is_sex(column: str) -> bool:
    return plain(column).removeprefix("second") in ("sex", "gender")


@dataclass(frozen=True)
class Condition:
    """A column, and the texts and the ranges of numbers that fit."""

    column: str
    texts: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]

    @property
    def is_span(self) -> bool:
        """Whether it has a true range and no text, and so can judge only numbers."""
        return any(low < high for low, high in self.ranges) and not any(self.texts)

    def key(self, value: object) -> str:
        """Punctuation is kept, as classes such as A+ and A- differ by it."""
        if isinstance(value, float | Decimal):
            value = f"{float(value):.15g}"
        key = "" if value is None else "".join(str(value).casefold().split())
        key = unicodedata.normalize("NFC", key)
        return _SEXES[key] if key in _SEXES and is_sex(self.column) else key

    def fits(self, value: object) -> bool:
        return _index_of(self).fitting(value) != 0

    def __str__(self) -> str:
        spans = [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in self.ranges]
        return f"{self.column} is " + " or ".join([*(t or "empty" for t in self.texts), *spans])


When = tuple[Condition, ...]


class Entry(Protocol):
    """One of several, of which a row takes the first whose `when` fits it."""

    @property
    def when(self) -> When: ...


_Entry = TypeVar("_Entry", bound=Entry)


def read_entries(
    sections: Sequence[Section], read: Callable[[Section], _Entry]
) -> tuple[_Entry, ...]:
    entries = tuple(map(read, sections))
    check_reachable(sections, [entry.when for entry in entries])
    return entries


def for_rows(when: When) -> str:
    """What follows an entry's description."""
    return ", when " + " and ".join(map(str, when)) if when else ""


def read_conditions(section: Section) -> When:
    return tuple(_condition(section, column) for column in section.values)


def _condition(section: Section, column: str) -> Condition:
    given = section.values[column]
    texts, ranges = [], []
    for value in given if isinstance(given, list | tuple) and given else [given]:
        if isinstance(value, str | bool):
            texts.append(str(value))
        elif is_number(value):
            ranges.append((float(value), float(value)))
        elif isinstance(value, Mapping):
            span = section.inside(column, value)
            span.only("min", "max")
            low = span.number("min", -math.inf)
            ranges.append((low, span.number("max", math.inf, low=low)))
        else:
            raise section.error("must be text, a number, { min, max } or a list of them", column)
    return Condition(column, tuple(texts), tuple(ranges))


def spanned(conditions: Iterable[tuple[str, Condition]]) -> set[str]:
    """The names that are compared with ranges and with no text. They hold numbers."""
    pairs = list(conditions)
    return {name for name, c in pairs if c.is_span} - {name for name, c in pairs if any(c.texts)}


def as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


class ColumnIndex:
    """The entries that each value of one column fits, found without trying them in turn.

    A set of entries is an integer, with bit k for entry k.
    """

    def __init__(self, conditions: Mapping[int, Condition], entries: int) -> None:
        self._key = next(iter(conditions.values())).key
        self.silent = (1 << entries) - 1  # those that do not ask about this column
        self._texts: dict[str, int] = defaultdict(int)
        self.quoted: dict[float, int] = defaultdict(int)  # texts that spell a number
        changes: dict[float, int] = defaultdict(int)
        for number, condition in conditions.items():
            self.silent ^= (bit := 1 << number)
            for text in condition.texts:
                self._texts[self._key(text)] |= bit
                if not math.isnan(as_number(text)):
                    self.quoted[float(text)] |= bit
            for edge in _edges(condition.ranges):
                changes[edge] ^= bit
        self.edges, self._bands = sorted(changes), [0]
        for edge in self.edges:
            self._bands.append(self._bands[-1] ^ changes.pop(edge))

    def fitting(self, value: object) -> int:
        number = as_number(value)
        found = self.silent | self._texts.get(self._key(value), 0)
        # A stored number has lost its spelling, so 1.0 fits "01" and "1.0" too.
        found |= self.quoted.get(number, 0) if isinstance(value, float) else 0
        return found if math.isnan(number) else found | self.ranging(number)

    def ranging(self, number: float) -> int:
        return self._bands[bisect_right(self.edges, number)]


@lru_cache(maxsize=16)  # a condition is asked about many values in turn
def _index_of(condition: Condition) -> ColumnIndex:
    return ColumnIndex({0: condition}, 1)


def _edges(ranges: Iterable[tuple[float, float]]) -> Iterator[float]:
    """The numbers at which some ranges, which may overlap, start and stop fitting."""
    reach = None
    for low, high in sorted(ranges):
        if reach is None or low > reach:
            yield from (low,) if reach is None else (math.nextafter(reach, math.inf), low)
        reach = high if reach is None else max(reach, high)
    if reach is not None and reach < math.inf:
        yield math.nextafter(reach, math.inf)


def index_columns(whens: Sequence[When]) -> dict[str, ColumnIndex]:
    columns: dict[str, dict[int, Condition]] = defaultdict(dict)
    for number, when in enumerate(whens):
        for condition in when:
            columns[condition.column][number] = condition
    return {name: ColumnIndex(conditions, len(whens)) for name, conditions in columns.items()}


def check_reachable(entries: Sequence[Section], whens: Sequence[When]) -> None:
    indexes = index_columns(whens)
    for number, (entry, when) in enumerate(zip(entries, whens, strict=True)):
        own, earlier = {c.column: c for c in when}, (1 << number) - 1
        for name, index in indexes.items():
            if name not in own:
                earlier &= index.silent
                continue
            for text in own[name].texts:
                earlier &= index.fitting(text)
            for low, high in own[name].ranges:
                earlier &= index.silent | index.ranging(low) & index.ranging(high)
        # These fit both ends of each range, but may have a gap between.
        while earlier:
            last = earlier.bit_length() - 1
            if all(_spans(c, own[c.column]) for c in whens[last]):
                raise entry.error(
                    "can never be used, as an earlier entry fits all its rows (in any case and "
                    "spacing); put the narrower entry first"
                )
            earlier ^= 1 << last


def _spans(outer: Condition, inner: Condition) -> bool:
    return all(any(lo <= x and y <= hi for lo, hi in outer.ranges) for x, y in inner.ranges)

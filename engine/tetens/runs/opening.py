"""The start of every run: the book opened, and read on the basis."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from tetens.basis.basis import Basis
from tetens.errors import InputError, suggest
from tetens.io.books import Book, ReadOptions, open_book
from tetens.portfolio import naming
from tetens.portfolio.reading import Reading


def open_reading(
    policies: object,
    basis: Basis,
    by: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, Any] | None = None,
) -> tuple[Book, Reading]:
    for name, given in (("columns", columns), ("defaults", defaults), ("input", input)):
        if not isinstance(given or {}, Mapping):
            raise InputError(f"{name} is {given!r}; give a dict")
    options: dict[str, Any] = {
        **basis._input,
        **{k: x for k, x in (input or {}).items() if x is not None},
    }
    for key in options.keys() - ReadOptions.__dataclass_fields__.keys():
        raise InputError(
            f"input has no key '{key}'; {suggest(key, ReadOptions.__dataclass_fields__)}"
        )
    stated = {
        naming.key(header) for header in (*basis._columns.values(), *(columns or {}).values())
    }
    book = open_book(
        policies,
        ReadOptions(**options),
        lambda header: naming.is_ours(header) or naming.key(header) in stated,
    )
    names = list(
        dict.fromkeys(
            [by] if isinstance(by, str) or not isinstance(by or (), Iterable) else by or ()
        )
    )
    return book, Reading(book, basis, columns or {}, defaults or {}, names)


def how_many(name: str, given: object, least: int = 1, most: float = 2**63) -> int | None:
    if given is None:
        return None
    if (
        isinstance(given, bool)
        or not isinstance(given, Integral)
        or not least <= int(given) <= most
    ):
        limit = f"from {least} to {most:,}" if most < 2**63 else f"of {least} or more"
        raise InputError(f"{name} is {given!r}; give a whole number {limit}")
    return int(given)

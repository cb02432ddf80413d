"""The start of every run: the book opened, and read on the basis."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from tetens.basis.basis import Basis
from tetens.errors import InputError, suggest
from tetens.io.books import Book, ReadOptions, open_book
from tetens.portfolio.columns import naming
from tetens.portfolio.intake.reading import Reading


def open_reading(
    policies: object,
    basis: Basis,
    by: str | Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, Any] | None = None,
    where: Mapping[str, object] | None = None,
    future_business: bool = False,
) -> tuple[Book, Reading]:
    if future_business not in (True, False):
        raise InputError(f"future_business is {future_business!r}; give True or False")
    book = open_input(policies, basis, columns, defaults, input, naming.is_ours)
    names = list(dict.fromkeys(as_list(by if isinstance(by, str) else by or None)))
    return book, Reading(book, basis, columns or {}, defaults or {}, names, where, future_business)


def open_input(
    source: object,
    basis: Basis | None,
    columns: Mapping[str, str] | None,
    defaults: Mapping[str, object] | None,
    input: Mapping[str, Any] | None,
    is_ours: Callable[[str], bool],
) -> Book:
    """Policies, members or a census. `is_ours` knows their headers, to find them under titles."""
    for name, given in (("columns", columns), ("defaults", defaults), ("input", input)):
        if not isinstance(given or {}, Mapping):
            raise InputError(f"{name} is {given!r}; give a dict")
    options: dict[str, Any] = {
        **(basis._input if basis else {}),
        **{k: x for k, x in (input or {}).items() if x is not None},
    }
    for key in options.keys() - ReadOptions.__dataclass_fields__.keys():
        raise InputError(
            f"input has no key '{key}'; {suggest(key, ReadOptions.__dataclass_fields__)}"
        )
    headers = (*(basis._columns if basis else {}).values(), *(columns or {}).values())
    stated = set(map(naming.key, headers))
    return open_book(
        source,
        ReadOptions(**options),
        lambda header: is_ours(header) or naming.key(header) in stated,
    )


def as_list(given: Any) -> list[Any]:
    """An argument that may be None, one value or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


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

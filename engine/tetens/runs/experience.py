"""An experience study, from its census to its files."""

import datetime
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from tetens.analysis.experience.census import KINDS, Census, Study, as_date, status_key
from tetens.analysis.experience.fits import LAWS
from tetens.analysis.experience.result import RESERVED, Experience
from tetens.analysis.experience.tally import Tally
from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError, suggest
from tetens.io.books import Book, ReadOptions, open_book
from tetens.io.results import TABLE_SUFFIXES, Outputs, write_batches
from tetens.io.results.tables import reporting
from tetens.portfolio import naming
from tetens.portfolio.warnings import ValuationWarning
from tetens.report.html.experience import experience_html

File = str | os.PathLike[str] | None
_SCALES = ("age", "policy_year")


def experience(
    census: object,
    basis: Basis | File = None,
    *,
    event: object = (),
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    by: str | Sequence[str] = (),
    scale: str = "age",
    fit: str | None = None,
    confidence: float = 0.95,
    out: File = None,
    summary: File = None,
    survival: File = None,
    transitions: File = None,
    table: File = None,
    report: File = None,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, Any] | None = None,
) -> Experience:
    """Exposure and rates from a census, over the days from `start` to `end`, both included.

    `event` is the status that counts, or a list of them. With a `basis`, the events are set
    against those that its mortality expects. `fit` is "gompertz" or "makeham". `out` writes the
    rates, `table` a table for a basis, and `report` a page with charts.
    """
    study = _study(event, start, end, scale)
    names = _listed(by)
    for name in names:
        if not isinstance(name, str) or name in RESERVED:
            raise InputError(
                f"--by {name!r} cannot name a group; give a column that no result is named after, "
                "or read it under another name, as in --by band --column band=age"
            )
    if fit is not None and fit not in LAWS:
        raise InputError(f"fit cannot be '{fit}'; {suggest(fit, LAWS)}")
    if (fit or table) and scale != "age":
        raise InputError("a law or a table is by age; leave out --scale policy_year")
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence!r}; give a fraction, such as 0.95")
    for name, given in (("columns", columns), ("defaults", defaults), ("input", input)):
        if not isinstance(given or {}, Mapping):
            raise InputError(f"{name} is {given!r}; give a dict")
    on = None if basis is None else as_basis(basis)
    book = _open(census, {**(on._input if on else {}), **(input or {})}, columns or {})
    reading = Census(book, study, on, names, columns or {}, defaults or {})
    if transitions and not reading.has_states:
        raise InputError(f"{book.name}: transitions need the columns state and to_state; add them")
    if on and reading.has_states and not study.events:
        raise InputError("the basis expects deaths; name their state, as in --event dead")
    files = {"rates": out, "summary": summary, "survival": survival, "transitions": transitions}
    with Outputs([*book.files, *(on._files if on else ())]) as outputs:
        paths = {n: outputs.reserve(Path(x), TABLE_SUFFIXES) for n, x in files.items() if x}
        rates = outputs.reserve(Path(table), (".csv", ".xlsx")) if table else None
        page = outputs.reserve(Path(report), (".html", ".htm")) if report else None
        result = Experience(Tally(reading), fit, float(confidence))
        for name, path in paths.items():
            write_batches(path, [getattr(result, name)])
        if rates:
            write_batches(rates, [result.table()])
            if not fit and (empty := (result.rates["actual"] == 0).sum()):
                result.warnings.append(
                    f"{empty} of the crude table's rates are 0, for want of events; "
                    "give --fit makeham before valuing on it"
                )
        if page:
            with reporting(page):
                page.write_text(experience_html(result), encoding="utf-8")
    for warning in result.warnings:
        warnings.warn(warning, ValuationWarning, stacklevel=2)
    return result


def _listed(given: Any) -> list:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _study(event: object, start: object, end: object, scale: str) -> Study:
    if scale not in _SCALES:
        raise InputError(f"scale cannot be '{scale}'; {suggest(scale, _SCALES)}")
    first, last = (
        None if x is None else as_date(n, x) for n, x in (("start", start), ("end", end))
    )
    if first and last and last < first:
        raise InputError(f"end, {last}, is before start, {first}; correct one of them")
    events = tuple(f"{x:.15g}" if isinstance(x, float) else str(x) for x in _listed(event))
    for name in events:
        if not status_key(name):
            raise InputError(f"event '{name}' stands for an empty cell; give a status")
    return Study(first, last, events, scale)


def _open(census: object, options: Mapping[str, Any], columns: Mapping[str, str]) -> Book:
    keys = ReadOptions.__dataclass_fields__
    for key in options.keys() - keys.keys():
        raise InputError(f"input has no key '{key}'; {suggest(key, keys)}")
    known = set(map(naming.key, (*KINDS, *columns.values())))
    return open_book(census, ReadOptions(**options), lambda header: naming.key(header) in known)

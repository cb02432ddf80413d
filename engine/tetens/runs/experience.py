"""An experience study, from its census to its files."""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from numbers import Real
from typing import Any

from tetens.analysis.experience.census import KINDS, SCALES, Census, Study, as_date, status_key
from tetens.analysis.experience.census_tally import CensusTally
from tetens.analysis.experience.fits import LAWS
from tetens.analysis.experience.grouped import GROUPED_COLUMNS, Grouped, is_grouped
from tetens.analysis.experience.grouped_tally import GroupedTally
from tetens.analysis.experience.result import RESERVED, Experience
from tetens.basis.basis import Basis, as_basis
from tetens.errors import InputError, suggest
from tetens.io.results import TABLE_SUFFIXES, write_text
from tetens.io.results.tables import write_frame
from tetens.portfolio.columns.matching import one_of
from tetens.report.html.experience import experience_html
from tetens.runs.book import say_warnings
from tetens.runs.files import File, reserve
from tetens.runs.forks import fork_safe
from tetens.runs.opening import as_list, open_input

_FRAMES = {
    "out": "rates",
    "summary": "summary",
    "survival": "survival",
    "transitions": "transitions",
}
_SUFFIXES = {
    **dict.fromkeys(_FRAMES, TABLE_SUFFIXES),
    "table": (".csv", ".xlsx"),
    "report": (".html", ".htm"),
}


@fork_safe
def experience(
    census: object,
    basis: Basis | File | None = None,
    *,
    event: object = (),
    start: datetime.date | str | None = None,
    end: datetime.date | str | None = None,
    by: str | Sequence[str] = (),
    scale: str = "age",
    fit: str | None = None,
    confidence: float = 0.95,
    out: File | None = None,
    summary: File | None = None,
    survival: File | None = None,
    transitions: File | None = None,
    table: File | None = None,
    report: File | None = None,
    columns: Mapping[str, str] | None = None,
    defaults: Mapping[str, object] | None = None,
    input: Mapping[str, Any] | None = None,
) -> Experience:
    """Exposure and rates from a census, over the days from `start` to `end`, both included.

    In place of a census it takes rows of `age`, `deaths` and `exposure`. `scale` is "age",
    "policy_year" or "calendar_year".

    `event` is the status that counts, or a list of them. With a `basis`, the events are set
    against those that its mortality expects. `fit` is "gompertz" or "makeham". `out` writes the
    rates, `table` a table for a basis, and `report` a page with charts.
    """
    study = _study(event, start, end, scale)
    names = as_list(by)
    for name in names:
        if not isinstance(name, str) or name in (*RESERVED, scale):
            raise InputError(
                f"--by {name!r} cannot name a group; give a column that no result is named after, "
                "or read it under another name, as in --by band --column band=age"
            )
    if fit is not None and fit not in LAWS:
        raise InputError(f"fit cannot be '{fit}'; {suggest(fit, LAWS)}")
    if (fit or table) and scale != "age":
        raise InputError(f"a law or a table is by age; leave out --scale {scale}")
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence!r}; give a fraction, such as 0.95")
    on = None if basis is None else as_basis(basis)
    book = open_input(census, on, columns, defaults, input, one_of((*KINDS, *GROUPED_COLUMNS)))
    given = [*book.columns, *(columns or {}), *(defaults or {})]
    given += [
        n for n, header in (on._columns if on else {}).items() if one_of(book.columns)(header)
    ]
    grouped = is_grouped(map(str, given))
    reading = (Grouped if grouped else Census)(
        book, study, on, names, columns or {}, defaults or {}
    )
    if transitions and not reading.has_states:
        raise InputError(f"{book.name}: transitions need the columns state and to_state; add them")
    if on and reading.has_states and not study.events:
        raise InputError("the basis expects deaths; name their state, as in --event dead")
    targets = {"out": out, "summary": summary, "survival": survival, "transitions": transitions}
    with ExitStack() as stack:
        paths = reserve(stack, book, on, targets | {"table": table, "report": report}, _SUFFIXES)
        tally = GroupedTally(reading) if isinstance(reading, Grouped) else CensusTally(reading)
        result = Experience(tally, fit, float(confidence))
        for option, name in _FRAMES.items():
            if option in paths:
                write_frame(paths[option], getattr(result, name))
        if table:
            write_frame(paths["table"], result.table)
            if not fit and study.is_of_deaths and (empty := (result.rates["actual"] == 0).sum()):
                result.warnings.append(
                    f"{empty} of the crude table's rates are 0, for want of events; "
                    "give --fit makeham before valuing on it"
                )
        if page := paths.get("report"):
            write_text(page, experience_html(result))
    say_warnings(result.warnings)
    return result


def _study(event: object, start: object, end: object, scale: str) -> Study:
    if scale not in SCALES:
        raise InputError(f"scale cannot be '{scale}'; {suggest(scale, SCALES)}")
    first, last = (
        None if x is None else as_date(n, x) for n, x in (("start", start), ("end", end))
    )
    if first and last and last < first:
        raise InputError(f"end, {last}, is before start, {first}; correct one of them")
    events = tuple(f"{x:.15g}" if isinstance(x, float) else str(x) for x in as_list(event))
    for name in events:
        if not status_key(name):
            raise InputError(f"event '{name}' stands for an empty cell; give a status")
    return Study(first, last, events, scale)

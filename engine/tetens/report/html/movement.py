"""A movement as one HTML file, and as a notebook shows it."""

import math

from tetens.analysis.movement.result import Movement
from tetens.portfolio.results.result import Result
from tetens.report import movement
from tetens.report.html import provenance
from tetens.report.html.document import document
from tetens.report.html.markup import Html, facts, join, label, note, table, tag
from tetens.report.html.notebook import in_notebook
from tetens.report.html.numbers import amounts_like, fixed
from tetens.report.html.waterfall import waterfall
from tetens.report.risk import Style

_STYLE = Style(amounts_like, fixed)
_MOST_COLUMNS = 4


def report_html(result: Movement) -> str:
    title = f"Movement to {result._period.end}"
    books = (tag("b", label(x._reading.book)) for x in (result._opening, result._closing))
    about = tag("p", "From ", next(books), " to ", next(books), " · ", movement.period_text(result))
    sections = (
        ("waterfall", "Gross premium reserve, step by step", _chart(result)),
        ("steps", "Steps", _steps(result)),
        ("groups", "Steps by group", _groups(result)),
        ("opening", "Opening valuation", _valuation(result._opening)),
        ("closing", "Closing valuation", _valuation(result._closing)),
        ("run", "Run record", _record(result)),
    )
    return document(
        f"{title}: {label(result._closing._reading.book)}",
        tag("header", tag("h1", title), about),
        _headlines(result),
        *(tag("section", tag("h2", name), part, id=key) for key, name, part in sections if part),
    )


def notebook_html(result: Movement) -> str:
    return in_notebook([_headlines(result), _chart(result), _steps(result), _groups(result)])


def _headlines(result: Movement) -> Html:
    opening, *_, closing = movement.total_of(result)["loss_mean"]
    write, period = amounts_like([opening, closing]), result._period
    cards = (
        ("Change in the gross premium reserve", closing - opening, "closing less opening"),
        ("Opening", opening, f"at {period.start}"),
        ("Closing", closing, f"at {period.end}"),
    )
    boxes = (
        tag("div", tag("span", title), tag("strong", write(amount)), tag("small", aside))
        for title, amount, aside in cards
    )
    rows = tag("p", tag("b", f"Rows: {movement.rows_text(result)}."), class_="rows")
    return join([tag("div", *boxes, class_="cards"), rows, provenance.cautions(result.warnings)])


def _chart(result: Movement) -> Html:
    amounts = movement.total_of(result)["loss_mean"].to_list()
    return waterfall(movement.TITLES, amounts, "Gross premium reserve")


def _steps(result: Movement) -> Html:
    found = movement.total_table(result, _STYLE)
    return join([table(found.heads, found.rows, total=True), note(found.note)])


def _groups(result: Movement) -> Html:
    if not (found := movement.group_table(result, _STYLE)):
        return Html()
    parts, steps = [], len(found.heads) - 1
    each = math.ceil(steps / math.ceil(steps / _MOST_COLUMNS))
    for k in range(1, steps + 1, each):
        heads, *rows = ([label(r[0]), *r[k : k + each]] for r in (found.heads, *found.rows))
        parts.append(table(heads, rows, total=True))
    return join([*parts, note(found.note)])


def _valuation(valued: Result) -> Html:
    files = facts(provenance.input_files(valued.record))
    return join([provenance.basis(valued), provenance.columns(valued), files])


def _record(result: Movement) -> Html:
    return join([facts([provenance.versions(result.record)]), provenance.as_json(result.record)])

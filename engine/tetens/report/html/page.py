"""The report: one HTML file that needs nothing else."""

from collections.abc import Iterator

from tetens.analysis.risk.assessment import Risk
from tetens.portfolio.results.result import Result
from tetens.report.html import provenance, risk, totals
from tetens.report.html.ages import reserve_by_age
from tetens.report.html.capital import capital_section
from tetens.report.html.document import document
from tetens.report.html.largest import largest_risks
from tetens.report.html.loss import loss_chart
from tetens.report.html.markup import Html, label, tag
from tetens.report.html.runoff import run_off
from tetens.report.names import approximation

_SECTIONS = (
    ("groups", "Totals", totals.group_tables),
    ("run-off", "Cash-flow run-off", run_off),
    ("ages", "Reserve by attained age and product", reserve_by_age),
    ("largest", "Policies with the most variance", largest_risks),
    ("basis", "Basis", provenance.basis),
    ("columns", "How the columns were read", provenance.columns),
    ("run", "Run record", provenance.record),
)


def _sections(result: Result) -> Iterator[tuple[str, str, Html]]:
    if isinstance(result, Risk) and result.distribution is not None:
        kind = "approximate" if approximation(totals.total_of(result)) else "exact"
        yield "loss", f"Loss distribution: {kind} against normal", risk.tail_chart(result)
    else:
        yield "loss", "Loss distribution: normal approximation", loss_chart(result)
    if isinstance(result, Risk):
        yield "funds", "Funds", risk.fund_tables(result)
        yield "scenarios", "Risk in the basis", risk.basis_tables(result)
    elif result.scenarios is not None:
        yield "scenarios", "Scenarios", risk.scenario_tables(result)
    if capital := capital_section(result):
        yield "capital", "Capital", capital
    for key, title, draw in _SECTIONS:
        yield key, title, draw(result)


def report_html(result: Result) -> str:
    """For a result whose run collected a profile."""
    book = label(result._reading.book) if result.record["inputs"]["policies"] else "given in memory"
    date = result.basis._resolved.valuation_date
    dated = f" at {date.isoformat()}" if date else ""
    about = tag("p", "Book: ", tag("b", book), " · Basis: ", tag("b", label(result.basis.name)))
    return document(
        f"Valuation report{dated}: {book}",
        tag("header", tag("h1", f"Valuation report{dated}"), about),
        totals.headlines(result),
        totals.reconciliation(result),
        provenance.warnings(result),
        *(tag("section", tag("h2", title), part, id=key) for key, title, part in _sections(result)),
    )

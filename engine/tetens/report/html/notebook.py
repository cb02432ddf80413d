"""A result as a notebook shows it. It reads no file."""

from tetens.analysis.risk.assessment import Risk
from tetens.portfolio.results.result import Result
from tetens.report.html import provenance, risk, totals
from tetens.report.html.capital import capital_section
from tetens.report.html.markup import Html, tag
from tetens.report.html.style import NOTEBOOK


def notebook_html(result: Result) -> str:
    parts = [totals.headlines(result), totals.reconciliation(result), provenance.warnings(result)]
    if isinstance(result, Risk):
        parts += [risk.tail_chart(result), risk.fund_tables(result), risk.basis_tables(result)]
    else:
        parts.append(risk.scenario_tables(result))
    parts.append(capital_section(result))
    return in_notebook([*parts, totals.group_tables(result), provenance.basis(result)])


def in_notebook(parts: list[Html]) -> str:
    # Without these classes, Jupyter would typeset whatever lies between two dollar signs.
    kind = "tetens tex2jax_ignore mathjax_ignore"
    return str(tag("div", tag("style", Html(NOTEBOOK)), *parts, class_=kind))

"""A result as a notebook shows it. It reads no file, and needs nothing but the summary."""

from tetens.portfolio.result import Result
from tetens.report.html import provenance, totals
from tetens.report.html.markup import Html, tag
from tetens.report.html.style import NOTEBOOK


def notebook_html(result: Result) -> str:
    parts = (
        totals.headlines,
        totals.reconciliation,
        provenance.warnings,
        totals.group_tables,
        provenance.basis,
    )
    # Without these classes, Jupyter would typeset whatever lies between two dollar signs.
    kind = "tetens tex2jax_ignore mathjax_ignore"
    return str(tag("div", tag("style", Html(NOTEBOOK)), *(p(result) for p in parts), class_=kind))

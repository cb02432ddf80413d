"""What the terminal and the report call the summary's columns, its groups and the defaults."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import polars as pl

from tetens.portfolio.columns.schema import COLUMNS
from tetens.portfolio.results.result import Result

_TITLES = {
    "rows": "Rows",
    "policies": "Policies",
    "sum_assured": "Sum assured",
    "annuity_amount": "Annuities a year",
    "epv_benefits": "EPV benefits",
    "epv_expenses": "EPV expenses",
    "epv_premiums": "EPV premiums",
    "premium_income": "Premiums a year",
    "net_premium": "Net premiums",
    "gross_premium": "Gross premiums",
    "net_reserve": "Net reserve",
    "loss_mean": "Loss mean",
    "loss_sd": "Loss SD",
    "fpt_reserve": "FPT reserve",
    "zillmer_reserve": "Zillmer reserve",
    "paid_up_sum_assured": "Paid-up sum",
    "capital": "Capital",
    "npv": "NPV",
    "pv_premiums": "PV premiums",
    "profit_margin": "Margin",
    "irr": "IRR",
    "payback": "Payback",
    "expected_profit": "Expected profit",
    "gain_interest": "Gain from interest",
    "gain_expenses": "Gain from expenses",
    "gain_mortality": "Gain from mortality",
    "gain_lapses": "Gain from lapses",
    "gain": "Total gain",
}
# The columns of a risk summary, less any percentile. An indented one belongs to the line above.
_RISK_TITLES = {
    "fund": "Normal",
    "fund_skew": "Normal power",
    "fund_exact": "Exact",
    "fund_error": "  error at most",
    "fund_simulated": "Simulated",
    "fund_simulated_low": "  95% interval from",
    "fund_simulated_high": "  to",
    "cte": "Tail expectation, exact",
    "cte_simulated": "Tail expectation, simulated",
    "cte_simulated_low": "  95% interval from",
    "cte_simulated_high": "  to",
    "loading": "Loading, normal",
    "loading_exact": "Loading, exact",
    "premium_multiple": "Premium multiple, normal",
    "policies_needed": "Policies needed, normal",
    "effective_duration": "Effective duration, years",
    "convexity": "Convexity",
    "pv01": "Rise if rates fall by 0.01%",
    "fund_mixture": "Fund of the mixture",
    "fund_mixture_error": "  error at most",
    "cte_mixture": "Tail expectation",
}
# What stands for "exact" where some rows have several states, by the summary's method.
_APPROXIMATE = {"simulation": "with simulated paths", "three_moments": "with three moments"}
_METHOD = "distribution_method"
_FUND = re.compile(r"fund_(\d+(?:_\d+)?)(_exact)?")
_FIRST_OF_RISK, _FIRST_OF_PROFIT = "loss_third_moment", "npv"
COUNTS = ("rows", "policies")
_OF_ROWS = ("rows_valued", "rows_not_in_force", "rows_rejected", "rows_excluded")
LEFT_OUT = (*_OF_ROWS, "loss_variance")
_MOST_ENTRIES = 40  # lines under one heading of the basis
LEFT_OUT_IF_ZERO = (
    "sum_assured",
    "annuity_amount",
    "epv_expenses",
    "epv_premiums",
    "premium_income",
)
# What an absent column means, where that is not a number or a code.
_DERIVED = {
    "term": "for life",
    "premium_term": "by product",
    "premium": "gross premium",
    "maturity_benefit": "last amount",
    "interest_rate": "from the basis",
}


def funds(columns: Iterable[str]) -> list[str]:
    """A summary's normal funds, from the lowest percentile. A group may be named like one."""
    names = list(columns)
    found = (_FUND.fullmatch(name) for name in names[names.index("rows") :])
    levels = {m[0]: float(m[1].replace("_", ".")) for m in found if m and not m[2]}
    return sorted(levels, key=levels.__getitem__)


def has_risk(columns: Sequence[str]) -> bool:
    return _FIRST_OF_RISK in columns[columns.index("rows") :]


def has_profit(columns: Sequence[str]) -> bool:
    return _FIRST_OF_PROFIT in columns[columns.index("rows") :]


def in_totals(columns: Sequence[str]) -> list[str]:
    """The columns for a table of groups. Of a risk summary's own, those are the exact funds."""
    first = columns.index("rows")
    columns = [*columns[:first], *(x for x in columns[first:] if not x.startswith("capital_"))]
    if has_profit(columns):
        return list(columns[: columns.index(_FIRST_OF_PROFIT)])
    if not has_risk(columns):
        return list(columns)
    return [*columns[: columns.index(_FIRST_OF_RISK)], *(f"{f}_exact" for f in funds(columns))]


def approximation(row: Mapping[str, Any]) -> str:
    """How a risk summary's row came by its exact figures, if they are only approximate."""
    return _APPROXIMATE.get(row.get(_METHOD, ""), "")


def fund_key(summary: pl.DataFrame) -> str:
    is_risk = has_risk(summary.columns)
    unless = " unless it is marked exact" * is_risk
    rough = is_risk and summary[_METHOD].is_in([*_APPROXIMATE]).any()
    return (
        f"A fund covers the loss with the probability shown, by the normal approximation{unless}."
        + " Where there are rows with several states, the exact fund is approximate too." * rough
    )


def percent(level: str) -> str:
    """99_5 gives 99.5%."""
    return f"{level.replace('_', '.')}%"


def risk_title(name: str, instead: str = "") -> str:
    """`instead` is the `approximation`, if any, that stands in for the exact figure."""
    title = _RISK_TITLES[name]
    if instead:
        return title.replace("Exact", instead.capitalize()).replace("exact", "approximate")
    return title


def column_title(name: str) -> str:
    if fund := _FUND.fullmatch(name):
        return f"{'Exact fund' if fund[2] else 'Fund'} {percent(fund[1])}"
    return _TITLES.get(name, name)


def group_label(cells: Sequence[object]) -> str:
    texts = ("" if c is None else f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells)
    return " / ".join(text.strip() or "(empty)" for text in texts)


def default_text(name: str) -> str:
    column = COLUMNS[name]
    return _DERIVED.get(name) or next(iter(column.codes), f"{column.default:g}")


def basis_lines(result: Result) -> list[tuple[str, str]]:
    """The basis and the rows that it is for, with a caution where they have their own interest."""
    own = result.columns.get("interest_rate", "default") != "default"
    caution = ", except for rows with an interest_rate" * own
    lines, reading = list[tuple[str, str]](), result._reading
    for name, group in groupby(result.basis.describe(), key=lambda line: line[0]):
        own_lines = [line + caution * (name == "Interest") for _, line in group]
        more = len(own_lines) - _MOST_ENTRIES
        lines += [(name, line) for line in own_lines[:_MOST_ENTRIES]]
        lines += [(name, f"and {more:,} more, which the run record lists")] * (more > 0)
    if not reading.basis.valuation_date:
        lines.append(("Valuation date", "not given; each row is valued at its duration"))
    if reading.where:
        lines.append(("Only rows where", " and ".join(map(str, reading.where))))
    if reading.basis.future_business:
        lines.append(("Future business", "valued, as certain to be issued"))
    return lines


def rows_sum(total: Mapping[str, Any]) -> str:
    """What became of the rows in a line of the summary."""
    shown = [name for name in _OF_ROWS if total[name] or name != "rows_excluded"]
    return " + ".join(f"{total[n]:,} {n.removeprefix('rows_').replace('_', ' ')}" for n in shown)

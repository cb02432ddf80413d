"""What the terminal and the report call the summary's columns, its groups and the defaults."""

from collections.abc import Sequence

from tetens.portfolio.schema import COLUMNS

_TITLES = {
    "rows": "Rows",
    "policies": "Policies",
    "sum_assured": "Sum assured",
    "annuity_amount": "Annuities a year",
    "epv_benefits": "EPV benefits",
    "epv_expenses": "EPV expenses",
    "net_premium": "Net premiums",
    "gross_premium": "Gross premiums",
    "net_reserve": "Net reserve",
    "loss_mean": "Loss mean",
    "loss_sd": "Loss SD",
    "fpt_reserve": "FPT reserve",
    "zillmer_reserve": "Zillmer reserve",
    "paid_up_sum_assured": "Paid-up sum",
}
COUNTS = ("rows", "policies")
LEFT_OUT = ("rows_valued", "rows_not_in_force", "rows_rejected", "loss_variance")
LEFT_OUT_IF_ZERO = ("sum_assured", "annuity_amount", "epv_expenses")
# What an absent column means, where that is not a number or a code.
_DERIVED = {
    "term": "for life",
    "premium_term": "by product",
    "premium": "gross premium",
    "maturity_benefit": "last amount",
    "interest_rate": "from the basis",
}


def column_title(name: str) -> str:
    if name.startswith("fund_"):
        return f"Fund {name.removeprefix('fund_').replace('_', '.')}%"
    return _TITLES.get(name, name)


def group_label(cells: Sequence[object]) -> str:
    texts = ("" if c is None else f"{c:.15g}" if isinstance(c, float) else str(c) for c in cells)
    return " / ".join(text.strip() or "(empty)" for text in texts)


def default_text(name: str) -> str:
    column = COLUMNS[name]
    return _DERIVED.get(name) or next(iter(column.codes), f"{column.default:g}")

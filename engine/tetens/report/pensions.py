"""A pension valuation's summary, for the terminal."""

from tetens.analysis.pension.scheme import Pension
from tetens.report.grid import facts, grid, number

_MOST_GROUPS = 30
_BASIS = ("Basis", "Interest", "Mortality", "Valuation date", "Ages")
_TABLES = (
    {"rows": "Rows", "members": "Members", "payroll": "Payroll"},
    {
        "liability_tuc": "Liability, TUC",
        "normal_cost_tuc": "Normal cost, TUC",
        "liability_puc": "Liability, PUC",
        "normal_cost_puc": "Normal cost, PUC",
    },
    {
        "epv_health": "EPV of health cover",
        "health_liability": "Health liability",
        "health_normal_cost": "Health normal cost",
    },
    {"replacement_ratio": "Replacement ratio", "dc_replacement_ratio": "Replacement ratio, DC"},
)


def pension_text(result: Pension) -> str:
    summary = result.summary
    keys = summary.columns[: summary.columns.index("rows")]
    groups = summary.head(min(summary.height - 1, _MOST_GROUPS)).to_dicts()
    labels = [", ".join("(empty)" if g[k] is None else str(g[k]) for k in keys) for g in groups]
    rows = [*zip(labels, groups, strict=True), ("Total", summary.row(-1, named=True))]
    about = [line for line in result.basis.describe() if line[0] in _BASIS]
    parts = [facts([*about, *result._columns])]
    for table in _TABLES:
        if names := [name for name in table if name in summary.columns]:
            body = [[label, *(_cell(n, row[n]) for n in names)] for label, row in rows]
            parts.append(grid([[", ".join(keys), *(table[name] for name in names)], *body]))
    if hidden := summary.height - len(rows):
        parts.append(f"{hidden:,} more groups are in the total; --summary FILE writes them all.")
    if "liability_tuc" in summary.columns:
        parts.append("TUC is traditional unit credit, and PUC projected unit credit.")
    return "\n\n".join(parts)


def _cell(name: str, value: float | None) -> str:
    return f"{value:.1%}" if name.endswith("ratio") and value is not None else number(value, 0)

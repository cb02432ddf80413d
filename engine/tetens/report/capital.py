"""The whole book's capital as a small table, for the terminal and the report to lay out."""

from dataclasses import dataclass

from tetens.portfolio.passes.scenario_table import CAPITAL
from tetens.portfolio.results.result import Result
from tetens.report.risk import Style, Table


@dataclass(frozen=True)
class Parts:
    risks: dict[str, float]
    worst: dict[str, str]  # the scenario that sets each amount
    capital: float

    @property
    def diversification(self) -> float:
        return self.capital - sum(self.risks.values())


def parts_of(result: Result) -> Parts | None:
    capital, table = result.basis._capital, result.scenarios
    if capital is None or table is None:
        return None
    total, own = result.summary.row(-1, named=True), table.tail(len(table) // len(result.summary))
    change = dict(own.select("scenario", "reserve_change").iter_rows())
    return Parts(
        {risk: total[f"{CAPITAL}_{risk}"] for risk in capital.risks},
        {risk: max(names, key=change.__getitem__) for risk, names in capital.risks.items()},
        total[CAPITAL],
    )


def capital_table(parts: Parts, style: Style) -> Table:
    whole = sum(parts.risks.values())
    write = style.amounts_like([whole])
    rows = [
        [f"{risk} ({parts.worst[risk] if amount else 'no rise'})", write(amount)]
        for risk, amount in parts.risks.items()
    ]
    rows += [
        ["Sum of the risks", write(whole)],
        ["Diversification", write(parts.diversification)],
        ["Capital", write(parts.capital)],
    ]
    note = (
        "A risk's amount is the greatest rise in the whole book's loss mean among its scenarios, "
        "or 0. The capital combines them by the basis's correlations. The stresses are the "
        "basis's own: no regulator's figures are built in."
    )
    return Table(["Risk (worst scenario)", "Amount"], rows, note)

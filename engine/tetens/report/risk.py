"""The whole book's risk as small tables, for the terminal and the report to lay out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tetens.report.names import approximation, funds, percent, risk_title

MOST_SCENARIOS = 20
Write = Callable[[float], str]
Total = dict[str, Any]

_SIMULATED = ("_simulated", "_simulated_low", "_simulated_high")
_FUNDS = (
    *(f"fund{kind}" for kind in ("", "_skew", "_exact", "_error", *_SIMULATED)),
    *(f"cte{kind}" for kind in ("", *_SIMULATED)),
)


@dataclass(frozen=True)
class Table:
    """Each row starts with its label, which may be a user's text."""

    heads: list[str]
    rows: list[list[str]]
    note: str


@dataclass(frozen=True)
class Style:
    """How to write amounts like some given ones, and a number to so many places."""

    amounts_like: Callable[[Iterable[float]], Write]
    fixed: Callable[[float, int], str]

    def places(self, places: int) -> Write:
        return lambda x: self.fixed(x, places)

    def percent(self, x: float) -> str:
        return f"{self.fixed(100 * x, 2)}%"


def fund_tables(summary: pl.DataFrame, style: Style) -> Iterator[Table]:
    total = summary.row(-1, named=True)
    write = _amounts(total, style)
    note = (
        "The exact fund is from the true distribution of the loss. The tail expectation is the "
        "mean of the worst losses, such as the worst 5% at 95%. The error bound covers both."
    )
    if all(total[f"{name}_exact"] is None for name in funds(total)):
        note = "These are by the normal approximation alone. The warnings say why."
    elif how := approximation(total):
        note = (
            f"Some rows have several states, so the distribution of the loss is found {how} for "
            "those rows, and has no error bound. The tail expectation is the mean of the worst "
            "losses, such as the worst 5% at 95%."
        )
    if total["loss_skewness"] is not None:
        note += f" The skewness is {style.fixed(total['loss_skewness'], 3)}."
    if (chance := total.get("sufficiency")) is not None:
        note += f" The fund given suffices with probability {chance:.4%}."
    yield from _by_percentile("Funds for the whole book", total, dict.fromkeys(_FUNDS, write), note)
    lines = {
        "loading": style.percent,
        "loading_exact": style.percent,
        "premium_multiple": style.places(4),
        "policies_needed": style.places(0),
    }
    note = (
        "A loading is the fund's margin over a positive loss mean. The premium multiple, or that "
        "number of like policies at today's premiums, would bring the normal fund down to 0."
    )
    yield from _by_percentile("Margins", total, lines, note)


def basis_tables(
    summary: pl.DataFrame, scenarios: pl.DataFrame | None, style: Style
) -> Iterator[Table]:
    """The risk in the assumptions, which more lives do not spread."""
    total = summary.row(-1, named=True)
    write = _amounts(total, style)
    lines = {"effective_duration": style.places(2), "convexity": style.places(1), "pv01": write}
    rows = [[risk_title(name), _cell(total[name], how)] for name, how in lines.items()]
    yield Table(["Interest", "Loss mean"], rows, "")
    if scenarios is not None:
        yield scenario_table(summary, scenarios, style)
    if "mixture_mean" in total:
        yield _split(total, write, style)
        lines = dict.fromkeys(("fund_mixture", "fund_mixture_error", "cte_mixture"), write)
        note = (
            "The mixture draws a scenario by its probability, and then the deaths. Its mean loss "
            f"is {write(total['mixture_mean'])}."
        )
        if approximation(total) or all(total[f"{name}_exact"] is None for name in funds(total)):
            note += " Each scenario's loss is taken as normal."
        yield from _by_percentile("Over all scenarios", total, lines, note)


def _amounts(total: Total, style: Style) -> Write:
    return style.amounts_like(total[name] for name in ("epv_benefits", "loss_mean", *funds(total)))


def _cell(x: float | None, write: Write) -> str:
    return "-" if x is None else write(x)


def _by_percentile(head: str, total: Total, lines: dict[str, Write], note: str) -> Iterator[Table]:
    """A line is named like its columns without the percentile. One with no figure is left out."""
    levels, rows = [name.removeprefix("fund_") for name in funds(total)], []
    for line, write in lines.items():
        values = [total.get(_column(line, level)) for level in levels]
        if any(x is not None for x in values):
            rows.append(
                [risk_title(line, approximation(total)), *(_cell(x, write) for x in values)]
            )
    if rows:
        yield Table([head, *map(percent, levels)], rows, note)


def _column(line: str, level: str) -> str:
    stem, _, kind = line.partition("_")
    has_kind = kind and stem in ("fund", "cte", "loading")
    return f"{stem}_{level}_{kind}" if has_kind else f"{line}_{level}"


def scenario_table(summary: pl.DataFrame, scenarios: pl.DataFrame, style: Style) -> Table:
    write = _amounts(summary.row(-1, named=True), style)
    base, *others = scenarios.tail(scenarios.height // summary.height).to_dicts()
    note = "Premiums are held fixed. The change is in the loss mean, the gross premium reserve."
    if len(others) > MOST_SCENARIOS:
        note += (
            f" Of {len(others):,} scenarios, these {MOST_SCENARIOS} change it most; "
            "--scenarios FILE writes them all."
        )
        others = sorted(others, key=lambda row: -abs(row["reserve_change"]))[:MOST_SCENARIOS]
    columns: Sequence[tuple[str, str, Write]] = [
        *[("probability", "Probability", _chance)] * (base["probability"] is not None),
        ("loss_mean", "Loss mean", write),
        ("reserve_change", "Change", write),
        ("loss_sd", "Loss SD", write),
    ]
    rows = [
        [row["scenario"], *(_cell(row[name], how) for name, _, how in columns)]
        for row in (base, *others)
    ]
    return Table(["Scenario", *(title for _, title, _ in columns)], rows, note)


def _chance(x: float) -> str:
    return f"{100 * x:.6g}%"


def _split(total: Total, write: Write, style: Style) -> Table:
    parts = {
        "Diversifiable": total["diversifiable_variance"],
        "Systematic": total["systematic_variance"],
    }
    parts["Both"] = whole = sum(parts.values())
    rows = [
        [name, write(part**0.5), _cell(part / whole if whole else None, style.percent)]
        for name, part in parts.items()
    ]
    note = (
        "Diversifiable risk comes from each life's own luck. Systematic risk comes from which "
        "scenario happens, and more lives do not spread it."
    )
    return Table(["Variance split", "SD", "Share of variance"], rows, note)

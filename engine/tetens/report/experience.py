"""An experience study in words and figures, for the terminal and the page."""

from collections.abc import Sequence

import polars as pl

from tetens.analysis.experience.census_tally import CensusTally
from tetens.analysis.experience.grouped import Grouped
from tetens.analysis.experience.result import Experience
from tetens.portfolio.columns.naming import columns_read
from tetens.report.grid import facts, grid, number

_MOST_ROWS = 150
_PLACES = {"exposure": 2, "expected": 2, "actual_amount": 0, "log_likelihood": 2, "aic": 2}
_RATES = ("exposure", "actual", "qx", "qx_low", "qx_high", "fitted_qx", "ratio")
_TOTALS = (
    "exposure",
    "actual",
    "force",
    "expected",
    "ratio",
    "ratio_low",
    "ratio_high",
    "ratio_amount",
)

Table = tuple[str, list[list[str]], int]  # a title, the rows under their heading, and text columns


def about(result: Experience) -> list[tuple[str, str]]:
    census, study = result._census, result._census.study
    idle = result.records - result.records_exposed
    records = f"{result.records:,}, of which {idle:,} have no exposure in the study"
    if isinstance(tally := result._tally, CensusTally):
        statuses = sorted(tally.statuses.items())
        lines = [
            ("Census", census.book.name),
            ("Records", records),
            ("Statuses", ", ".join(f"{x or 'empty'} {n:,}" for x, n in statuses[:30])),
            ("Event", ", ".join(study.events) or "any move"),
        ]
    else:
        initial = isinstance(census, Grouped) and census.exposure == "initial_exposure"
        lines = [
            ("Grouped data", census.book.name),
            ("Rows", records),
            ("Exposure", "initial, less half the deaths" if initial else "central, in years lived"),
        ]
        if study.start or study.end:
            lines.append(("Period", f"{study.start or 'the first'} to {study.end or 'the last'}"))
    if isinstance(tally, CensusTally) and census.dated:
        ages = f"from birth_date, {census.age_basis.replace('_', ' ')}"
        lines.append(("Period", f"{study.start or 'entry'} to {study.end}, both days included"))
        lines.append(("Outside it", f"{tally.outside:,} records' events, not counted"))
        lines.append(("Ages", ages if census.has("birth_date") else "issue_age plus time in force"))
    lines += columns_read(census.book.columns, census.sources, census.defaults)
    if census.basis:
        lines += [("Expected on", str(x)) for x in census.basis._resolved.valuation.mortality]
        lines.append(("Ratio", "actual events over expected deaths"))
    return [*lines, ("Intervals", f"{100 * result._confidence:g}%")]


def tables(result: Experience) -> list[Table]:
    by, summary = result._by, result.summary
    if by:
        labels = {name: pl.lit("" if k else "Total") for k, name in enumerate(by)}
        summary = pl.concat([summary.head(-1), summary.tail(1).with_columns(**labels)])
    found = [_table("Totals", summary, by, _TOTALS)]
    if result.fits is not None:
        found.append(
            _table("Fitted law: a + b c^x", result.fits, [*by, "law"], result.fits.columns)
        )
    if result.transitions is not None:
        moves = result.transitions.group_by(*by, "to_state", maintain_order=True)
        sums = result._over(moves.agg(pl.col("exposure", "actual").sum()), "exposure", "force")
        found.append(_table("Transitions, over all ages", sums, [*by, "to_state"], sums.columns))
    elif not by:
        found.append(_table("Rates", result.rates, [result._scale], _RATES))
    return found


def experience_text(result: Experience) -> str:
    parts = [f"{title}\n{grid(rows, texts)}" for title, rows, texts in tables(result)]
    return "\n\n".join([facts(about(result)), *parts])


def _table(title: str, frame: pl.DataFrame, keys: list[str], names: Sequence[str]) -> Table:
    figures = [name for name in names if name in frame.columns and name not in keys]
    rows = [
        [
            *("empty" if row[n] is None else str(row[n]) for n in keys),
            *(_figure(n, row[n]) for n in figures),
        ]
        for row in frame.head(_MOST_ROWS).to_dicts()
    ]
    cut = f" (the first {_MOST_ROWS} of {frame.height:,} rows)" * (frame.height > _MOST_ROWS)
    return title + cut, [[*keys, *figures], *rows], len(keys)


def _figure(name: str, x: float | None) -> str:
    if x is not None and name.removesuffix("_se") in ("a", "b", "c"):
        return f"{x:.3g}" if name.endswith("_se") else f"{x:.7g}"
    if x is not None and name == "actual":
        return number(x, 0 if x.is_integer() else 2)
    return number(x, _PLACES.get(name, 3 if name.startswith("ratio") else 6))

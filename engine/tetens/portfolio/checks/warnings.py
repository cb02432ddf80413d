"""Warnings about rows that were valued, but perhaps not as the user meant."""

from collections import Counter

import polars as pl

from tetens.kernels.layout import NOTE_KINDS
from tetens.kernels.runtime.records import Integers
from tetens.portfolio.intake.reading import Reading

# In the order of the kernels' notes.
_NOTES = (
    "past issue with neither a premium nor [pricing], and so repriced on today's basis, which "
    "hides any change of basis; give the premium column, or a [pricing] section",
    "with an annuity at duration 0 and no premium: its premium is still to come, so its reserve "
    "is 0; if it has been paid, give premium 0 and read loss_mean, as net_reserve is 0 at issue",
    "whose benefit_step takes the amount below 0; it is valued as written",
    "with a maturity_benefit that is not used, as the product has no maturity payment",
    "with a guarantee that is not used, as the product has no annuity",
    "past issue with premium 0, whose net_reserve still takes credit for future net premiums; if "
    "no more are due, give paid_up = yes",
)
_LIKELY_PERCENT = {
    "interest_rate": 0.5,
    "benefit_growth": 0.5,
    "extra_force": 1,
    "mortality_multiple": 20,
    "waiting_period": 2.5,  # not a percentage, but as likely to be in the wrong unit
}


class ValuationWarning(UserWarning):
    """A valuation went through, but something in it may mislead."""


def count_percentages(reading: Reading, frame: pl.DataFrame) -> Counter[str]:
    counts = Counter[str]()
    for name, limit in _LIKELY_PERCENT.items():
        if name in reading.used:
            counts[name] = int((frame.get_column(reading.used[name]) > limit).sum() or 0)
    return +counts


def row_warnings(reading: Reading, counters: Integers, percentages: Counter[str]) -> list[str]:
    found = [
        f"{rows_text(n)} {note}" for n, note in zip(counters[:NOTE_KINDS], _NOTES, strict=True) if n
    ]
    for name, limit in _LIKELY_PERCENT.items():
        example = "1.5 for 150%" if name == "mortality_multiple" else "0.05 for 5%"
        cure = f"which looks like a percentage; write it as a fraction, such as {example}"
        if name == "waiting_period":
            cure = "which looks like months, weeks or days; give years, such as 0.25 for 13 weeks"
        if percentages[name]:
            found.append(
                f"{rows_text(percentages[name])} with {reading.used[name]} above {limit}, {cure}"
            )
        if reading.defaults.get(name, 0) > limit:
            found.append(f"the default {name} is {reading.defaults[name]:g}, {cure}")
    return found


def rows_text(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"

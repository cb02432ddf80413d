"""Rows' own rates of interest as curves, so that a scenario can shift them year by year."""

import copy
import math
from dataclasses import replace

import numpy as np
import polars as pl

from tetens.basis.basis import Resolved
from tetens.basis.conditions import Condition
from tetens.basis.interest import Interest
from tetens.errors import InputError
from tetens.portfolio.intake.reading import Reading

MOST_RATES = 2000
_OWN, _KEPT = "interest_rate", "#interest_rate"


def as_curves(
    reading: Reading, frame: pl.DataFrame, basis: Resolved
) -> tuple[Reading, pl.DataFrame, Resolved]:
    """Each distinct rate of the held rows becomes an entry of `interest`, which `when` chooses."""
    given = pl.col(_OWN) if _OWN in frame else pl.lit(None)
    given = given.cast(pl.Float64).fill_null(pl.lit(reading.defaults.get(_OWN), pl.Float64))
    frame = frame.with_columns(given.alias(_KEPT)).drop(_OWN, strict=False)
    rates = np.unique(frame[_KEPT].drop_nulls().to_numpy()).tolist()
    if len(rates) > MOST_RATES:
        raise InputError(
            f"{reading.book}: a shift by year makes a curve of each row's own interest_rate, and "
            f"there are over {MOST_RATES:,} different ones; round them, or shift by one number"
        )
    flat = [
        Interest(f"{rate:g}", (math.log1p(rate),), when=(Condition(_KEPT, (), ((rate, rate),)),))
        for rate in rates
    ]
    on, priced = basis.valuation, basis.priced_on
    on = replace(on, interest=(*(curve.shifted(on.yearly_shifts) for curve in flat), *on.interest))
    reading = copy.copy(reading)
    reading.defaults = {name: x for name, x in reading.defaults.items() if name != _OWN}
    reading.when = {c: _KEPT if x == _OWN else x for c, x in reading.when.items()} | {_KEPT: _KEPT}
    priced = replace(priced, interest=(*flat, *priced.interest))
    return reading, frame, replace(basis, valuation=on, pricing=priced)

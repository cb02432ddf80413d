"""A basis's life table, with its commutation columns."""

import dataclasses
import math
import os
from typing import Any

import numpy as np
import polars as pl

from tetens.analysis.arguments import numbers, shape_of
from tetens.analysis.keywords import variant
from tetens.analysis.policy.lifetimes import Lifetimes
from tetens.analysis.rows import Rows, discount_factors
from tetens.basis.basis import Basis, as_basis
from tetens.basis.mortality import Mortality
from tetens.errors import InputError
from tetens.io.assumptions.rates import RateTable
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns import naming
from tetens.portfolio.engine.routes import engine_for
from tetens.portfolio.valuation.batches import cells_of

_HORIZONS = (256, 4096, 65_536)  # years over which the sums may have to run


def life_table(
    basis: Basis | str | os.PathLike[str] | None = None,
    *,
    issue_age: float | None = None,
    radix: float = 100_000,
    **columns: Any,
) -> pl.DataFrame:
    """A life table with commutation columns, by age to the table's end or age 130.

    With `issue_age` it starts there and follows that age's select rates. Without, it has the
    ultimate rates from their first age. `columns` choose and rate the table, as for `Life`.

    qx, px: the chances of dying within the year, and of surviving it.
    lx, dx: the number alive, out of `radix` in the first row, and dying: dₓ = lₓ qₓ.
    ex, ex_complete: the curtate and complete life expectancies, in years.
    Dx, Nx, Sx: vˣ lₓ, its sum from x on, and that sum's sum.
    Cx, Mx, Rx: vˣ⁺¹ dₓ, its sum from x on, and that sum's sum.

    A curve's time 0 is at the first row. A sum is null if it is infinite or needs missing ages.
    """
    basis = as_basis(basis)
    if shape_of({"issue_age": issue_age, "radix": radix, **columns}):
        raise InputError("a life table is for one life; give single values, not arrays")
    radix = float(numbers("radix", radix, 1e-100, 1e100))
    basis._lone_interest("a life table")
    on = engine_for(basis._resolved).model.valuation
    if issue_age is None:
        lives = Lifetimes(_ultimate(basis), columns)
        first = _first_age(lives)
    else:
        lives, first = (
            Lifetimes(basis, columns),
            float(numbers("issue_age", issue_age, 0, at.OLDEST)),
        )
    rows = lives.rows(first, 0.0)

    for horizon in _HORIZONS:
        px, qx, closed = _rates(rows, horizon)
        years = np.arange(len(px) + 1.0)
        shown = min(len(px), int(at.OLDEST - rows.policy(0).age) + 1)
        with np.errstate(all="ignore"):
            lx = radix * np.append(1.0, np.cumprod(px)[:-1])
            v = discount_factors(on, math.nan, years)
            v *= v[1] ** first
            present, claims = v[:-1] * lx, v[1:] * lx * qx
            summed = closed or present[-1] * horizon**2 < 1e-17 * present[shown - 1]
        if summed or len(px) < horizon:
            break

    def onward(column: Floats) -> Floats:
        return np.cumsum(column[::-1])[::-1] if summed else np.full(shown, np.nan)

    table = {
        **{"age": first + years, "qx": qx, "px": px, "lx": lx, "dx": lx * qx},
        "ex": _expectancies(lives, first, years[:shown], curtate=True),
        "ex_complete": _expectancies(lives, first, years[:shown], curtate=False),
        **{"Dx": present, "Nx": onward(present), "Sx": onward(onward(present))},
        **{"Cx": claims, "Mx": onward(claims), "Rx": onward(onward(claims))},
    }
    frame = pl.DataFrame({name: column[:shown] for name, column in table.items()}, nan_to_null=True)
    return frame.cast({"age": pl.Int64}) if first.is_integer() else frame


def _ultimate(basis: Basis) -> Basis:
    def unselected(entry: Mortality) -> Mortality:
        if any(naming.key(c.column) == "issueage" for c in entry.when):
            raise InputError(
                "issue_age chooses the basis's table; give issue_age=… "
                "(--set issue_age=… on the command line)"
            )
        entry = dataclasses.replace(entry, multiple=entry.multiple[-1:])
        if not isinstance(table := entry.source, RateTable) or not table.ultimate:
            return entry
        return dataclasses.replace(
            entry, source=RateTable(table.name, table.first_age, table.ultimate)
        )

    valuation = basis._resolved.valuation
    entries = tuple(map(unselected, valuation.mortality))
    return variant(basis, valuation=dataclasses.replace(valuation, mortality=entries))


def _first_age(lives: Lifetimes) -> float:
    """The lowest age that has a rate, after any rating."""
    reading, batch, _ = lives.read(0.0, 0.0)
    cells, entries = cells_of(reading, batch, lambda s: s, 1), reading.basis.valuation.mortality
    number = 0.0
    if entries[0].when:
        codes, chosen = cells.choose([entry.when for entry in entries])
        number = max(chosen[codes[0]], 0)  # a row that fits none is refused later
    source = entries[int(number)].source
    if isinstance(source, RateTable) and source.select:
        raise InputError(f"{source.name} has only select rates; give issue_age=…")
    rating = float(np.nan_to_num(cells.filled("age_rating").cast(pl.Float64)[0]))
    lowest = source.first_age if isinstance(source, RateTable) else 0
    return float(max(math.ceil(lowest - rating), 0))


def _rates(rows: Rows, horizon: int) -> tuple[Floats, Floats, bool]:
    """p and q for each year that has them, and whether every life has died by the last."""
    faults, px, qx, _ = rows.chances(0, np.arange(horizon), 1.0)
    count = min([horizon, *np.flatnonzero(faults)[:1], *(np.flatnonzero(px == 0)[:1] + 1)])
    if not count:
        name = rows.mortality(0).name
        raise InputError(f"{name} has no whole year of rates from that age; give a lower one")
    return px[:count], qx[:count], px[count - 1] == 0


def _expectancies(lives: Lifetimes, first: float, years: Floats, curtate: bool) -> Floats:
    try:
        # The clock keeps every row in the first row's generation.
        return lives.moments(first, years, None, curtate, clock=0.0)[0]
    except InputError:  # the life is sound, so its table stops short or the moment is infinite
        return np.full(len(years), np.nan)

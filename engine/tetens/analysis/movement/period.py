"""The time between two valuations, and a basis and its rows once that time has passed."""

import copy
import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from tetens.basis.basis import Basis, Resolved
from tetens.basis.interest import Interest
from tetens.basis.periodic import running_on
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.portfolio.intake.dates import years_between
from tetens.portfolio.intake.reading import Reading

# The columns that count time up to the valuation, and how many of their units make a month.
_CLOCKS = {"duration": 1 / 12, "duration_months": 1.0, "time_in_state": 1 / 12}


@dataclass(frozen=True)
class Period:
    start: datetime.date
    end: datetime.date

    @classmethod
    def between(cls, opening: Basis, closing: Basis) -> "Period":
        start, end = _date_of(opening, "opening"), _date_of(closing, "closing")
        if end < start:
            raise InputError(
                f"the closing basis ({closing.name}) has valuation_date = {end}, which is before "
                f"the {start} of the opening basis ({opening.name}); give the earlier book and "
                "basis first, or correct a date"
            )
        return cls(start, end)

    @cached_property
    def months(self) -> float:
        """As durations are counted, except that two month-ends are whole months apart."""
        start, end = self.start, self.end
        if all((date + datetime.timedelta(1)).day == 1 for date in (start, end)):
            return float(12 * (end.year - start.year) + end.month - start.month)
        months = 12 * years_between(pl.Series([start]), pl.Series([end]))[0]
        return float(round(months)) if math.isclose(months, round(months)) else months

    def held(self, opening: Resolved) -> Resolved:
        """The opening basis at the closing date. Premiums are still priced as they were."""
        on = opening.valuation
        on = replace(on, interest=tuple(rolled(curve, self.months) for curve in on.interest))
        pricing = opening.pricing if on == opening.valuation else opening.priced_on
        return replace(opening, valuation=on, pricing=pricing, valuation_date=self.end)

    def aged_reading(self, opening: Reading) -> Reading:
        """For `aged` rows. Durations that come from dates follow the basis's date."""
        aged = copy.copy(opening)
        for name, member in vars(Reading).items():
            if isinstance(member, cached_property):
                vars(aged).pop(name, None)
        aged.basis, aged.where = self.held(opening.basis), ()
        defaults = {"duration": 0.0, **opening.defaults}
        defaults = {"time_in_state": 0.0} | defaults if opening.has_waits else defaults
        aged.defaults = defaults | {
            name: defaults[name] + unit * self.months
            for name, unit in _CLOCKS.items()
            if name in defaults
        }
        return aged

    def aged(self, opening: Reading, batch: Batch) -> Batch:
        later = [
            batch.frame[opening.used[name]].cast(pl.Float64) + unit * self.months
            for name, unit in _CLOCKS.items()
            if name in opening.used
        ]
        return replace(batch, frame=batch.frame.with_columns(later))


def _date_of(basis: Basis, which: str) -> datetime.date:
    if date := basis._resolved.valuation_date:
        return date
    raise InputError(
        f"the {which} basis ({basis.name}) has no valuation_date, and the period runs between the "
        "two bases' dates; give it a first line such as valuation_date = 2026-12-31"
    )


def rolled(interest: Interest, months: float) -> Interest:
    """The curve that its forward rates imply, so many months on.

    A part of a month would put the steps between whole months. Each month then takes its mean
    force, which keeps the discount factor exact at every whole month from the new date.
    """
    if len(interest.forces) == 1 or not months:
        return interest
    whole, part = int(months), months % 1
    step = 12 // interest.steps_per_year
    # Fewer steps a year are quicker to value.
    new_step = 1 if part else math.gcd(whole, step)
    monthly = np.repeat(interest.forces, step)
    monthly = np.append(monthly[whole:], [monthly[-1]] * 2)
    forces = running_on((monthly[:-1] + part * np.diff(monthly))[::new_step].tolist())
    return replace(
        interest,
        name=f"{interest.name}, rolled {months:g} months",
        forces=forces,
        steps_per_year=12 // new_step if len(forces) > 1 else 1,
    )

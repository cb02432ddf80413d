"""One life on its mortality, at single times: for life tables and experience studies.

`clocks` has the same survival for eight years at a time, as a valuation needs it.
"""

import math
from typing import NamedTuple

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.laws import law_hazard, next_break
from tetens.kernels.layout import SAME
from tetens.kernels.model import BALDUCCI, EXACT, LEAST_MULTIPLE, TERM_WIDTH, UDD, Model
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.machine import int64


class Life(NamedTuple):
    """A life's way through its mortality, with its ratings."""

    mortality: int
    path: int  # or minus a fault
    age: float  # at issue
    multiple: float  # for life, as a scenario's is
    rating: float  # the row's own multiple, which like `extra` ends at `rated_until`
    extra: float
    rated_until: float  # years from issue


@inline
def path_of(model: Model, mortality: int, age: float, age_today: float) -> int:
    """For a life of this age at issue. A fault is negative."""
    entry = model.mortalities[mortality]
    row = int(age) - entry.first_select if entry.selects else 0
    path = entry.first_path + row
    if entry.cohorts:
        cohort = int(np.floor(born_in(model, age_today))) - entry.first_cohort
        path = entry.first_path + row * entry.cohorts + cohort
        path = path if 0 <= cohort < entry.cohorts else -at.NO_COHORT
    if not (row >= 0) & (row < max(entry.selects, 1)):
        path = -at.NO_SELECT_ROW
    return path


@inline
def born_in(model: Model, age_today: float) -> float:
    """Its whole part is the calendar year that holds the middle of the life's first year."""
    return model.year - age_today + (0.5 + SAME)


@inline
def terms_of(model: Model, mortality: int) -> int:
    """The address of a law's terms."""
    return int64(model.terms.ctypes.data) + 8 * TERM_WIDTH * model.mortalities[mortality].first_term


@inline
def multiple_at(model: Model, life: Life, t: float) -> float:
    """Of the row and of its table, just after t years from issue."""
    entry, multiple = model.mortalities[life.mortality], life.multiple
    if entry.multiple_years:
        multiple *= model.yearly[
            entry.multiples + min(max(int(t + SAME), 0), entry.multiple_years - 1)
        ]
    return max(multiple * (life.rating if t < life.rated_until - SAME else 1.0), LEAST_MULTIPLE)


@inline
def next_change(model: Model, life: Life, t: float) -> float:
    """The next time at which the density of deaths is not smooth."""
    entry = model.mortalities[life.mortality]
    change = np.floor(life.age + t + SAME) + 1 - life.age
    if entry.shape == EXACT:
        change = next_break(terms_of(model, life.mortality), entry.terms, life.age + t) - life.age
    if t + SAME < entry.multiple_years - 1:
        change = min(change, np.floor(t + SAME) + 1)
    return min(change, life.rated_until) if t + SAME < life.rated_until else change


@routine
def last_time(model: Model, life: Life, until: float) -> float:
    """The time by which every such life has died. One after `until` may be given too late."""
    entry, path = model.mortalities[life.mortality], model.paths[life.path]
    oldest = int(min(life.age + until + 1, path.stop - (path.end < np.inf)))
    most = life.multiple * max(life.rating, 1.0) * entry.most_multiple
    if entry.terms == 0 and model.peaks[path.origin + max(oldest, path.first)] * most >= 1:
        for age in range(path.first, oldest):
            if model.rates[path.origin + age] * most >= 1:
                late = max(age + 1 - life.age - 2 * SAME, 0.0)
                if model.rates[path.origin + age] * multiple_at(model, life, late) >= 1:
                    return age + 1 - life.age
    return path.end - life.age


@inline
def fault_at(model: Model, life: Life, t: float) -> int:
    """Why no such life is alive t years from issue, or else VALUED."""
    if life.path < 0:
        return -life.path
    if life.age + t < model.paths[life.path].first - SAME:
        return at.BEFORE_TABLE
    if t > last_time(model, life, t) - SAME:
        return at.PAST_TABLE
    return at.TABLE_SHORT if life.age + t > model.paths[life.path].limit + SAME else at.VALUED


@routine
def survive(model: Model, life: Life, t: float, s: float) -> tuple[float, float, float]:
    """ₛp, ₛq and the force of mortality at the start, for a span from t up to its next change."""
    entry, path = model.mortalities[life.mortality], model.paths[life.path]
    age, multiple = life.age + t, multiple_at(model, life, t)
    birthday, terms = int(age + SAME), terms_of(model, life.mortality)
    past, lost = max(age - birthday, 0.0), 0.0
    if entry.shape == EXACT:
        hazard = multiple * law_hazard(terms, entry.terms, age, s)[0]
        force = multiple * law_hazard(terms, entry.terms, age, 0.0)[1]
    else:
        q = min(multiple * model.rates[path.origin + min(birthday, path.stop)], 1.0)
        p, yearly = 1 - q, -math.log1p(-q)
        if entry.terms:
            yearly = multiple * law_hazard(terms, entry.terms, float(birthday), 1.0)[0]
            q, p = -math.expm1(-yearly), math.exp(-yearly)
        hazard, force = s * yearly, yearly
        if entry.shape == UDD or p == 0:
            hazard, force = 0.0, q / (1 - past + past * p)
            lost = s * force if 1 - s * force >= SAME * force else 1.0
        elif entry.shape == BALDUCCI:
            force = q / (p + past * q)
            hazard = math.log1p(s * force)
    extra = life.extra if t < life.rated_until - SAME else 0.0
    hazard += extra * s
    kept = math.exp(-hazard)
    return (1 - lost) * kept, lost * kept - math.expm1(-hazard), force + extra

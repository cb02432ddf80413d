"""The future lifetime of one policyholder, in years from issue."""

import numpy as np

from . import laws, tables
from .common import SAME, Refused, cell, whole


def fits(wanted, given):
    if isinstance(wanted, list):
        return any(fits(one, given) for one in wanted)
    if given is None or given == "":
        return wanted == ""
    if isinstance(wanted, dict):
        return wanted.get("min", -np.inf) <= float(given) <= wanted.get("max", np.inf)
    if isinstance(wanted, str):
        return "".join(wanted.lower().split()) == "".join(str(given).lower().split())
    return float(given) == wanted


def choose(mortality, row):
    for entry in mortality if isinstance(mortality, list) else [mortality]:
        spec = {"table": entry} if isinstance(entry, str) else entry
        if all(fits(wanted, row.get(name)) for name, wanted in spec.get("when", {}).items()):
            return spec
    raise Refused("no mortality fits")


class Life:
    """A life on one multiple and extra force for each spell of time from issue."""

    def __init__(self, mortality, row, duration, valuation_date, folder):
        spec = choose(mortality, row)
        scale = np.atleast_1d(spec.get("multiple", 1))
        rated_until = float(cell(row, "rating_term", np.inf))
        starts = sorted({*range(len(scale)), rated_until} - {np.inf})
        self.spells = []
        for start, stop in zip(starts, [*starts[1:], np.inf], strict=True):
            rated = start < rated_until
            multiple = float(cell(row, "mortality_multiple", 1)) if rated else 1.0
            ratings = {
                "mortality_multiple": multiple * scale[min(int(start), len(scale) - 1)],
                "extra_force": cell(row, "extra_force", 0) if rated else 0,
            }
            life = SteadyLife(spec, {**row, **ratings}, duration, valuation_date, folder)
            self.spells.append((start, stop, life))
            if life.end < stop + SAME:
                break
        self.age, self.law, self.end, self.limit = life.age, life.law, life.end, life.limit
        self.extra, self.born = life.extra, life.born

    def hazard(self, t):
        """The force integrated up to t, from an arbitrary start."""
        (_, stop, first), *later = self.spells
        total = first.hazard(np.minimum(t, stop))
        for start, stop, life in later:
            before = life.hazard(np.array([start], np.longdouble))[0]
            total = total + life.hazard(np.clip(t, start, stop)) - before
        return total

    def force(self, t):
        force = self.spells[0][2].force(t)
        for start, _, life in self.spells[1:]:
            force = np.where(t > start, life.force(t), force)
        return force

    def survival(self, now, t):
        hazard = self.hazard(np.append(np.maximum(t, now), now).astype(np.longdouble))
        alive = np.exp(hazard[-1] - hazard[:-1]).astype(float).reshape(np.shape(t))
        return np.where(t > self.end - SAME, 0, alive)

    def knots(self, stop):
        birthdays = np.arange(np.ceil(self.age), self.age + stop)
        changes = [start for start, _, _ in self.spells[1:]]
        return np.concatenate([np.concatenate([birthdays, self.law.kinks]) - self.age, changes])


class SteadyLife:
    """`end` is when the last life dies; `limit` is where a table that stops short runs out."""

    def __init__(self, spec, row, duration, valuation_date, folder):
        issue_age = float(row["issue_age"])
        self.age = issue_age + float(cell(row, "age_rating", 0))
        if abs(self.age - round(self.age)) < SAME:
            self.age = float(round(self.age))
        if self.age < 0:
            raise Refused("a negative age")
        self.extra = float(cell(row, "extra_force", 0))
        self.limit = np.inf
        self.born = None
        if "improvement" in spec:
            self.born = tables.birth_time(valuation_date, self.age + duration)
        multiple = float(cell(row, "mortality_multiple", 1))
        if "law" in spec or spec.get("table") in laws.NAMED:
            self.law = self.from_law(spec, multiple, folder)
        else:
            first, rates = tables.table_rates(spec, int(whole(self.age)), folder)
            self.law = self.from_rates(spec, first, rates, multiple, folder)
        self.end = self.law.end - self.age

    def from_law(self, spec, multiple, folder):
        # An improved law is a table of its rates, and a multiple scales those.
        law = laws.scaled(laws.read_law(spec), 1 if "improvement" in spec else multiple)
        if "fractional" not in spec:
            return law

        def year_of(ages):
            hazard = law.hazard(np.append(ages, ages[-1] + 1).astype(np.longdouble))
            return hazard[:-1], np.where(np.isinf(hazard[1:]), np.inf, np.diff(hazard))

        if "improvement" in spec:
            hazards = year_of(np.arange(150))[1]
            rates = np.where(np.isinf(hazards), 1, np.minimum(-np.expm1(-hazards), 1 - 2.0**-53))
            return self.from_rates(spec, 0, rates, multiple, folder)
        return laws.interpolated(year_of, spec["fractional"], law.last_force, np.ceil(law.end))

    def from_rates(self, spec, first, rates, multiple, folder):
        if self.age < first:
            raise Refused("younger than the table")
        q = np.array(rates, dtype=np.longdouble)
        if q[-1] < 1 and (first + len(q) > 110 or spec.get("close")):
            q = np.append(q, 1)
        factors = [multiple]
        if "improvement" in spec:
            ages = first + np.arange(len(q))
            improved = tables.improvement_factors(spec["improvement"], ages, self.born, folder)
            factors.insert(0, improved)
        for factor in factors:
            q = np.where(q >= 1, 1, np.minimum(q * factor, 1))
        # Rounded to double precision, so that 0.4 × 2.5 is a rate of 1.
        q = q.astype(float)
        if q.max() == 1:
            q = q[: q.argmax() + 1]
        else:
            self.limit = first + len(q) - self.age
            q = np.append(q, 1)
        within = -np.log1p(-np.concatenate([np.zeros(first), q]).astype(np.longdouble))
        before = np.concatenate([[0], np.cumsum(within[:-1])])
        assumption = spec.get("fractional", "udd")
        return laws.interpolated(lambda k: (before[k], within[k]), assumption, np.inf, len(within))

    def hazard(self, t):
        """The force integrated up to t, from an arbitrary start."""
        return np.where(t >= self.end, np.inf, self.law.hazard(self.age + t) + self.extra * t)

    def force(self, t):
        return self.law.force(self.age + t) + self.extra

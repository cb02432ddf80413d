"""Mortality as arrays: the yearly rates along each path that a life can take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tetens.basis.laws import Law
from tetens.basis.mortality import Improvement, Mortality
from tetens.io.assumptions.rates import RateTable
from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels.assumptions.laws import yearly_hazards
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.engine.yearly import Yearly

SHAPES = {
    "udd": m.UDD,
    "constant_force": m.CONSTANT_FORCE,
    "balducci": m.BALDUCCI,
    None: m.EXACT,
}
_KINDS = ("level", "gompertz", "weibull", "de_moivre", "lognormal")
_CLOSES_FROM = 110
_IMPROVED_LAW_AGES = 150
_LAW_AGES = 1500
# Lives with improving mortality may be this young or old at the valuation date.
COHORT_AGES = (-20, 150)


@dataclass(frozen=True)
class _Path:
    first: int
    rates: Floats
    end: float
    limit: float


class Paths:
    """The arrays of a kernel's Model that describe mortality. See kernels.model."""

    def __init__(self, entries: tuple[Mortality, ...], year: float, yearly: Yearly) -> None:
        records, terms = [], list[tuple[float, ...]]()
        paths: list[_Path] = []
        for entry in entries:
            law = entry.source if isinstance(entry.source, Law) and not entry.improvement else None
            table, own_terms = None if law else _table(entry), _terms(law) if law else []
            cohorts = range(0)
            if entry.improvement:
                cohorts = range(int(year) - COHORT_AGES[1], int(year) - COHORT_AGES[0] + 2)
            multiples = entry.multiple
            records.append(
                {
                    "shape": SHAPES[entry.fractional],
                    "first_path": len(paths),
                    "first_select": table.first_select_age if table else 0,
                    "selects": len(table.select) if table else 0,
                    **{"first_cohort": cohorts.start, "cohorts": len(cohorts)},
                    **{"first_term": len(terms), "terms": len(own_terms)},
                    "multiples": yearly.add(multiples) if multiples else 0,
                    "multiple_years": len(multiples),
                    "most_multiple": max(multiples, default=1.0),
                    "last_force": law.last_force if law else math.inf,
                    **_makeham(own_terms),
                }
            )
            terms += own_terms
            if law:
                paths.append(_law_path(law, entry.fractional))
            elif table:
                paths += _table_paths(entry, table, cohorts)
        self.mortalities = m.Mortality.table(records)
        self.terms = np.array(terms, np.float64).reshape(-1, m.TERM_WIDTH)
        # Rates are read eight at a time, so rates of 1 stand between the paths.
        starts = np.cumsum([LANES, *(len(path.rates) + LANES for path in paths)])
        self.rates, self.peaks = (
            np.full(starts[-1] + LANES, m.CERTAIN),
            np.zeros(starts[-1] + LANES),
        )
        spans = []
        for start, path in zip(starts, paths, strict=False):
            count = len(path.rates)
            self.rates[start : start + count] = path.rates
            self.peaks[start + 1 : start + 1 + count] = np.maximum.accumulate(path.rates)
            ages = {"origin": start - path.first, "first": path.first, "stop": path.first + count}
            spans.append({**ages, "end": path.end, "limit": path.limit})
        self.paths = m.Path.table(spans)


def _makeham(terms: list[tuple[float, ...]]) -> dict[str, float]:
    """A law that is a level force at all ages and at most one of Gompertz's has a quicker way."""
    levels = [a for kind, a, b, c, _ in terms if kind == m.LEVEL and b <= 0 and c == math.inf]
    rising = [(a, b) for kind, a, b, _, _ in terms if kind == m.GOMPERTZ][:1]
    is_mixed = any(not math.isnan(term[4]) for term in terms[:-1])
    if is_mixed or len(levels) + len(rising) < len(terms):
        return {"level": 0.0, "rising": 0.0, "pace": math.nan}
    size, pace = rising[0] if rising else (0.0, 0.0)
    return {"level": sum(levels), "rising": size, "pace": pace}


def _terms(law: Law) -> list[tuple[float, ...]]:
    return [
        (_KINDS.index(t.kind), t.a, t.b, t.c, math.log(weight) if k == len(terms) else math.nan)
        for weight, terms in law.components
        for k, t in enumerate(terms, 1)
    ]


def _hazards(law: Law, ages: int) -> Floats:
    hazards = np.empty(ages)
    yearly_hazards(np.array(_terms(law), np.float64), hazards)
    return np.nan_to_num(hazards, nan=np.inf, posinf=np.inf)


def _law_path(law: Law, fractional: str | None) -> _Path:
    """The law's rates, until its oldest lives are far too few to count."""
    hazards = _hazards(law, int(min(np.ceil(law.last_age), _LAW_AGES)))
    beyond = np.minimum(hazards[at.OLDEST + 1 :], 1e3).cumsum()
    hazards = hazards[: at.OLDEST + 2 + np.searchsorted(beyond, 150)]
    end = float(np.ceil(law.last_age)) if fractional else law.last_age
    return _Path(0, -np.expm1(-hazards), end, math.inf)


def _table(entry: Mortality) -> RateTable:
    if isinstance(entry.source, RateTable):
        return entry.source
    hazards = _hazards(entry.source, _IMPROVED_LAW_AGES)
    # A rate of 1 is never improved, so rounding must not make one.
    rates = np.where(np.isinf(hazards), 1.0, np.minimum(-np.expm1(-hazards), np.nextafter(1, 0)))
    return RateTable(entry.name, 0, tuple(rates))


def _table_paths(entry: Mortality, table: RateTable, cohorts: range) -> Iterator[_Path]:
    factors = _improvement(entry.improvement, cohorts) if entry.improvement else np.ones((1, 400))
    for first, listed in _rows(table):
        rates = np.array(listed)
        if len(rates) and (first + len(rates) > _CLOSES_FROM or entry.close):
            rates = np.append(rates, 1.0)
        for improved in np.where(rates >= 1, 1.0, rates * factors[:, first : first + len(rates)]):
            certain = np.flatnonzero(improved >= 1)
            if len(certain):
                kept = np.append(improved[: certain[0]], m.CERTAIN)
                yield _Path(first, kept, first + len(kept), math.inf)
            else:
                yield _Path(first, improved, math.inf, first + len(improved))


def _rows(table: RateTable) -> Iterator[tuple[int, tuple[float, ...]]]:
    """The first age and the rates for each age at selection, or for all if it is not select."""
    if not table.select:
        yield table.first_age, table.ultimate
    for age, row in enumerate(table.select, table.first_select_age):
        onward = age + len(row) - table.first_age
        rates = row + (table.ultimate[onward:] if onward >= 0 else ())
        lacking = sum(math.isnan(rate) for rate in row)
        yield age + lacking, rates[lacking:]


def _improvement(improvement: Improvement, cohorts: range) -> Floats:
    """∏ (1 − s(x, y)) over the years after the base year, by [year of birth, age x]."""
    scale, ages = improvement.scale, np.arange(400)
    falls = np.array(scale.rates)[np.clip(ages - scale.first_age, 0, len(scale.rates) - 1)]
    elapsed = np.maximum(np.array(cohorts)[:, None] + ages - improvement.base_year, 0)
    years = improvement.base_year + 1 + np.arange(elapsed.max())
    columns = np.clip(years - (scale.first_year or 0), 0, falls.shape[1] - 1)
    kept = np.hstack([np.ones((len(ages), 1)), np.cumprod(1 - falls[:, columns], axis=1)])
    return kept[ages, elapsed]

"""Which bases the two shortcuts can take, and their tables. Each is built when it is first met."""

import threading
from collections.abc import Callable, Collection, Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np

from tetens.arrays import Flags
from tetens.basis.assumptions import Assumptions
from tetens.basis.basis import Resolved
from tetens.basis.exits import Rate
from tetens.kernels import layout as at
from tetens.kernels import model as m
from tetens.kernels.layout import Job
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats, Indexes
from tetens.kernels.shortcuts import level, lookup
from tetens.kernels.shortcuts.level import TIMINGS
from tetens.portfolio.engine.even_years import MOST_YEARS, EvenYears
from tetens.portfolio.engine.memory import aligned, row_space

Step = Callable[[Job, Indexes], int]  # values the first of some rows, and says how many
# These never change a single life's value.
_IDLE = (
    *(at.GROUP, at.CHOICES, at.PRICING_CHOICES, at.SECOND_MORTALITY, at.SECOND_PRICING_MORTALITY),
    *(at.SECOND_RATING, at.SECOND_MULTIPLE, at.SECOND_EXTRA),
    *(at.REVERSION, at.SECOND_REVERSION, at.SURVIVOR_PREMIUM),
)
# The expenses that they can take. Every other field must be 0, or as in _YEARLY.
_COSTS = (
    *("first", "first_of_sum", "first_of_premium", "claim", "claim_of_sum"),
    *("renewal", "renewal_of_sum", "renewal_of_premium", "inflation"),
)
_YEARLY = {"renewals_a_year": 1, "first_renewal": 1}
_MOST_TABLES = 200  # products times mortalities, for the look-up


class Shortcuts:
    """They take rows on a basis's first curve and first expenses. Threads may share this."""

    def __init__(self, basis: Resolved, model: m.Model) -> None:
        self._model, self._lock = model, threading.Lock()
        self._given = basis.valuation, basis.priced_on
        self._sides, self._entries = (model.valuation, model.pricing), len(basis.mortalities)
        keys = [
            (g.interest[0], on.costs["inflation"][0])
            for g, on in zip(self._given, self._sides, strict=True)
        ]
        self._years = tuple(map(cache(EvenYears), *zip(*keys, strict=True)))
        self._has_lapses = any(any(rate.yearly) for given in self._given for rate in given.lapse)
        self._addresses = (
            np.zeros((2, len(model.products) * self._entries * TIMINGS))
            if self._can_look_up
            else np.zeros((2, 0))
        )

    @cached_property
    def _can_sweep(self) -> bool:
        def is_level(on: m.Assumptions) -> bool:
            others = set(m.Costs.dtype.names or ()) - set(_COSTS)
            plain = all(on.costs[name][0] == _YEARLY.get(name, 0) for name in others)
            return plain and on.curves["per_year"][0] <= 1 and on.catastrophe == 0

        return all(map(is_level, self._sides))

    @cached_property
    def _can_look_up(self) -> bool:
        model, entries = self._model, self._model.mortalities[: self._entries]
        flat = all(on.curves["per_year"][0] == 0 and on.multiple == 1 for on in self._sides)
        one_path = not (entries["selects"].any() or entries["cohorts"].any())
        few = len(model.products) * self._entries <= _MOST_TABLES
        return self._can_sweep and flat and one_path and few and not self._has_lapses

    def steps(
        self, route: str, job: Job, changed: Collection[int]
    ) -> Iterator[tuple[set[int], Step]]:
        """A route's kernels that suit the basis and the defaults, with the fields they take."""
        if route == "lookup" and self._can_look_up:
            from tetens.kernels.shortcuts import anniversaries

            # It leaves the gross premium's column to be the net's.
            shared = (
                not job.outputs[at.total_of(at.GROSS)] and not job.outputs[at.total_of(at.EXPENSES)]
            )
            if shared and set(changed) <= (fields := {*anniversaries.TAKES, *_IDLE}):
                yield fields, self._on_anniversaries
            if set(changed) <= (fields := {*lookup.TAKES, *_IDLE}):
                yield fields, self._with_tables(self._look_up())
        if route == "sweep" and self._can_sweep:
            from tetens.kernels.shortcuts import sweep

            if set(changed) <= (fields := {*sweep.TAKES, *_IDLE}):
                yield fields, self._with_tables(self._sweep)

    def _with_tables(self, kernel: Callable[[Job, Indexes, level.Tables], int]) -> Step:
        wanted, space = np.zeros(TIMINGS, np.uint8), row_space()

        def step(job: Job, rows: Indexes) -> int:
            with self._lock:
                for timing in np.flatnonzero(wanted):
                    for years in self._years:
                        years.build(int(timing))
                valuing, pricing = (
                    directory._replace(current=years.current.copy())
                    for directory, years in zip(self._directories, self._years, strict=True)
                )
            tables = level.Tables(
                valuing, pricing, *self._products, self._has_lapses, wanted, space
            )
            return kernel(job, rows, tables)

        return step

    def _sweep(self, job: Job, rows: Indexes, tables: level.Tables) -> int:
        from tetens.kernels.shortcuts.sweep import LaterYears, value_by_sweep

        valuing, pricing = (
            LaterYears(y.later, y.later_powers, y.last, y.rises) for y in self._years
        )
        return value_by_sweep(job, rows, self._model, tables, valuing, pricing, row_space())

    def _look_up(self) -> Callable[[Job, Indexes, level.Tables], int]:
        wanted, nowhere = np.zeros(self._addresses.shape, np.uint8), np.full(lookup.WIDTH, np.nan)

        def step(job: Job, rows: Indexes, tables: level.Tables) -> int:
            with self._lock:
                for side, place in np.argwhere((wanted > 0) & (self._addresses == 0)).tolist():
                    shape, timing = divmod(place, TIMINGS)
                    table = self._table(side, *divmod(shape, self._entries), timing)
                    self._addresses[side, place] = table.ctypes.data
                valuing, pricing = self._addresses.copy()
            units = lookup.Units(valuing, pricing, self._entries, wanted, nowhere)
            return lookup.value_by_lookup(job, rows, self._model, tables, units)

        return step

    def _on_anniversaries(self, job: Job, rows: Indexes) -> int:
        from tetens.kernels.shortcuts.anniversaries import value_on_anniversaries

        with self._lock:
            units = self._annual_units
        return value_on_anniversaries(job, rows, self._model, units)

    @cached_property
    def _tables(self) -> dict[tuple[object, ...], Floats]:
        return {}

    def _table(self, side: int, product: int, entry: int, timing: int) -> Floats:
        key = (self._years[side], product, entry, timing)
        if key not in self._tables:
            self._tables[key] = self._tabulate(side, product, entry, timing)
        return self._tables[key]

    def _tabulate(self, side: int, product: int, entry: int, timing: int) -> Floats:
        year = self._years[side].whole_year(timing)
        model, number = self._model, self._model.mortalities["first_path"][entry]
        origin, first, stop = (model.paths[name][number] for name in ("origin", "first", "stop"))
        rates = np.append(np.full(first, np.nan), model.rates[origin + first : origin + stop])
        table = aligned(at.AGES + 1, lookup.TERMS, lookup.WIDTH)
        table[:] = np.nan
        if not model.mortalities["multiple_years"][entry]:
            reach, spare = self._reaches[side][number], np.zeros((2, lookup.WIDTH))
            lookup.tabulate(model.products[product : product + 1], year, rates, reach, spare, table)
        if model.products["term_use"][product] == m.REQUIRED:
            table[:, lookup.LIFELONG] = np.nan
        return table

    @cached_property
    def _annual_units(self) -> Any:
        """The annual tables' five moments, side by side so that they stay in the cache."""
        from tetens.kernels.shortcuts.anniversaries import MOMENTS, Units

        products, paths = self._model.products, self._model.paths
        shape = (2 * len(products), self._entries, at.AGES, lookup.TERMS)

        def moments(side: int) -> Floats:
            flat = np.full((int(np.prod(shape)) + 1, len(MOMENTS)), np.nan)
            out = flat[:-1].reshape(*shape, -1)
            for entry in range(self._entries):
                ages = min(paths["stop"][self._model.mortalities["first_path"][entry]], at.AGES)
                for k in np.flatnonzero(products["regular"]).tolist():
                    for arrears in range(1 + products["pays"][k]):
                        table = self._tabulate(side, k, entry, arrears)
                        out[k + arrears * len(products), entry, :ages] = table[:ages, :, MOMENTS]
            return flat

        def numbers(chosen: Flags) -> Floats:
            return np.flatnonzero(chosen & (products["regular"] != 0)).astype(np.float64)

        valued = moments(0)
        priced = valued if self._years[0] is self._years[1] else moments(1)
        # An annuity has a single premium, and so no premium annuity here.
        prices = priced[:, 0] / np.where(priced[:, 1] == 0, 1.0, priced[:, 1])
        kinds = numbers(products["term_use"] == m.FOR_LIFE), numbers(products["pays"] != 0)
        return Units(valued.ravel(), prices, len(products), self._entries, *kinds)

    @cached_property
    def _reaches(self) -> list[Floats]:
        return [_reach(self._model, on) for on in self._sides]

    @cached_property
    def _directories(self) -> list[level.Directory]:
        return [
            level.Directory(self._lives(reach), years.current, years.powers, *_lapses(given))
            for given, years, reach in zip(self._given, self._years, self._reaches, strict=True)
        ]

    @cached_property
    def _products(self) -> tuple[Floats, int, int]:
        kinds, entries = self._model.products, self._model.mortalities[: self._entries]
        names = ("death", "maturity", "annuity", "regular", "pays", "matures")
        uses = (kinds["term_use"] == m.REQUIRED, kinds["term_use"] == m.FOR_LIFE)
        most = entries["cohorts"].argmax()
        table = np.column_stack([*(kinds[name] for name in names), *uses]).astype(np.float64)
        return table, int(entries["first_cohort"][most]), max(int(entries["cohorts"][most]), 1)

    def _lives(self, reach: Floats) -> Floats:
        cohort, age = np.indices((self._products[2], at.AGES))
        found, entries, paths = [], self._model.mortalities, self._model.paths
        for k in range(self._entries):
            selects, cohorts = entries["selects"][k], entries["cohorts"][k]
            row = age - entries["first_select"][k] if selects else 0 * age
            known = (row >= 0) & (row < max(selects, 1)) & (entries["multiple_years"][k] == 0)
            path = entries["first_path"][k] + (row * cohorts + cohort if cohorts else row) * known
            until = np.minimum(paths["end"][path], paths["stop"][path]) - age
            known &= (age >= paths["first"][path]) & (until > 0)
            ends = np.where(until > MOST_YEARS, at.LONGEST, reach[path] - age)
            evenness = (entries["shape"][k] == m.UDD) * (1 + (entries["terms"][k] == 0)) + 0 * age
            parts = (paths["origin"][path] + age, until, ends, evenness)
            found.append(np.where(known[..., None], np.stack(parts, axis=-1), 0.0))
        return np.concatenate(found).reshape(-1, 4)


def _reach(model: m.Model, on: m.Assumptions) -> Floats:
    """For each path, the greatest age at which a contract may end.

    A law's rates are cut off at a great age. A contract may run past that only if what is left
    out is negligible, and its moments are finite.
    """
    entries, paths = model.mortalities, model.paths
    ages, growth = paths["limit"].copy(), max(on.costs["inflation"][0], 0.0) - on.forces.min()
    for k in np.flatnonzero(entries["terms"] > 0):
        number = entries["first_path"][k]
        origin, stop = paths["origin"][number], paths["stop"][number]
        if paths["end"][number] > stop:
            tail = model.rates[origin + at.OLDEST + 1 : origin + stop]
            left = np.log(np.maximum(1 - tail, 1e-100)).sum() + max(growth, 2 * growth) * len(tail)
            if left > -60 or (growth > 0 and 2 * growth >= entries["last_force"][k]):
                ages[number] = stop
    return ages


def _lapses(given: Assumptions) -> tuple[Floats, Floats]:
    """When each choice of lapse rates applies, and its rate on each anniversary."""

    def kind(rate: Rate) -> int:
        if not any(rate.yearly):
            return level.NEVER
        if not rate.is_on_anniversaries:
            return level.OTHERWISE
        return level.ALWAYS if rate.paid_up else level.WHILE_PAYING

    size = MOST_YEARS + 2 * LANES
    rates = [(0.0, *r.yearly, *r.yearly[-1:] * (size - len(r.yearly))) for r in given.lapse]
    return np.array([kind(rate) for rate in given.lapse], np.float64), np.array(rates)

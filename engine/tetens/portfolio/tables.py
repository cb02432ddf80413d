"""What the kernels look up, worked out from a model. Each timing is built when it is first met."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tetens.kernels import columns, level, tabulated, year
from tetens.kernels import layout as at
from tetens.kernels.layout import Assumptions, Model
from tetens.portfolio.fits import Fits
from tetens.portfolio.memory import aligned, new_nodes, row_space

if TYPE_CHECKING:
    from tetens.kernels.yearly import Yearly

_MOST_UNIT_BYTES = 128 << 20
_MOST_POSITIONS = 200_000


def reach(model: Model, on: Assumptions) -> np.ndarray:
    """For each path, the greatest age at which a contract may end.

    A law's rates are cut off at a great age. A contract may run past that only if what is left
    out is negligible, and its moments are finite.
    """
    ages = model.paths["limit"].copy()
    growth = max(on.costs.inflation, 0.0) - on.forces.min()
    for entry in model.mortalities[model.mortalities["terms"] > 0]:
        path = model.paths[entry["first_path"]]
        if path["end"] > path["stop"]:
            tail = model.rates[path["origin"] + at.OLDEST + 1 : path["origin"] + path["stop"]]
            left = np.log(np.maximum(1 - tail, 1e-100)).sum() + max(growth, 2 * growth) * len(tail)
            if left > -60 or (growth > 0 and 2 * growth >= entry["last_force"]):
                ages[entry["first_path"]] = path["stop"]
    return ages


def _is_flat(model: Model) -> bool:
    return len(model.valuation.forces) == len(model.pricing.forces) == 1


def unit_tables(model: Model) -> tabulated.Units | None:
    """The unit moments, if the basis is simple enough for them."""
    products, entries = model.products, model.mortalities
    shape = (2 * len(products), len(entries), at.AGES, tabulated.TERMS)
    size = int(np.prod(shape))
    costly = any(model.valuation.costs) or any(model.pricing.costs)
    too_big = 48 * size > _MOST_UNIT_BYTES
    if costly or too_big or not _is_flat(model) or len(model.paths) > len(entries):
        return None

    def moments(on: Assumptions) -> np.ndarray:
        flat = np.full((size + 1, tabulated.MOMENTS), np.nan)
        out, v = flat[:-1].reshape(*shape, -1), float(np.exp(-on.forces[0]))
        for lives, (path, limit) in enumerate(zip(model.paths, reach(model, on), strict=True)):
            listed = model.rates[path["origin"] + path["first"] : path["origin"] + path["stop"]]
            rates = np.append(np.full(path["first"], np.nan), listed)
            for k in np.flatnonzero(products["regular"]):
                for arrears in range(1 + products["pays"][k]):
                    table = out[k + arrears * len(products), lives]
                    tabulated.tabulate(products[k : k + 1], arrears, v, rates, limit, table)
                    if products["term_use"][k] == at.REQUIRED:
                        table[:, tabulated.LIFELONG] = np.nan
        return flat

    valued = moments(model.valuation)
    priced = moments(model.pricing) if model.has_pricing else valued
    # An annuity has a single premium, and so no premium annuity here.
    prices = priced[:, 0] / np.where(priced[:, 1] == 0, 1.0, priced[:, 1])
    # A select table with one row is one path, but only for its own age.
    for lives in np.flatnonzero(entries["selects"]):
        prices[:-1].reshape(shape)[:, lives] = valued[:-1].reshape(*shape, -1)[:, lives] = np.nan

    def numbers(chosen: np.ndarray) -> np.ndarray:
        return np.flatnonzero(chosen & (products["regular"] != 0)).astype(np.float64)

    return tabulated.Units(
        *(valued.ravel(), prices, len(products), len(entries)),
        *(numbers(products["term_use"] == at.FOR_LIFE), numbers(products["pays"] != 0)),
        *(model.has_pricing, model.prices_own_lives),
    )


class LifeColumns:
    """The whole-of-life columns for a flat rate. See kernels.lookup."""

    def __init__(self, model: Model, on: Assumptions, fits: Fits) -> None:
        self._model, self._on, self._fits, self._held = model, on, fits, list[np.ndarray]()
        self._timings = np.zeros((year.TIMINGS, 4))
        self.addresses = self._timings[:, 0]
        self._lapse_kinds = on.lapse_kinds.astype(np.float64)
        n = np.arange(model.paths["stop"].max() + 2)
        step = math.exp(-on.forces[0])
        with np.errstate(all="ignore"):
            # Multiplied up as the columns are, so that their rounding cancels.
            v, grown = (
                np.cumprod(np.where(n > 0, factor, 1.0))
                for factor in (step, step * math.exp(on.costs.inflation))
            )
            sums = [np.append(0, np.cumsum(terms[:-1])) for terms in (v, grown)]
            self._powers = np.column_stack([v, grown / v, *sums])

    @staticmethod
    def suit(model: Model) -> bool:
        if not _is_flat(model) or len(model.rates) > _MOST_POSITIONS:
            return False
        choices = max(len(_lapse_choices(on)) for on in (model.valuation, model.pricing))
        lapsing = choices and choices * (_issues(model)[1] + 1).sum()
        return bool(len(model.rates) + lapsing <= _MOST_POSITIONS)

    @cached_property
    def _runs(self) -> np.ndarray:
        """One for each path, and then for each choice of lapse rates and issue age."""
        paths, row = self._model.paths, len(self._model.rates)
        first = paths["origin"] + paths["first"]
        runs = [(first, first, paths["stop"] - paths["first"], -1)]
        if len(choices := _lapse_choices(self._on)):
            positions, years = _issues(self._model)
            starts = np.cumsum([0, *(years + 1)])
            for k, choice in enumerate(choices):
                runs.append((row + k * starts[-1] + starts[:-1], positions, years, choice))
        table = np.concatenate([np.column_stack(np.broadcast_arrays(*run)) for run in runs])
        return table.astype(np.int64).view(columns.RUN).ravel()

    @cached_property
    def _lapsing(self) -> np.ndarray:
        rows = np.tile(np.arange(float(len(self._model.rates))), (len(self._lapse_kinds), 1))
        own = self._runs[self._runs["choice"] >= 0]
        rows[own["choice"], own["position"]] = own["row"]
        return rows

    @cached_property
    def _lives(self) -> np.ndarray:
        return _lives(self._model, reach(self._model, self._on), lambda entry: True)

    @cached_property
    def _even_lives(self) -> np.ndarray:
        limits = self._model.paths["limit"]
        return _lives(
            self._model, limits, lambda entry: entry["shape"] == at.UDD and not entry["terms"]
        )

    def view(self, built: np.ndarray) -> level.Directory:
        return self._directory(self._lives, self._timings * built[:, None], self._lapsing)

    def view_for_sweep(self, built: np.ndarray) -> level.Directory:
        """With only the tables that have even deaths, and none of the columns."""
        timings = np.zeros_like(self._timings)
        timings[:, 0] = self._fits.addresses * built
        return self._directory(self._even_lives, timings, np.zeros((1, 1)))

    def _directory(
        self, lives: np.ndarray, timings: np.ndarray, lapsing: np.ndarray
    ) -> level.Directory:
        powers = (self._fits.current_powers, self._powers)
        return level.Directory(lives, timings, *powers, lapsing, self._lapse_kinds)

    def build(self, timing: int) -> None:
        if self.addresses[timing]:
            return
        self._fits.build(timing)
        model, runs = self._model, self._runs
        table = aligned(
            max(len(model.rates), runs["row"][-1] + runs["years"][-1] + 1), columns.WIDTH
        )
        years = np.zeros((len(model.rates), columns.YEAR_WIDTH))
        stream = columns.build_columns(model, self._on, timing, runs, new_nodes(), table, years)
        self._held += [table, years]
        self._timings[timing] = (
            self._fits.addresses[timing],
            table.ctypes.data,
            years.ctypes.data,
            stream,
        )


def _lapse_choices(on: Assumptions) -> np.ndarray:
    return np.flatnonzero(np.isin(on.lapse_kinds, (at.WHILE_PAYING, at.ALWAYS)))


def _issues(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each place in the rates at which a policy can start, and the years of rates from there."""
    lives = _lives(model, model.paths["limit"], lambda entry: True)
    positions = np.unique(lives[lives[:, 1] > 0, 0]).astype(np.int64)
    stops = model.paths["origin"] + model.paths["stop"]
    return positions, stops[np.searchsorted(stops, positions)] - positions


def _lives(model: Model, ends: np.ndarray, suits: Callable[[np.void], bool]) -> np.ndarray:
    cohort, age = np.indices((max(model.mortalities["cohorts"].max(), 1), at.AGES))
    found = []
    for entry in model.mortalities:
        row = age - entry["first_select"] if entry["selects"] else 0 * age
        known = (row >= 0) & (row < max(entry["selects"], 1)) & suits(entry)
        number = row * entry["cohorts"] + cohort if entry["cohorts"] else row
        number = entry["first_path"] + number * known
        path = model.paths[number]
        until = np.minimum(path["end"], path["stop"]) - age
        known &= (age >= path["first"]) & (until > 0)
        coded = number if entry["shape"] == at.UDD else -1 - number
        parts = (path["origin"] + age, until, ends[number] - age, coded)
        found.append(np.where(known[..., None], np.stack(parts, axis=-1), 0.0))
    return np.concatenate(found).reshape(-1, 4)


def _products_and_cohorts(model: Model) -> tuple[np.ndarray, int, int]:
    kinds, entry = model.products, model.mortalities[model.mortalities["cohorts"].argmax()]
    products = np.empty((len(kinds), 8))
    for k, name in enumerate(("death", "maturity", "annuity", "regular", "pays", "matures")):
        products[:, k] = kinds[name]
    products[:, 6], products[:, 7] = (
        kinds["term_use"] == at.REQUIRED,
        kinds["term_use"] == at.FOR_LIFE,
    )
    return products, int(entry["first_cohort"]), max(int(entry["cohorts"]), 1)


def level_tables(
    model: Model, valuing: level.Directory, pricing: level.Directory, wanted: np.ndarray
) -> level.Tables:
    shared = _products_and_cohorts(model)
    return level.Tables(
        valuing, pricing, *shared, has_lapses(model), wanted, row_space(), new_nodes()
    )


def yearly_tables(model: Model, one_life: bool, independent: bool) -> Callable[[], "Yearly"]:
    """What makes the tables, each time with working space of their own."""
    from tetens.kernels.yearly import OLDEST, PLACES, YEARS, Columns, Yearly

    survivors, years = np.zeros(len(model.rates) + YEARS), np.arange(YEARS)
    for path in model.paths:
        first, stop = path["origin"] + path["first"], path["origin"] + path["stop"]
        survivors[first : stop + 1] = np.cumprod([1.0, *np.maximum(1 - model.rates[first:stop], 0)])

    def columns(on: Assumptions) -> Columns:
        last = np.minimum(years, len(on.forces) - 1)
        # Capped, so that the lanes past a row's last year stay finite.
        v = np.exp(np.minimum(-on.growth[last] - on.forces[last] * (years - last), 150))
        rises = np.exp(np.minimum(on.costs.inflation * years, 150)) * (years > 0)
        stays = np.cumprod(1 - on.lapses[:, np.minimum(years, at.LAPSE_YEARS)], axis=1)
        lives = _lives(model, reach(model, on), lambda entry: True)
        _stop_early(lives, survivors, v * np.maximum(rises, 1), OLDEST)
        sums = (np.append(0, np.cumsum(x)) for x in (v, v * rises))
        kinds = on.lapse_kinds.astype(np.float64)
        return Columns(
            lives, v, rises, next(sums), next(sums), np.ascontiguousarray(stays), kinds, aligned(0)
        )

    valuing, pricing = columns(model.valuation), columns(model.pricing)
    shared = (survivors, *_products_and_cohorts(model), has_lapses(model), one_life, independent)
    return lambda: Yearly(
        valuing._replace(places=aligned(PLACES)),
        pricing._replace(places=aligned(PLACES)),
        *shared,
        row_space(),
    )


def _stop_early(lives: np.ndarray, survivors: np.ndarray, sizes: np.ndarray, oldest: int) -> None:
    """Leave out a law's last ages, where a loss of these sizes by year is too rare to count."""
    age, most = np.arange(len(lives)) % at.AGES, np.maximum.accumulate(np.maximum(sizes, 1))
    for row in np.flatnonzero((age <= oldest) & (age + lives[:, 1] > at.OLDEST)):
        here, years = int(lives[row, 0]), int(np.ceil(lives[row, 1]))
        with np.errstate(all="ignore"):
            left = survivors[here : here + years] / survivors[here + oldest - age[row]]
            counts = ~(left * (most[:years] * np.arange(years)) ** 2 < 1e-16)
        lives[row, 1] = min(lives[row, 1], np.flatnonzero(counts).max(initial=oldest) + 1)


def has_lapses(model: Model) -> bool:
    return bool(model.valuation.lapse_kinds.any() or model.pricing.lapse_kinds.any())

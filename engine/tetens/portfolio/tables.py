"""What the kernels look up, worked out from a model. Each timing is built when it is first met."""

import numpy as np
from numpy.polynomial import chebyshev

from tetens.kernels import layout as at
from tetens.kernels import lookup, tabulated, year
from tetens.kernels.layout import Assumptions, Model
from tetens.kernels.machine import LANES

_MOST_UNIT_BYTES = 128 << 20
_MOST_POSITIONS = 200_000


def new_nodes() -> np.ndarray:
    return np.zeros((6, 8))


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def reach(model: Model, on: Assumptions) -> np.ndarray:
    """For each path, the greatest age at which a contract may end on a flat rate.

    A law's rates are cut off at a great age. A contract may run past that only if what is left
    out is negligible, and its moments are finite.
    """
    ages = model.paths["limit"].copy()
    growth = max(on.costs.inflation, 0.0) - on.forces[0]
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
    products, entries = model.products[: tabulated.MOST_PRODUCTS + 1], model.mortalities
    shape = (2 * len(products), len(entries), tabulated.AGES, tabulated.TERMS)
    size = int(np.prod(shape))
    costly = any(model.valuation.costs) or any(model.pricing.costs)
    too_big = len(products) > tabulated.MOST_PRODUCTS or 48 * size > _MOST_UNIT_BYTES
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

    def bits(chosen: np.ndarray) -> int:
        return sum(1 << int(k) for k in np.flatnonzero(chosen))

    return tabulated.Units(
        *(valued.ravel(), prices, len(products), len(entries)),
        *(bits(products["term_use"] == at.FOR_LIFE), bits(products["pays"])),
        *(model.has_pricing, model.prices_own_lives),
    )


class Fits:
    """Years with even deaths, as polynomials in the time of year. See kernels.year."""

    def __init__(self, on: Assumptions) -> None:
        self._on, self._held = on, list[np.ndarray]()
        self.addresses = np.zeros(year.TIMINGS, np.int64)
        self._powers = np.ones((year.TIMINGS, 2), np.int64)

    def view(self, addresses: np.ndarray, wanted: np.ndarray) -> year.Polynomials:
        return year.Polynomials(addresses, self._powers, wanted)

    def build(self, timing: int) -> None:
        if self.addresses[timing]:
            return
        on, points = self._on, chebyshev.chebpts1(year.CURVE_POINTS)
        within = (np.arange(12)[:, None] + (points + 1) / 2).ravel()
        times = np.append(within, np.arange(12)) / 12
        samples = np.empty((len(times), len(on.forces) + 1, LANES))
        year.sample_years(timing, on.forces, on.costs.inflation, times, new_nodes(), samples)
        months = samples[: len(within)].reshape(12, len(points), -1, LANES)
        to_series = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
        series, first_days = np.einsum("kp,mpyl->mykl", to_series, months), samples[len(within) :]
        parts = []
        for which, (years, negligible) in enumerate(((slice(1), 3e-15), (slice(1, None), 3e-14))):
            sizes = np.abs(series[:, years]).max(axis=(0, 1, 3)) / max(np.abs(samples).max(), 1)
            count = self._powers[timing, which] = 1 + np.flatnonzero(sizes > negligible).max(
                initial=0
            )
            to_powers = np.zeros((count, count))
            for k in range(count):
                to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
            inside = np.einsum("jk,mykl->myjl", to_powers[::-1], series[:, years, :count])
            constant = np.zeros_like(inside)
            constant[:, :, -1] = first_days[:, years]
            parts.append(np.concatenate([inside, constant]).reshape(year.CELLS, -1))
        table = _aligned(year.CELLS, sum(part.shape[1] for part in parts))
        table[:] = np.hstack(parts)
        self._held.append(table)
        self.addresses[timing] = table.ctypes.data


class LifeColumns:
    """The whole-of-life columns for a flat rate. See kernels.lookup."""

    def __init__(self, model: Model, on: Assumptions) -> None:
        self._model, self._on, self._held = model, on, list[np.ndarray]()
        self.addresses, self._years = np.zeros((2, year.TIMINGS), np.int64)
        self._streams = np.zeros(year.TIMINGS)
        n = np.arange(model.paths["stop"].max() + 2)
        with np.errstate(over="ignore", invalid="ignore"):
            v, rise = np.exp(-on.forces[0] * n), np.exp(on.costs.inflation * n)
            sums = [np.append(0, np.cumsum(terms[:-1])) for terms in (v, v * rise)]
        self._powers, self._reach = np.column_stack([v, rise, *sums]), reach(model, on)

    @staticmethod
    def suit(model: Model) -> bool:
        return _is_flat(model) and len(model.rates) <= _MOST_POSITIONS

    def view(self, addresses: np.ndarray, wanted: np.ndarray) -> lookup.Columns:
        return lookup.Columns(
            addresses, self._years, self._streams, wanted, self._powers, self._reach
        )

    def build(self, timing: int) -> None:
        if self.addresses[timing]:
            return
        positions = len(self._model.rates)
        columns, years = _aligned(positions, lookup.WIDTH), np.zeros((positions, lookup.YEAR_WIDTH))
        self._streams[timing] = lookup.build_columns(
            self._model, self._on, timing, new_nodes(), columns, years
        )
        self._held += [columns, years]
        self._years[timing], self.addresses[timing] = years.ctypes.data, columns.ctypes.data

"""The risk in a valued book: what `tetens risk` adds to its summary."""

import math
import warnings
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl

from tetens.analysis.risk import stresses
from tetens.analysis.risk.convolution import total_loss
from tetens.analysis.risk.distribution import Distribution
from tetens.analysis.risk.simulation import estimates, simulate, simulate_paths
from tetens.analysis.risk.states import SIMULATION, THREE_MOMENTS, InStates
from tetens.analysis.risk.stresses import Columns
from tetens.basis.scenarios import Scenario
from tetens.errors import InputError
from tetens.io.settings import is_number
from tetens.kernels import layout as at
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.checks.warnings import ValuationWarning
from tetens.portfolio.passes.lives import STATES
from tetens.portfolio.passes.passes import REVALUING, Passes
from tetens.portfolio.passes.scenario_table import by_scenario, with_base
from tetens.portfolio.passes.stresses import SHOWN
from tetens.portfolio.results.result import Result
from tetens.portfolio.results.summary import fund_name, fund_warnings

# Beyond either, a mixture takes the basis's shape of distribution for every scenario.
_MOST_CONVOLVED, _MOST_ROWS_CONVOLVED = 30, 1_000_000
_PROMISED = 0.01  # standard deviations
_WIDEST_RANGE = 0.01  # of a probability; that of a normal loss is at most half of this
_POINTS = 500
_FEWEST_BEYOND = 5  # paths past a percentile
_UNKNOWN = (math.nan,) * 3
_MOST_PATHS = 2e10  # in a simulation of the rows with several states
EXACT, METHOD = "exact", "distribution_method"
_SHAPES = {SIMULATION: "simulated paths", THREE_MOMENTS: "their first three moments"}


class _Found(NamedTuple):
    """The loss of one row of the summary."""

    shape: Distribution | None = None
    skewness: float = math.nan
    method: str | None = None


@dataclass(eq=False, repr=False)
class Risk(Result):
    """A valued book with its risk, in further columns of `summary`.

    `distribution` has points on the total's distribution function: `loss` and `probability`. It
    is None if a row shares its life_id and may lapse.
    `scenarios` has a row for each group and scenario, or is None if the basis has none.
    """

    distribution: pl.DataFrame | None
    """Points on the distribution function of the total loss: `loss` and `probability`."""
    _total: Distribution | str  # or why there is none

    def sufficiency(self, fund: float) -> float:
        """P(total loss ≤ fund): the probability that the fund suffices."""
        if not is_number(fund):
            raise InputError(f"fund is {fund!r}; give an amount")
        if isinstance(self._total, str):
            raise InputError(
                f"{self._total}, so the book's loss has no true distribution here; leave such rows "
                "out, or use the normal distribution with loss_mean and loss_sd"
            )
        for message in _loose_chance(self._total, float(fund)):
            warnings.warn(message, ValuationWarning, stacklevel=2)
        return self._total.chance_up_to(float(fund))


@dataclass(frozen=True)
class Wanted:
    percentiles: Sequence[float]
    fund: float | None
    simulations: int
    seed: int


def assess(result: Result, passes: Passes, wanted: Wanted) -> Risk:
    summary, said = result.summary, result.warnings  # which its record shares
    base = {name: summary[name].to_numpy() for name in (*SHOWN, "policies")}
    scenarios = with_base(passes.base, result.basis._scenarios)
    passes.meter.expect(_visits(passes, scenarios, wanted))
    inexact = passes.without_distribution()
    in_states = {k: row for k, (row, reason) in inexact.items() if reason == STATES}
    blamed = {k: blame for k, blame in inexact.items() if k not in in_states}
    found = [
        _Found() if k in blamed else _distribution(passes, passes.base, base, k, k in in_states)
        for k in range(summary.height)
    ]
    total = found[-1].shape or "row {} {}".format(*blamed[passes.group_count])
    if isinstance(total, str):
        said.append(
            f"{total}, so the skewness and the exact, tail and simulated figures are empty for "
            f"{_where(passes, blamed)}; to have them for the other rows, group by a column that "
            "sets such rows apart"
        )
        said += fund_warnings(passes.groups, summary, curable=False)
    if rough := [k for k in in_states if found[k].method != EXACT]:
        shapes = " or ".join(
            text for how, text in _SHAPES.items() if how in (x.method for x in found)
        )
        said.append(
            f"row {min(in_states[k] for k in rough)} {STATES}, and the shape of such rows' loss is "
            f"taken from {shapes}; so for {_where(passes, rough)} the exact and tail figures are "
            f"approximate and have no error bound, as {METHOD} shows"
        )
    with np.errstate(all="ignore"):
        columns = _tail(base, found, wanted.percentiles)
        columns |= _sizing(base, columns, wanted.percentiles)
        columns |= stresses.premium_multiples(passes, base, wanted.percentiles)
        columns |= stresses.interest_sensitivity(passes, base)
    if wanted.fund is not None:
        columns["sufficiency"] = np.full(summary.height, np.nan)
        if isinstance(total, Distribution):
            columns["sufficiency"][-1] = total.chance_up_to(wanted.fund)
            said += _loose_chance(total, wanted.fund)
    if wanted.simulations:
        columns |= _simulated(passes, base, wanted, blamed, in_states, said)
    if result.scenarios is not None and scenarios[0].probability is not None:
        amounts = {name: by_scenario(result.scenarios, name, summary.height) for name in SHOWN}
        results = [{name: amounts[name][k] for name in SHOWN} for k in range(len(scenarios))]
        weighed = [k for k, scenario in enumerate(scenarios) if not scenario.adverse_only]
        scenarios, results = [scenarios[k] for k in weighed], [results[k] for k in weighed]
        true = [None if k in inexact else x.shape for k, x in enumerate(found)]
        columns |= _mixture(passes, scenarios, results, true, wanted.percentiles, said)
        said += _few_paths(scenarios, wanted.percentiles)
    said += _loose_bounds(columns, np.sqrt(base["loss_variance"]), wanted.percentiles)
    keys, points = summary[:, : len(passes.reading.by)], None
    if isinstance(total, Distribution):
        curve = total.thinned(_POINTS)
        points = pl.DataFrame({"loss": curve.losses, "probability": curve.chances})
    passes.meter.finish()
    added = [pl.Series(name, values, nan_to_null=True) for name, values in columns.items()]
    added.append(pl.Series(METHOD, [x.method for x in found], pl.String))
    summary = summary.rename({x.name: f"{x.name}_group" for x in added if x.name in keys.columns})
    return Risk(
        **vars(replace(result, summary=summary.hstack(added))),
        distribution=points,
        _total=total,
    )


def _visits(passes: Passes, scenarios: Sequence[Scenario], wanted: Wanted) -> float:
    """About how much work there is, for the meter. Each row is in its group and in the total."""
    mixed = sum(bool(scenario.probability) for scenario in scenarios)
    mixed *= _convolves(passes, mixed)
    over_lives = 1 + mixed + bool(wanted.simulations)
    over_lives += 2 * ("life_id" in passes.reading.used)
    over_lives *= 1 + bool(passes.group_count)
    return passes.row_store.rows * (over_lives + REVALUING * 4)


def _convolves(passes: Passes, scenarios: int) -> bool:
    return (
        scenarios <= _MOST_CONVOLVED and scenarios * passes.row_store.rows <= _MOST_ROWS_CONVOLVED
    )


def _where(passes: Passes, rows: Collection[int]) -> str:
    groups = sum(k < passes.group_count for k in rows)
    parts = ["the total"] * (passes.group_count in rows)
    return " and ".join(parts + [f"{groups:,} of the {passes.group_count:,} groups"] * bool(groups))


def _distribution(
    passes: Passes, scenario: Scenario, totals: Columns, row: int, has_states: bool = False
) -> _Found:
    mean, sd = totals["loss_mean"][row], math.sqrt(totals["loss_variance"][row])
    sums = passes.groups.sums[row] if row < passes.group_count else passes.groups.sums.sum(axis=0)
    lives, *amounts = sums[at.RESULTS : at.RESULTS + 3]
    # A variance this small, as in a perfect hedge, is within the rounding of the rows' own.
    if not sd or sd * sd <= 1e-13 * (sums[at.RESULTS - 1] + sum(amounts) ** 2 / max(lives, 1)):
        return _Found(Distribution.certain(mean, sd), math.nan, EXACT)
    if not has_states:
        rows = partial(passes.held, scenario, row)
        return _Found(*total_loss(rows, mean, sd, passes.threads), EXACT)
    rest = InStates.of(partial(passes.by_kind, row, True), sd, passes.threads)
    rows = partial(passes.by_kind, row, False)
    return _Found(*total_loss(rows, mean, sd, passes.threads, rest), rest.method)


def _tail(base: Columns, found: Sequence[_Found], percentiles: Sequence[float]) -> Columns:
    sd, skewness = np.sqrt(base["loss_variance"]), np.array([x.skewness for x in found])
    skewed = np.where([x.shape is None for x in found], np.nan, np.nan_to_num(skewness))
    columns = {"loss_third_moment": skewed * sd**3, "loss_skewness": skewness}
    for p in percentiles:
        z, name = NormalDist().inv_cdf(p), fund_name(p)
        fund, tail, error = np.array([x.percentile(p) if x else _UNKNOWN for x, *_ in found]).T
        error = np.where([x.method == EXACT for x in found], error, np.nan)
        columns[f"{name}_skew"] = base["loss_mean"] + sd * (z + skewed * (z * z - 1) / 6)
        columns |= {f"{name}_exact": fund, fund_name(p, "cte"): tail, f"{name}_error": error}
    return columns


def _sizing(base: Columns, tail: Columns, percentiles: Sequence[float]) -> Columns:
    mean, columns = base["loss_mean"], {}
    size = 1e-9 * (base["epv_benefits"] + base["epv_expenses"])
    for p in percentiles:
        margin = NormalDist().inv_cdf(p) * np.sqrt(base["loss_variance"])
        name, cost = fund_name(p, "loading"), np.where(mean > size, mean, np.nan)
        columns[name] = margin / cost
        columns[f"{name}_exact"] = tail[f"{fund_name(p)}_exact"] / cost - 1
        needed = np.ceil(base["policies"] * (np.maximum(margin, 0) / mean) ** 2 - 1e-9).clip(1)
        columns[fund_name(p, "policies_needed")] = np.where(mean < -size, needed, np.nan)
    return columns


def _simulated(
    passes: Passes,
    base: Columns,
    wanted: Wanted,
    blamed: Collection[int],
    in_states: Collection[int],
    said: list[str],
) -> Columns:
    columns, how = defaultdict(list), (wanted.simulations, wanted.seed, passes.threads)
    counted = passes.by_kind(passes.group_count, True) if in_states else ()
    policies = sum(np.ceil(held.cells().number("count")).sum() for held in counted)
    if policies * wanted.simulations > _MOST_PATHS:
        blamed = {*blamed, *in_states}
        said.append(
            f"the paths of {policies:,.0f} policies with several states would take too long to "
            f"simulate, so the simulated figures are empty for {_where(passes, in_states)}; keep "
            f"simulations × such policies within {_MOST_PATHS:,.0f}"
        )
    for row, (mean, variance) in enumerate(zip(*(base[n] for n in SHOWN[2:]), strict=True)):
        draws, sd = np.zeros(wanted.simulations), math.sqrt(variance)
        if variance and row not in blamed:
            if row in in_states:
                draws += simulate_paths(passes.by_kind(row, True), *how)
            rows = passes.by_kind(row, False) if row in in_states else passes.held(None, row)
            draws = np.sort(draws + simulate(rows, sd, *how))
        for p in wanted.percentiles:
            for kind, values in estimates(draws, p).items():
                for end, value in zip(("", "_low", "_high"), values, strict=True):
                    name = f"{fund_name(p, kind)}_simulated{end}"
                    known = math.isfinite(value) and row not in blamed
                    columns[name].append(mean + value if known else math.nan)
    return {name: np.array(values) for name, values in columns.items()}


def _mixture(
    passes: Passes,
    scenarios: Sequence[Scenario],
    results: Sequence[Columns],
    shapes: Sequence[Distribution | None],
    percentiles: Sequence[float],
    said: list[str],
) -> Columns:
    weights = np.array([scenario.probability or 0 for scenario in scenarios])
    used, base = np.flatnonzero(weights).tolist(), results[0]
    exact = _convolves(passes, int(np.count_nonzero(weights[1:])))
    normal = {row for row, shape in enumerate(shapes) if shape is None}
    causes = []
    for k in used if exact else ():
        # Only its lapses can make a scenario's rows differ in kind from the basis's.
        if scenarios[k].assumptions.lapse != passes.base.assumptions.lapse:
            blamed = passes.without_distribution(scenarios[k])
            causes += [(scenarios[k].name, *blamed[row]) for row in sorted(blamed.keys() - normal)]
            normal |= blamed.keys()
    cause = "in the scenario '{}', row {} {}; ".format(*causes[0]) if causes else ""
    if massed := [scenarios[k].name for k in used if scenarios[k].mass_lapse]:
        cause, normal = f"the scenario '{massed[0]}' has a mass lapse; ", set(range(len(shapes)))
    if normal:
        said.append(
            cause
            + "where the loss has no true distribution, the mixture takes each scenario's loss as "
            "normal, so it has no error bound"
        )
    if not exact and len(normal) < len(shapes):
        said.append(
            "with so many scenarios and rows, the mixture gives each scenario the basis's shape of "
            "distribution, moved to its own mean and standard deviation, so it has no error bound"
        )

    def within(k: int, row: int, shape: Distribution) -> Distribution:
        if exact:
            return (k and _distribution(passes, scenarios[k], results[k], row).shape) or shape
        variance = base["loss_variance"][row]
        scale = math.sqrt(results[k]["loss_variance"][row] / variance) if variance else 0.0
        return shape.moved(base["loss_mean"][row], results[k]["loss_mean"][row], scale)

    mixtures = []
    for row, shape in enumerate(shapes):
        if shape is None or row in normal:
            means, variances = (np.array([results[k][n][row] for k in used]) for n in SHOWN[2:])
            fund_at = partial(stresses.normal_mixture, weights[used], means, np.sqrt(variances))
            mixtures.append([(*fund_at(p), math.nan) for p in percentiles])
            continue
        shape = shape if exact else shape.thinned(_POINTS // 2)
        mixture = Distribution.mixed([within(k, row, shape) for k in used], list(weights[used]))
        mixtures.append([mixture.percentile(p) for p in percentiles])
    columns = stresses.variance_split(weights, results)
    for k, p in enumerate(percentiles):
        fund, tail, error = np.array(mixtures)[:, k].T
        columns |= {f"{fund_name(p)}_mixture": fund, f"{fund_name(p, 'cte')}_mixture": tail}
        columns[f"{fund_name(p)}_mixture_error"] = error if exact else error * np.nan
    return columns


def _few_paths(scenarios: Sequence[Scenario], percentiles: Sequence[float]) -> list[str]:
    share = max((s.probability or 0 for s in scenarios if s.drawn), default=0)
    return [
        f"fewer than {_FEWEST_BEYOND} paths of mortality lie beyond {fund_name(p)}_mixture, so it "
        "may change much with the seed; draw more paths"
        for p in percentiles
        if min(p, 1 - p) < _FEWEST_BEYOND * share - 1e-12
    ]


def _loose_chance(total: Distribution, fund: float) -> list[str]:
    low, high = total.chance_range(fund)
    return [
        f"the probability that {fund:,.2f} suffices may be anywhere from {low:.2%} to {high:.2%}, "
        "as likely losses lie too close to that amount to tell them apart"
    ] * (high - low > _WIDEST_RANGE)


def _loose_bounds(columns: Columns, sd: Floats, percentiles: Sequence[float]) -> list[str]:
    names = (f"{fund_name(p)}_error" for p in percentiles)
    return [
        f"{name} is above {_PROMISED} standard deviations, as the percentile is extreme, falls "
        "in a gap between possible losses, or the loss is very nearly certain"
        for name in names
        if (columns[name] > _PROMISED * sd).any()
    ]

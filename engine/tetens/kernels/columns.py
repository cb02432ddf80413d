"""Whole-of-life columns: commutation columns for means and covariances, on any timing.

At each age, three PVs run for the rest of life: b of 1 paid on death, p of a stream of 1 a year,
and u of an inflating 1 on each anniversary. With lapses they depend on the policy year, so each
issue age has a run of rows of its own, and a row stands just before its anniversary's lapses.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import life_on
from tetens.kernels.layout import Array, Assumptions, Model
from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.year import Year, even_year, scaled, year_of

# Means; Dₓ = vˣ lₓ and 1 / Dₓ; the mean of p within the year; and covariances.
B, P, U, D, PER_D, FIRST_P, BB, BP, PP, BU, PU, UU = range(12)
WIDTH = 12
YEAR_WIDTH = len(Year._fields)
_COVARIANCES = ((BB, B, B), (BP, B, P), (PP, P, P), (BU, B, U), (PU, P, U), (UU, U, U))
# Its first row, its first place in the rates, and its choice of lapse rates or −1. A row of zeros
# follows its years.
RUN = at.record("row position years choice", "")


@inline
def _add_year(row: Array, later: Array, y: Year, v: float, grown: float, lapse: float) -> None:
    alive = (v * later[B], y.stream + v * later[P], 1 + grown * later[U])
    dead, carried = (y.b, y.p, y.died), (v, v, grown)
    both = (y.bb, y.bp, y.pp, y.b, y.p, y.died)
    for k in range(3):
        row[k] = dead[k] + y.alive * alive[k]
    for n, (k, i, j) in enumerate(_COVARIANCES):
        on_death = both[n] - row[i] * dead[j] - row[j] * (dead[i] - row[i] * y.died)
        spread = (alive[i] - row[i]) * (alive[j] - row[j])
        row[k] = on_death + y.alive * (spread + carried[i] * carried[j] * later[k])
        if lapse:
            row[k] = (1 - lapse) * (row[k] + lapse * row[i] * row[j])
    for k in range(3):
        row[k] *= 1 - lapse
    row[FIRST_P] = y.p + y.alive * y.stream


@inline
def _lapse(on: Assumptions, run: Array, year: int) -> float:
    return on.lapses[run.choice, min(year, at.LAPSE_YEARS)] if run.choice >= 0 else 0.0


@kernel
def build_columns(
    model: Model, on: Assumptions, timing: int, runs: Array, nodes: Array, out: Array, years: Array
) -> float:
    """Fill the columns for a timing, and return its p over a whole year."""
    forces, rise = (on.forces[0], on.forces[0], 0.0), np.exp(on.costs.inflation)
    even = even_year(0.0, 1.0, timing, forces, nodes)
    for number, entry in enumerate(model.mortalities):
        for path in range(max(entry.selects, 1) * max(entry.cohorts, 1)):
            life = life_on(model, number, entry.first_path + path, 1.0, 0.0)
            for age in range(life.first, life.stop):
                y = scaled(even, min(model.rates[life.origin + age], 1.0), 1.0)
                if life.shape != at.UDD:
                    y = year_of(life, float(age), 0.0, 1.0, timing, forces, nodes)
                for k, moment in enumerate(y):
                    years[life.origin + age, k] = moment
    for run in runs:
        for year in range(run.years - 1, -1, -1):
            m, row = years[run.position + year], run.row + year
            y = Year(m[0], m[1], m[2], m[3], m[4], m[5], m[6], m[7], m[8])
            _add_year(out[row], out[row + 1], y, even.v, even.v * rise, _lapse(on, run, year))
        discounted = 1.0
        for year in range(run.years + 1):
            own = out[run.row + year]
            # Differences of huge columns would lose digits, so NaN passes those rows on.
            usable = discounted > 1e-250 and max(own[B], own[P], own[U]) < 5e3
            own[D], own[PER_D] = discounted, 1 / discounted if usable else np.nan
            discounted *= even.v * years[run.position + year, 0] * (1 - _lapse(on, run, year))
    return even.stream

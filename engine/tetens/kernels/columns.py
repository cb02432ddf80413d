"""Whole-of-life columns: commutation columns for means and covariances, on any timing.

At each age, three PVs run for the rest of life: b of 1 paid on death, p of a stream of 1 a year,
and u of an inflating 1 on each anniversary.
"""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.compile import kernel
from tetens.kernels.layout import Array, Assumptions, Model
from tetens.kernels.survival import life_on
from tetens.kernels.year import Year, even_year, scaled, year_of

# Means; Dₓ = vˣ lₓ and 1 / Dₓ; the mean of p within the year; and covariances.
B, P, U, D, PER_D, FIRST_P, BB, BP, PP, BU, PU, UU = range(12)
WIDTH = 12
YEAR_WIDTH = len(Year._fields)


@kernel
def build_columns(
    model: Model, on: Assumptions, timing: int, nodes: Array, out: Array, years: Array
) -> float:
    """Fill the columns for a timing, and return its p over a whole year."""
    forces, rise = (on.forces[0], on.forces[0], 0.0), np.exp(on.costs.inflation)
    even = even_year(0.0, 1.0, timing, forces, nodes)
    v, grown = even.v, even.v * rise
    for number, entry in enumerate(model.mortalities):
        for path in range(max(entry.selects, 1) * max(entry.cohorts, 1)):
            life = life_on(model, number, entry.first_path + path, 1.0, 0.0)
            for age in range(life.stop - 1, life.first - 1, -1):
                y = scaled(even, min(model.rates[life.origin + age], 1.0), 1.0)
                if life.shape != at.UDD:
                    y = year_of(life, float(age), 0.0, 1.0, timing, forces, nodes)
                for k, moment in enumerate(y):
                    years[life.origin + age, k] = moment
                row, later = out[life.origin + age], out[life.origin + age + 1]
                alive = (v * later[B], y.stream + v * later[P], 1 + grown * later[U])
                dead = (y.b, y.p, y.died)
                for k in range(3):
                    row[k] = dead[k] + y.alive * alive[k]
                for k, i, j, both, carried in (
                    (BB, B, B, y.bb, v * v),
                    (BP, B, P, y.bp, v * v),
                    (PP, P, P, y.pp, v * v),
                    (BU, B, U, y.b, v * grown),
                    (PU, P, U, y.p, v * grown),
                    (UU, U, U, y.died, grown * grown),
                ):
                    on_death = both - row[i] * dead[j] - row[j] * (dead[i] - row[i] * y.died)
                    spread = (alive[i] - row[i]) * (alive[j] - row[j])
                    row[k] = on_death + y.alive * (spread + carried * later[k])
                row[FIRST_P] = y.p + y.alive * y.stream
            discounted = 1.0
            for position in range(life.origin + life.first, life.origin + life.stop + 1):
                row = out[position]
                # Differences of huge columns would lose digits, so NaN passes those rows on.
                usable = discounted > 1e-250 and max(row[B], row[P], row[U]) < 5e3
                row[D], row[PER_D] = discounted, 1 / discounted if usable else np.nan
                discounted *= v * years[position, 0]
    return even.stream

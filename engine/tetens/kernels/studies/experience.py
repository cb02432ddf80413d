"""Spells of observation, cut into whole years: their exposure and their expected deaths."""

import math

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels.assumptions.survival import (
    Life,
    fault_at,
    multiple_at,
    next_change,
    path_of,
    survive,
)
from tetens.kernels.layout import SAME
from tetens.kernels.model import Model
from tetens.kernels.runtime.compile import kernel
from tetens.kernels.runtime.records import Floats

# Rows of `spells`, which has a column for each record. Times are in years on the study's scale.
GROUP, ENTRY, EXIT, COUNT, AMOUNT = range(5)
# Rows of `lives`. A time plus SHIFT is the table's age.
MORTALITY, ISSUE_AGE, AGE_TODAY, SHIFT, MULTIPLE, EXTRA = range(6)


@kernel
def expose(spells: Floats, out: Floats) -> None:
    """Add the years lived, by count and by amount, to out[group, year]."""
    for i in range(spells.shape[1]):
        group, t, end = int(spells[GROUP, i]), spells[ENTRY, i], spells[EXIT, i]
        while t < end:
            year = int(t)
            stop = min(year + 1.0, end)
            out[group, year, 0] += spells[COUNT, i] * (stop - t)
            out[group, year, 1] += spells[AMOUNT, i] * (stop - t)
            t = stop


@kernel
def expect(
    spells: Floats, lives: Floats, model: Model, memo: Floats, out: Floats
) -> tuple[int, int, float]:
    """Add ∫ μ dt likewise. Returns the first record with a fault (or −1), the fault and its age.

    `memo` starts as NaN, and keeps whole years of age: (path and age, multiple, extra force, ∫ μ).
    """
    for i in range(spells.shape[1]):
        group, t, end = int(spells[GROUP, i]), spells[ENTRY, i], spells[EXIT, i]
        mortality = int(lives[MORTALITY, i])
        path = path_of(model, mortality, lives[ISSUE_AGE, i], lives[AGE_TODAY, i])
        # With no issue age, a life counts as issued on entry.
        issued = lives[ISSUE_AGE, i] if lives[ISSUE_AGE, i] >= 0 else t + lives[SHIFT, i]
        life = Life(mortality, path, issued, 1.0, lives[MULTIPLE, i], lives[EXTRA, i], np.inf)
        while end - t > SAME:
            age, year = t + lives[SHIFT, i], int(t + SAME)
            step, key = min(year + 1.0, end) - t, path * 1024 + int(age)
            whole, slot = step == 1 and age == int(age) and path >= 0, key % len(memo)
            since = age - issued
            multiple = multiple_at(model, life, max(since, 0.0))
            same = memo[slot, 1] == multiple and memo[slot, 2] == life.extra
            if whole and same and memo[slot, 0] == key:
                hazard = memo[slot, 3]
            else:
                fault = fault_at(model, life, since)
                if fault or age > model.paths[path].limit - SAME:
                    return i, fault if fault else at.TABLE_SHORT, age
                step = min(next_change(model, life, since) - since, step)
                died = survive(model, life, since, step)[1]
                if not died < 1:
                    return i, at.PAST_TABLE, age + step
                hazard = -math.log1p(-died)
                if whole and step == 1:
                    memo[slot, 0], memo[slot, 1], memo[slot, 2] = key, multiple, life.extra
                    memo[slot, 3] = hazard
            out[group, year, 2] += spells[COUNT, i] * hazard
            out[group, year, 3] += spells[AMOUNT, i] * hazard
            t += max(step, SAME)
    return -1, at.VALUED, 0.0

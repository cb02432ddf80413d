"""Kernels for what each life's death in the year after the valuation would pay."""

import numpy as np

from tetens.kernels import layout as at
from tetens.kernels import spectrum
from tetens.kernels.compile import kernel, routine
from tetens.kernels.general import _leg_count, prepare
from tetens.kernels.interest import next_date
from tetens.kernels.layout import FREQUENCIES, SAME, Array, Model
from tetens.kernels.legs import next_knot, premiums_paid, sooner
from tetens.kernels.losses import NO_ROOM, Lives, policy_of
from tetens.kernels.policy import amount_at
from tetens.kernels.spectrum import Spectrum
from tetens.kernels.survival import deaths_within, life_of, next_change, shocked
from tetens.kernels.walk import _claim, _start_cell

# What is summed: the variance, the claims listed, and whether any varies with the moment of death.
VARIANCE, LISTED, VARIES, SUMS = range(4)
# A step holds the chance of having died by its end, and the claim on a death within it.
_DIED, _AMOUNT = range(2)


@routine
def _row_steps(lives: Lives, place: int, model: Model, steps: Array, sums: Array) -> int:
    """Fill `steps` for one row, in order of time, and return how many there are."""
    p, nodes, schedules = policy_of(lives, place, model), lives.scratch.nodes, model.schedules
    prepare(p, model, lives.scratch, lives.untraced)
    legs, reserves = lives.scratch.legs[: _leg_count(p, model)], lives.scratch.reserves
    life = shocked(life_of(p, model, p.mortality), model.valuation.catastrophe, p.age + p.duration)
    t, stop, alive, died, used = p.duration, 0.0, 1.0, 0.0, 0
    for leg in legs:
        if leg.on == at.ON_DEATH and leg.due:
            stop = max(stop, min(leg.end, t + 1, life.limit - p.age))
    while t < stop - SAME and alive > 0:
        for leg in legs:
            if leg.of == at.OF_PAID:
                leg.paid = premiums_paid(p, legs[0], schedules, leg.interest, 0.0, t)
        knot = sooner(
            t, sooner(t, next_knot(p, legs, t), stop), next_change(life, p.age + t) - p.age
        )
        pace = _start_cell(p, legs, schedules, t)[0]
        # The third moment moves three times as fast as the claim.
        length, count, kept = deaths_within(life, p.age + t, knot - t, 3 * pace, nodes)
        if used + count > len(steps):
            return NO_ROOM
        per_year, size = FREQUENCIES[p.claim_frequency], amount_at(p, t)
        for k in range(count):
            s = nodes[0, k]
            day = next_date(t, 0.0, per_year) if per_year else t + s
            paid, at_once = _claim(p, legs, schedules, reserves, 0.0, size, t, s, day)
            amount = paid.benefits + p.premium * (paid.refunds + at_once)
            died += alive * nodes[1, k]
            if not used or amount != steps[used - 1, _AMOUNT]:
                sums[VARIES], used = max(sums[VARIES], 1.0 * (k > 0)), used + 1
            steps[used - 1, _DIED], steps[used - 1, _AMOUNT] = died, amount
        t, alive = knot if length == knot - t else t + length, alive * kept
    return used


@routine
def _add_steps(a: Array, b: Array, out: Array) -> int:
    """The steps of two claims on a life that dies at the same quantile of both lifetimes."""
    i = j = used = 0
    while i < len(a) or j < len(b):
        end_a = a[i, _DIED] if i < len(a) else np.inf
        end_b = b[j, _DIED] if j < len(b) else np.inf
        amount = (a[i, _AMOUNT] if i < len(a) else 0.0) + (b[j, _AMOUNT] if j < len(b) else 0.0)
        out[used, _DIED], out[used, _AMOUNT], used = min(end_a, end_b), amount, used + 1
        i += not end_a > end_b
        j += not end_b > end_a
    return used


@routine
def _life_outcomes(lives: Lives, life: int, model: Model, sums: Array) -> int:
    """Fill lives.outcomes, with no claim as the last, and return how many there are."""
    whole, more, both = lives.pieces[0], lives.pieces[1], lives.pieces[2]
    count = 0
    for place in range(lives.starts[life], lives.starts[life + 1]):
        used = _row_steps(lives, place, model, more, sums)
        if used == NO_ROOM or count + used > len(whole):
            return NO_ROOM
        count = _add_steps(whole[:count], more[:used], both)
        whole, both = both, whole
    out, before, rest, used = lives.outcomes, 0.0, 1.0, 0
    for step in whole[:count]:
        chance, before = step[_DIED] - before, step[_DIED]
        if chance > 0 and step[_AMOUNT] != 0:
            out[used, 1], out[used, 2] = chance, step[_AMOUNT]
            rest, used = rest - chance, used + 1
    out[used, 1], out[used, 2] = rest if rest > 1e-14 else 0.0, 0.0
    return used + 1


@kernel
def add_claims(
    lives: Lives, first: int, stop: int, model: Model, s: Spectrum, sums: Array, listed: Array
) -> int:
    """Multiply `s` by each life's factor, and list each claim's expected number and its amount.

    It also stops, with that life dealt with, once `listed` is over half full.
    """
    tallies, room = s.tallies, listed.shape[1] // 2
    for life in range(first, stop):
        count = policy_of(lives, lives.starts[life], model).lives
        used = _life_outcomes(lives, life, model, sums) if count else 1
        if used == NO_ROOM or used > room:
            return life
        if used == 1:
            continue
        outcomes = lives.outcomes[:used]
        for outcome in outcomes[:-1]:
            k = int(sums[LISTED])
            listed[0, k], listed[1, k], sums[LISTED] = count * outcome[1], outcome[2], k + 1
        second, third, low, high, spread = spectrum._centre(outcomes, s.sd)
        sums[VARIANCE] += count * second
        tallies[spectrum.THIRD] += count * third
        tallies[spectrum.LEAST] += np.ceil(count) * low
        tallies[spectrum.GREATEST] += np.ceil(count) * high
        tallies[spectrum.FALL] = max(tallies[spectrum.FALL], -low)
        tallies[spectrum.RISE] = max(tallies[spectrum.RISE], high)
        if spread * spectrum._highest(s) > spectrum._REACH:
            tallies[spectrum.ABSORBED] += count * second
            spectrum._sum_factors(s, outcomes)
            spectrum.absorb(s, count)
        elif tallies[spectrum.BANDS]:
            spectrum._add_to_series(s, outcomes, count)
            if 2 * s.series[0, 2] > tallies[spectrum.ABSORBED] / 4:
                spectrum.absorb_series(s)
        if sums[LISTED] > room:
            return life
    return stop

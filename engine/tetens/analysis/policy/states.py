"""The course of one policy through its states: their chances, reserves and cash flows."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from tetens.analysis.policy.course import RESERVES, TOO_LARGE, Course, flows_frame
from tetens.analysis.rows import Rows, discount_factors
from tetens.basis.basis import Resolved
from tetens.errors import InputError
from tetens.kernels import layout as at
from tetens.kernels.layout import SAME
from tetens.kernels.trace import ACCOUNTS
from tetens.portfolio.batches import new_block, value_batch
from tetens.portfolio.chains import chain_of
from tetens.portfolio.engine import engine_for
from tetens.portfolio.held import Held, hold
from tetens.portfolio.schema import AMOUNTS

_NEGLIGIBLE = 1e-12


def course_of(rows: Rows, row: int) -> "Course | StateCourse":
    return StateCourse(rows, row) if rows.policy(row).has_states else Course(rows, row)


class StateCourse:
    """One of the rows, held at the premium that it is charged. Times are years from issue."""

    def __init__(self, rows: Rows, row: int) -> None:
        self._rows, self._row, self._p = rows, row, rows.policy(row)
        self._basis = basis = rows.reading.basis
        self._engine = engine_for(basis)
        self._frame = hold(rows.reading, rows.batch, rows.valued, np.array([row]))
        self._now = Held.of(rows.reading, self._frame)
        self._in_force = rows.valued.states[row] == at.VALUED
        self.charged = float(self._frame["premium"][0])
        joint = int(rows.cells.coded("joint_type")[row])
        chain = chain_of(basis, basis.valuation, basis.products[self._p.product], joint)
        self._states, self._live = chain.states, chain.states[: chain.in_force]
        second = rows.cells.number("second_age")[row] + rows.cells.number("second_age_rating")[row]
        self._youngest = min(self._p.age, second) if joint else self._p.age

    @property
    def state(self) -> str:
        """The state at the valuation."""
        return self._states[self._chances(self._now, np.array([self._p.duration]))[0, 0].argmax()]

    def probabilities(self, given: np.ndarray | None) -> pl.DataFrame:
        if self._p.duration < 0:
            raise InputError(f"the duration is {self._p.duration:g}, before issue; give 0 or more")
        for name in {"time", "policy"} & {*self._states}:
            raise InputError(f"a state is named '{name}', as another column is; rename the state")
        times = self._yearly(0.0) if given is None else self._rows.times(self._row, given, math.inf)
        chances = self._chances(self._now, times)[0]
        return pl.DataFrame({"time": times} | dict(zip(self._states, chances.T, strict=True)))

    def reserves(self, given: np.ndarray | None) -> pl.DataFrame:
        times = self._reserve_times(given)
        if not len(times):
            empty = pl.DataFrame(schema=dict.fromkeys(RESERVES, pl.Float64))
            return empty.insert_column(1, pl.Series("state", [], pl.String))
        p, live = self._p, len(self._live)
        chances = self._chances(self._now, times)[0, :, :live]
        valued, columns = self._values(times)
        lost = ~valued.any(axis=1) | (~valued & (chances > _NEGLIGIBLE)).any(axis=1)
        for t in times[lost] if given is not None else ():
            raise InputError(
                f"at time {t:g} a life is past its table or {at.OLDEST}; give an earlier time"
            )
        v = discount_factors(self._rows.model.valuation, p.interest, times - p.duration)
        variances = columns["loss_variance"]
        periods = variances.copy()
        for k in np.flatnonzero(valued[1:].any(axis=1)):
            # Var Λⱼ = Varⱼ − v² Σₖ pⱼₖ Varₖ, the part that is not left for later.
            starts = np.flatnonzero(valued[k])
            held = self._held(self._grid(times[k : k + 1])[starts], self._basis)
            moved = self._chances(held, times[k + 1 : k + 2])[:, 0, :live]
            periods[k, starts] -= (v[k + 1] / v[k]) ** 2 * (moved @ variances[k + 1])
        periods = np.maximum(periods, 0.0)
        weights = chances / (chances[0].sum() or 1.0) * (v[:, None] / v[0]) ** 2
        columns |= {"survival_probability": chances, "period_variance": periods}
        columns |= {"variance_part": periods * weights, "retrospective_reserve": periods * np.nan}
        frame = pl.DataFrame({n: columns[n].ravel() for n in RESERVES[1:]}, nan_to_null=True)
        places = self._grid(times).select(time="duration", state="state")
        return places.hstack(frame).filter(valued.ravel())

    def cashflows(self) -> pl.DataFrame:
        p = self._p
        flows = self._flows() if self._in_force else np.zeros((0, ACCOUNTS))
        times = np.maximum(math.floor(p.duration + SAME) + np.arange(len(flows)), p.duration)
        chances = self._chances(self._now, np.minimum(times, p.end))[0, :, : len(self._live)]
        return flows_frame(p, self._rows.model, flows, chances.sum(axis=1), times * np.nan)

    def _yearly(self, phase: float) -> np.ndarray:
        """Now, each later time that is whole years from `phase`, and the end."""
        p = self._p
        last = min(p.end, phase + math.floor(at.OLDEST - self._youngest - phase + SAME))
        later = np.append(phase + np.arange(math.ceil(last - phase - SAME)), last)
        return np.append(p.duration, later[later > p.duration + SAME])

    def _reserve_times(self, given: np.ndarray | None) -> np.ndarray:
        """A curve steps at whole years from the valuation, so only then can a batch resume it."""
        p = self._p
        steps = len(self._basis.valuation.interest.forces) - 1 if math.isnan(p.interest) else 0
        if given is None:
            return self._yearly(p.duration if steps else 0.0) if self._in_force else np.zeros(0)
        self._rows.check_in_force(self._row)
        times = self._rows.times(self._row, given, p.end)
        for t in times[(times < p.duration + steps) & (times < p.end - SAME)]:
            if abs(t - p.duration - round(t - p.duration)) > SAME:
                raise InputError(
                    f"time {t:g} is not a whole number of years after the duration, "
                    f"{p.duration:.10g}, as reserves by state on a curve need; give one that is"
                )
        return times

    def _grid(self, times: np.ndarray) -> pl.DataFrame:
        """The row at each time, in each state that is in force."""
        return self._frame[[0] * (len(times) * len(self._live))].with_columns(
            duration=pl.Series(np.repeat(times, len(self._live))),
            state=pl.Series(self._live * len(times)),
        )

    def _held(self, frame: pl.DataFrame, basis: Resolved) -> Held:
        return Held.of(self._rows.reading, frame, basis)

    def _clock(self, held: Held) -> pl.Series:
        return pl.Series(np.full(held.frame.height, self._p.duration))

    def _values(self, times: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """By [time, state]: whether a policy can be there, and the batch's amounts if so."""
        curved = len(self._basis.valuation.interest.forces) > 1 and math.isnan(self._p.interest)
        ages = curved or self._rows.model.valuation.costs.inflation != 0
        runs = []
        for some in np.split(times, len(times) if ages else 1):
            held = self._held(self._grid(some), self._later(some[0]) if ages else self._basis)
            runs.append(value_batch(held.reading, held.batch, 1, self._clock(held), ("states",)))
        valued = np.concatenate([run.states for run in runs]).reshape(len(times), -1) == at.VALUED
        amounts = {n: np.concatenate([run.amounts[n] for run in runs]) for n in AMOUNTS}
        return valued, {n: np.where(valued, x.reshape(valued.shape), 0) for n, x in amounts.items()}

    def _later(self, time: float) -> Resolved:
        """The basis, with its curve and its expenses as they will stand at a later time."""
        on, years = self._basis.valuation, time - self._p.duration
        forces, cost = on.interest.forces, on.expenses.renewal
        interest = replace(on.interest, forces=forces[int(years + SAME) :] or forces[-1:])
        rise = math.exp(self._rows.model.valuation.costs.inflation * years)
        cost = replace(
            cost, per_policy=rise * cost.per_policy, of_sum_assured=rise * cost.of_sum_assured
        )
        on = replace(on, interest=interest, expenses=replace(on.expenses, renewal=cost))
        return replace(self._basis, valuation=on, pricing=self._basis.priced_on)

    def _chances(self, held: Held, times: np.ndarray) -> np.ndarray:
        """By [row, time, state]."""
        from tetens.kernels.courses import state_chances

        out, cells = np.zeros((held.frame.height, len(times), len(self._states))), held.cells()
        columns, times = cells.describe(self._clock(held)), np.array(times, np.float64)
        with self._engine.solvers.borrow() as solver:
            for k in range(len(out) if len(times) else 0):
                row, block = np.array([k], np.int32), new_block(held.reading)
                if state_chances(columns, row, block, self._engine.model, solver, times, out[k]):
                    raise InputError(
                        f"the basis's rates stop, or add up to more than 1, before time "
                        f"{times[-1]:g}; give earlier times, or extend or correct the rates"
                    )
        return out

    def _flows(self) -> np.ndarray:
        from tetens.kernels.courses import add_state_flows

        cells, years = self._now.cells(), 256
        job = cells.describe(), np.zeros(1, np.int32), new_block(self._now.reading)
        with self._engine.solvers.borrow() as solver:
            while True:
                sums = np.zeros((1, years, ACCOUNTS))
                used = add_state_flows(*job, self._engine.model, solver, np.zeros(1), 1, True, sums)
                if used < 0:
                    raise InputError(TOO_LARGE)
                if used <= years:
                    return sums[0, :used]
                years = used

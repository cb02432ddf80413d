"""The working behind one row's value, as plain text."""

import math
from collections.abc import Iterator

import polars as pl

from tetens.analysis.policy.course import Course
from tetens.analysis.rows import Rows
from tetens.basis.basis import Basis
from tetens.basis.conditions import for_rows
from tetens.kernels import layout as at
from tetens.portfolio.columns.schema import AMOUNTS
from tetens.report.grid import facts, grid, number

_LIKELY = pl.col("survival_probability") >= 1e-8  # the years after these share one line
_BORN = {"issue_age": "birth_date", "second_age": "second_birth_date"}
_RESERVES = ("net_reserve", "loss_mean", "loss_variance")
_FLOWS = ("premiums", "benefits", "expenses")
_PVS = (*(f"pv_{name}" for name in _FLOWS), "pv_net_outgo")
_KEYS = (
    "Time is years from issue, at the start of the policy year. Alive and Discount run from the\n"
    "valuation to that time, and q is for the year. Amounts are expected, for the whole row.\n"
    "A claim or a payment in arrears closes a year; any other, a maturity too, opens one.",
    "Each payment is discounted from its own date. Net outgo is benefits + expenses - premiums.",
    "Reserves are for a policy then in force, just before what falls due. The gross reserve is\n"
    "loss_mean. The parts of the variance are by Hattendorff's theorem.",
)
_BY_STAY = (
    "Reserves are for a policy then in force, just before what falls due. The gross reserve is\n"
    "loss_mean. With a waiting_period or benefit_period, a claim's reserve depends on how long it\n"
    "has lasted, so later ones are left out; to have one, give its duration, state and\n"
    "time_in_state. For the same reason the variance is not split by year."
)
_IN_FORCE = "Alive is the chance that the policy is in force, after any lapses at that time."


def working_text(rows: Rows, basis: Basis) -> str:
    """For `rows` of one row."""
    p, results = rows.policy(0), {name: rows.amount(name).item() for name in AMOUNTS}
    size = p.lives * max(p.sum_assured, *(abs(results[n]) / (p.lives or 1) for n in AMOUNTS[:2]))
    places = 8 if size < 100 else 4 if size < 10_000 else 2
    figures = [[n, number(x, 8 if n == "premium_annuity" else places)] for n, x in results.items()]
    parts = [
        facts([("Policy", rows.batch.place(0)), *basis.describe()]),
        grid([["Column", "Value", "Source"], *_columns(rows)], texts=3),
        facts(list(_reading(rows))),
        grid([["Result", "Value"], *figures]),
    ]
    if rows.valued.states[0] == at.VALUED:
        parts += [*_cashflows(rows, results, places), _reserves(rows, results, places)]
    else:
        why = "is not yet issued" if p.duration < 0 else f"ended at time {p.end:g}"
        if 0 <= p.duration <= p.end + at.SAME:
            why = f"is in the state '{Course(rows, 0).state}'"
        parts.append(f"Not in force: the policy {why}, so it has only its two premiums.")
    return "\n\n".join(parts)


def _columns(rows: Rows) -> Iterator[list[str]]:
    reading, cells, p = rows.reading, rows.cells, rows.policy(0)
    unstated = {
        "term": "for life",
        "premium_term": "for life" if p.premium_end == math.inf else _text(p.premium_end),
        "premium": "gross_premium",
        "maturity_benefit": "last amount",
        "state": "as at issue",
        "rating_term": "for life",
        "benefit_period": "no limit",
        "interest_rate": "from the basis",
    }
    for name, _ in reading.describe():
        value, given = cells.filled(name)[0], cells.given.get(name)
        if given is not None and str(given.cast(pl.String)[0] or "").strip():
            source = f"column {reading.used[name]}"
        elif name in (*_BORN, "duration", *reading.stand_ins) and _derived(rows, name):
            source = _derived(rows, name)
        else:
            source = "--set or [defaults]" if name in reading.defaults else "default"
            source += f", as column {reading.used[name]} is empty" if name in reading.used else ""
        if name in reading.codes and reading.code(name, value) >= 0:
            label = reading.labels(name)[int(reading.code(name, value))]
            source += f", which has '{value}'" if str(value).strip() not in (label, "") else ""
            value = label
        if name == "term" and p.end == math.inf and value is not None:
            source += ", not used by this product"
        yield [name, unstated.get(name, "") if value is None else _text(value), source]


def _derived(rows: Rows, name: str) -> str:
    """How an age or a duration follows from other columns, if it does."""
    reading, cells = rows.reading, rows.cells
    if name not in cells.series or cells.series[name][0] is None:
        return ""
    if name in reading.stand_ins:
        return f"from {reading.stand_ins[name]}"
    if name in _BORN:
        age_basis = str(reading.basis.age_basis).replace("_", " ")
        return f"from {_BORN[name]} and issue_date, {age_basis}"
    dated = "issue_date" in reading.duration_from and cells.filled("issue_date")[0] is not None
    months = cells.given.get("duration_months")
    if dated and (months is None or months[0] is None):
        return f"from issue_date to the valuation date, {reading.basis.valuation_date}"
    return "from duration_months"


def _reading(rows: Rows) -> Iterator[tuple[str, str]]:
    p = rows.policy(0)
    yield "Table", str(rows.mortality(0))
    if rows.reading.basis.prices_own_lives:
        yield "Priced on", str(rows.mortality(0, pricing=True))
    for part, heading, field in (("interest", "Curve", at.CURVE), ("expenses", "Costs", at.COSTS)):
        entries = getattr(rows.reading.basis.valuation, part)
        if entries[0].when:
            number = int(rows.field(0, field))
            yield heading, f"entry {number + 1} of {part}{for_rows(entries[number].when)}"
    yield "Table age", f"{p.age:.10g} at issue, {p.age + p.duration:.10g} at the valuation"
    stated = rows.cells.filled("duration")[0]
    moved = f", the due date nearest to {stated:.10g}" if abs(stated - p.duration) > at.SAME else ""
    yield "Valued at", f"time {p.duration:.10g}{moved}"
    end = "for life" if p.end == math.inf else f"to {p.end:.10g}"
    yield "Cover", f"from time {p.deferral:.10g} {end}"
    course = Course(rows, 0)
    if course.has_states and p.duration >= 0:
        yield "State", course.state
    if course.waits:
        limit = (
            f"for at most {p.benefit_period:.10g}"
            if p.benefit_period < math.inf
            else "without limit"
        )
        so_far = f"; the present stay has lasted {p.time_in_state:.10g}" * bool(p.state)
        yield "Claims", f"paid once a stay has lasted {p.wait:.10g} years, {limit}{so_far}"
    until = "for life" if p.premium_end == math.inf else f"until time {p.premium_end:.10g}"
    paid = f"a year {until}" if p.premium_end else "once, at issue"
    ceased = "; none left, as it is paid up" * bool(p.paid_up)
    yield "Premium", f"{course.charged:,.10g} a policy, {paid}{ceased}"


def _cashflows(rows: Rows, results: dict[str, float], places: int) -> Iterator[str]:
    course, p = Course(rows, 0), rows.policy(0)
    flows, lapses = (
        course.cashflows(),
        any(any(r.yearly) for r in rows.reading.basis.valuation.lapse),
    )
    if not flows.height:
        yield "No payments are left."
        return
    # Guaranteed payments go on after the last life has died.
    weighty = pl.col("pv_benefits").abs() > 1e-6 * abs(results["epv_benefits"])
    count = _count(flows, (_LIKELY | weighty) & (pl.col("time") - p.duration < at.LONGEST))
    shown = flows[:count, :5].drop(["death_probability"] * course.has_states)
    starts = [
        [str(year), f"{time:.6g}", f"{p.age + time:.6g}", *(number(x, 8) for x in factors)]
        for year, time, *factors in shown.rows()
    ]
    heads = ["Year", "Time", "Age", "Alive", *["q"] * (not course.has_states), "Discount"]
    heads += ["Premiums", "Benefits", "Expenses"]
    key = _KEYS[0].replace(", and q is for the year", "") if course.has_states else _KEYS[0]
    key += f"\n{_IN_FORCE}" * (course.has_states or lapses)
    lines = _totalled(starts, flows.select(_FLOWS), places)
    yield f"Expected cash flows\n{grid([heads, *lines])}\n{key}"

    heads = ["Year", "Premiums", "Benefits", "Expenses", "Net outgo"]
    lines = _totalled([start[:1] for start in starts], flows.select(_PVS), places)
    income = p.lives * course.charged * results["premium_annuity"]
    batch = [income, results["epv_benefits"], results["epv_expenses"], results["loss_mean"]]
    lines.append(["Result", *(number(x, places) for x in batch)])
    yield f"Present values\n{grid([heads, *lines])}\n{_KEYS[1]}"


def _reserves(rows: Rows, results: dict[str, float], places: int) -> str:
    course = Course(rows, 0)
    reserves = course.reserves(None).drop_nulls("loss_mean")
    states = ["state", "survival_probability"] * ("state" in reserves.columns)
    if states:
        reserves = reserves.filter(pl.col("survival_probability") > 0)
    starts = [
        [
            f"{row['time']:.6g}",
            *([row["state"], number(row["survival_probability"], 8)] if states else []),
            *(number(row[name], places) for name in _RESERVES),
        ]
        for row in reserves[: _count(reserves, _LIKELY)].rows(named=True)
    ]
    heads = ["Time", *["State", "Chance"] * bool(states), "Net reserve", "Gross reserve"]
    heads += ["Loss variance", "Variance part"]
    batch = [number(results[name], places) for name in (*_RESERVES, "loss_variance")]
    if course.waits:
        lines = [heads[:-1], *starts, ["Result", "", "", *batch[:-1]]]
        return f"Reserves\n{grid(lines)}\n{_BY_STAY}"
    lines = _totalled(starts, reserves.select("variance_part"), places)
    lines.append(["Result", *[""] * len(states), *batch])
    return f"Reserves\n{grid([heads, *lines])}\n{_KEYS[2]}"


def _count(frame: pl.DataFrame, wanted: pl.Expr) -> int:
    """The rows up to the last that is wanted."""
    return max(frame.select(wanted.arg_true()).to_series().to_list(), default=0) + 1


def _totalled(starts: list[list[str]], amounts: pl.DataFrame, places: int) -> list[list[str]]:
    """A line for each start with its amounts, one for any later amounts, and the total."""
    blank, values = [""] * (len(starts[0]) - 1), amounts[: len(starts)].rows()
    if amounts.height > len(starts):
        values.append(amounts[len(starts) :].sum().row(0))
        starts = [*starts, ["later", *blank]]
    lines = zip([*starts, ["Total", *blank]], [*values, amounts.sum().row(0)], strict=True)
    return [[*start, *(number(x, places) for x in row)] for start, row in lines]


def _text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)[:60]

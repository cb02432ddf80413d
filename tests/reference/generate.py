"""Seeded random bases and rows that the specification accepts."""

import datetime
from pathlib import Path

import numpy as np

from .common import Refused
from .contract import BUILT_IN, CLAIM_TIMINGS, FREQUENCIES, term_use
from .projection import fastest_growth, horizon
from .valuation import Policy, quietly

STYLES = ("annual", "level", "yearly", "any")
ASSUMPTIONS = ("udd", "constant_force", "balducci")
COLUMNS = (
    *("policy_id", "product", "sex", "smoker", "issue_age", "sum_assured", "duration"),
    *("deferral", "term", "premium_term", "premium", "count", "annuity_timing"),
)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def between(rng, low, high, digits=4):
    return round(float(rng.uniform(low, high)), digits)


def random_rate(rng):
    return pick(rng, -0.02, 0.0, 0.5, *(between(rng, -0.02, high) for high in (0.06, 0.1, 0.2)))


def random_interest(rng):
    rate, m = random_rate(rng), pick(rng, 2, 4, 12)
    years = rng.integers(1, 40)
    spot = between(rng, 0.005, 0.06) + np.cumsum(rng.uniform(-4e-4, 6e-4, years))
    return pick(
        rng,
        *[{"rate": rate}] * 4,
        {"force": float(np.log1p(rate))},
        {"discount_rate": rate / (1 + rate)},
        {"discount_factor": 1 / (1 + rate)},
        {"nominal_rate": m * ((1 + rate) ** (1 / m) - 1), "frequency": m},
        {"spot": spot.round(5).tolist()},
        {"forward": [random_rate(rng) for _ in range(years)]},
        {"forward": [between(rng, -0.02, 0.08) for _ in range(years)]},
    )


def write_csv(rng, folder, header, ages, body):
    # The path is absolute, so that the basis works without its folder.
    path = Path(folder).resolve() / f"table_{rng.integers(2**48):012x}.csv"
    lines = [header, *([age, *cells] for age, cells in zip(ages, body.tolist(), strict=True))]
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return str(path)


def random_table(rng, folder):
    first, last = pick(rng, 0, 0, 15), pick(rng, 90, 100, 110, 115, 120)
    ages = np.arange(first, last + 1)
    force = between(rng, 0, 0.002) + between(rng, 1e-5, 5e-5, 7) * between(rng, 1.08, 1.1) ** ages
    q = (-np.expm1(-force * rng.uniform(0.9, 1.1, len(ages)))).round(7).clip(0, 0.98)
    spec = {}
    if rng.random() < 0.15:
        q[rng.integers(10, 40)] = 0
    if rng.random() < 0.6:
        q[-1] = 1
    elif last < 110 and rng.random() < 0.7:
        spec["close"] = True
    form = pick(rng, "qx", "lx", "file", "select")
    if form == "qx":
        spec.update(qx=q.tolist(), first_age=first)
    elif form == "lx":
        spec.update(lx=(1e5 * np.cumprod([1, *(1 - q)])).tolist(), first_age=first)
    elif form == "file":
        spec["table"] = write_csv(rng, folder, ["age", "qx"], ages, q[:, None])
    else:
        n = pick(rng, 1, 2, 5)
        body = np.lib.stride_tricks.sliding_window_view(q, n + 1) * np.linspace(0.5, 1, n + 1)
        path = write_csv(rng, folder, ["age", *range(n + 1)], ages[:-n], body.round(8))
        spec.update(table=path, select_rows="issue_age")
    if rng.random() < 0.8:
        spec["fractional"] = pick(rng, *ASSUMPTIONS)
    return spec


def ageing_law(rng):
    b, c = between(rng, 1e-5, 6e-5, 7), between(rng, 1.085, 1.1)
    makeham = {"law": "makeham", "a": between(rng, 0, 0.002), "b": b, "c": c}
    return pick(rng, makeham, {"law": "gompertz", "b": b, "c": c})


def simple_law(rng):
    n = pick(rng, -0.3, 0.5, 2.0, between(rng, 3, 7, 2))
    omega = pick(rng, 100, 120, between(rng, 90, 125, 1))
    ages = [0, between(rng, 20, 50, 1), pick(rng, 60, 75)]
    forces = [between(rng, 0.001, 0.02), between(rng, 0.01, 0.06), between(rng, 0.08, 0.3)]
    return pick(
        rng,
        ageing_law(rng),
        {"law": "constant_force", "mu": between(rng, 0.02, 0.15)},
        {"law": "piecewise_force", "ages": ages, "mu": forces},
        {"law": "de_moivre", "omega": omega},
        {"law": "de_moivre", "omega": omega, "alpha": pick(rng, 0.5, 2.0, between(rng, 0.3, 3))},
        {"law": "weibull", "k": (n + 1) / between(rng, 50, 85) ** (n + 1), "n": n},
        {"law": "lognormal", "mu": between(rng, 4, 4.4), "sigma": between(rng, 0.12, 0.4)},
    )


def random_improvement(rng, folder):
    spec = {"base_year": pick(rng, 2000, 2012, 2030)}
    ages = range(pick(rng, 0, 20), pick(rng, 96, 121))
    header = pick(rng, None, ["rate"], list(range(2020, 2036)))
    if header is None:
        return {**spec, "rate": between(rng, 0, 0.02)}
    body = rng.uniform(-0.003, 0.02, (len(ages), len(header))).round(4)
    return {**spec, "table": write_csv(rng, folder, ["age", *header], ages, body)}


def random_entry(rng, folder):
    kind = pick(rng, *["table"] * 4, "named", "ageing", "law", "law", "law", "mixture")
    if kind == "table":
        spec = random_table(rng, folder)
    elif kind == "named":
        spec = {"table": pick(rng, "sult", "ilt")}
    elif kind == "mixture":
        shares = pick(rng, [0.25, 0.75], [0.5, 0.125, 0.375])
        spec = {"law": "mixture", "components": [{"weight": w, **simple_law(rng)} for w in shares]}
    else:
        spec = ageing_law(rng) if kind == "ageing" else simple_law(rng)
    if kind != "table" and rng.random() < 0.35:
        spec["fractional"] = pick(rng, *ASSUMPTIONS)
    improvable = kind == "table" or (kind in ("named", "ageing") and "fractional" in spec)
    if improvable and rng.random() < 0.3:
        spec["improvement"] = random_improvement(rng, folder)
    return spec


def random_mortality(rng, folder):
    conditions = pick(
        rng,
        [],
        [],
        [{"sex": "m"}],
        [{"sex": "F", "smoker": ["Y", "yes"]}, {"issue_age": {"min": 18, "max": 64}}],
        [{"smoker": ""}],
    )
    entries = [{"when": when, **random_entry(rng, folder)} for when in conditions]
    return [*entries, random_entry(rng, folder)] if entries else random_entry(rng, folder)


def random_expenses(rng):
    def costs(per_policy, of_sum_assured, **more):
        highs = {"per_policy": per_policy, "of_sum_assured": of_sum_assured, **more}
        return {key: between(rng, 0, high, 6) for key, high in highs.items() if rng.random() < 0.8}

    return {
        "first_year": costs(200, 0.005, of_premium=0.6),
        "renewal": costs(40, 0.0005, of_premium=0.08, inflation=0.04),
        "claim": costs(100, 0.002),
    }


def random_products(rng):
    death, survival, annuity = {"on": "death"}, {"on": "survival"}, {"on": "annuity"}
    interest = pick(rng, 0.0, between(rng, 0, 0.05))
    slope, growth = between(rng, 0, 0.1), between(rng, -0.05, 0.04)
    schedule = [1.0, *(pick(rng, 0.0, 0.5, 1.0, 2.0) for _ in range(3)), 1.5]
    loan = {"mortgage_rate": pick(rng, 0.0, 0.055), "mortgage_frequency": pick(rng, 1, 4, 12)}
    refund = {**death, "of": "premiums_paid", "interest": interest, "start": "issue"}
    reserve = {**death, "of": "reserve", "start": "issue"}
    unearned = {**death, "of": "unearned_premium", "interest": interest, "start": "issue"}
    legs = {
        "mortgage": [{**death, **loan}],
        "money_back": [death, {**survival, "of": "premiums_paid", "interest": interest / 2}],
        "refund_annuity": [annuity, {**refund, "end": "deferral"}],
        "refund_endowment": [survival, {**refund, "amount": 0.5}],
        "premium_bonus": [
            death,
            {**death, "of": "premium", "schedule": schedule, "end": "premium_end"},
            {**survival, "of": "premium", "amount": 0.25},
        ],
        "apportionable": [death, unearned],
        "face_plus_reserve": [death, survival, {**reserve, "amount": pick(rng, 1.0, 0.5)}],
        "reserve_annuity": [annuity, {**reserve, "end": "deferral"}],
        "sloping": [{**death, "amount": 0.5, "slope": slope, "growth_force": growth}],
        "stepped": [
            {**death, "schedule": schedule},
            {**survival, "schedule": schedule, "slope": slope},
            {"on": "premium", "schedule": schedule},
        ],
        "rising_premium": [death, {"on": "premium", "slope": slope, "growth_force": growth}],
        "shaped_annuity": [
            {**annuity, "slope": slope, "growth_force": growth, "schedule": schedule}
        ],
        "windows": [
            {**death, "start": between(rng, 0, 4, 2), "end": between(rng, 5, 30, 2)},
            {**death, "amount": 0.5, "start": "premium_end"},
            {**survival, "amount": 0.2, "start": "issue", "end": pick(rng, 5, 7.5)},
            {**annuity, "amount": 0.1, "start": pick(rng, 2, 3.3), "end": pick(rng, 12, 20.6)},
        ],
    }
    products = {name: {"legs": parts} for name, parts in legs.items()}
    for name in ("apportionable", "sloping", "rising_premium"):
        products[name]["term"] = pick(rng, "required", "optional", "for_life")
    return products


def random_lapse(rng):
    def entry():
        rates = [pick(rng, 0.0, *rng.uniform(0, 0.3, 4).round(3).tolist()) for _ in range(5)]
        rates = [*rates[: rng.integers(1, 6)], *pick(rng, [], [], [], [1.0], [1.0, 0.05])]
        return {"rates": rates, "paid_up": pick(rng, False, False, True)}

    return pick(rng, entry(), [{"when": {"sex": "F"}, **entry()}, entry()])


def random_basis(rng, folder):
    """A basis as parsed from TOML. Its table files are written into `folder`."""
    basis = {
        "valuation_date": datetime.date(2026, *pick(rng, (12, 31), (3, 31), (9, 30))),
        "interest": random_interest(rng),
        "mortality": random_mortality(rng, folder),
        "products": random_products(rng),
    }
    if rng.random() < 0.7:
        basis["expenses"] = random_expenses(rng)
    pricing = {}
    if rng.random() < 0.25:
        pricing["interest"] = random_interest(rng)
    if rng.random() < 0.15:
        pricing["mortality"] = random_mortality(rng, folder)
    if rng.random() < 0.15:
        pricing["expenses"] = random_expenses(rng)
    return {**basis, "pricing": pricing} if pricing else basis


def draw_row(rng, basis, level):
    """A row of STYLES[level], which may still be one that is refused."""

    def maybe(chance, x):
        return x if rng.random() < chance else None

    def years(low, high):
        part = pick(rng, 0, 0, 0.5, 0.25, between(rng, 0, 1, 3)) if level == 3 else 0
        return float(rng.integers(low, high + 1)) + part

    own = basis.get("products", {}) if level == 3 and rng.random() < 0.6 else {}
    name = pick(rng, *(own or BUILT_IN))
    product = (own or BUILT_IN)[name]
    use = term_use(product)
    pays = any(leg["on"] == "annuity" for leg in product["legs"])
    matures = any(leg["on"] == "survival" for leg in product["legs"])
    size = float(pick(rng, 1, 1000, 250_000, int(rng.integers(1, 1000)) * 1000))
    age = float(pick(rng, 0, *rng.integers(15, 80, 6), rng.integers(80, 121)))
    deferral = maybe(0.6 if pays else 0.25, years(0, 20))
    term = pick(rng, 1.0, years(1, 10), years(1, 45), years(5, 30))
    if use == "for_life" or (use == "optional" and rng.random() < 0.6):
        term = None
    end = (deferral or 0) + (term or 50)
    within = float(rng.integers(0, int(end) + 1))
    if level >= 1 and rng.random() < 0.7:
        months = int(rng.integers(0, int(end * 12) + 1)) / 12
        within = min(pick(rng, months, round(months, 4), between(rng, 0, end, 6)), end)
    duration = pick(rng, 0.0, end, float(deferral or 0), *[within] * 5)
    if level == 3 and rng.random() < 0.08:
        duration = pick(rng, -between(rng, 0.01, 3), end + between(rng, 0.01, 3))
    row = dict.fromkeys(COLUMNS)
    row.update(
        product=name,
        sex=pick(rng, "M", "F"),
        smoker=pick(rng, "Y", "N", "Yes", None),
        issue_age=age,
        sum_assured=size,
        duration=duration,
        deferral=deferral,
        term=term,
        premium_term=maybe(0.4, pick(rng, 0.0, *[min(years(1, 30), end)] * 2)),
        premium=maybe(0.4, pick(rng, 0.0, *[size * between(rng, 0.001, 0.1)] * 2)),
        count=maybe(0.5, pick(rng, 0.0, 1.0, 2.5, 40.0, 1000.0)),
        annuity_timing=pick(rng, None, "advance", "arrears", "arrears") if pays else None,
    )
    if level >= 1:
        row.update(
            premium_frequency=pick(rng, None, *FREQUENCIES),
            annuity_frequency=pick(rng, None, *FREQUENCIES) if pays else None,
            claim_timing=pick(rng, None, *CLAIM_TIMINGS),
        )
    if level >= 2:
        row.update(
            issue_age=age + pick(rng, 0, 0, 0.5, between(rng, 0, 1, 3)),
            benefit_growth=maybe(0.3, between(rng, -0.05, 0.06)),
            benefit_step=maybe(0.25, size * between(rng, -0.03, 0.1)),
            guarantee=maybe(0.5 * pays, years(0, 15)),
            maturity_benefit=maybe(0.35 * matures, size * pick(rng, 0, 0.5, 2)),
            age_rating=maybe(0.2, pick(rng, -3.0, 2.0, 5.0, 1.5)),
            extra_force=maybe(0.2, between(rng, 0, 0.03)),
            mortality_multiple=maybe(0.25, pick(rng, 0.5, 2.0, between(rng, 0.6, 3, 2))),
            interest_rate=maybe(0.25, random_rate(rng)),
        )
    return row


def to_last_age(rng, row, life):
    """Move the contract's end, the valuation or both into the life's last year."""
    left = min(life.end, life.limit)
    if not np.isfinite(left):
        return row
    row, last_year = dict(row), float(np.ceil(left) - 1)
    if row["term"] is not None:
        row["term"] = max(float(np.floor(left - (row["deferral"] or 0))) + pick(rng, 0, 0, 1), 1.0)
        end = (row["deferral"] or 0) + row["term"]
        last_year = min(last_year, float(np.floor(end)))
        if row["premium_term"] is not None:
            row["premium_term"] = min(row["premium_term"], end)
    row["duration"] = pick(rng, 0.0, last_year, last_year)
    return row


def is_sound(policy):
    """Whether the row is valid by a margin, so that rounding cannot decide the matter."""
    c, m = policy.contract, policy.at_issue
    if not (policy.margin > 0.05 * m["premiums"] and m["benefits"] > 0 and policy.net > 0):
        return False
    for on, now in ((policy.pricing, 0), (policy.valuation, max(c.duration, 0))):
        life = on.life
        if life.age + max(c.duration, 0) > 130 or life.end - now < 0.01:
            return False
        if horizon(c, on, now) > 1200 or life.survival(0, np.array([now]))[0] < 1e-40:
            return False
        if np.isinf(min(c.end, life.end)):
            excess = fastest_growth(c, on) - on.curve.forces[-1]
            if life.law.last_force + life.extra - max(excess, 2 * excess) < 0.02:
                return False
        # Within a day of New Year, a midpoint's calendar year depends on the hour of valuation.
        if life.born is not None and abs(life.born % 1 - 0.5) < 0.005:
            return False
        if any(date > life.end - 0.01 for date in policy.reserves):
            return False
    return True


@quietly
def random_rows(rng, basis, n, style):
    """n rows with the same keys; None is an empty cell and every number is a float."""
    level, rows = STYLES.index(style), []
    for _ in range(500 * n):
        if len(rows) == n:
            break
        row = draw_row(rng, basis, level)
        try:
            policy = Policy(row, basis)
            if rng.random() < 0.2:
                row = to_last_age(rng, row, policy.valuation.life)
                policy = Policy(row, basis)
            if is_sound(policy):
                rows.append({**row, "policy_id": f"R{len(rows):05d}"})
        except Refused:
            continue
    if len(rows) < n:
        raise RuntimeError("this basis accepts too few rows")
    return rows


@quietly
def random_life(rng, basis, n, style):
    """n rows of count 1 whose present ages are less than a year apart."""
    rows = [{**random_rows(rng, basis, 1, style)[0], "count": 1.0}]
    age = rows[0]["issue_age"] + rows[0]["duration"]
    for _ in range(300):
        if len(rows) == n:
            return rows
        row = {**draw_row(rng, basis, STYLES.index(style)), "count": 1.0}
        near = age - row["duration"]
        row["issue_age"] = pick(rng, near, float(round(near)), near + between(rng, -0.49, 0.49))
        try:
            if row["issue_age"] >= 0 and is_sound(Policy(row, basis)):
                rows.append(row)
        except Refused:
            continue
    return rows + rows[:1] * (n - len(rows))

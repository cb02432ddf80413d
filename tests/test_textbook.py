"""Worked problems on one life, through the public API. Their values have 10 digits."""

import json
import math
from pathlib import Path

import polars as pl
import pytest
from scipy.optimize import brentq

import tetens
from tetens import Basis, Life, Policy, approximations


def read(name):
    text = (Path(__file__).parent / "cases" / name).read_text(encoding="utf-8")
    return {case["id"]: case for case in map(json.loads, text.splitlines())}


ONE_LIFE = {
    name: case
    for name, case in read("textbook_one_life.jsonl").items()
    if case["given"]["quantity"] != "asset_share"
}
SEVERAL_CAUSES = ("two-cause-term-reserve", "single-premium-refund-by-cause")
MODELS = {
    name: case
    for name, case in read("textbook_models.jsonl").items()
    if case["topic"] in ("fractional", "mthly", "premium", "reserve") and name not in SEVERAL_CAUSES
}
ILT = {"table": "ilt", "fractional": "udd"}
CLAIMS = {1: "end_of_year", 4: "end_of_quarter", 12: "end_of_month"}


def ten_digits(value):
    return pytest.approx(value, rel=0, abs=0.51 * 10.0 ** (math.floor(math.log10(value)) - 9))


def mortality(given, age=0):
    law = given["law"]
    if law == "ilt" or given.get("name") == "ILT":
        return ILT
    if law == "q_table":
        return {"qx": given["q"], "first_age": given.get("first_age", age)}
    if law == "l_table":
        return {"lx": given["l"], "first_age": given["first_age"]}
    if law == "piecewise_force":  # its steps are times from issue
        starts, forces = zip(*given["mu_steps"], strict=True)
        return {"law": law, "ages": [t and age + t for t in starts], "mu": list(forces)}
    if law == "mixture":
        parts = [{"weight": c["weight"], **mortality(c["mortality"])} for c in given["components"]]
        return {"law": law, "components": parts}
    if law == "select_l":
        first, rows = given["first_age"], given["rows"]
        names = ["age", "l[x]", "l[x]+1", "lx+2"]
        table = pl.DataFrame([[first + k, *row] for k, row in enumerate(rows)], names, orient="row")
        return {"table": table, "select_rows": "issue_age"}
    return {key.lower(): value for key, value in given.items()}


def by_year(steps):
    return [[x for start, x in steps if start <= year][-1] for year in range(steps[-1][0] + 1)]


def interest(given):
    ((key, value),) = given.items()
    if key == "delta_steps":
        return {"forward": [math.expm1(force) for force in by_year(value)]}
    return {{"i": "rate", "delta": "force", "v": "discount_factor"}[key]: value}


def pattern(amount):
    if not isinstance(amount, dict):
        return {"amount": amount}
    if "steps" in amount or "by_year" in amount:
        return {"schedule": amount.get("by_year") or by_year(amount["steps"])}
    return {"amount" if key == "initial" else key: value for key, value in amount.items()}


def expenses(given):
    def stage(year):
        def item(name):
            value = given.get(name, 0)
            return value["by_year"][year] if isinstance(value, dict) else value

        return {
            "per_policy": item("per_policy"),
            "of_premium": item("fraction_of_premium"),
            "of_sum_assured": item("per_1000") / 1000,
        }

    claim = {"per_policy": given.get("settlement_per_policy", 0)}
    return {"first_year": stage(0), "renewal": stage(1), "claim": claim}


def frequency(payments):
    return "continuous" if payments["timing"] == "continuous" else payments.get("per_year", 1)


def contract(given):
    """The basis and the row. A level main benefit is the sum assured, for expenses per 1000."""
    death, annuity = given.get("death_benefit"), given.get("annuity")
    survival, premium = given.get("survival_benefit"), given.get("premium")
    main = death or annuity
    size = main["amount"] if isinstance(main["amount"], int) and main["amount"] else None
    legs = [{"on": "death" if death else "annuity", **({} if size else pattern(main["amount"]))}]
    row = {
        "product": "own",
        "issue_age": given.get("age", 0),
        "sum_assured": size or 1,
        "duration": given.get("duration", 0),
        "deferral": main.get("deferral"),
        "term": main.get("term"),
        "premium": premium.get("amount") if premium else 0,
    }
    if annuity:
        row["annuity_frequency"] = frequency(annuity)
        row["annuity_timing"] = "arrears" if annuity["timing"] == "immediate" else "advance"
    elif death["timing"] == "moment_of_death":
        row["claim_timing"] = "immediate"
    else:
        row["claim_timing"] = CLAIMS[death.get("per_year", 1)]
    if "plus_premium_multiple" in main:
        legs.append({"on": "death", "of": "premium", **pattern(main["plus_premium_multiple"])})
    if main.get("plus_reserve"):
        legs.append({"on": "death", "of": "reserve"})
    if survival and "premium_multiple" in survival:
        legs.append({"on": "survival", "of": "premium", "amount": survival["premium_multiple"]})
    elif survival:
        legs.append({"on": "survival", "amount": survival["amount"] / size})
    if premium:
        legs.append({"on": "premium", **pattern(premium.get("pattern", 1))})
        row |= {"premium_frequency": frequency(premium), "premium_term": premium.get("term")}
    basis = Basis(
        interest=interest(given["interest"]),
        mortality=mortality(given["mortality"], row["issue_age"]),
        expenses=expenses(given.get("expenses", {})),
        products={"own": {"legs": legs, "term": "optional"}},
    )
    return basis, row


def policy(given, **changes):
    basis, row = contract(given)
    return Policy(basis, **row | changes)


def life(given):
    basis = Basis(interest=0, mortality=mortality(given["mortality"], given["age"]))
    return Life(given["age"], basis, duration=given.get("duration", 0))


def summary(run, given, p):
    """The total's row. The groups of a case differ only in their age and level amount."""
    groups = [contract(given | group) for group in given.get("groups", [{}])]
    counts = [group.get("lives", 1) for group in given.get("groups", [given])]
    book = pl.DataFrame([row for _, row in groups]).with_columns(count=pl.Series(counts))
    return run(book, groups[0][0], percentiles=[p]).summary.row(-1, named=True)


def fund(given):
    p = given["probability"]
    return summary(tetens.value, given, p)[f"fund_{100 * p:.0f}"]


def sizing(given, name):
    p = 1 - given["loss_probability"]
    return summary(tetens.risk, given, p)[f"{name}_{100 * p:.0f}"]


def accumulated(given):
    end = policy(given).reserves().row(-1, named=True)
    discount = math.exp(-given["interest"]["delta"] * end["time"])
    return policy(given).epv_benefits / (discount * end["survival_probability"])


def paid_up_maturity(given):
    cover = policy({key: x for key, x in given.items() if key != "survival_benefit"}).epv_benefits
    whole = policy(given)
    unit = (whole.epv_benefits - cover) / given["survival_benefit"]["amount"]
    return (whole.net_reserve - cover) / unit


def interpolated(given):
    year, fraction = divmod(given["duration"], 1)
    issued = policy(given, duration=0)
    start, end = issued.reserves([year, year + 1])["net_reserve"]
    return approximations.interpolated_reserve(start, end, fraction, issued.net_premium)


QUANTITIES = {
    "survival_probability": lambda g: life(g).survival_probability(g["years"]),
    "death_probability": lambda g: life(g).death_probability(g["years"], g.get("deferral", 0)),
    "central_death_rate": lambda g: (
        life(g).death_probability(g["years"]) / life(g).life_expectancy(g["years"])
    ),
    "temporary_complete_expectation": lambda g: life(g).life_expectancy(g["years"]),
    "epv": lambda g: policy(g).epv_benefits,
    "variance": lambda g: policy(g).loss_variance,
    "fund_normal": fund,
    "accumulated_value": accumulated,
    "premium": lambda g: policy(g).gross_premium,
    "premium_benefit_plus_reserve": lambda g: policy(g).net_premium,
    "reserve": lambda g: policy(g).loss_mean,
    "paid_up_survival_benefit": paid_up_maturity,
    "initial_reserve": lambda g: policy(g).net_reserve + policy(g).net_premium,
    "reserve_linear_interpolation": interpolated,
    "one_year_loss_variance": lambda g: policy(g).reserves()["period_variance"][0],
    "variance_hattendorff": lambda g: policy(g).reserves()["variance_part"].sum(),
    "realised_loss": lambda g: policy(g).loss_at(g["time_of_death"]),
    "pv_percentile": lambda g: policy(g).loss_percentile(g["probability"]),
    "percentile_premium": lambda g: policy(g).percentile_premium(1 - g["loss_probability"]),
    "portfolio_premium_normal": lambda g: sizing(g, "premium_multiple") * policy(g).gross_premium,
    "minimum_lives_normal": lambda g: sizing(g, "policies_needed"),
    "expected_profit": lambda g: -policy(g).loss_mean,
}


@pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
@pytest.mark.parametrize("name", ONE_LIFE)
def test_one_life(name):
    given = ONE_LIFE[name]["given"]
    assert QUANTITIES[given["quantity"]](given) == ten_digits(ONE_LIFE[name]["value"])


@pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")
@pytest.mark.parametrize("name", [name for name in ONE_LIFE if ONE_LIFE[name]["topic"] == "fund"])
def test_fund_is_the_expected_cost_with_its_loading(name):
    given, expected = ONE_LIFE[name]["given"], ten_digits(ONE_LIFE[name]["value"])
    total = summary(tetens.risk, given, given["probability"])
    level = f"{100 * given['probability']:.0f}"
    assert total[f"fund_{level}"] == expected
    assert total["loss_mean"] * (1 + total[f"loading_{level}"]) == expected


def lone_life(given):
    return life(given["lives"][0])


def own(given, legs, **row):
    (person,) = given["lives"]
    basis = Basis(
        interest=interest(given["interest"]),
        mortality=mortality(person["mortality"]),
        products={"own": {"legs": legs, "term": "optional"}},
    )
    row = {"issue_age": person["age"], "sum_assured": 1, "term": given.get("term"), **row}
    return Policy(basis, product="own", **row)


def annuity_and_endowment(given):
    times = given.get("premium_times", [0])
    legs = [
        {"on": "annuity", "amount": given["payment"]},
        {"on": "survival", "amount": given.get("survival_benefit", 0)},
        {"on": "premium", "schedule": [int(t in times) for t in range(given["term"])]},
    ]
    return own(
        given,
        legs,
        premium_term=given["term"],
        annuity_frequency=given.get("m", 1),
        annuity_timing="advance" if given["payment_timing"] == "due" else "arrears",
    ).net_premium


def stepped(given, time):
    """The EPV of the rising benefit at a time, and Woolhouse's premium annuity then."""
    first, step, cap = given["benefit_schedule"].values()
    legs = [{"on": "death", "schedule": list(range(first, cap + 1, step))}]
    cover = own(given, legs, claim_timing="immediate", duration=time)
    year_before = life(given["lives"][0] | {"age": given["lives"][0]["age"] + time - 1})
    force = -math.log(year_before.survival_probability(2)) / 2
    annuity = approximations.woolhouse(
        cover.premium_annuity, given["m"], interest=given["interest"]["i"], force=force
    )
    return cover.epv_benefits, annuity


def stepped_premium(given):
    benefits, annuity = stepped(given, 0)
    return benefits / annuity


def stepped_reserve(given):
    benefits, annuity = stepped(given, given["at_time"])
    return benefits - stepped_premium(given) * annuity


def median(given):
    person = lone_life(given)
    return brentq(lambda t: person.survival_probability(t) - 0.5, 0, 100, xtol=1e-13)


SOLUTIONS = {
    "udd-deferred-across-birthday": lambda g: lone_life(g).death_probability(
        g["term"], g["deferral"]
    ),
    "udd-median-lifetime-ilt": median,
    "udd-capped-lifetime-variance": lambda g: lone_life(g).lifetime_variance(g["term"]),
    "term-face-plus-reserve": lambda g: (
        own(
            g,
            [{"on": "death", "amount": g["benefit"]}, {"on": "death", "of": "reserve"}],
            premium_term=0,
        ).net_premium
    ),
    "stepped-benefit-monthly-premium": lambda g: stepped_premium(g) / g["m"],
    "stepped-benefit-reserve": stepped_reserve,
    "toy-temporary-annuity-due": annuity_and_endowment,
    "toy-continuous-whole-life": lambda g: (
        own(g, [{"on": "death"}], claim_timing="immediate").epv_benefits
    ),
    "two-instalment-premium": annuity_and_endowment,
    "quarterly-annuity-plus-endowment": annuity_and_endowment,
    "udd-beta-monthly": lambda g: approximations.beta(g["m"], g["interest"]["i"]),
    "udd-alpha-half-yearly": lambda g: approximations.alpha(g["m"], g["interest"]["i"]),
}


@pytest.mark.parametrize("name", MODELS)
def test_other_problems(name):
    assert SOLUTIONS[name](MODELS[name]["given"]) == ten_digits(MODELS[name]["value"])

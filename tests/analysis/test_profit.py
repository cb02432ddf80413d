"""Profit tests against textbook cases, a year-by-year reference, and identities."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import tetens
from tetens.bench import office
from tetens.bench.books import BOOKS
from tetens.cli import main
from tetens.io.books import open_book

pytestmark = pytest.mark.filterwarnings("ignore::tetens.ValuationWarning")

ROOT = Path(__file__).parents[2]
CASES = {
    case["id"]: case["value"]
    for path in (ROOT / "tests" / "cases").glob("textbook_*.jsonl")
    for case in map(json.loads, path.read_text(encoding="utf-8").splitlines())
    if "value" in case
}
Q = np.append(np.minimum(0.0004 * 1.075 ** np.arange(110), 0.9), 1)
RESERVES = ["net", "gross", "zeroised", "none", [0, 0.02, 0.05, 0.1, 0.2]]
CASH = [0, 0.02, 0.1, 0.25]
SAVINGS = {"legs": [{"on": "death"}, {"on": "survival"}, {"on": "lapse", "schedule": CASH}]}
# Interest, a multiple of Q, the lapse rate, and a multiple of the expenses.
ASSUMED, ACTUAL = (0.03, 1.0, 0.02, 1.0), (0.055, 0.8, 0.07, 1.3)
POLICY = {"product": "endowment", "issue_age": 50, "term": 8, "sum_assured": 1e4, "premium": 1250.0}


def assumptions(rate, deaths, lapse, costs):
    expenses = {
        "first_year": {"per_policy": 90 * costs, "of_premium": 0.3 * costs},
        "renewal": {"per_policy": 12 * costs, "of_premium": 0.04 * costs},
        "claim": {"per_policy": 40 * costs},
    }
    qx = [*(Q[:-1] * deaths).tolist(), 1.0]
    return {"interest": rate, "mortality": {"qx": qx}, "lapse": [lapse], "expenses": expenses}


def basis_of(**profit):
    profit = {"experience": assumptions(*ACTUAL), "pre_contract": {"per_policy": 150}, **profit}
    return tetens.Basis(**assumptions(*ASSUMED), products={"savings": SAVINGS}, profit=profit)


def one(basis, policy=POLICY, **options):
    return tetens.profit(pl.DataFrame([policy]), basis, vectors=True, **options)


def slow_year(on, start, m, cash):
    """From `start` to the anniversary, for a policy in force: PVs of premiums of 1 a year, of
    benefits and of expenses, then the discount, and the chance of staying. Deaths are uniform."""
    rate, deaths, lapse, costs = on
    k, s = int(start), start % 1
    q, v = Q[50 + k] * deaths, 1 / (1 + rate)
    alive = lambda t: (1 - t * q) / (1 - s * q)  # noqa: E731
    annuity = sum(v ** (j / m - s) * alive(j / m) / m for j in range(m) if j / m >= s)
    claims = sum(
        v ** ((j + 1) / m - s) * (alive(max(j / m, s)) - alive((j + 1) / m))
        for j in range(m)
        if (j + 1) / m > s
    )
    lapses = alive(1) * lapse * (k < 7)
    benefits = 1e4 * (claims + cash * lapses * CASH[min(k, 3)] * v ** (1 - s))
    due = (12 if k else 90) * (s == 0) + (0.04 if k else 0.3) * 1250 * annuity + 40 * claims
    return annuity, benefits, costs * due, v ** (1 - s), alive(1) - lapses


def slow_test(reserves, duration, m, cash, on=ACTUAL):
    """The times, the reserves and the signature of POLICY."""
    times = [duration, *range(int(duration) + 1, 9)]

    def value(start):
        """The EPVs of premiums of 1 a year, of benefits and of expenses."""
        if start == 8:
            return np.array([0, 1e4, 40.0])
        *flows, v, stay = slow_year(ASSUMED, start, m, cash)
        return flows + v * stay * value(int(start) + 1)

    years = [slow_year(on, t, m, cash) for t in times[:-1]]
    held = [1e4 + 40 * on[3]]
    for t, (annuity, benefits, costs, v, stay) in zip(times[-2::-1], years[::-1], strict=True):
        if reserves == "net":
            now = value(t) @ [-value(0)[1] / value(0)[0], 1, 0]
        elif reserves == "gross":
            now = value(t) @ [-1250, 1, 1]
        elif reserves == "zeroised":
            now = max(benefits + costs - 1250 * annuity + v * stay * held[0], 0)
        else:
            now = 0 if reserves == "none" else 1e4 * np.interp(t, range(5), reserves)
        held.insert(0, now)
    signature, staying = [(-150 - held[0]) * (duration == 0)], 1.0
    for k, (annuity, benefits, costs, v, stay) in enumerate(years):
        profit = (held[k] + 1250 * annuity - benefits - costs) / v - stay * held[k + 1]
        signature.append(staying * profit)
        staying *= stay
    return np.array(times) - duration, held, np.array(signature)


def test_textbook_signature():
    basis = tetens.Basis(
        interest=0.06,
        mortality={"qx": [0.005, 0.006, 0.007, 0.008]},
        expenses={"renewal": {"per_policy": 20}},
        profit={"reserves": [0, 0.0045, 0.008, 0.011]},
    )
    policy = {"product": "term", "issue_age": 0, "term": 4, "sum_assured": 1e5, "premium": 1000}
    found = one(basis, policy).vectors["signature"][3]
    assert found == pytest.approx(CASES["profit-signature-year-three"], abs=1e-6)


def test_textbook_gain_from_surrenders():
    closing = ((6000 + 1725 - 20) * 1.05 - 0.005 * 100_100 - 0.05 * 6880) / 0.945
    basis = tetens.Basis(
        interest=0.05,
        mortality={"qx": [0.005] * 4},
        lapse=[0.05 / 0.995],
        expenses={"renewal": {"per_policy": 20}, "claim": {"per_policy": 100}},
        products={"plan": {"legs": [{"on": "death"}, {"on": "lapse", "amount": 0.0688}]}},
        profit={
            "reserves": [0, 0.06, closing / 1e5],
            "earned_rate": 0.045,
            "experience": {"mortality": {"qx": [0.006] * 4}, "lapse": [0.06 / 0.995]},
            "gain_order": ["interest", "lapses", "mortality", "expenses"],
        },
    )
    policy = {"product": "plan", "issue_age": 0, "term": 4, "sum_assured": 1e5, "premium": 1725}
    found = one(basis, policy | {"duration": 1}, gains=True).policies
    assert found["gain_lapses"][0] == pytest.approx(CASES["gain-from-surrenders"], abs=1e-7)
    assert found["expected_profit"][0] == pytest.approx(0, abs=1e-8)


def test_textbook_asset_share():
    basis = tetens.Basis(
        interest=0.1,
        mortality={"qx": [0.08, 0.09, 0.1]},
        lapse=[0.38 / 0.92, 0.29 / 0.91],
        expenses={
            "first_year": {"per_policy": 8, "of_premium": 0.2},
            "renewal": {"per_policy": 2, "of_premium": 0.06},
        },
        products={"plan": {"legs": [{"on": "death"}, {"on": "lapse", "schedule": [0.247, 0.571]}]}},
    )
    policy = {"product": "plan", "issue_age": 0, "term": 3, "sum_assured": 1000, "premium": 314}
    found = one(basis, policy).vectors["asset_share"][2]
    assert found == pytest.approx(CASES["asset-share-two-years"], abs=1e-6)


@pytest.mark.parametrize("reserves", RESERVES, ids=str)
def test_year_by_year(reserves):
    rows = [(d, m, cash) for d in (0, 0.4, 3, 2.3, 7.5) for m in (1, 12) for cash in (0, 1)]
    book = pl.DataFrame(
        POLICY
        | {"duration": float(d), "premium_frequency": m, "count": 3}
        | {"claim_timing": "end_of_year" if m == 1 else "end_of_month"}
        | {"product": "savings" if cash else "endowment"}
        for d, m, cash in rows
    )
    found = tetens.profit(book, basis_of(reserves=reserves, discount_rate=0.09), vectors=True)
    for k, row in enumerate(rows):
        times, held, signature = slow_test(reserves, *row)
        own, result = found.vectors.filter(row=k + 1), found.policies.row(k, named=True)
        assert_allclose(own["time"], times, atol=1e-12)
        assert_allclose(own["reserve"] / 3, held, atol=1e-7, err_msg=str(row))
        assert_allclose(own["signature"] / 3, signature, atol=1e-7, err_msg=str(row))
        so_far = np.cumsum(signature / 1.09**times)
        assert result["npv"] == pytest.approx(3 * so_far[-1], abs=1e-6)
        paid_back = [t for j, t in enumerate(times) if so_far[j:].min() > -1e-7]
        assert result["payback"] == (pytest.approx(paid_back[0]) if paid_back else None)
        if result["irr"] is not None:
            terms = signature / (1 + result["irr"]) ** times
            assert abs(terms.sum()) < 1e-9 * abs(terms).sum()
        years = [
            slow_year((0.09, *ACTUAL[1:]), t, *row[1:]) for t in (times + row[0]).round(9)[:-1]
        ]
        annuity = 0
        for own_annuity, _, _, v, stay in years[::-1]:
            annuity = own_annuity + v * stay * annuity
        assert result["pv_premiums"] == pytest.approx(3 * 1250 * annuity)


def real_book(rows=120):
    duration = pl.when(pl.int_range(rows) % 2 == 0).then(0).otherwise("duration")
    return BOOKS["real"].policies(rows).with_columns(duration=duration)


@pytest.mark.parametrize("name", office.LINES)
def test_an_office_s_profit_reconciles_with_its_valuation(name):
    """The NPV at the rates earned is the opening reserve less the expected loss."""
    book, basis = office.line(name, 40)
    found = tetens.profit(book.filter(pl.col("duration") > 0), basis).policies
    size = (found["epv_benefits"] + found["pv_premiums"]).to_numpy()
    assert_allclose(
        found["npv"] / size, (found["net_reserve"] - found["loss_mean"]) / size, 0, 1e-7
    )
    assert_allclose(found["pv_premiums"], found["premium"] * found["premium_annuity"], 1e-9)


def test_a_year_with_no_profit_keeps_its_time():
    policy = {"product": "endowment", "issue_age": 45, "term": 20, "duration": 5.95}
    policy |= {"sum_assured": 1e5, "premium": 4000}
    found = one(tetens.Basis(interest=0.03, mortality="sult"), policy)
    assert found.signature["signature"][1] == 0
    assert_allclose(found.signature["time"][:3], [0, 0.05, 1.05])
    assert_allclose(found.signature["time"], found.vectors["time"])


def test_full_preliminary_term_reserves():
    """From the first anniversary, they are the net reserves of a policy that is issued then."""
    basis = tetens.Basis(**assumptions(*ASSUMED))
    later = tetens.Policy(basis, **POLICY | {"issue_age": 51, "term": 7}).reserves()["net_reserve"]
    found = one(basis_of(reserves="fpt")).vectors
    assert_allclose(found["reserve"][:-1], [0, *later[:-1]], atol=1e-7)
    listed = [0, *(later / 1e4).clip(0)]
    assert_allclose(
        found["signature"], one(basis_of(reserves=listed)).vectors["signature"], 0, 1e-6
    )


@pytest.mark.parametrize("duration", [0.0, 0.4, 1.0, 3.3])
def test_the_opening_preliminary_term_reserve_is_the_valuation_s(duration):
    book, basis = varied(0.04, reserves="fpt")
    options = {"defaults": {"duration": duration}}
    found = tetens.profit(book, basis, vectors=True, **options).vectors.filter(year=0)
    valued = tetens.value(book, basis, extra="fpt_reserve", **options).policies
    assert_allclose(found["reserve"], valued["fpt_reserve"], atol=1e-4)


def varied(interest, **profit):
    """A policy for each route, and its basis."""
    moves = [
        {"from": "healthy", "to": "sick", "force": 0.03},
        {"from": "sick", "to": "healthy", "force": 0.3},
        {"from": "healthy", "to": "dead", "times_mortality": 1},
        {"from": "sick", "to": "dead", "times_mortality": 3},
    ]
    products = {
        "savings": SAVINGS,
        "refund": {"legs": [{"on": "death"}, {"on": "survival", "of": "premiums_paid"}]},
        "surrender": {"legs": [{"on": "death"}, {"on": "lapse", "of": "reserve"}]},
        "income": {"model": "sickness", "legs": [{"on": "annuity", "in": "sick"}]},
    }
    annuity = {"product": "annuity", "term": None}
    changes = [
        {},
        {"product": "whole_life", "term": None, "claim_timing": "immediate"},
        {"term": 7.5, "premium_frequency": "continuous"},
        {"premium_term": 0},
        {"interest_rate": 0.07},
        {"issue_age": 50.4, "premium_frequency": "monthly"},
        annuity | {"guarantee": 10, "deferral": 2},
        annuity | {"guarantee": 10, "term": 10, "annuity_timing": "arrears"},
        annuity | {"annuity_timing": "arrears", "term": 10},
        {"product": "refund"},
        {"product": "savings"},
        {"product": "surrender"},
        {"second_age": 45, "joint_type": "joint"},
        annuity | {"second_age": 45, "joint_type": "last_survivor", "guarantee": 5},
        {"product": "income"},
    ]
    basis = tetens.Basis(
        **assumptions(*ASSUMED) | {"interest": interest},
        products=products,
        models={"sickness": {"states": ["healthy", "sick", "dead"], "transitions": moves}},
        profit=profit,
    )
    return pl.DataFrame([POLICY | change for change in changes]), basis


@pytest.mark.parametrize("interest", [0.04, {"spot": [0.01, 0.02, 0.035]}], ids=["flat", "curve"])
@pytest.mark.parametrize("reserves", RESERVES, ids=str)
def test_at_equal_rates_the_npv_is_minus_the_loss(reserves, interest):
    book, basis = varied(interest, reserves=reserves, reserving={"interest": 0.02})
    found = tetens.profit(book, basis).policies
    assert_allclose(found["npv"], -found["loss_mean"], atol=1e-5)


@pytest.mark.parametrize("duration", [0.0, 3.0, 3.3, 5 - 1e-12, 7.5, 8.0])
@pytest.mark.parametrize(("reserves", "column"), [("net", "net_reserve"), ("gross", "loss_mean")])
def test_the_opening_reserve_is_the_valuation_s(reserves, column, duration):
    book, basis = varied(0.04, reserves=reserves)
    found = tetens.profit(book, basis, defaults={"duration": duration}, vectors=True)
    policies = found.policies.filter("in_force")
    assert_allclose(found.vectors.filter(year=0)["reserve"], policies[column], atol=1e-5)
    if reserves == "gross":  # nothing more emerges, and rounding must not make a yield
        assert policies["irr_count"].to_list() == [0] * policies.height
        assert found.summary["irr_count"][0] == 0


def test_a_reserving_basis_holds_its_own_valuation():
    book, held = real_book(), assumptions(0.01, 1.1, 0.01, 1.2)
    for reserves, column in (("net", "net_reserve"), ("gross", "loss_mean")):
        book = book.with_columns(premium=pl.col("sum_assured") / 30)
        found = tetens.profit(book, basis_of(reserves=reserves, reserving=held), vectors=True)
        valued = tetens.value(book, tetens.Basis(**held)).policies
        assert_allclose(found.vectors.filter(year=0)["reserve"], valued[column], atol=1e-5)


@pytest.mark.parametrize("paid_on", ["lapse", "death"])
def test_a_reserve_that_is_paid_stays_on_the_pricing_basis(paid_on):
    """So it is reserved for as the same amounts would be, were they written as a schedule."""

    def basis(leg, **profit):
        products = {"savings": {"legs": [{"on": "death"}, {"on": "survival"}, leg]}}
        return tetens.Basis(**assumptions(*ASSUMED), products=products, profit=profit)

    row, leg = POLICY | {"product": "savings"}, {"on": paid_on, "of": "reserve"}
    paid = tetens.Policy(basis(leg), **row).reserves()["net_reserve"][1:] / row["sum_assured"]
    book = pl.DataFrame([POLICY | {"duration": 2}, row | {"duration": 0}, row | {"duration": 3}])
    found, written = (
        tetens.profit(book, basis(x, reserving=assumptions(*ACTUAL)), vectors=True).vectors
        for x in (leg, {"on": paid_on, "schedule": paid.to_list()})
    )
    assert found.filter(row=2, year=0)["reserve"][0] == pytest.approx(0, abs=1e-8)
    assert_allclose(found["reserve"], written["reserve"], atol=1e-7)


def test_a_row_s_own_rate_is_reserved_at_but_not_earned():
    profit = {"experience": assumptions(*ACTUAL), "pre_contract": {"per_policy": 150}}
    basis = tetens.Basis(**assumptions(0.2, *ASSUMED[1:]), profit=profit)
    found = one(basis, POLICY | {"interest_rate": ASSUMED[0]}, gains=True)
    assert_allclose(found.vectors["signature"], slow_test("net", 0, 1, 0)[2], atol=1e-7)
    expected = slow_test("net", 0, 1, 0, ASSUMED)[2][1]
    assert found.policies["expected_profit"][0] == pytest.approx(expected)


def test_experience_may_choose_by_a_column_of_its_own():
    lapse = [{"when": {"channel": "web"}, "rates": [ACTUAL[2]]}, {"rates": [0.5]}]
    basis = basis_of(experience=assumptions(*ACTUAL) | {"lapse": lapse})
    book = pl.DataFrame([POLICY | {"channel": name} for name in ("agent", "web")])
    found = tetens.profit(book, basis, vectors=True).vectors
    assert_allclose(found.filter(row=2)["signature"], slow_test("net", 0, 1, 0)[2], atol=1e-7)
    assert found["in_force_probability"][1] < 0.5


def test_a_guarantee_is_held_for_the_dead_too():
    policy = {"product": "annuity", "issue_age": 80, "sum_assured": 1, "duration": 1}
    policy |= {"guarantee": 6, "term": 6}
    basis = tetens.Basis(
        interest=0.04, mortality="sult", profit={"experience": {"mortality": "ilt"}}
    )
    assert_allclose(one(basis, policy).vectors["signature"], 0, atol=1e-12)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("lives", [{}, {"second_age": 75, "joint_type": "joint"}], ids=["1", "2"])
def test_a_deferred_guarantee_makes_no_profit_once_begun(lives, timing):
    policy = {"product": "annuity", "issue_age": 80, "sum_assured": 1, "deferral": 2}
    policy |= {"guarantee": 5, "term": 5, "annuity_timing": timing, **lives}
    profit = {"experience": {"mortality": "ilt"}}
    found = one(tetens.Basis(interest=0.04, mortality="sult", profit=profit), policy).vectors
    assert found.height > 6
    assert found["signature"][1:3].min() > 0
    assert_allclose(found["signature"][3:], 0, atol=1e-12)


def test_yields_are_the_roots():
    rng, counts = np.random.default_rng(3), set()
    book = pl.DataFrame([POLICY | {"premium": p} for p in np.linspace(700, 1700, 15)])
    for reserves in ("none", "net", *(rng.uniform(0, 0.8, 8).tolist() for _ in range(4))):
        found = tetens.profit(book, basis_of(reserves=reserves), vectors=True)
        own = [x["signature"] for x in found.vectors.partition_by("row")]
        results = pl.concat(x["irr", "irr_count"] for x in (found.policies, found.summary))
        for signature, (irr, count) in zip(
            [*own, found.signature["signature"]], results.rows(), strict=True
        ):
            roots = np.roots(signature.to_numpy())
            rates = [r.real - 1 for r in roots if abs(r.imag) < 1e-9 and 0.05 < r.real < 99]
            assert count == len(rates)
            assert irr == (pytest.approx(rates[0], abs=1e-9) if count == 1 else None)
            counts.add(count)
    assert counts >= {0, 1, 2}


@pytest.mark.parametrize("reserves", RESERVES, ids=str)
def test_the_target_premium_gives_its_margin(reserves):
    book = pl.concat([real_book(30), varied(0.04)[0].head(9)], how="diagonal_relaxed")
    book = book.with_columns(count=2)
    basis = basis_of(reserves=reserves, discount_rate=0.1)
    found = tetens.profit(book, basis, target_margin=0.06).policies
    assert found.filter(pl.col("duration").fill_null(0) == 0)["target_premium"].null_count() == 0
    book = book.with_columns(premium=found["target_premium"] / 2)
    again = tetens.profit(book.drop_nulls("premium"), basis).policies
    assert_allclose(again["profit_margin"], 0.06, atol=1e-7)


@pytest.mark.parametrize("order", [(0, 3, 1, 2), (2, 1, 3, 0)])
@pytest.mark.parametrize("duration", [0, 3, 2.3, 7])
def test_gains_by_source(order, duration):
    names = [("interest", "mortality", "lapses", "expenses")[k] for k in order]
    policy = POLICY | {"product": "savings", "duration": duration}
    basis = basis_of(reserves="gross", gain_order=names)
    found = one(basis, policy, gains=True).policies.row(0, named=True)
    on, before = list(ASSUMED), 0.0
    assert found["expected_profit"] == pytest.approx(0, abs=1e-8)
    for k, name in zip(order, names, strict=True):
        on[k] = ACTUAL[k]
        after = slow_test("gross", duration, 1, 1, on)[2][1]
        assert found[f"gain_{name}"] == pytest.approx(after - before, abs=1e-7)
        before = after
    assert found["gain"] == pytest.approx(before, abs=1e-7)


def test_totals_are_the_rows_sums(tmp_path):
    k = pl.int_range(900)
    book = real_book(900).with_columns(
        count=k % 4,
        duration=pl.when(k % 50 == 1).then(-1).otherwise("duration"),
        issue_age=pl.when(k % 70 == 2).then(-5).otherwise("issue_age"),
        office=pl.when(k % 50 == 1).then(pl.lit("closed")).when(k > 200).then((k // 250).cast(str)),
    )
    for number, part in enumerate(book.iter_slices(300)):
        part.write_parquet(tmp_path / f"{number}.parquet")
    options = {"by": "office", "rejects": True, "gains": True, "vectors": True}
    found = tetens.profit(tmp_path, basis_of(), threads=3, **options)
    whole = tetens.profit(book, basis_of(), threads=1, **options)
    for name in ("summary", "signature", "vectors"):
        assert_frame_equal(getattr(found, name), getattr(whole, name), rel_tol=1e-9)
    assert found.rejects.height
    for name in ("npv", "pv_premiums", "expected_profit", "gain_mortality", "gain"):
        sums = [found.policies.filter(pl.col("office").eq_missing(office))[name].sum()
                for office in found.summary["office"][:-1]]  # fmt: skip
        assert_allclose(found.summary[name], [*sums, sum(sums)], atol=1e-6)
    assert found.signature["pv_signature"].sum() == pytest.approx(2 * found.summary["npv"][-1])
    nobody = found.policies.filter(count=0)
    assert nobody["npv"].abs().max() == 0
    assert nobody["irr"].null_count() == nobody["payback"].null_count() == nobody.height
    assert found.summary.filter(office="closed")["payback"][0] is None


def test_threads_change_nothing():
    book = real_book(40_000).filter(pl.col("term") < 30)
    runs = [tetens.profit(book, basis_of(), "product", threads=n) for n in (1, 3)]
    assert_frame_equal(runs[0].policies, runs[1].policies)
    assert_frame_equal(runs[0].signature, runs[1].signature, rel_tol=1e-9)


@pytest.mark.parametrize("by", [(), "product"])
def test_an_empty_book(by, tmp_path):
    book = real_book().clear()
    found = tetens.profit(book, basis_of(), by, gains=True, vectors=True, target_margin=0.1)
    assert found.summary["npv", "irr"].rows() == [(0, None)]
    assert found.policies.height == found.vectors.height == 0
    tetens.profit(book, basis_of(), by, vectors=tmp_path / "v.parquet")
    assert pl.read_parquet(tmp_path / "v.parquet").schema == found.vectors.schema


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_files_read_back(suffix, tmp_path):
    book, options = real_book(8), {"gains": True, "target_margin": 0.05}
    kept = tetens.profit(book, basis_of(), vectors=True, **options)
    paths = {n: tmp_path / f"{n}.{suffix}" for n in ("out", "summary", "signature", "vectors")}
    written = tetens.profit(book, basis_of(), **paths, **options)
    assert_frame_equal(written.policies[:, -13:], kept.policies[:, -13:])
    for name, column in (("summary", "npv"), ("signature", "signature"), ("vectors", "signature")):
        (batch,) = open_book(paths[name]).batches({column: "number"})
        assert_allclose(batch.frame[column], getattr(kept, name)[column])


@pytest.mark.parametrize(
    ("profit", "options", "message"),
    [
        ({"reserves": "statutory"}, {}, "zeroised"),
        ({"earned_rate": 0.05}, {}, "keep one"),
        ({"gain_order": ["interest"]}, {}, "needs each of"),
        ({"gain_order": ["interest"] * 4}, {}, "gain_order"),
        ({"reserves": []}, {}, "reserves"),
        ({"hurdle": 0.1}, {}, "hurdle"),
        ({"reserving": {"mortality": {"qx": [0.1]}}}, {}, r"assumptions of \[profit\]"),
        ({"reserves": "zeroised"}, {"gains": True}, "zeroised"),
        ({}, {"target_margin": 5}, "such as 0.05"),
    ],
)
def test_errors(profit, options, message):
    with pytest.raises(tetens.InputError, match=message):
        one(basis_of(**profit), **options)


@pytest.mark.parametrize("reserves", ["net", "gross"])
def test_each_state_has_its_own_reserve(reserves):
    """A yearly chain, worked by hand: a premium of 30 while well, and 100 a year while ill."""
    assumed = np.array([[0.9, 0.08, 0.02], [0.1, 0.7, 0.2], [0, 0, 1]])
    actual = np.array([[0.85, 0.14, 0.01], [0.3, 0.6, 0.1], [0, 0, 1]])

    def models(matrix):
        return {"care": {"states": ["well", "ill", "dead"], "matrix": matrix.tolist()}}

    def values(outgo):
        by_year = [np.zeros(3)]
        for _ in range(6):
            by_year.insert(0, outgo + assumed @ by_year[0] / 1.03)
        return np.array(by_year)

    basis = tetens.Basis(
        interest=0.03,
        mortality="sult",
        models=models(assumed),
        products={"care": {"model": "care", "legs": [{"on": "annuity", "in": "ill"}]}},
        profit={"reserves": reserves, "experience": {"interest": 0.05, "models": models(actual)}},
    )
    well, ill = np.eye(3)[:2]
    premium = 30 if reserves == "gross" else values(100 * ill)[0, 0] / values(well)[0, 0]
    held, chances, expected = values(100 * ill - premium * well), ill, [0.0]
    for year in range(2, 6):
        profits = (held[year] + 30 * well - 100 * ill) * 1.05 - actual @ held[year + 1]
        expected.append(chances @ profits)
        chances = chances @ actual
    policy = {"product": "care", "issue_age": 60, "term": 6, "sum_assured": 100, "premium": 30}
    found = one(basis, policy | {"duration": 2, "state": "ill"})
    assert_allclose(found.vectors["signature"], expected, atol=1e-9)


def test_a_last_survivor_s_profit_is_that_of_its_parts():
    """Whatever the experience, it is two single annuities less the joint one."""
    basis = tetens.Basis(
        interest=0.03, mortality="sult", profit={"experience": {"mortality": "ilt"}}
    )
    row = {"product": "annuity", "issue_age": 70, "sum_assured": 100, "term": 15, "duration": 2.4}
    row |= {"premium": 0, "annuity_frequency": "monthly"}
    last, joint, first, second = (
        one(basis, row | own).vectors["signature"]
        for own in (
            {"second_age": 64, "joint_type": "last_survivor"},
            {"second_age": 64, "joint_type": "joint"},
            {},
            {"issue_age": 64},
        )
    )
    assert last[1:-1].min() > 0
    assert_allclose(last, first + second - joint, atol=1e-9)


@pytest.mark.parametrize(
    ("reserves", "premium", "said"),
    [
        ("net", 1250, "%"),
        ("fpt", 1250, "fpt"),
        ("net", 9000, "%"),
        ("none", 1, "no IRR"),
        ("none", 1250, "several IRRs"),
    ],
)
def test_the_command(reserves, premium, said, tmp_path, capsys):
    book, basis = tmp_path / "book.csv", tmp_path / "basis.toml"
    pl.DataFrame([POLICY | {"premium": premium}]).write_csv(book)
    basis.write_text(
        'interest = { rate = 0.04 }\nmortality = { table = "sult" }\n[profit]\n'
        f'reserves = "{reserves}"\npre_contract = {{ per_policy = 500 }}\n'
    )
    words = ["profit", str(book), "--basis", str(basis), "--by", "product", "--gains"]
    assert main([*words, "--target-margin", "0.05", "--out", str(tmp_path / "out.csv")]) == 0
    text = capsys.readouterr().out
    assert said in " ".join(text.split())
    assert max(map(len, text.splitlines())) <= 80


def test_the_profit_vector_is_for_a_policy_in_force_at_the_start_of_each_year():
    _, deaths, lapse, _ = ACTUAL
    staying = np.cumprod((1 - deaths * Q[50:57]) * (1 - lapse))
    expected = slow_test("net", 0, 1, 0)[2] / np.append([1, 1], staying)
    assert_allclose(one(basis_of(reserves="net")).vectors["profit"], expected, atol=1e-7)

"""The movement of a reserve, against the slow reference and by identities."""

import datetime
import math
import tomllib
from pathlib import Path

import polars as pl
import pytest

import reference
import tetens
from tetens.io.books import limits

STEPS = ["opening", "ageing", "exits", "changes", "new_business"]
STEPS += ["mortality", "lapse", "expenses", "interest", "other", "closing"]
MEASURES = ("loss_mean", "net_reserve")
START, END = "2026-12-31", "2027-03-31"
COSTS = {"renewal": {"per_policy": 20, "of_premium": 0.05}, "claim": {"per_policy": 50}}
OLD = {"interest": 0.04, "mortality": "sult", "expenses": COSTS, "lapse": {"rates": [0.05]}}
NEW = {
    "mortality": "ilt",
    "lapse": {"rates": [0.08, 0.02]},
    "expenses": {"renewal": {"per_policy": 35}},
    "interest": 0.03,
}
USUAL = {"issue_age": 50.0, "sum_assured": 1e4, "premium": 300.0, "term": 20.0, "fund": "a"}


def policy(name, product, duration, **cells):
    return {"policy_id": name, "product": product, "duration": duration, **USUAL, **cells}


OPENING = [
    policy("stays", "endowment", 3.0),
    policy("grows", "term", 7.5, premium_frequency="monthly", count=3),
    policy("dies", "whole_life", 11.9, fund="b"),
    policy("matures", "endowment", 19.9, fund="b"),
    policy("moves", "annuity", 2.0, premium=0.0, sum_assured=900.0),
]


def older(row, years=0.25, **cells):
    return row | {"duration": row["duration"] + years, **cells}


CLOSING = [
    policy("joins", "term", 0.1, fund="c"),
    older(OPENING[4], fund="b"),
    older(OPENING[0]),
    older(OPENING[1], sum_assured=2e4),
]


def book(rows):
    return rows if isinstance(rows, pl.DataFrame) else pl.DataFrame(rows, infer_schema_length=None)


def move(opening, closing, old=OLD, new=None, dates=(START, END), **options):
    bases = (
        tetens.Basis(**x, valuation_date=d) for x, d in zip((old, new or old), dates, strict=True)
    )
    return tetens.movement(book(opening), book(closing), *bases, **options)


def steps(result, measure="loss_mean", **group):
    rows = result.summary.filter(**group) if group else result.summary.tail(len(STEPS))
    return dict(rows.select("step", measure).iter_rows())


def slow(rows, basis, measure="loss_mean"):
    return math.fsum(reference.value(row, basis)[measure] for row in rows)


def near(x):
    return pytest.approx(x, rel=1e-9, abs=1e-6)


def assert_only(result, *moving):
    for measure in MEASURES:
        for step in set(STEPS[1:-1]) - set(moving):
            assert steps(result, measure)[step] == near(0), (measure, step)


@pytest.mark.parametrize("measure", MEASURES)
def test_each_step_is_as_defined(measure):
    aged = [older(row) for row in OPENING]
    expected = {
        "opening": slow(OPENING, OLD, measure),
        "ageing": slow(aged, OLD, measure) - slow(OPENING, OLD, measure),
        "exits": -slow(aged[2:4], OLD, measure),
        "changes": slow(CLOSING[3:], OLD, measure) - slow(aged[1:2], OLD, measure),
        "new_business": slow(CLOSING[:1], OLD, measure),
    }
    basis = OLD
    for part, assumption in NEW.items():
        before, basis = basis, basis | {part: assumption}
        expected[part] = slow(CLOSING, basis, measure) - slow(CLOSING, before, measure)
    expected |= {"other": 0, "closing": slow(CLOSING, NEW, measure)}
    got = steps(move(OPENING, CLOSING, OLD, NEW), measure)
    assert list(got) == STEPS
    assert got == near(expected)


def test_groups_add_up_and_a_policy_leaves_one_to_join_another():
    result = move(OPENING, CLOSING, OLD, NEW, by="fund")
    assert result.summary.columns == ["fund", "step", *MEASURES]
    assert result.summary["fund"].unique(maintain_order=True).to_list() == ["a", "b", "c", None]
    for measure in MEASURES:
        for fund in "abc":
            *before, closing = steps(result, measure, fund=fund).values()
            assert sum(before) == near(closing)
            assert closing == near(slow([r for r in CLOSING if r["fund"] == fund], NEW, measure))
        assert steps(result, measure) == near(steps(move(OPENING, CLOSING, OLD, NEW), measure))
    moved, grown = slow(CLOSING[1:2], OLD), steps(result)["changes"]
    assert steps(result, fund="b")["changes"] == near(moved)
    assert steps(result, fund="a")["changes"] == near(grown - moved)


def test_the_policies_add_up_to_the_summary():
    result = move(OPENING, CLOSING, OLD, NEW, by="fund")
    assert result.policies[:, :4].rows() == [
        ("joins", "c", None, 1),
        ("moves", "a", 5, 2),
        ("moves", "b", 5, 2),
        ("stays", "a", 1, 3),
        ("grows", "a", 2, 4),
        ("dies", "b", 3, None),
        ("matures", "b", 4, None),
    ]
    for measure in MEASURES:
        table = result.policies.select("fund", **{step: f"{measure}_{step}" for step in STEPS})
        assert table[STEPS[:-1]].sum_horizontal().to_list() == near(table["closing"].to_list())
        for fund in "abc":
            sums = table.filter(fund=fund)[STEPS].sum().row(0, named=True)
            assert sums == near(steps(result, measure, fund=fund))


CURVE = {"interest": {"spot": [0.01, 0.03, 0.035, 0.02]}}
IMPROVING = {"table": "sult", "fractional": "udd", "improvement": {"rate": 0.02, "base_year": 2015}}


def test_the_same_book_and_basis_give_no_steps():
    basis = OLD | CURVE | {"mortality": IMPROVING}
    result = move(OPENING, OPENING[::-1], basis, dates=(START, START), by="fund")
    between = result.summary.filter(~pl.col("step").is_in(["opening", "closing"]))
    assert between.select(MEASURES).to_numpy().tolist() == [[0, 0]] * 27
    assert steps(result)["opening"] == near(
        slow(OPENING, basis | {"valuation_date": datetime.date(2026, 12, 31)})
    )


def test_a_book_that_only_grew_older_has_only_ageing():
    rows = [
        *OPENING,
        policy("couple", "whole_life", 4.0, joint_type="last_survivor", second_age=47),
        policy(
            "widow", "annuity", 4.0, joint_type="last_survivor", second_age=47, state="first_only"
        ),
        policy("later", "term", -0.1),
        policy("priced", "endowment", 5.0, premium=None),
    ]
    basis = OLD | {"mortality": IMPROVING}
    result = move(rows, [older(row) for row in rows], basis)
    assert_only(result, "ageing")
    closing = tetens.value(book(map(older, rows)), tetens.Basis(**basis, valuation_date=END))
    assert steps(result)["closing"] == near(closing.summary["loss_mean"][0])


@pytest.mark.parametrize("end", [END, "2027-06-30", "2027-02-14"])
def test_dates_age_as_the_closing_extract_reads_them(end):
    days = [datetime.date(2019, 1, 1) + datetime.timedelta(11 * k) for k in range(40)]
    rows = pl.DataFrame({"policy_id": range(40), "issue_date": days}).with_columns(
        birth_date=datetime.date(1970, 5, 17), product=pl.lit("endowment"), term=8, sum_assured=1e4
    )
    basis = OLD | {"age_basis": "nearest_birthday", "mortality": IMPROVING}
    result = move(rows, rows, basis, dates=(START, end))
    assert steps(result)["ageing"] < -1000  # some have matured
    assert_only(result, "ageing")


def test_months_and_defaults_age_too():
    row = {"policy_id": 1, "product": "endowment", **USUAL}
    for before, after, defaults in (
        ({"duration_months": 30}, {"duration_months": 33}, {}),
        ({}, {"duration": 0.25}, {}),
        ({"duration": None}, {"duration": 2.25}, {"duration": 2}),
        ({}, {"duration": 2.25}, {"duration_months": 24}),
    ):
        assert_only(move([row | before], [row | after], defaults=defaults), "ageing")


@pytest.mark.parametrize(
    ("dates", "months"),
    [
        (("2027-02-28", "2027-05-31"), 3),
        (("2026-11-30", "2027-02-28"), 3),
        (("2027-01-15", "2028-01-15"), 12),
        (("2027-02-28", "2027-04-12"), 1 + 15 / 31),
    ],
)
def test_the_period_is_counted_in_months(dates, months):
    result = move(OPENING, [older(row, months / 12) for row in OPENING], dates=dates)
    assert result.record["period"]["months"] == pytest.approx(months, rel=1e-12)
    assert_only(result, "ageing")


IMMORTAL = {"mortality": {"law": "constant_force", "mu": 0}}
FORWARDS = [0.01, 0.05, 0.02, 0.04]


def accumulation(years):
    """Of 1 over the first years of the curve, whose last rate runs on."""
    rates = enumerate([*FORWARDS, *FORWARDS[-1:] * 40])
    return math.prod((1 + rate) ** min(max(years - k, 0), 1) for k, rate in rates)


@pytest.mark.parametrize(
    ("end", "years"),
    [
        (END, 0.25),
        ("2027-12-31", 1),
        ("2029-05-31", 29 / 12),
        ("2036-12-31", 10),
        ("2027-02-14", 1.5 / 12),
    ],
)
def test_a_curve_rolls_along_its_forward_rates(end, years):
    basis = IMMORTAL | {"interest": {"forward": FORWARDS}}
    # Each matures at a whole month from the closing date.
    terms = [2 + years + months / 12 for months in (1, 9, 10, 11, 30, 200)]
    rows = [policy(str(x), "pure_endowment", 2.0, term=x, premium=0.0) for x in terms]
    result = move(rows, [older(row, years) for row in rows], basis, dates=(START, end))
    got, opening = steps(result), sum(1e4 / accumulation(x - 2) for x in terms)
    assert got["opening"] == near(opening)
    assert got["ageing"] == near(opening * (accumulation(years) - 1))
    assert got["interest"] == near(got["closing"] - opening * accumulation(years))
    assert_only(result, "ageing", "interest")


def test_ageing_is_the_projected_reserve_where_no_one_can_exit():
    basis = IMMORTAL | {"interest": {"forward": FORWARDS}, "expenses": COSTS}
    rows = [row | {"premium_frequency": "monthly"} for row in OPENING if row["policy_id"] != "dies"]
    got = steps(move(rows, rows[:1], basis))
    flows = tetens.value(
        book(rows), tetens.Basis(**basis), cashflows=True, cashflow_period="month"
    ).cashflows
    later = flows["pv_net_outgo"][3:].sum() * accumulation(0.25)
    assert got["opening"] + got["ageing"] == near(later)
    assert got["opening"] + got["ageing"] == near(flows["reserve"][2])


def test_rolling_a_curve_does_not_reprice():
    rows = [policy("new", "endowment", 0.5, premium=None, term=3.0)]
    basis = IMMORTAL | {"interest": {"forward": FORWARDS}}
    got = steps(move(rows, rows, basis), "net_reserve")
    premium = 1e4 / accumulation(3) / sum(1 / accumulation(k) for k in range(3))
    owed = 1e4 / accumulation(2.5) - premium * (1 / accumulation(0.5) + 1 / accumulation(1.5))
    assert got["opening"] + got["ageing"] == near(owed * accumulation(0.25))


def test_products_and_stated_pricing_are_other():
    rows = [policy("1", "plan", 3.0, premium=None)]
    old, new = (
        OLD
        | {
            "products": {"plan": {"legs": [{"on": "death", "amount": x}]}},
            "pricing": {"interest": i},
        }
        for x, i in ((1, 0.03), (2, 0.02))
    )
    closing = [older(rows[0])]
    result = move(rows, closing, old, new)
    assert_only(result, "ageing", "other")
    assert steps(result)["other"] == near(slow(closing, new) - slow(closing, old))


def test_a_new_product_is_new_business_on_the_held_basis():
    products = {"products": {"double": {"legs": [{"on": "death", "amount": 2}]}}}
    joins = policy("joins", "double", 0.1)
    result = move(OPENING[:1], [older(OPENING[0]), joins], OLD, NEW | products)
    assert steps(result)["new_business"] == near(slow([joins], OLD | products))
    assert not [text for text in result.warnings if "cannot be valued" in text]


def test_a_row_that_the_opening_basis_has_no_table_for_waits_for_one():
    old = OLD | {"mortality": [{"when": {"fund": "a"}, "table": "sult"}]}
    result = move(OPENING[:1], [older(OPENING[0]), CLOSING[0]], old, NEW)
    assert steps(result)["new_business"] == near(slow(CLOSING[:1], OLD | {"mortality": "ilt"}))
    assert result.policies["loss_mean_mortality"][1] == 0
    [said] = [text for text in result.warnings if "opening basis" in text]
    assert "1 row" in said and "row 2" in said and "joins" in said


def test_a_life_that_ages_past_its_table_is_said():
    basis = {"interest": 0.04, "mortality": {"qx": [0.5, 1], "first_age": 50}}
    rows = [policy("last", "whole_life", 1.9), policy("young", "whole_life", 0.5)]
    result = move(rows, [older(rows[1])], basis)
    last = result.policies.row(1, named=True)
    assert last["loss_mean_ageing"] == -last["loss_mean_opening"] < 0
    assert any("once older" in text and "last" in text for text in result.warnings)


def test_only_the_valuations_that_differ_are_made(monkeypatch):
    from tetens.analysis.movement import steps as module

    calls, value_batch = [], module.value_batch
    monkeypatch.setattr(module, "value_batch", lambda *x: calls.append(1) or value_batch(*x))
    for new, more in ((OLD, 0), (OLD | {"interest": 0.03}, 1), (NEW, 4)):
        calls.clear()
        move(OPENING, CLOSING, OLD, new)
        assert len(calls) == 1 + more  # beside the opening and the closing valuations


@pytest.mark.parametrize("shuffled", [False, True])
def test_many_batches_agree_with_one(monkeypatch, tmp_path, shuffled):
    rows = pl.select(policy_id=pl.int_range(1000, 1300)).with_columns(
        product=pl.lit("endowment"), term=20, issue_age=30 + pl.col("policy_id") % 31,
        sum_assured=1e4, duration=pl.col("policy_id") % 17, premium=400,
        fund=(pl.col("policy_id") // 70).cast(pl.String),
    )  # fmt: skip
    opening = rows[:250]
    closing = rows[40:].with_columns(
        pl.col("duration") + 0.25, pl.col("fund").shift(9, fill_value="x")
    )
    whole = move(opening, closing, OLD, NEW, by="fund")
    paths = tmp_path / "a.parquet", tmp_path / "b.parquet"
    for frame, path in zip((opening, closing), paths, strict=True):
        frame.sample(fraction=1, shuffle=shuffled, seed=1).write_parquet(path, row_group_size=32)
    monkeypatch.setattr(limits, "BATCH_ROWS", 32)
    bases = tetens.Basis(**OLD, valuation_date=START), tetens.Basis(**NEW, valuation_date=END)
    seen = []
    parts = tetens.movement(
        *paths, *bases, by="fund", out=tmp_path / "out.parquet", progress=lambda *x: seen.append(x)
    )
    assert len(seen) > 10 and seen[-1] == (510, 1.0)
    assert parts.summary["fund"].equals(whole.summary["fund"])
    assert parts.summary["loss_mean"].to_list() == near(whole.summary["loss_mean"].to_list())
    one, many = (x.policies.sort("policy_id", "fund") for x in (whole, parts))
    assert many.schema == one.schema and many[:, :2].equals(one[:, :2])
    assert many[:, 4:].to_numpy() == near(one[:, 4:].to_numpy())


def test_ids_that_share_a_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(pl.Series, "hash", lambda self: self.str.len_bytes().cast(pl.UInt64))
    assert move(OPENING, CLOSING).policies["opening_row"].to_list() == [None, 5, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("before", "after"),
    [([101, 7], ["00101", " 7"]), ([101.0, 7.0], [101, 7]), (["A ", "b"], ["A", "b"])],
)
def test_ids_match_however_they_are_stored(before, after):
    opening, closing = (
        [older(OPENING[0], years, policy_id=x) for x in ids]
        for ids, years in ((before, 0), (after, 0.25))
    )
    assert_only(move(opening, closing), "ageing")


def test_spellings_of_a_product_are_one_group():
    result = move(OPENING[:1], [older(OPENING[0], product="ENDW")], by="product")
    assert result.policies["product"].to_list() == ["endowment"]
    assert steps(result, product="endowment")["changes"] == near(0)


@pytest.mark.parametrize("by", [(), "fund"])
def test_an_empty_book(by):
    full, empty = book(OPENING), book(OPENING).clear()
    assert_only(move(full, empty, by=by), "ageing", "exits")
    assert steps(move(empty, full, by=by))["new_business"] == near(slow(OPENING, OLD))
    assert not any(steps(move(empty, empty, by=by)).values())


def test_a_stream_is_taken():
    bases = tetens.Basis(**OLD, valuation_date=START), tetens.Basis(**NEW, valuation_date=END)
    streams = (book(rows).to_arrow().to_reader(2) for rows in (OPENING, CLOSING))
    assert steps(tetens.movement(*streams, *bases)) == near(steps(move(OPENING, CLOSING, OLD, NEW)))


def test_books_with_no_id_in_common_are_doubted():
    assert any("no policy_id is in both" in x for x in move(OPENING, CLOSING[:1]).warnings)


def test_every_curve_rolls():
    curves = [{"when": {"fund": "b"}, "rate": 0.07}, {"forward": FORWARDS}]
    rows = [policy(x, "pure_endowment", 2.0, term=5.0, premium=0.0, fund=x) for x in "ab"]
    result = move(rows, rows, IMMORTAL | {"interest": curves}, by="fund")
    assert steps(result, fund="a")["ageing"] == near(1e4 / accumulation(3) * (1.01**0.25 - 1))
    assert steps(result, fund="b")["ageing"] == near(1e4 / 1.07**3 * (1.07**0.25 - 1))


def test_a_row_that_no_longer_fits_where_is_an_exit():
    opening = [OPENING[2] | {"status": "gone", "policy_id": None, "issue_age": -1.0}]
    opening += [row | {"status": "active"} for row in OPENING]
    closing = [older(row, status="gone") for row in OPENING]  # these ids come twice
    closing += [row | {"status": "active"} for row in CLOSING]
    result = move(opening, closing, OLD, NEW, by="fund", where={"status": "active"})
    plain = move(OPENING, CLOSING, OLD, NEW, by="fund")
    assert result.summary["loss_mean"].to_list() == near(plain.summary["loss_mean"].to_list())
    assert result.policies["opening_row"].equals(plain.policies["opening_row"] + 1)
    assert result.policies["closing_row"].equals(plain.policies["closing_row"] + 5)
    assert result.record["rows"] == plain.record["rows"]


def test_future_business_is_in_every_step():
    rows = [policy("soon", "term", -0.1), policy("later", "endowment", -1.0)]
    closing = [older(row) for row in rows]
    result = move(rows, closing, OLD, OLD | {"interest": 0.03}, future_business=True)
    assert_only(result, "ageing", "interest")
    got, at_issue = steps(result), slow([rows[1] | {"duration": 0.0}], OLD)
    assert got["opening"] + got["ageing"] == near(slow(closing[:1], OLD) + at_issue / 1.04**0.75)


def test_one_basis_serves_with_another_closing_date():
    basis = tetens.Basis(**OLD, valuation_date=START)
    result = tetens.movement(book(OPENING), book(CLOSING), basis, basis, valuation_date=END)
    assert result.summary.equals(move(OPENING, CLOSING).summary)


def test_making_a_policy_paid_up_is_a_change():
    closing = [older(OPENING[0], paid_up="yes")]
    got = steps(move(OPENING[:1], closing))
    assert got["changes"] == near(slow(closing, OLD) - slow([older(OPENING[0])], OLD))
    assert got["changes"] > 1000


def test_models_and_decrements_age_in_their_states(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "data")
    basis = tomllib.loads(Path("health_basis.toml").read_text(encoding="utf-8"))
    basis.pop("valuation_date", None)
    rows = pl.read_csv("health_policies.csv")
    result = move(rows, rows.with_columns(pl.col("duration") + 0.25), basis)
    assert_only(result, "ageing")
    in_force = result.policies.filter(pl.col("loss_mean_opening") != 0)
    assert in_force.height >= 8 and (in_force["loss_mean_ageing"] != 0).all()


def test_expected_inflation_is_in_the_expenses_step():
    def costing(amount):
        renewal = {"per_policy": amount, "inflation": 0.1}
        return IMMORTAL | {"interest": 0.04, "expenses": {"renewal": renewal}}

    got = steps(
        move(OPENING[:1], [older(OPENING[0], 1)], costing(20), costing(22), (START, "2027-12-31"))
    )
    assert got["expenses"] == near(sum(2 * (1.1 / 1.04) ** k for k in range(16)))
    assert got["closing"] == near((got["opening"] + 300 - 20) * 1.04)

"""One policy with lapses, a second life, decrements or a model. Figures are textbook answers."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import tetens
from tetens import Basis, InputError, Policy

COSTS = {"renewal": {"per_policy": 20, "of_premium": 0.05, "inflation": 0.03}}
CURVE = {"spot": [0.01, 0.02, 0.035, 0.04, 0.042]}
LAPSE = {"rates": [0.2, 0.1, 0.05]}
ENDOWMENT = {"product": "endowment", "issue_age": 60, "term": 8, "sum_assured": 1000}
ILT = -np.expm1(-0.0007 - 5e-5 * 10 ** (0.04 * np.arange(131)) * (10**0.04 - 1) / np.log(10**0.04))


def couple(first, second, ages, joint, interest=0.06, ties=None, **columns):
    tables = [{"when": {"sex": "M"}, **first}, {"when": {"sex": "F"}, **second}]
    basis = Basis(interest=interest, mortality=tables, two_lives=ties)
    lives = {"sex": "M", "second_sex": "F", "issue_age": ages[0], "second_age": ages[1]}
    return Policy(basis, joint_type=joint, **lives, **{"sum_assured": 1} | columns)


def on_ilt(ages, joint, **columns):
    return couple({"qx": ILT.tolist()}, {"qx": ILT.tolist()}, ages, joint, **columns)


def force(mu):
    return {"law": "constant_force", "mu": mu}


def chain(states, matrices, **columns):
    basis = Basis(
        interest=0.05,
        mortality="sult",
        models={"m": {"states": states, "matrices": matrices}},
        products={"p": {"model": "m", "legs": [{"on": "annuity", "in": states[1]}]}},
    )
    return Policy(basis, product="p", issue_age=40, term=10, sum_assured=1, **columns)


def agrees(found, published):
    assert_allclose(found, published, rtol=1e-9)


def test_first_death_within_part_of_a_year():
    policy = couple({"qx": [0.05]}, {"qx": [0.1]}, (0, 0), "joint", product="term", term=1)
    agrees(1 - policy.transition_probabilities(0.75)["both_alive"], 0.1096875)


def test_mean_time_to_the_first_death():
    laws = [{"law": "de_moivre", "omega": 110, "alpha": alpha} for alpha in (2, 1)]
    policy = couple(*laws, (20, 25), "joint", 0, product="annuity", annuity_frequency="continuous")
    agrees(policy.epv_benefits, 22.05889918)


def test_force_of_the_second_death():
    policy = on_ilt((50, 50), "last_survivor", product="whole_life")
    # The chance is quadratic within a year, so a central difference is exact.
    before, now, after = policy.transition_probabilities([10.25, 10.5, 10.75])["dead"]
    agrees((after - before) / 0.5 / (1 - now), 0.002323450179)


def test_dying_second_from_fractional_ages():
    tables = ({"qx": [0.0] * 30 + [0.4]}, {"qx": [0.0] * 40 + [0.6]})
    policy = couple(*tables, (30.5, 40.5), "first_after_second", 0, product="term", term=0.25)
    agrees(policy.epv_benefits, 0.01339285714)


def test_joint_insurance_and_annuity():
    cover = on_ilt((60, 70), "joint", product="whole_life", claim_timing="immediate")
    agrees(cover.epv_benefits, 0.5894134146)
    annuity = on_ilt((30, 40), "joint", product="annuity", term=10, annuity_timing="arrears")
    agrees(annuity.epv_benefits, 7.168676723)


def test_a_premium_that_steps_down():
    policy = on_ilt((30, 40), "last_survivor", product="whole_life", survivor_premium=0.75)
    agrees(1000 * policy.net_premium, 4.274340349)


def test_an_annuity_by_who_is_alive():
    shares = {"reversion": 0.5, "second_reversion": 2 / 3}
    agrees(on_ilt((50, 60), "last_survivor", product="annuity", **shares).epv_benefits, 12.71816416)


def test_a_continuous_reversion():
    paid = {"product": "annuity", "annuity_frequency": "continuous", "sum_assured": 100}
    policy = couple(force(0.05), force(0.03), (60, 50), "reversionary", np.expm1(0.04), **paid)
    agrees(policy.epv_benefits, 595.2380952)


def test_a_common_shock():
    paid = {"product": "whole_life", "claim_timing": "immediate", "sum_assured": [2000, 1000]}
    how = (["joint", "last_survivor"], np.expm1(0.04), {"common_shock": 0.02})
    agrees(couple(force(0.02), force(0.03), (40, 40), *how, **paid).epv_benefits.sum(), 1691.919192)


def test_exit_by_one_of_two_laws():
    basis = Basis(
        interest=0.05,
        mortality={"law": "de_moivre", "omega": 50, "alpha": 2},
        decrements={"other": {"force": 0.02}},
        products={"p": {"legs": [{"on": "death"}], "decrements": ["other"]}},
    )
    policy = Policy(basis, product="p", issue_age=0, term=10, sum_assured=1)
    agrees(policy.transition_probabilities(10)["dead"], 0.3274923012)


def test_the_number_of_deaths_in_a_chain():
    matrix = [[0.7, 0.2, 0.1], [0.1, 0.65, 0.25], [0, 0, 1]]
    dead = chain(["healthy", "disabled", "dead"], [matrix]).transition_probabilities(2)["dead"]
    agrees(100 * dead * (1 - dead), 17.16)


def test_ever_reaching_a_state():
    tops = [
        [[0.85, 0.15, 0], [0, 0.7, 0.3]],
        [[0.9, 0.1, 0], [0.1, 0.7, 0.2]],
        [[0.95, 0.05, 0], [0.2, 0.7, 0.1]],
        [[0.95, 0.05, 0], [0.5, 0.5, 0]],
    ]
    policy = chain(["a", "b", "c"], [[*top, [0, 0, 1]] for top in tops], state="b")
    agrees(policy.transition_probabilities(50)["c"], 0.489)


def test_lapses_leave_the_policies_in_force():
    basis = Basis(interest=CURVE, mortality="sult", lapse=LAPSE, expenses=COSTS)
    policy = Policy(basis, duration=0.5, **ENDOWMENT)
    reserves, flows = policy.reserves(), policy.cashflows()
    alive = tetens.Life(60.5, basis).survival_probability(reserves["time"].to_numpy() - 0.5)
    in_force = alive * np.cumprod([1, 0.8, 0.9, *[0.95] * 5, 1])
    agrees(reserves["survival_probability"], in_force)
    agrees(flows["survival_probability"], in_force)
    agrees(policy.transition_probabilities()["alive"], in_force)
    agrees(reserves["variance_part"].sum(), policy.loss_variance)
    agrees(flows["pv_net_outgo"].sum(), policy.loss_mean)
    assert tetens.life_table(basis).equals(
        tetens.life_table(Basis(interest=CURVE, mortality="sult"))
    )


def test_the_loss_with_lapses():
    basis = Basis(interest=0, mortality={"qx": [0.1] * 5}, lapse={"rates": [0.2]})
    policy = Policy(basis, product="term", issue_age=0, term=2, sum_assured=100, premium=10)
    table = policy.loss_distribution()
    agrees(table["loss"], [-20, -10, 80, 90])
    agrees(table["mass"], [0.648, 0.18, 0.072, 0.1])
    agrees([policy.loss_probability(), policy.loss_percentile(0.7)], [0.172, -10])
    agrees([policy.loss_at(1.5), policy.percentile_premium(0.85)], [80, 50])


@pytest.mark.parametrize(("interest", "duration"), [(0.04, 2.25), (CURVE, 2), (CURVE, 1.5)])
def test_a_survivor_is_valued_as_one_life(interest, duration):
    basis = Basis(interest=interest, mortality="sult", expenses=COSTS)
    row = ENDOWMENT | {"duration": duration, "premium": 110, "premium_frequency": 4, "count": 3}
    policy = Policy(basis, second_age=50, joint_type="last_survivor", **row)
    reserves = policy.reserves()
    survivor = reserves.filter(state="first_only")
    alone = Policy(basis, **row).reserves(survivor["time"])
    for name in ("epv_benefits", "epv_expenses", "loss_mean", "loss_variance", "period_variance"):
        agrees(survivor[name], alone[name])
    agrees(reserves["variance_part"].sum(), policy.loss_variance)
    agrees(reserves["net_reserve"][0], policy.net_reserve)
    agrees(policy.cashflows()["pv_net_outgo"].sum(), policy.loss_mean)


def test_one_life_and_two_for_life():
    lives = {"second_age": [None, 40], "joint_type": ["single", "last_survivor"]}
    policy = Policy(product="whole_life", issue_age=70, sum_assured=1, premium=0, **lives)
    parts = policy.reserves().group_by("policy", maintain_order=True).agg(pl.sum("variance_part"))
    agrees(parts["variance_part"], policy.loss_variance)
    agrees(policy.cashflows().filter(policy=1)["benefits"].sum(), 1)
    agrees(policy.transition_probabilities().drop("policy", "time").sum_horizontal(), 1)


def test_refusals():
    basis = Basis(interest=CURVE, mortality="sult")
    policy = Policy(basis, second_age=50, joint_type="joint", **ENDOWMENT)
    with pytest.raises(InputError, match="has states"):
        policy.loss_distribution()
    with pytest.raises(InputError, match="after the end"):
        policy.reserves(99)
    assert policy.reserves(1.5)["time"].to_list() == [1.5]
    ended = Policy(state="dead", **ENDOWMENT)
    assert (ended.in_force, ended.reserves().height, ended.cashflows().height) == (False, 0, 0)


def test_modified_reserves_start_from_the_state_at_issue():
    row = ENDOWMENT | {"second_age": 50, "joint_type": "last_survivor"}
    basis = Basis(interest=0.05, mortality="sult")
    book = pl.DataFrame([row | {"duration": 3, "state": "first_only", "premium": 100}])
    found = tetens.value(book, basis, zillmer=0.03, extra="fpt_reserve").policies
    unpaid = found["premium_annuity"] / Policy(basis, **row).premium_annuity
    agrees(found["zillmer_reserve"], found["net_reserve"] - 30 * unpaid)
    beta = Policy(basis, **row | {"issue_age": 61, "second_age": 51, "term": 7}).net_premium
    agrees(found["fpt_reserve"], found["epv_benefits"] - beta * found["premium_annuity"])


def test_a_paid_up_policy_no_longer_lapses():
    row = ENDOWMENT | {"duration": 3, "premium": 100}
    basis = Basis(interest=0.05, mortality="sult", lapse=LAPSE)
    found = tetens.value(pl.DataFrame([row]), basis, extra="paid_up_sum_assured").policies
    agrees(found["paid_up_sum_assured"], 1000 * found["net_reserve"] / Policy(**row).epv_benefits)

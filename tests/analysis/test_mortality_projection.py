"""Fitting and projecting mortality, and its paths as scenarios."""

import json
import os
import re
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from scipy.special import expit, kl_div, logit

import tetens
from tetens.basis.projection import read_trend
from tetens.cli import main

AGES, YEARS = np.arange(60, 90), np.arange(2001, 2021)
WALK = np.random.default_rng(1).normal(size=(2, len(YEARS))).cumsum(axis=1)
K = -0.6 * (YEARS - 2001) + 0.8 * WALK[0]
TRUE = {
    "lee_carter": {
        "a": -4.6 + 0.1 * (AGES - 60),
        "b": np.linspace(1.5, 0.5, 30) / 30,
        "k": K - K.mean(),
    },
    "cbd": {"k1": -3 + K / 30, "k2": 0.1 + 0.001 * WALK[1]},
}
MODELS = pytest.mark.parametrize("model", list(TRUE))
ANNUITY = {"product": "annuity", "sum_assured": 1, "premium": 0}
DATE = {"interest": 0.04, "valuation_date": "2025-01-01"}


def eta(p):
    if "k" in p:
        return p["a"][:, None] + np.outer(p["b"], p["k"])
    return p["k1"] + np.outer(AGES - AGES.mean(), p["k2"])


def long(deaths, exposure):
    age, year = (x.ravel() for x in np.meshgrid(AGES, YEARS, indexing="ij"))
    cells = {"deaths": deaths.ravel(), "exposure": exposure.ravel()}
    return pl.DataFrame({"year": year, "age": age} | cells)


def simulated(model="lee_carter"):
    deaths = np.random.default_rng(2).binomial(100_000, expit(eta(TRUE[model])))
    return long(deaths, 100_000 - deaths / 2)


@cache
def fitted(model="lee_carter"):
    return tetens.project_mortality(simulated(model), model=model)


def cohort(rates, age):
    """The rates to age 119 of a life of this age at the start of 2025."""
    ours = (pl.col("age") >= age) & (pl.col("year") - pl.col("age") == 2025 - age)
    return rates.filter(ours).sort("age")["qx"].to_numpy()


def annuity(q):
    """The mean and variance of a life annuity in advance at 4%."""
    alive = np.cumprod([1, *(1 - q)])
    dying, paid = alive * [*q, 1], np.cumsum(1.04 ** -np.arange(len(alive)))
    return dying @ paid, dying @ paid**2 - (dying @ paid) ** 2


@MODELS
@pytest.mark.parametrize("link", ["logit", "log"])
def test_expected_deaths_give_the_parameters_back(model, link):
    deaths = 1e5 * (expit if link == "logit" else np.exp)(eta(TRUE[model]))
    data = long(deaths, 1e5 - deaths / 2 * (link == "logit"))
    fit = tetens.project_mortality(data, model=model, link=link, trim_cohorts=3)
    assert (fit.cells, fit.parameter_count) == (588, 40 if model == "cbd" else 78)
    for name, values in TRUE[model].items():
        assert fit.parameters[name] == pytest.approx(values, abs=1e-8)


@MODELS
def test_the_likelihood_is_scipys_at_its_maximum(model):
    fit, deaths = fitted(model), simulated(model)["deaths"].to_numpy().reshape(30, 20)

    def log_likelihood(p):
        return stats.binom.logpmf(deaths, 100_000, expit(eta(p))).sum()

    best, count, random = (
        log_likelihood(fit.parameters),
        fit.parameter_count,
        np.random.default_rng(0),
    )
    assert fit.aic == pytest.approx(2 * count - 2 * best, abs=1e-5)
    assert fit.bic == pytest.approx(np.log(600) * count - 2 * best, abs=1e-5)
    assert 0.001 < stats.chi2.cdf(2 * (best - log_likelihood(TRUE[model])), count) < 0.999
    for _ in range(20):
        near = {k: x + random.normal(0, 1e-5, len(x)) for k, x in fit.parameters.items()}
        assert log_likelihood(near) < best


@MODELS
def test_few_deaths_are_warned_of(model):
    deaths = np.random.default_rng(3).binomial(500, expit(eta(TRUE[model])))
    (said,) = tetens.project_mortality(long(deaths, 500 - deaths / 2), model=model).warnings
    assert ("movement is chance" in said, fitted(model).warnings) == (True, [])


def test_the_poisson_likelihood_is_scipys():
    data = simulated()
    fit = tetens.project_mortality(data, link="log")
    means = data["exposure"].to_numpy() * np.exp(eta(fit.parameters)).ravel()
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(data["deaths"], means).sum())


@pytest.mark.skipif("TETENS_EW_MALES" not in os.environ, reason="set it to StMoMo's data, as CSV")
@pytest.mark.parametrize(
    ("model", "aic", "count"), [("lee_carter", 29866, 119), ("cbd", 34698, 102)]
)
def test_the_published_aics(model, aic, count):
    file = os.environ["TETENS_EW_MALES"]
    fit = tetens.project_mortality(file, model=model, ages=(55, 89), trim_cohorts=3)
    assert (round(fit.aic), fit.parameter_count, fit.cells) == (aic, count, 1773)


@MODELS
def test_the_central_projection_follows_the_drift_and_goes_on_in_age(model):
    fit = fitted(model)
    ahead = {
        name: x[-1:] + 30 * (x[-1] - x[0]) / 19 if name[0] == "k" else x
        for name, x in fit.parameters.items()
    }
    found = logit(fit.rates().filter(year=2050)["qx"].to_numpy())
    assert found[:30] == pytest.approx(eta(ahead)[:, 0], abs=1e-12)
    slope = (
        ahead["k2"][0]
        if model == "cbd"
        else np.polyfit(AGES[20:], eta(fit.parameters)[20:, -1], 1)[0]
    )
    assert np.diff(found[29:]) == pytest.approx(np.full(30, slope))


@MODELS
def test_the_engine_has_the_projected_cohort_rates(model):
    fit = fitted(model)
    basis = tetens.Basis(interest=0, valuation_date="2025-01-01", mortality=fit.mortality)
    book = pl.DataFrame({"deferral": np.arange(56)})
    usual = {"product": "term", "term": 1, "issue_age": 65, "sum_assured": 1, "premium": 0}
    found = tetens.value(book, basis, defaults=usual).policies["epv_benefits"].to_numpy()
    q = cohort(fit.rates(), 65)
    assert found == pytest.approx(np.cumprod([1, *(1 - q)]) * [*q, 1], rel=1e-9, abs=1e-16)


def test_paths_spread_as_the_random_walk_does():
    fit = fitted("cbd")
    steps = np.diff(list(fit.parameters.values()))
    ends = np.array([fit._trend.walk(5, path)[:, 25] for path in range(1, 2001)])
    sd = 5 * steps.std(axis=1, ddof=1)
    centre = [x[-1] for x in fit.parameters.values()] + 25 * steps.mean(axis=1)
    assert (abs(ends.mean(axis=0) - centre) < 4 * sd / np.sqrt(2000)).all()
    assert ends.std(axis=0) == pytest.approx(sd, rel=4 / np.sqrt(4000))
    assert np.corrcoef(ends.T) == pytest.approx(np.corrcoef(steps), abs=4 / np.sqrt(2000))


def test_systematic_variance_is_direct_and_grows_with_the_square_of_the_lives():
    fit, lives = fitted("cbd"), np.array([1000, 10_000])
    paths = {"longevity": {"projection": fit, "paths": 5, "seed": 7}}
    basis = tetens.Basis(**DATE, mortality=fit.mortality, scenarios=paths)
    book = pl.DataFrame({"issue_age": 65, "count": lives, "fund": ["a", "b"]})
    result = tetens.risk(book, basis, by="fund", defaults=ANNUITY)
    means, variances = np.array([annuity(cohort(fit.rates(k, 7), 65)) for k in range(1, 6)]).T
    groups = result.summary.head(2)
    assert result.scenarios["probability"][:6].to_list() == [0, *[0.2] * 5]
    assert result.scenarios["loss_mean"][1:6].to_numpy() == pytest.approx(1000 * means, rel=1e-11)
    assert groups["systematic_variance"].to_numpy() == pytest.approx(lives**2 * means.var())
    assert groups["diversifiable_variance"].to_numpy() == pytest.approx(lives * variances.mean())
    assert any("draw more paths" in message for message in result.warnings)


@pytest.mark.parametrize("fall", [0, 0.01])
def test_a_path_shocks_a_table_of_ones_own(fall):
    fit, own = fitted(), np.linspace(0.01, 0.5, 55)
    mortality = {"qx": [*own, 1], "first_age": 65}
    mortality |= {"improvement": {"rate": fall, "base_year": 2010}} if fall else {}
    paths = {"x": {"projection": fit, "paths": 2, "probability": 0.5}}
    basis = tetens.Basis(**DATE, mortality=mortality, scenarios=paths)
    found = tetens.risk(pl.DataFrame({"issue_age": [65]}), basis, defaults=ANNUITY).scenarios
    q = own * (1 - fall) ** np.arange(15, 70) * cohort(fit.rates(2), 65) / cohort(fit.rates(), 65)
    assert found["probability"].to_list() == [0.5, 0.25, 0.25]
    assert found["loss_mean"][2] == pytest.approx(annuity(q)[0], rel=1e-11)


def test_the_commands_files_make_a_basis(tmp_path, monkeypatch, capsys):
    model = "lee_carter"
    monkeypatch.chdir(tmp_path)
    simulated(model).write_csv("d.csv")
    files = ["--table", "t.csv", "--improvement", "s.csv", "--projection", "f.toml"]
    assert main(["project", "d.csv", "--model", model, *files]) == 0
    lines = capsys.readouterr().out.partition("valuation_date:")[2].replace("1000", "3")
    top = "valuation_date = 2025-01-01\ninterest = { rate = 0.04 }\n"
    (tmp_path / "b.toml").write_text(top + lines)
    book = pl.DataFrame({"issue_age": [70]})
    found = tetens.risk(book, "b.toml", defaults=ANNUITY, record="r.json").scenarios["loss_mean"]
    direct = [annuity(cohort(fitted(model).rates(k, 1), 70))[0] for k in range(4)]
    assert found.to_list() == pytest.approx(direct, rel=1e-11)
    (entry,) = json.loads((tmp_path / "r.json").read_text())["basis"]["scenarios"]
    assert (entry["paths"], entry["seed"], len(json.dumps(entry)) < 3000) == (3, 1, True)


def hmd(folder, column, title):
    lines = [f"Utopia, {title} (period 1x1), \tLast modified: 01 Jan 2025", ""]
    lines.append("  Year          Age             Female            Male           Total")
    for row in simulated().sort("year", "age").to_dicts():
        lines.append(f"  {row['year']}  {row['age']:9}  {'.':>15}  {row[column]:14.2f}  1.00")
        lines += [f"  {row['year']}       110+   0.00   .   0.00"] * (row["age"] == 89)
    (file := folder / f"{column}.txt").write_text("\n".join(lines))
    return file


def test_the_hmds_layout(tmp_path):
    files = hmd(tmp_path, "deaths", "Deaths"), hmd(tmp_path, "exposure", "Exposure to risk")
    assert tetens.project_mortality(*files, sex="M").aic == fitted().aic
    for given, sex, message in (
        (files[::-1], "male", "give the deaths first"),
        (files, None, "--sex"),
        (files[:1], "male", "exposures too"),
        (files, "female", "fewer than two cells"),
    ):
        with pytest.raises(tetens.InputError, match=message):
            tetens.project_mortality(*given, sex=sex)
    files[1].write_text(files[1].read_text().replace("Utopia", "Erewhon"))
    with pytest.raises(tetens.InputError, match="one population"):
        tetens.project_mortality(*files, sex="male")


def test_sexes_headers_initial_exposure_and_gaps():
    men = simulated().with_columns(sex=pl.lit("M"), exposure=100_000).rename({"exposure": "n"})
    both = men.vstack(men.with_columns(sex=pl.lit("F"), deaths=pl.lit(None, pl.Int64)))
    named = {"initial_exposure": "n"}
    assert tetens.project_mortality(both, sex="male", columns=named).aic == fitted().aic
    with pytest.raises(tetens.InputError, match="female, male"):
        tetens.project_mortality(both, columns=named)
    men[45, "deaths"] = None
    fit = tetens.project_mortality(men, columns=named)
    assert (fit.cells, "age 62 in 2006" in fit.warnings[0]) == (599, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2002,60,-1,100", "d.csv, row 3, column 'deaths': '-1' is not a count"),
        ("2002,60,ten,100", "row 3, column 'deaths': 'ten' is not a number"),
        ("2002,60,900,100", "row 3, column 'deaths': '900' is more deaths"),
        ("2002,60,9,0", "row 3, column 'exposure': '0' is no exposure"),
        ("2002,60-64,9,100", "row 3, column 'age': '60-64' is not a single age"),
        ("2001,60,9,100", "row 3, column 'age': '60' in 2001 repeats"),
        ("2002,60,9,1,000", "row 3: .* has 5 cells"),
        ("", "no row for age 60 in 2002"),
    ],
)
def test_bad_rows(line, message, tmp_path):
    lines = simulated().write_csv().splitlines()
    (file := tmp_path / "d.csv").write_text("\n".join([*lines[:2], line, *lines[3:]]))
    with pytest.raises(tetens.InputError, match=message):
        tetens.project_mortality(file, table=tmp_path / "t.csv")
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": "cdb"}, "cbd"),
        ({"ages": (55, 89)}, "has ages 60 to 89"),
        ({"ages": (89, 60)}, "the first and the last"),
        ({"years": (2001, 2003)}, "at least 5"),
        ({"sex": "male"}, "no column 'sex'"),
        ({"trim_cohorts": 25}, "trim fewer"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(tetens.InputError, match=message):
        tetens.project_mortality(simulated(), **keywords)


@MODELS
def test_a_models_file_reads_back(model, tmp_path):
    (file := tmp_path / "f.toml").write_text(fitted(model)._trend.text())
    assert read_trend(file) == fitted(model)._trend


def test_bad_scenarios(tmp_path):
    (short := tmp_path / "f.toml").write_text(fitted()._trend.text().replace("= 89", "= 88"))
    paths, table = {"projection": fitted(), "paths": 2}, {"qx": [0.5, 1]}
    for mortality, scenarios, message in (
        (table, {"x": {"paths": 2}}, "projection is missing"),
        (table, {"x": paths | {"paths": 2001}}, "out of range"),
        (table, {"x": paths | {"projection": short}}, "needs 29 numbers"),
        (table, {"x": paths, "y": paths}, "their total probability"),
        ("sult", {"x": paths}, "fractional"),
    ):
        with pytest.raises(tetens.InputError, match=message):
            tetens.Basis(**DATE, mortality=mortality, scenarios=scenarios)


@MODELS
@pytest.mark.parametrize("link", ["logit", "log"])
def test_a_general_optimiser_finds_the_same_fit(model, link):
    """SciPy's distributions and least squares on their deviance, from a start of no merit."""
    data = simulated(model)
    fit = tetens.project_mortality(data, model=model, link=link, trim_cohorts=3)
    born = YEARS - AGES[:, None]
    used = (born >= born.min() + 3) & (born <= born.max() - 3)
    d, years = (data[name].to_numpy().reshape(30, 20)[used] for name in ("deaths", "exposure"))

    def unpacked(x):
        if model == "cbd":
            return {"k1": x[:20], "k2": x[20:]}
        b, k = x[30:59], x[59:]
        return {"a": x[:30], "b": np.append(b, 1 - b.sum()), "k": np.append(k, -k.sum())}

    def means(x):
        predictor = eta(unpacked(x))[used]
        return 1e5 * expit(predictor) if link == "logit" else years * np.exp(predictor)

    def residuals(x):
        lived = kl_div(1e5 - d, 1e5 - means(x)) if link == "logit" else 0
        return np.sign(d - means(x)) * np.sqrt(2 * np.abs(kl_div(d, means(x)) + lived))

    flat = [*[-3] * 20, *[0] * 20] if model == "cbd" else [*[-3] * 30, *[1 / 30] * 29, *range(19)]
    best = optimize.least_squares(
        residuals, flat, "3-point", x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=None
    ).x
    if link == "logit":
        likelihood = stats.binom.logpmf(d, 100_000, means(best) / 1e5).sum()
    else:
        likelihood = stats.poisson.logpmf(d, means(best)).sum()
    assert fit.aic == pytest.approx(2 * len(best) - 2 * likelihood, abs=1e-4)
    for name, values in unpacked(best).items():
        assert fit.parameters[name] == pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize(("exposure", "words"), [(0.33, "all died"), (0, "left out")])
def test_the_only_life_of_an_age_may_die_early_in_the_year(exposure, words):
    lives = np.geomspace(1e6, 5, 30)[:, None]
    rates = expit(eta(TRUE["lee_carter"]))
    deaths, years = lives * rates, lives * (1 - rates / 2)
    deaths[-1, 3], years[-1, 3] = 1, exposure
    fit = tetens.project_mortality(long(deaths, years))
    assert fit.table["qx"][0] == pytest.approx(rates[0, -1], rel=1e-3)
    assert any(words in line and "age 89 in 2004" in line for line in fit.warnings)


@MODELS
@pytest.mark.parametrize("link", ["logit", "log"])
def test_an_observed_jump_off_keeps_the_improvement(model, link):
    data, options = simulated(model), {"model": model, "link": link}
    usual = tetens.project_mortality(data, **options)
    fit = tetens.project_mortality(data, jump_off="observed", **options)
    d, years = data.filter(year=2020)["deaths", "exposure"].to_numpy().T
    seen = d / 100_000 if link == "logit" else 1 - np.exp(-d / years)
    assert fit.table["qx"][:30].to_numpy() == pytest.approx(seen, rel=1e-12)
    assert fit.table[30:].equals(usual.table[30:]) and fit.improvement.equals(usual.improvement)
    assert fit.rates().filter(year=2019).equals(usual.rates().filter(year=2019))
    paths = {"x": {"projection": fit, "paths": 2}}
    basis = tetens.Basis(**DATE, mortality=fit.mortality, scenarios=paths)
    found = tetens.risk(pl.DataFrame({"issue_age": [70]}), basis, defaults=ANNUITY).scenarios
    direct = [annuity(cohort(fit.rates(path), 70))[0] for path in range(3)]
    assert found["loss_mean"].to_list() == pytest.approx(direct, rel=1e-11)


def test_an_age_with_no_deaths_jumps_off_from_its_fitted_rate(tmp_path, capsys):
    data, file, table = simulated(), tmp_path / "d.csv", tmp_path / "t.csv"
    data[39, "deaths"] = None
    data.write_csv(file)
    assert main(["project", str(file), "--jump-off", "observed", "--table", str(table)]) == 0
    assert "start from their fitted rates: 61" in capsys.readouterr().err
    rates = [data["deaths"][19] / 1e5, tetens.project_mortality(data).table["qx"][1]]
    assert pl.read_csv(table)["qx"][:2].to_list() == pytest.approx(rates, rel=1e-12)


@pytest.mark.parametrize(
    "line",
    [
        lambda d, e: f'"{d:,}","{e:,}"',
        lambda d, e: f'"{d:,}","{e:,.0f}"',
        lambda d, e: f";{d:_};{e:_}".replace(".", ",").replace("_", "."),
    ],
)
def test_thousands_separators_and_a_row_of_units(line, tmp_path):
    data = simulated().filter(pl.col("age") >= 70).with_columns(pl.col("exposure").round())
    rows = [f"{year},{age},{line(d, e)}" for year, age, d, e in data.rows()]
    text = "\n".join(["year,age,deaths,exposure", ",years,lives,years", *rows])
    if ";" in text:
        text = re.sub(r",;|,(?!0$)", ";", text, flags=re.MULTILINE)
    (file := tmp_path / "d.csv").write_text(text)
    assert tetens.project_mortality(file).aic == tetens.project_mortality(data).aic
    file.write_text(text.replace("lives", "thousands"))
    with pytest.raises(tetens.InputError, match="row 2"):
        tetens.project_mortality(file)


def test_an_experience_study_s_rates_can_be_fitted():
    rates = tetens.experience(simulated(), by="year").rates
    assert tetens.project_mortality(rates).aic == pytest.approx(fitted().aic, rel=1e-12)

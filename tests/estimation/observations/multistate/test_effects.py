"""Hazard ratios, beside statsmodels' Poisson regression and msm's published fits."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import (
    InputError,
    Likelihood,
    build_pymc_model,
    closed_form_rates,
    estimate_rates,
    example_studies,
    load_study,
    run,
)

MODEL = {
    "parameters": {"mu": 0.1, "gamma": 0.1},
    "states": {"H": 100, "D": 0, "R": 0},
    "transitions": {
        "death": {"from": "H", "to": "D", "rate": "mu * H"},
        "discharge": {"from": "H", "to": "R", "rate": "gamma * H"},
    },
}
PRIORS = {"mu": {"between": [0.01, 1]}, "gamma": {"between": [0.01, 1]}}


def patients(count=400):
    rng = np.random.default_rng(1)
    ward = rng.choice(["west", "east", "north"], count)
    frame = pd.DataFrame({"ward": ward, "age": rng.normal(60, 12, count).round(1)})
    frame["platelets"] = rng.normal(260_000, 90_000, count).round()
    death = rng.exponential(1 / (0.05 * np.exp(0.04 * (frame["age"] - 60) + 1.2 * (ward == "west"))))
    ends = np.column_stack([death, rng.exponential(10, count), rng.uniform(0, 20, count)])
    return frame.assign(days=ends.min(axis=1), how=np.array(["died", "home", "open"])[ends.argmin(axis=1)])


def stays(frame, *effects, **keys):
    source = {"file": frame, "state": "H", "duration": "days", "outcome": "how", "censored": ["open"]}
    source |= {"transitions": {"died": "death", "home": "discharge"}, "effects": list(effects), **keys}
    return {"model": MODEL, "stays": {"s": source}}


def on_death(column, **keys):
    return {"on": ["death"], "of": column, **keys}


def poisson_regression(design, events, exposure):
    from statsmodels.genmod import families, generalized_linear_model

    return generalized_linear_model.GLM(events, design, families.Poisson(), exposure=exposure).fit(tol=1e-12)


@pytest.mark.slow
def test_one_exponential_rate_is_a_poisson_regression():
    frame = patients()
    estimates = estimate_rates(stays(frame, on_death("ward"), on_death("age"), on_death("platelets")))
    columns = np.column_stack([frame["ward"] == "north", frame["ward"] == "west", frame["age"], frame["platelets"]])
    design = np.column_stack([np.ones(len(frame)), columns - columns.mean(axis=0)])
    died, days = frame["how"] == "died", frame["days"]
    fit = poisson_regression(design, died, days)
    assert [(effect.level, effect.reference) for effect in estimates.effects[:2]] == [
        ("north", "east"),
        ("west", "east"),
    ]
    logs = np.log([estimates.rates["mu"].estimate, *(effect.hazard_ratio for effect in estimates.effects)])
    np.testing.assert_allclose(logs, fit.params, rtol=1e-5)
    homes = np.sum(frame["how"] == "home")
    of_discharge = homes * (np.log(homes / days.sum()) - 1)
    assert estimates.mle.log_likelihood == pytest.approx(fit.llf - np.log(days[died]).sum() + of_discharge, abs=1e-6)
    # Held at an end of its interval, an effect costs the deviance of a 95% interval.
    for end in (estimates.effects[2].lower, estimates.effects[2].upper):
        held = poisson_regression(np.delete(design, 3, axis=1), died, days * end ** design[:, 3])
        assert 2 * (fit.llf - held.llf) == pytest.approx(stats.chi2(1).ppf(0.95), abs=0.01)
    assert not estimates.warnings  # a mixture of constant rates is no rate that falls


def test_one_column_of_levels_has_a_closed_form():
    frame = patients()
    study = stays(frame, on_death("ward", reference="West"))
    totals = frame.assign(died=frame["how"] == "died").groupby("ward")[["died", "days"]].sum()
    crude, closed, both = totals["died"] / totals["days"], closed_form_rates(study), estimate_rates(study)
    assert both.effects == closed.effects and {effect.method for effect in both.effects} == {"closed form"}
    assert [effect.hazard_ratio for effect in closed.effects] == pytest.approx(crude[["east", "north"]] / crude["west"])
    assert closed.rates["mu"].estimate == pytest.approx(np.exp(np.log(crude[frame["ward"]]).mean()))
    for name, exact in [("mu", closed.rates["mu"]), *((effect.parameter, effect) for effect in closed.effects)]:
        profiled = both.mle.parameters[name]
        assert [exact.lower, exact.upper] == pytest.approx([profiled.lower, profiled.upper], rel=1e-3)


@pytest.mark.parametrize(("priors", "name", "power"), [({}, "mu", 1), ({"L": {"between": [1, 50]}}, "L", -1)])
def test_a_rate_with_effects_may_be_an_expression(priors, name, power):
    study = stays(patients(), on_death("age"))
    model = MODEL | {"parameters": {"L": 2, "mu": "1 / L", "gamma": 0.1}}
    plain, written = estimate_rates(study), estimate_rates(study | {"model": model, "parameters": priors})
    assert written.rates.keys() == {name, "gamma"}
    assert written.rates[name].estimate == pytest.approx(plain.rates["mu"].estimate ** power, rel=1e-5)
    assert written.effects[0].hazard_ratio == pytest.approx(plain.effects[0].hazard_ratio)


def test_a_mean_stay_without_a_prior_is_estimated_beside_its_effects():
    study = stays(patients(), on_death("age"))
    transitions = MODEL["transitions"] | {"death": {"from": "H", "to": "D", "rate": "H / L"}}
    written = estimate_rates(
        study | {"model": MODEL | {"parameters": {"L": 2, "gamma": 0.1}, "transitions": transitions}}
    )
    assert written.rates["L"].estimate == pytest.approx(1 / estimate_rates(study).rates["mu"].estimate, rel=1e-5)


def test_a_shared_effect_is_that_on_leaving_in_any_way():
    frame = patients().query("ward != 'north'")
    totals = frame.assign(left=frame["how"] != "open").groupby("ward")[["left", "days"]].sum()
    (effect,) = estimate_rates(stays(frame, {"on": ["death", "discharge"], "of": "ward"})).effects
    crude = totals["left"] / totals["days"]
    assert effect.hazard_ratio == pytest.approx(crude["west"] / crude["east"], rel=1e-6)


def test_effects_that_the_data_cannot_determine_have_no_numbers():
    frame = patients().assign(same=7, months=lambda frame: 12 * frame["age"])
    frame.loc[(frame["ward"] == "north") & (frame["how"] == "died"), "how"] = "open"
    estimates = estimate_rates(stays(frame, *map(on_death, ["ward", "same", "age", "months"])))
    assert [effect.determined for effect in estimates.effects] == [False, True, False, False, False]
    assert {(effect.hazard_ratio, effect.lower, effect.upper) for effect in estimates.effects[::2]} == {(None,) * 3}
    assert np.isnan(estimates.rates["mu"].estimate)  # it would be 0 at the mean covariates
    assert any("hazard ratio of ward = north on death is not determined" in text for text in estimates.warnings)


def visits(rows, **keys):
    source = {"file": pd.DataFrame(rows, columns=["id", "t", "s", "x"]), "id": "id", "time": "t", "state": "s"}
    source |= {"exact": ["D", "R"], "effects": [on_death("x")], **keys}
    return {"model": MODEL, "parameters": PRIORS, "visits": {"v": source}}


def test_a_value_holds_until_the_next_row_and_the_last_needs_none():
    rows = [(1, 0, "H", 0), (1, 2, "H", 1), (1, 3, None, 0), (1, 7, "D", None)]
    rows += [(2, 0, "H", None), (2, 5, "H", 1), (2, 8, "H", None)]
    study = load_study(visits(rows))
    unexposed, exposed = 0.1 / 3, 0.1 * 3  # the ratio is 9, and half of the four intervals are exposed
    expected = np.log(unexposed) - 6 * unexposed - 4 * exposed - 10 * 0.2
    assert Likelihood(study)(np.array([0.1, 0.2, 9])).value == pytest.approx(expected)
    (warning,) = study.warnings
    assert warning.startswith("Visits 'v': 1 interval has no value of x, and is left out.")
    assert study.sources["visits.v"].dropped == {"no covariate": {"count": 1, "first_rows": [6]}}


def test_none_is_a_level_unless_it_is_declared_missing():
    frame = patients(60).replace({"north": "None"})
    assert [effect.level for effect in load_study(stays(frame, on_death("ward"))).stays[0].effects] == ["None", "west"]
    (effect,) = load_study(stays(frame, on_death("ward"), missing=["None"])).stays[0].effects
    assert effect.level == "west"


def test_a_stay_without_a_covariate_is_left_out_but_keeps_its_bed():
    frame = patients(30).assign(enter=0)
    frame.loc[:2, "age"] = np.nan
    study = load_study(stays(frame, on_death("age"), enter="enter"))
    assert study.stays[0].facts()["stays"] == 27 and study.stays[0].occupancy(np.zeros(1)) == 30
    assert "Stays 's': 3 stays have no value of age, and are left out." in study.warnings


@pytest.mark.parametrize(
    ("effect", "message"),
    [
        (on_death("agee"), "no column 'agee'.*\n.*'age'"),
        ({"on": ["deth"], "of": "age"}, "'deth' is not a transition"),
        ({"on": [], "of": "age"}, "no transition is named"),
        ({"of": "age"}, "'on' is missing"),
        ("age", "is not a list of tables"),
        (on_death("ward", reference="south"), "'south' is not among the values of 'ward'"),
        (on_death("typed"), "row 2, column 'typed': '6o' is not a number"),
        (on_death("name"), "60 different values"),
        (on_death("platelets"), "has an effect of 'platelets' already"),
    ],
)
def test_a_bad_effect_is_refused(effect, message):
    frame = patients(60).assign(typed=["6o", *range(59)], name=[f"p{i}" for i in range(60)])
    with pytest.raises(InputError, match=message):
        load_study(stays(frame, on_death("platelets"), effect))


@pytest.mark.slow
def test_the_heart_transplant_example_and_its_fuller_form_match_msm(public_data):
    assert -2 * estimate_rates("heart_transplant").mle.log_likelihood == pytest.approx(3959.3555, abs=0.001)
    path = example_studies()["heart_transplant"]
    study = tomllib.loads(path.read_text(encoding="utf-8")) | {"model": str(path.with_name("model.toml"))}
    keys = study["visits"]["angiograms"]
    keys["effects"] = [{"on": [name], "of": "sex"} for effect in keys["effects"] for name in effect["on"]]
    estimates = estimate_rates(study)
    ratios = {effect.on[0]: effect.hazard_ratio for effect in estimates.effects}
    assert -2 * estimates.mle.log_likelihood == pytest.approx(3954.777, abs=0.001)
    assert [ratios["onset"], ratios["death_well"], ratios["death_severe"]] == pytest.approx(
        [0.5633, 1.129, 2.4135], 1e-3
    )
    assert ratios["death_mild"] is None


@pytest.mark.slow
@pytest.mark.fitting
def test_the_posterior_beside_a_series_and_its_folder_run_again(epicalib):
    frame = patients()
    frame.loc[:1, "ward"] = "Dr Rare's"
    study = stays(frame, on_death("ward"), on_death("age"), by=["ward", "age"], bands={"age": [60]})
    beds = pd.DataFrame({"t": [1, 2, 4, 8], "n": [84, 70, 51, 25]})
    study |= {"parameters": PRIORS, "series": {"beds": {"file": beds, "time": "t", "value": "n", "measures": "H"}}}
    first = run(study, "first", seed=1).summary
    assert not [text for text in first["warnings"] if "read back" in text]
    assert not [path for path in Path("first").rglob("*.*") if b"Rare" in path.read_bytes()]
    common = frame[2:]
    design = np.column_stack([np.ones(398), common["ward"] == "north", common["ward"] == "west", common["age"]])
    fit = poisson_regression(design, common["how"] == "died", common["days"])
    effects = [effect for effect in first["effects"] if effect["level"] != "small group 1"]
    assert {effect["method"] for effect in effects} == {"posterior"}
    # The priors and the four beds move a median by well under half a standard error.
    assert np.all(np.abs(np.log([effect["hazard_ratio"] for effect in effects]) - fit.params[1:]) < fit.bse[1:] / 2)
    widths = np.log([effect["upper"] / effect["lower"] for effect in effects])
    np.testing.assert_allclose(widths, 2 * 1.96 * fit.bse[1:], rtol=0.15)
    assert epicalib("run first/study.toml -o second --json").json["effects"] == first["effects"]


@pytest.mark.slow
def test_a_run_that_keeps_a_wrong_default_rate_does_not_bias_the_hazard_ratios():
    study = stays(patients(), on_death("age"))
    summary = run(study, "results", seed=1, method="mle").summary
    assert summary["effects"][0]["hazard_ratio"] == pytest.approx(estimate_rates(study).effects[0].hazard_ratio)
    assert any("keeps the model's default for mu" in text for text in summary["warnings"])


@pytest.mark.slow
@pytest.mark.fitting
def test_the_pymc_model_has_the_hazard_ratios():
    frame = patients(50)
    model = build_pymc_model(stays(frame, on_death("age")) | {"parameters": PRIORS})
    point = {"mu_log__": np.log(0.05), "gamma_log__": np.log(0.1), "s_age_per_10_on_death_log__": 0.4}
    mu = 0.05 * np.exp(0.04 * (frame["age"] - frame["age"].mean()))
    events = np.log(mu[frame["how"] == "died"]).sum() + np.log(0.1) * np.sum(frame["how"] == "home")
    assert model.compile_logp(model.potentials)(point) == pytest.approx(events - (mu + 0.1) @ frame["days"])

"""Erlang and Coxian forms of a stay, and the lines that put the best in a model."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import draft_study, load_study
from estimation.stay_forms.comparison import compare_forms

pytestmark = pytest.mark.slow

MODEL = """
[parameters]
gamma = 0.1
mu = 0.05
other = 0.001
[states]
H = 10
R = 0
D = 0
[transitions]
admission = { to = "H", rate = "3" }
discharge = { from = "H", to = "R", rate = "gamma * H" }
death = { from = "H", to = "D", rate = "mu * H" }
transfer = { from = "H", rate = "other * H" }
"""
STAYS = """
[stays.ward]
file = "stays.csv"
state = "H"
duration = "days"
observed_from = "since"
outcome = "how"
transitions = { home = "discharge", died = "death" }
censored = ["open"]
effects = [{ on = ["discharge", "death"], of = "sex" }]
"""


def in_whole_days(lengths, rng):
    days = np.floor(rng.uniform(size=len(lengths)) + lengths)
    source = {"file": pd.DataFrame({"days": days, "how": "home"}), "state": "H", "duration": "days", "outcome": "how"}
    source["transitions"] = {"home": "discharge"}
    return load_study({"model": tomllib.loads(MODEL), "stays": {"s": source}}).stays[0]


def test_an_erlang_stay_in_whole_days_is_found():
    rng = np.random.default_rng(1)
    comparison = compare_forms(in_whole_days(rng.gamma(5, 2, 3000), rng))
    assert (comparison.best.name, comparison.best.stages) == ("Erlang", 5)
    assert abs(1 / comparison.best.rates.item() - 10) < 4 * np.sqrt(20 / 3000)


def test_stays_of_no_length_bring_no_short_first_stage():
    """With one fixed length for them, a second stage gained over 100 in log-likelihood."""
    rng = np.random.default_rng(2)
    exponential, _, two_stages, *_ = compare_forms(in_whole_days(rng.exponential(8, 20_000), rng)).forms
    assert 2 * (two_stages.log_likelihood - exponential.log_likelihood) < stats.chi2(2).isf(1e-4)


def early_deaths(count, rng):
    """A first stage of 2 days ends in death for 30%, and a second of 10 for 10%. Men pass through twice as fast."""
    sex, dies_early = rng.choice(["f", "m"], count), rng.uniform(size=count) < 0.3
    days = (rng.exponential(2, count) + ~dies_early * rng.exponential(10, count)) / np.where(sex == "m", 2, 1)
    how = np.where(dies_early | (rng.uniform(size=count) < 0.1), "died", "home")
    since, until = rng.uniform(0, 3, count) * (rng.uniform(size=count) < 0.3), rng.uniform(5, 40, count)
    rows = {"since": since, "days": np.minimum(days, until), "how": np.where(days < until, how, "open"), "sex": sex}
    return pd.DataFrame(rows)[days > since]


@pytest.mark.parametrize("is_in_study", [False, True])
def test_the_printed_lines_reproduce_the_best_fit(epicalib, write, is_in_study):
    early_deaths(1500, np.random.default_rng(3)).to_csv("stays.csv", index=False)
    write("ward.toml", MODEL)
    study = f"{STAYS}{MODEL.replace('[', '[model.')}" if is_in_study else f'model = "ward.toml"\n{STAYS}'
    before = epicalib("rates", write("study.toml", study), "--json").json
    assert "A constant rate does not fit" in before["warnings"][0]
    (best,) = [form for form in before["stay_forms"]["ward"]["forms"] if form["best"]]

    printed = epicalib("rates study.toml -o before").out
    file, _, printed = printed.partition("save this as ")[2].partition(", beside the study:")
    model_lines, _, printed = printed.partition("In the study, put this in the place of its model:")
    model_line, _, printed = printed.partition("Add this under the study's [parameters]:")
    write(file, model_lines)
    pasted = f"{model_line}[parameters]\nH = 20{printed.partition('Tables and')[0]}{STAYS}"
    after = epicalib("rates", write("pasted.toml", pasted), "-o", "after", "--json").json

    assert ["not a Cox model's" in warning for warning in after["warnings"]] == [True]
    assert all(check["fits"] for check in after["stage_checks"]["ward"].values())
    assert after["mle"]["log_likelihood"] == pytest.approx(best["log_likelihood"], abs=1e-3)
    assert after["mle"]["aic"] == pytest.approx(best["aic"], abs=2e-3)
    curves = pd.read_csv("before/stay_curves.csv")["best_form"], pd.read_csv("after/stay_curves.csv")["fitted"]
    np.testing.assert_allclose(*curves, atol=1e-3)
    # A woman's stay is 2 + 0.7 × 10 days. An interval's width is about four standard errors.
    (women,) = [stay for stay in after["prognosis"]["ward"]["mean_stays"] if stay["group"] == "sex = f"]
    assert abs(women["estimate"] - 9) < women["upper"] - women["lower"]
    assert (
        load_study("pasted.toml").model.initial_state()["H (stage 1)"] < 10
    )  # a ward that admits is in a steady state


def test_strata_keep_their_own_rates():
    rows = early_deaths(600, np.random.default_rng(4)).assign(how="home", since=0)
    model = tomllib.loads(MODEL) | {"strata": {"sex": ["f", "m"]}}
    model["parameters"]["gamma"], model["states"]["H"] = {"by": "sex", "value": 0.1}, {"by": "sex", "value": 1}
    source = tomllib.loads(STAYS)["stays"]["ward"] | {"file": rows, "effects": [], "strata": {"sex": "sex"}}
    _, erlang, *_ = compare_forms(load_study({"model": model, "stays": {"s": source}}).stays[0]).forms
    np.testing.assert_allclose(1 / erlang.rates[:, 0], rows.groupby("sex")["days"].mean(), rtol=1e-4)


def test_stages_that_do_not_fit_are_warned_of(epicalib, write):
    early_deaths(1500, np.random.default_rng(3)).to_csv("stays.csv", index=False)
    write("ward.toml", MODEL.replace("H = 10", "H = { value = 10, stages = 3 }").rpartition("transfer")[0])
    summary = epicalib("rates", write("study.toml", f'model = "ward.toml"\n{STAYS}'), "--json").json
    assert "The model's stages do not fit 'death'" in " ".join(summary["warnings"])


def test_breast_cancers_draft_has_stages_that_beat_flexsurvs_weibull(public_data, epicalib):
    draft_study(public_data / "records" / "bc.csv", output="bc.toml")
    summary = epicalib("rates bc.toml --json").json
    assert [effect["level"] for effect in summary["effects"]] == ["Medium", "Poor"]
    assert summary["mle"]["aic"] < 2 * 811.9419 + 2 * 4 - 30

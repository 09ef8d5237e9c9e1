"""Best values at or near a bound, priors far from the data, and directions in which the likelihood is flat."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from autocorrelated import study_of
from scipy import integrate, optimize, stats

from estimation import InputError, forecast, maximum_likelihood, run


def arrivals(counts, prior):
    return study_of(counts, noise="poisson", autocorrelated=False) | {"parameters": {"rate": prior}}


def test_a_best_value_near_its_bound_is_not_at_it(case, epicalib):
    case("at_bound_when_inside")
    done = epicalib("run 19a.toml -o o --method mle --seed 1 --json")
    estimate = done.json["mle"]["parameters"]["a"]
    assert (estimate["estimate"], estimate["lower"]) == (pytest.approx(6.25), 6)
    assert done.json["mle"]["at_bound"] == [] and "edge of what is possible" not in done.err
    # The likelihood is a Gamma(26, 4) density, cut off at 6 and 10.
    exact = stats.gamma(26, scale=1 / 4).expect(lb=6, ub=10, conditional=True)
    assert pd.read_csv("o/mle_draws.csv")["a"].mean() == pytest.approx(exact, abs=0.05)  # 64 points 0.06 apart


@pytest.mark.parametrize(("upper", "at_bound"), [(6.4, []), (6.2, ["rate"])])
def test_an_upper_bound_binds_only_below_the_mean(upper, at_bound):
    mle = maximum_likelihood(arrivals([6, 7, 6, 6], {"prior": "Uniform", "lower": 1, "upper": upper}))
    assert mle.to_dict()["at_bound"] == at_bound
    assert mle.parameters["rate"].estimate == pytest.approx(min(6.25, upper), abs=1e-3)


@pytest.mark.slow
def test_a_best_value_at_its_priors_limit_is_not_said_to_be_far_outside_it():
    results = run(arrivals([60, 70] * 50, {"prior": "Uniform", "lower": 1, "upper": 3}), method="mle", seed=1)
    assert "the data press rate against 3, the limit of its prior" in " ".join(results.warnings)


def test_an_interval_that_spans_a_factor_of_77_is_called_rough():
    """One event gives a likelihood interval of 0.057 to 4.4 events."""
    table = run(arrivals([0, 1, 0], {"between": [0.1, 1]}), method="mle", seed=1).tables["parameters"]
    assert table["determined_by"][0] == "data, roughly"


def best_beta(counts):
    def misfit(beta):
        def slopes(_, x):
            return [-beta * x[0] * x[1] / 1e4, beta * x[0] * x[1] / 1e4 - 0.2 * x[1]]

        days = np.arange(len(counts) + 1)
        path = integrate.solve_ivp(slopes, (0, days[-1]), [9900, 100], t_eval=days, rtol=1e-9).y
        return -stats.poisson(-np.diff(path[0])).logpmf(counts).sum()

    return optimize.minimize_scalar(misfit, bounds=(0.25, 0.6)).x


@pytest.mark.parametrize("study", ["17b.toml", "17c.toml", "tiny.toml"])
def test_a_prior_far_from_the_data_is_left_behind_and_named(case, write, study):
    case("far_prior_wrong_cause")
    write("tiny.toml", Path("17c.toml").read_text().replace("100,400", "1e-12,2e-12"))
    results = run(study, method="mle", seed=1, values={"gamma": 0.2})
    expected = best_beta(pd.read_csv("2d.csv")["cases"])
    assert results.summary["mle"]["parameters"]["beta"]["estimate"] == pytest.approx(expected, rel=1e-4)
    assert "the data put beta at 0.35, far outside its prior" in " ".join(results.warnings)


def test_a_prior_that_rules_the_data_out_is_named(case, write):
    case("far_prior_wrong_cause")
    text = Path("17b.toml").read_text()
    write("s.toml", text.replace("between=[5e11,2e12]", 'prior="Uniform",lower=5e11,upper=2e12'))
    with pytest.raises(InputError, match=r"parameters\.beta: the model cannot give the data at any beta that its"):
        maximum_likelihood("s.toml")


def test_only_empty_states_that_matter_are_blamed(case):
    case("far_prior_wrong_cause")
    with pytest.raises(InputError, match=r"These states start empty: I\. "):
        run("17c.toml", method="mle", values={"I0": 0})


@pytest.mark.parametrize("bootstrap", [0, 20])
def test_a_flat_direction_takes_its_spread_from_the_prior(bootstrap):
    """The data give share × rate = 40. Only the rate moves X, so X is as uncertain as the share's prior."""
    study = study_of([40] * 50, noise="poisson", autocorrelated=False, measures="share * arrival")
    study["parameters"] |= {"share": {"prior": "Uniform", "lower": 0.2, "upper": 0.8}}
    study["parameters"]["rate"] = {"prior": "Uniform", "lower": 50, "upper": 200}
    results = run(study, method="mle", seed=1, bootstrap=bootstrap)
    last = results.tables["states"].iloc[-1]
    # Either prior may be the one that is followed: they give 51 to 186, and 54 to 196.
    assert last["lower"] / 50 < 56 and last["upper"] / 50 > 175
    assert "take their spread from the priors" in " ".join(results.warnings)
    ahead = forecast(results, 1, seed=1).samples["s"]
    assert ahead.var() == pytest.approx(40 * (1 + 1 / 50), rel=4 * np.sqrt(2 / len(ahead)))


def test_a_rate_that_acts_only_after_the_data_widens_the_forecast():
    study = study_of([40] * 10, noise="poisson", autocorrelated=False)
    transitions = {"arrival": {"to": "X", "rate": "rate + later * max(t - 10, 0)"}}
    study["model"] = study["model"] | {"parameters": {"rate": 1, "later": 1}, "transitions": transitions}
    study["parameters"]["later"] = {"prior": "Uniform", "lower": 0, "upper": 200}
    ahead = forecast(run(study, method="mle", seed=1), 1, seed=1).samples["s"]
    exact = np.sqrt(100**2 / 12 + 90 + 4)  # the prior, the Poisson noise and the rate's error; 9.7 without the first
    assert ahead.std() == pytest.approx(exact, rel=0.05)

"""``run(extend=)`` carries what was added to the PyMC model into the forecast, the plan and the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epicalib

COUNTS = [12, 9, 14, 10, 11, 13]
MODEL = {
    "parameters": {"arrivals": 10, "drift": 1},
    "states": {"X": 0},
    "transitions": {"arrival": {"to": "X", "rate": "(1 - u) * arrivals"}},
    "controls": {"u": {"between": [0, 1], "baseline": 0}},
    "objective": {"minimize": "(1 - u) * arrivals + 20 * u^2", "horizon": 4},
}
SERIES = {"time": "t", "value": "n", "measures": "arrival", "noise": "poisson"}
STUDY = {
    "model": MODEL,
    "parameters": {
        "arrivals": {"prior": "Gamma", "alpha": 2, "beta": 0.1},
        "drift": {"between": [0.5, 2], "varies": "random_walk", "every": 3},  # which no data inform
    },
    "series": {"cases": {"file": pd.DataFrame({"t": range(1, 7), "n": COUNTS}), **SERIES}},
    "control": {},
}


@pytest.mark.slow
@pytest.mark.fitting
def test_an_extended_model_is_carried_to_the_forecast_the_plan_and_the_report():
    """A survey that counts 400 in 20 days is conjugate too, and moves the rate from 11.6 to 18."""
    import pymc as pm

    def extend(model):
        pm.Poisson("survey", 20 * model["arrivals"], observed=400)
        pm.Deterministic("relative", model["drift"] / model["drift"][0])  # its first entry never moves
        pm.Normal("extra", 3, 2)

    results = epicalib.run(STUDY, "out", seed=1, extend=extend)
    assert results.converged  # else the Monte Carlo errors below would let anything pass
    shape, rate = 2 + sum(COUNTS) + 400, 0.1 + len(COUNTS) + 20
    exact, parameters = stats.gamma(shape, scale=1 / rate), results.summary["posterior"]["parameters"]
    means = {"arrivals": exact.mean(), "extra": 3, "drift_step_sd": stats.halfnorm(0, 0.3).mean()}
    for name, mean in means.items():
        assert abs(parameters[name]["mean"] - mean) < 4 * parameters[name]["mcse"]
    assert abs(parameters["arrivals"]["sd"] / exact.std() - 1) < 4 / np.sqrt(parameters["arrivals"]["ess_tail"])

    assert set(results.tables["forecast_bands"]["median"]) == {stats.nbinom(shape, rate / (rate + 1)).median()}
    # The best effort is the mean rate over 40. A mean of 200 or more draws has an se under 0.4%.
    assert results.tables["plan"]["u"].to_numpy() == pytest.approx(exact.mean() / 40, rel=0.016)
    later = epicalib.forecast("out", horizon=1, seed=1).samples["cases"]
    assert abs(later.mean() - exact.mean()) < 4 * later.std() / np.sqrt(len(later))

    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "added to the PyMC model" in page and all(name in page for name in ("survey", "extra", "relative[1]"))
    assert "repeats the fit" not in page and not any("additions" in warning for warning in results.warnings)
    assert any("additions to its PyMC model" in warning for warning in epicalib.load_study("out/study.toml").warnings)


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        (STUDY, {"method": "mle"}, "does not use the PyMC model"),
        (STUDY | {"by": "t"}, {"output": "out"}, "the study has many"),
        (STUDY | {"parameters": {}}, {}, "estimates nothing"),
    ],
)
def test_an_extension_that_would_be_ignored_is_refused(study, options, cause):
    with pytest.raises(epicalib.InputError, match=cause):
        epicalib.run(study, extend=lambda model: None, **options)

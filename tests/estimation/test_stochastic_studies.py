"""A stochastic study with the rest of the pipeline: comparison, regions, records and PyMC.

Arrivals at a steady rate are Poisson, so when half of them are seen, a gamma prior has a gamma posterior.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimation
from estimation.diagnostics.comparison import pointwise
from estimation.diagnostics.filtered_scores import approximation_doubts

pytestmark = [pytest.mark.slow, pytest.mark.fitting]

COUNTS = np.array([12, 9, 14, 10, 11, 13, 8, 15])
MODEL = {
    "parameters": {"arrivals": 10, "leaving": 0.5},
    "states": {"X": 0},
    "transitions": {"arrival": {"to": "X", "rate": "arrivals"}, "exit": {"from": "X", "rate": "leaving * X"}},
}
PRIOR = {"prior": "Gamma", "alpha": 2, "beta": 0.1}
WALK = {"between": [10, 50], "varies": "random_walk", "every": 4}
SAMPLER = {"draws": 500, "tune": 500}
EXACT = SAMPLER | {"filter": "particles"}  # "auto" may skip a correction of a tenth of an sd
SHAPE, RATE = 2 + COUNTS.sum(), 0.1 + len(COUNTS) / 2


def study(process="stochastic", arrivals=PRIOR, noise="binomial", table=None, **keys):
    if table is None:
        table = pd.DataFrame({"t": range(1, 9), "n": COUNTS})
    cases = {"file": table, "time": "t", "value": "n", "measures": "0.5 * arrival", "noise": noise}
    document = {"process": process, "model": MODEL, "parameters": {"arrivals": arrivals}, "series": {"cases": cases}}
    return document | {"sampler": EXACT if process == "stochastic" else SAMPLER} | keys


def assert_gamma(results, name, shape, rate):
    marginal = results.summary["posterior"]["parameters"][name]
    assert results.converged and abs(marginal["mean"] - shape / rate) < 4 * marginal["mcse"]


@pytest.fixture(scope="module")
def fitted():
    return estimation.run(study(), seed=1)


def test_loo_of_the_chain_and_of_the_ode_agree_where_they_are_one_model(fitted):
    """Each row is then negative binomial given the others."""
    exact = stats.nbinom(SHAPE - COUNTS, (RATE - 0.5) / RATE).logpmf(COUNTS).sum()
    ranking = estimation.compare_fits([fitted, estimation.run(study("deterministic", noise="poisson"), seed=1)])
    assert ranking.criterion == "loo" and ranking.reliable and "one step ahead" in ranking.warnings[0]
    assert [row["elpd_loo"] for row in ranking.rows] == pytest.approx([exact, exact], abs=0.3)


def test_a_filtered_walk_and_continuous_noise_are_scored_by_the_filter(fitted):
    walking = estimation.run(study(arrivals=WALK, noise="normal", sampler=SAMPLER | {"filter": "moments"}), seed=1)
    fit = estimation.load_fit(walking)
    likelihood, variables = estimation.Likelihood(fit.unknowns.study), walking.typed().groups["posterior"]
    first = [variables[name].to_numpy()[0, 0] for name in ("arrivals", "arrivals_step_sd", "cases_sd")]
    assert pointwise(fit)[0].sum() == pytest.approx(likelihood(np.array([first[0][0], *first[1:]])).value)
    assert not any("given away" in warning for warning in estimation.compare_fits([fitted, walking]).warnings)


def test_a_density_of_small_counts_is_not_trusted_beside_a_probability():
    table = pd.DataFrame({"t": range(1, 9), "n": [1, 0, 2, 0, 0, 1, 3, 0]})
    fits = [estimation.run(study(noise=noise, table=table), method="mle", seed=1) for noise in ("binomial", "normal")]
    ranking = estimation.compare_fits(fits)
    assert ranking.criterion == "aic" and not ranking.reliable
    assert any("fit 2 scores cases by a density" in warning for warning in ranking.warnings)


def test_an_approximation_is_doubted_where_it_could_decide_the_ranking():
    scores = {"chain": -100.0, "near": -103.0, "far": -150.0}
    (doubt,) = approximation_doubts(scores, {"chain": 2.0, "near": 0.0, "far": 0.0})
    assert doubt.startswith("chain leads near by 3.0")
    assert not approximation_doubts(scores, dict.fromkeys(scores, 2.0))
    assert "too noisy" in approximation_doubts(scores, {"chain": np.nan, "near": 0.0, "far": 0.0})[0]


STAYS = {
    "file": pd.DataFrame({"in": 0.0, "out": [1, 2, 4, 0.5], "how": "home"}),
    "state": "X",
    "enter": "in",
    "leave": "out",
    "outcome": "how",
    "transitions": {"home": "exit"},
}
EVENTS = pd.DataFrame({"time": [0.25, 0.5, 0.75], "transition": ["arrival", "arrival", "exit"]})
RECORDS = {"stays": {"ward": STAYS}, "events": {"file": EVENTS, "until": 1}}


@pytest.mark.parametrize(("kind", "exits", "exposure"), [("stays", 4, 7.5), ("events", 1, 1.0)])
def test_records_count_beside_a_series(kind, exits, exposure):
    document = study(**{kind: RECORDS[kind]})
    document["parameters"]["leaving"] = {"prior": "Gamma", "alpha": 2, "beta": 4}
    results = estimation.run(document, seed=1)
    assert_gamma(results, "leaving", 2 + exits, 4 + exposure)
    assert_gamma(results, "arrivals", *((SHAPE + 2, RATE + 1) if kind == "events" else (SHAPE, RATE)))


def test_visits_count_beside_a_series(fitted):
    """Of 40 who are seen again after a day, 10 have left, so the rate's MLE is −log(3/4)."""
    transitions = MODEL["transitions"] | {"exit": {"from": "X", "to": "Y", "rate": "leaving * X"}}
    later = ["Y"] * 10 + ["X"] * 30
    table = pd.DataFrame({"id": [*range(40)] * 2, "t": np.repeat([0, 1], 40), "state": ["X"] * 40 + later})
    document = study(
        model=MODEL | {"states": {"X": 0, "Y": 0}, "transitions": transitions},
        visits={"clinic": {"file": table.sort_values(["id", "t"]), "id": "id", "time": "t", "state": "state"}},
    )
    document["parameters"]["leaving"] = {"between": [0.05, 2]}
    estimates = estimation.run(document, method="mle", seed=1).summary["mle"]["parameters"]
    assert estimates["leaving"]["estimate"] == pytest.approx(-np.log(0.75), rel=1e-3)
    without_visits = fitted.summary["mle"]["parameters"]["arrivals"]["estimate"]  # they say nothing of arrivals
    assert estimates["arrivals"]["estimate"] == pytest.approx(without_visits, rel=1e-3)


def test_pymc_holds_the_filters_likelihood_and_can_extend_it():
    import pymc as pm

    def extend(model):
        pm.Poisson("survey", 5 * model["arrivals"], observed=150)

    assert_gamma(estimation.run(study(), seed=1, extend=extend), "arrivals", SHAPE + 150, RATE + 5)
    model = estimation.build_pymc_model(study(arrivals=WALK))
    assert [potential.name for potential in model.potentials] == ["the data"]
    assert {variable.name for variable in model.free_RVs} == {"arrivals[0]", "arrivals_step_sd"}


def test_pymc_can_be_the_engine_of_a_study_with_a_walk():
    results = estimation.run(study(arrivals=WALK, sampler=SAMPLER | {"engine": "pymc"}), seed=1)
    assert results.converged and results.typed().groups["posterior"]["arrivals"].shape[-1] == 3
    assert estimation.forecast(results, 2, seed=1).samples["cases"].shape[1] == 2


@pytest.mark.parametrize("arrivals", [PRIOR, WALK | {"pooled": True}], ids=["apart", "pooled walk"])
def test_regions_go_through_dask(arrivals, scheduler):
    table = pd.DataFrame({"region": np.repeat(["a", "b"], 8), "t": [*range(1, 9)] * 2, "n": [*COUNTS, *(2 * COUNTS)]})
    results = estimation.run(study(arrivals=arrivals, table=table, by="region"), "out", seed=1, scheduler=scheduler)
    assert results.converged
    for region, counts in (("a", COUNTS), ("b", 2 * COUNTS)):
        part = estimation.load_results(f"out/{region}")
        if arrivals is PRIOR:
            assert_gamma(part, "arrivals", 2 + counts.sum(), RATE)
        lower, upper = np.quantile(estimation.forecast(f"out/{region}", 1, seed=1).samples["cases"], [0.25, 0.75])
        assert part.summary["process"]["kind"] == "stochastic" and lower <= counts.mean() <= upper

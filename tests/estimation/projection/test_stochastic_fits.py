"""What is run from a stochastic fit, against the exact laws of a birth-death process from a known state."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimation
from estimation.inference.methods import estimator_named
from estimation.projection import stored_paths
from estimation.projection.fits import fit_of
from simulators import InputError

pytestmark = pytest.mark.slow

MODEL = {
    "infected": ["I"],
    "parameters": {"b": 0.3, "d": 0.5},
    "states": {"I": 8},
    "transitions": {"birth": {"to": "I", "rate": "(1 - u) * b * I"}, "death": {"from": "I", "rate": "d * I"}},
    "controls": {"u": {"between": [0, 1]}},
    "objective": {"minimize": "birth + 2 * u^2", "horizon": 4},
}


def series(values, measures, **keys):
    table = pd.DataFrame({"t": np.arange(1, len(values) + 1), "n": values})
    return {"file": table, "time": "t", "value": "n", "measures": measures, **keys}


def counted(counts=(7, 8, 5, 6, 4, 4), **keys):
    return {"process": "stochastic", "model": MODEL, "series": {"ill": series(counts, "I", noise="exact")}, **keys}


def chance_extinct(time, birth=0.3, death=0.5, start=4):
    growth = np.exp((birth - death) * time)
    return (death * (growth - 1) / (birth * growth - death)) ** start


def assert_share(share, chance, count):
    assert abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / count)


def assert_mean(draws, mean):
    assert abs(np.mean(draws) - mean) < 4 * np.std(draws) / np.sqrt(len(draws))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Nothing is estimated, and 4 are infected at the end of the data, at t = 6."""
    derived = {"earlier": {"value": "I", "at": 2}, "net": "birth - death"}
    output = tmp_path_factory.mktemp("known") / "results"
    estimation.run(counted(derived=derived, control={}), output, seed=1)
    return output


def test_a_forecast_and_the_chance_of_dying_out_are_the_chains(folder):
    ahead = estimation.forecast(folder, 4, seed=1)
    samples = ahead.samples["ill"]
    assert ahead.chance_over == 0
    assert_share(ahead.chance_dies_out, chance_extinct(4), len(samples))
    assert_share(np.mean(samples[:, 1] == 0), chance_extinct(2), len(samples))
    assert_mean(samples[:, 3], 4 * np.exp(-0.8))


def test_a_value_that_is_set_holds_from_the_end_of_the_data(folder):
    samples = estimation.forecast(folder, 2, seed=1, values={"u": 1}).samples["ill"][:, 1]
    for count, chance in enumerate(stats.binom(4, np.exp(-1)).pmf(range(5))):
        assert_share(np.mean(samples == count), chance, len(samples))


def test_derived_quantities_follow_the_data_and_stop_at_their_end(folder):
    derived = estimation.load_results(folder).summary["mle"]["derived"]
    assert (derived["earlier"]["lower"], derived["earlier"]["upper"]) == pytest.approx((8, 8), abs=0.1)
    assert (derived["net"]["lower"], derived["net"]["upper"]) == pytest.approx((-4, -4), abs=0.1)
    with pytest.raises(InputError, match=r"derived\.later\.at.*outside the data"):
        estimation.load_study(counted(derived={"later": {"value": "I", "at": 8}}))


def test_a_plan_is_reported_on_the_chain_unasked(folder):
    results = estimation.load_results(folder)
    control, bands = results.summary["control"], results.tables["projection"]
    assert control["converged"] and control["process"] == "stochastic" and control["chance_over"] == 0
    assert bands.query("time == 10 and scenario == 'baseline'")["lower"].item() == 0
    assert "one path of the Markov chain" in (folder / "report.html").read_text(encoding="utf-8")
    # The count first passes 4 before it falls to 0 with the chance of the gambler's ruin.
    plan = estimation.plan_from_fit(folder, 60, limits=["I <= 4"], only=[], runs=1000, seed=1).summary
    ruin = (1 - (5 / 3) ** 4) / (1 - (5 / 3) ** 5)
    assert_share(plan["baseline_chance_limit_broken"]["I <= 4"], ruin, plan["draws"])
    assert_share(plan["stochastic"]["baseline"]["chance_limit_broken"]["I <= 4"], ruin, 1000)


def test_a_simulation_goes_on_with_chance_unless_a_method_is_named(folder, epicalib):
    words = ["simulate --from", folder, "--from-end --until 10 --runs 2000 --seed 1 -o paths.csv --json"]
    assert_share(1 - epicalib(*words).json["summary"]["ongoing"], chance_extinct(4), 2000)
    assert epicalib(*words, "--method ode").json["summary"] is None
    assert pd.read_csv("paths.csv")["I"].iloc[-1] == pytest.approx(4 * np.exp(-0.8), rel=1e-5)


def test_a_study_of_binomial_steps_is_run_in_them():
    fit = estimation.load_fit(estimation.run(counted(sampler={"step": 0.6}), seed=1))  # two steps fit into a period
    mean = 4 * (np.exp(-0.25) + 0.15) ** 8
    assert_mean(fit.simulate(10, runs=20_000, seed=1, from_end=True).states[:, -1, 0], mean)
    assert "lasts 13% longer" in " ".join(fit.simulate(10, from_end=True, method="ssa").warnings)
    plan = estimation.plan_from_fit(fit, draws=10_000, seed=1).summary
    births = 0.15 * (4 - mean) / (0.85 - np.exp(-0.25))  # a geometric series
    assert plan["step"] == 0.5 and abs(plan["baseline"] - births) < 4 * 4 / np.sqrt(10_000)  # their sd is under 4


def test_a_fit_in_which_the_outbreak_is_over_plans_no_effort():
    study = counted((5, 3, 1, 0, 0), parameters={"b": {"between": [0.05, 1]}}, control={}, sampler={"draws": 400})
    results = estimation.run(study, "out", seed=1)
    control = results.summary["control"]
    assert results.converged and control["chance_over"] == 1 and control["chance_better"] == 0
    assert control["objective"] == pytest.approx(0, abs=1e-9)


def test_a_folder_keeps_all_that_a_forecast_needs():
    """One series' reports are delayed, and the other ends three rows before it."""
    both = {
        "deaths": series([2, 3, 4, 2, 3, 1, 2, 2], "death", noise="poisson", delay={"mean": 2, "sd": 1}),
        "births": series([1, 2, 0, 1, 1], "0.5 * birth", noise="binomial"),
    }
    study = estimation.load_study({"process": "stochastic", "model": MODEL, "series": both})
    likelihood = estimation.Likelihood(study)
    fit = fit_of(likelihood.unknowns, estimator_named("mle", 1).estimate(likelihood))
    table = stored_paths.paths_table(study, fit.paths)
    stored = stored_paths.paths_from_table(study, table)
    in_memory = estimation.forecast(fit, 3, seed=1)
    from_table = estimation.forecast(replace(fit, paths=stored), 3, seed=1)
    assert in_memory.times["births"].tolist() == [6, 7, 8, 9, 10, 11]
    for name, samples in in_memory.samples.items():
        np.testing.assert_allclose(from_table.samples[name].mean(axis=0), samples.mean(axis=0), rtol=0.02)
    estimation.run(study, "out", method="mle", seed=2)
    for name, samples in estimation.forecast("out", 3, seed=2).samples.items():
        error = np.sqrt(2 / len(fit.thetas)) * samples.std(axis=0)
        assert np.all(np.abs(samples.mean(axis=0) - in_memory.samples[name].mean(axis=0)) < 4 * error)


def test_a_backtest_goes_on_from_the_state_at_each_origin():
    scores = estimation.backtest(counted(), 1, dates=[4, 5], method="mle", seed=1).scores
    assert scores["observed"].tolist() == [4, 4]
    assert scores["median"].tolist() == [5, 3]  # from 6 and from 4; the ODE from t = 0 has under 3 at both

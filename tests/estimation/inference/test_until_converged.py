"""A study is sampled for as long as it needs, and a filtered one is searched briefly. NUTS and Newton judge that."""

import numpy as np
import pandas as pd
import pytest

import estimation
from estimation.inference.density.modes import find_modes
from estimation.inference.density.objective import Objective
from estimation.inference.density.quasi_newton import QuasiNewtonObjective
from estimation.inference.likelihood.counting import counting_gradients
from estimation.inference.nuts import budget, posterior, until_converged
from estimation.inference.nuts.convergence import shortfalls
from estimation.inference.nuts.sampler import Sampler

pytestmark = [pytest.mark.slow, pytest.mark.fitting]

MODEL = {
    "parameters": {"arrivals": 100, "leaving": 0.5, "X0": 200},
    "states": {"X": "X0"},
    "transitions": {"arrival": {"to": "X", "rate": "arrivals"}, "exit": {"from": "X", "rate": "leaving * X"}},
}
PARAMETERS = {
    "arrivals": {"between": [50, 200], "varies": "autoregressive", "every": 4},
    "leaving": {"between": [0.2, 1]},
    "X0": {"between": [50, 500]},
}
EXITS = [61, 74, 95, 88, 112, 131, 127, 150, 139, 118, 109, 92, 99, 81, 77, 90, 86, 104, 97, 115]


def study(**sampler):
    table = pd.DataFrame({"t": range(1, len(EXITS) + 1), "n": EXITS})
    exits = {"file": table, "time": "t", "value": "n", "measures": "exit"}
    return {"model": MODEL, "parameters": PARAMETERS, "series": {"exits": exits}, "sampler": sampler}


@pytest.fixture(scope="module")
def sampler():
    return Sampler(estimation.Likelihood.of(study()))


def test_a_brief_run_has_the_posterior_of_a_long_one_by_nuts_and_says_what_it_did():
    results = estimation.run(study(), seed=1)
    summary, draws = results.summary, results.typed().groups["posterior"]
    settings = summary["posterior"]["sampler"]
    assert results.converged and settings["algorithm"] == "hmc" and summary["mle"]["intervals"] == "curvature"
    assert (settings["chains"], settings["draws"]) == (draws.sizes["chain"], draws.sizes["draw"])
    with counting_gradients() as by_nuts:
        long = estimation.sample_posterior(study(draws=1000), seed=1)
    assert (long.sampling.algorithm, long.sampling.tune, long.sampling.draws) == ("nuts", 1000, 1000)
    assert summary["gradient_evaluations"]["total"] < by_nuts.total / 3
    for name, expected in long.parameters.items():
        found = summary["posterior"]["parameters"][name]
        assert abs(found["mean"] - expected.mean) < 4 * np.hypot(found["mcse"], expected.mcse)


def test_the_draws_depend_neither_on_threads_nor_on_a_pause(sampler, monkeypatch):
    """A run that is taken up after an interruption goes further without having paused."""
    sampling = sampler.unknowns.study.sampling
    monkeypatch.setenv("EPICALIB_CORES", "1")
    paused = until_converged.UntilConverged(sampler, sampling, 2)
    first, longer = paused.run(None), paused.run(None, further=True)
    assert len(longer.thetas) >= 2 * len(first.thetas)
    monkeypatch.setenv("EPICALIB_CORES", "3")
    threaded = until_converged.UntilConverged(sampler, sampling, 2).run(None, further=True)
    assert np.array_equal(threaded.thetas, longer.thetas)


@pytest.fixture
def cut_short(monkeypatch):
    for name in ("_FIRST_LOOK", "_LEAST_DRAWS", "_MOST_DRAWS"):
        monkeypatch.setattr(until_converged, name, 100)


def test_chains_that_are_cut_short_are_not_taken_for_converged(cut_short):
    lines = []
    found = posterior.sample_posterior(study(), seed=1, progress=lines.append)
    assert any("too few effective draws" in line for line in lines)
    assert found.converged and (found.attempts, found.sampling.algorithm) == (2, "nuts")


def test_a_remedy_makes_no_second_try(cut_short):
    found = posterior.draw_posterior(estimation.Likelihood.of(study()), 1, None, may_try_nuts=False)
    assert not found.converged and found.attempts == 1


def test_a_second_try_under_a_filter_ends_when_its_gradients_are_spent(cut_short, monkeypatch, capfd):
    monkeypatch.setattr(budget, "_MOST_GRADIENTS", 1000)
    totals = []
    for cores in ("1", "2"):
        monkeypatch.setenv("EPICALIB_CORES", cores)
        with counting_gradients() as count:
            found = posterior.sample_posterior(study(), seed=1)
        totals.append(count.total)
    assert not found.converged and (found.attempts, found.sampling.algorithm) == (2, "hmc")
    assert "too few effective draws" in found.warnings[0] and "stopped after 2,000 gradients" in found.warnings[0]
    assert totals[0] == totals[1] < 6000  # NUTS alone was to make 2,800 draws
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("keys", [{}, {"filter": "moments", "sample_knots": True}], ids=["filtered", "knots"])
def test_a_first_try_that_runs_out_of_gradients_while_it_tunes_still_has_draws_to_report(keys, monkeypatch):
    monkeypatch.setattr(until_converged, "most_gradients", lambda _: 50)
    sampler = Sampler(estimation.Likelihood.of(study(**keys)))
    growing = until_converged.UntilConverged(sampler, sampler.unknowns.study.sampling, 1)
    chains = growing.run(None)
    assert growing.sampling.tune < 15 and len(chains.thetas) == 4 * growing.sampling.draws < 400
    assert shortfalls(chains.marginals, chains.divergences, len(chains.thetas))


@pytest.mark.parametrize(("is_halfway", "allowed"), [(False, 500), (True, 1000)])
def test_chains_that_are_halfway_there_get_their_gradients_once_more(is_halfway, allowed, monkeypatch):
    verdict = until_converged._Verdict(False, False, False, False, False, is_halfway)
    monkeypatch.setattr(until_converged, "most_gradients", lambda _: 500)
    monkeypatch.setattr(until_converged, "_judged", lambda _: verdict)
    sampler = Sampler(estimation.Likelihood.of(study() | {"parameters": {"arrivals": {"between": [50, 200]}}}))
    growing = until_converged.UntilConverged(sampler, sampler.unknowns.study.sampling, 1)
    growing.run(None)
    assert growing._ensemble.most_work == allowed <= growing._ensemble.work


def test_a_study_of_the_ode_keeps_the_usual_draws_where_they_are_cheap():
    with counting_gradients() as count:
        found = posterior.sample_posterior("boarding_school", seed=1)
    assert found.converged and (found.sampling.algorithm, found.sampling.draws) == ("hmc", 1000)
    assert count.total < 8000  # NUTS takes several for each of its 8,000 draws


def test_bfgs_finds_both_peaks_that_newtons_method_does():
    """Two stays in a row give the same exits whichever is the longer."""
    model = {
        "parameters": {"first": 0.2, "second": 1.0},
        "states": {"A": 5000, "B": 0},
        "transitions": {
            "onward": {"from": "A", "to": "B", "rate": "first * A"},
            "exit": {"from": "B", "rate": "second * B"},
        },
    }
    times = np.arange(21)
    remaining = 5000 * (np.exp(-0.2 * times) - 0.2 * np.exp(-times)) / 0.8
    table = pd.DataFrame({"t": times[1:], "n": np.round(-np.diff(remaining))})
    exits = {"file": table, "time": "t", "value": "n", "measures": "exit", "noise": "poisson"}
    parameters = {"first": {"between": [0.1, 2]}, "second": {"between": [0.1, 2]}}
    likelihood = estimation.Likelihood.of({"model": model, "parameters": parameters, "series": {"exits": exits}})
    for kind in (Objective, QuasiNewtonObjective):
        objective = kind(likelihood, with_priors=True)
        peaks = sorted(objective.transform.constrain(mode.x).tolist() for mode in find_modes(objective))
        assert np.array(peaks) == pytest.approx(np.array([[0.2, 1], [1, 0.2]]), rel=0.02)

"""Starting the sampler from the previous fit changes its speed, and nothing else."""

import datetime

import numpy as np
import pytest

from estimation import Likelihood, load_study, run
from estimation.inference.density import modes
from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.density.objective import Objective
from estimation.inference.nuts.bends import Bends
from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.inference.nuts.warm_start import WarmStart
from estimation.inference.unknowns import Unknowns
from estimation.updates.differences import why_fresh
from estimation.updates.previous import PreviousFit

COUNTS = np.random.default_rng(0).poisson(10, 28).tolist()
WALK = {"parameters": {"rate": {"between": [2, 50], "varies": "random_walk", "every": 7}}}
BY_NUTS = {"sampler": {"draws": 1000}}


def fitting(test):
    return pytest.mark.slow(pytest.mark.fitting(test))


def assert_agree(update, fresh):
    """Four standard errors: a false alarm for about 1 parameter in 16,000."""
    for name, theirs in fresh.summary["posterior"]["parameters"].items():
        ours = update.summary["posterior"]["parameters"][name]
        assert abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"]), name


@fitting
@pytest.mark.parametrize("keys", [{}, BY_NUTS], ids=["by default", "by NUTS"])
def test_an_update_has_the_exact_posterior_however_far_it_has_moved(arrivals, keys):
    before, study = run(arrivals(COUNTS[:7], keys), seed=1), arrivals(counts := [3 * count for count in COUNTS], keys)
    update, fresh = run(study, seed=2, previous=before), run(study, seed=2)
    rate, shape, exposure = update.summary["posterior"]["parameters"]["rate"], 2 + sum(counts), 0.1 + 28
    assert update.converged and update.summary["changes"]["warm_start"]
    assert abs(rate["mean"] - shape / exposure) < 4 * rate["mcse"]
    assert rate["sd"] == pytest.approx(shape**0.5 / exposure, rel=4 / (2 * rate["ess_tail"]) ** 0.5)
    assert update.summary["mle"] == fresh.summary["mle"]
    ours, theirs = (results.summary["gradient_evaluations"] for results in (update, fresh))
    steps = int(update.groups["sample_stats"]["n_steps"].sum())  # the sampler's own count, without the tuning
    assert steps < ours["posterior"] and ours["total"] < theirs["total"]
    if keys:
        assert ours["posterior"] < 1.5 * steps


@fitting
def test_a_walk_may_gain_knots_and_lose_its_start(arrivals):
    before = run(arrivals(COUNTS[:14], WALK), seed=1)
    study = arrivals(COUNTS, WALK | {"start": datetime.date(2024, 3, 3)})
    update = run(study, seed=2, previous=before)
    assert update.converged and update.summary["changes"]["warm_start"]
    assert_agree(update, run(study, seed=3))


@fitting
def test_a_stochastic_study_is_updated(school):
    before = run(school(10, "boarding_school_stochastic"), seed=1)
    study = school(14, "boarding_school_stochastic")
    update = run(study, seed=2, previous=before)
    assert update.converged and update.summary["changes"]["warm_start"]
    assert_agree(update, run(study, seed=3))


@fitting
def test_a_walk_that_a_filter_carries_is_updated(arrivals):
    filtered = WALK | {"sampler": {"filter": "moments"}}
    before, study = run(arrivals(COUNTS[:14], filtered), seed=1), arrivals(COUNTS, filtered)
    update = run(study, seed=2, previous=before)
    assert update.converged and update.summary["changes"]["warm_start"] and not update.summary["changes"]["notes"]
    assert_agree(update, run(study, seed=3))


def test_knots_are_matched_by_their_times(arrivals):
    unknowns = Unknowns(load_study(arrivals(COUNTS, WALK)))  # its knots are at 0, 7, 14, 21 and 28
    knots = np.array([[5.0, 6.0, 7.0, 8.0]] * 2)
    earlier = EarlierDraws({"rate": knots, "rate_step_sd": np.full(2, 0.1)}, {"rate": np.arange(-7.0, 15, 7)}, end=12)
    np.testing.assert_array_equal(earlier.draws_of(unknowns)[0], [6, 7, np.nan, np.nan, np.nan, 0.1])
    np.testing.assert_array_equal(earlier.guess(unknowns), [6, 7, 8, 8, 8])


@fitting
def test_another_study_starts_afresh_and_says_why(arrivals):
    study = arrivals(COUNTS)
    before = run(study, seed=1)
    previous, cases = PreviousFit.of(before.typed()), study["series"]["cases"]
    doubled = {"arrival": {"to": "X", "rate": "2 * rate"}}
    others = {
        "the model is another": {"model": study["model"] | {"transitions": doubled}},
        "the prior of rate went from": {"parameters": {"rate": {"between": [1, 30]}}},
        "rate now varies over time": WALK,
        "again is now fitted too": {"series": {"cases": cases, "again": cases}},
        "X is now estimated": {"parameters": study["parameters"] | {"X": {"between": [1, 5]}}},
        "cases now has negative binomial": {"series": {"cases": cases | {"noise": "negative_binomial"}}},
        "the process is now stochastic": {"process": "stochastic"},
    }
    assert why_fresh(previous, load_study(study), "bayes") is None
    for reason, keys in others.items():
        assert reason in why_fresh(previous, load_study(study | keys), "bayes")
    too_short = run(study | {"sampler": {"draws": 10, "tune": 50}}, seed=1)
    for reason, earlier in {"no posterior": run(study, method="mle"), "did not converge": too_short}.items():
        said = []
        update = run(study, seed=1, previous=earlier, progress=said.append)
        assert reason in update.summary["changes"]["why_fresh"] and any(reason in line for line in said)
        assert update.summary["posterior"] == before.summary["posterior"]
    assert update.summary["changes"]["parameters"] == {}


@fitting
def test_a_warm_try_that_fails_the_usual_checks_is_followed_by_a_fresh_one(arrivals, monkeypatch):
    study, usual = arrivals(COUNTS, BY_NUTS), WarmStart.run

    def with_a_chain_apart(*arguments):
        chains = usual(*arguments)
        chains.variables["rate"][0] += 1.0
        return chains

    monkeypatch.setattr(WarmStart, "run", with_a_chain_apart)
    summary = run(study, seed=2, previous=run(study, seed=1)).summary
    assert summary["converged"] and summary["posterior"]["attempts"] == 2
    assert summary["posterior"]["sampler"]["tune"] == 1500 and "fell short" in summary["changes"]["why_fresh"]


@pytest.mark.slow
@pytest.mark.parametrize("many_unknowns", [1, 100])
def test_a_guess_at_one_peak_hides_no_other(arrivals, monkeypatch, many_unknowns):
    """The counts fix the square of k, so that it may be 3 or −3. Its prior favours the first."""
    monkeypatch.setattr(modes, "_MANY_UNKNOWNS", many_unknowns)
    model = {"parameters": {"k": 1}, "states": {"X": 0}, "transitions": {"arrival": {"to": "X", "rate": "k^2"}}}
    study = arrivals([9] * 20, {"model": model, "parameters": {"k": {"prior": "Normal", "mu": 1, "sigma": 3}}})
    objective = Objective(Likelihood(load_study(study)), with_priors=True)
    found = modes.find_modes(objective, guess=np.array([-3.0]))
    assert [objective.transform.constrain(mode.x)[0] for mode in found] == pytest.approx([3, -3], abs=0.01)


def banana(bend):
    """x₁ is normal about bend·x₀², with an sd of 0.1."""

    def log_density(x):
        gap = (x[1] - bend * x[0] ** 2) / 0.1
        return -(x[0] ** 2 + gap**2 + x[2] ** 2) / 2, np.array([20 * bend * x[0] * gap - x[0], -10 * gap, -x[2]])

    return CompiledDensity.calling(3, log_density)


def test_a_bend_is_found_in_draws_and_kept_only_if_the_density_still_has_it():
    draws = np.random.default_rng(1).standard_normal((4000, 3)) * [1, 0.1, np.nan]
    draws[:, 1] += 0.5 * draws[:, 0] ** 2
    bends, mode, covariance = Bends.of(draws, np.zeros(3)), np.zeros(3), np.diag([1, 0.01, 1])
    assert bends.places.tolist() == [0]
    assert bends.slopes[0] == pytest.approx([0, 0.5, 0], abs=4 * 0.1 / 8000**0.5)
    assert len(bends.that_help(banana(0.5), mode, covariance).places) == 1
    assert len(bends.that_help(banana(-0.5), mode, covariance).places) == 0


def test_a_straightened_density_has_the_same_values_and_their_gradient():
    bends = Bends(np.array([0, 1]), np.array([0.2, -0.1]), np.array([[0, 0.4, -0.3], [0.2, 0, 0.7]]))
    density, x = banana(0.5), np.array([0.7, 0.3, -0.4])
    straightened, straight = bends.straightened(density), bends.to_sampler(x)
    assert bends.to_density(straight) == pytest.approx(x)
    assert straightened(straight)[0] == pytest.approx(density(x)[0])
    steps = 1e-6 * np.eye(3)
    differences = [(straightened(straight + step)[0] - straightened(straight - step)[0]) / 2e-6 for step in steps]
    assert straightened(straight)[1] == pytest.approx(differences, rel=1e-6)
    assert np.linalg.det((bends.to_sampler(x + steps) - straight) / 1e-6) == pytest.approx(1, abs=1e-5)

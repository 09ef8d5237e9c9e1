"""The particle likelihood against exact ones. Each passes within three standard errors."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from small_chains import ExactSir, delay_weights, eyam_log_likelihood, eyam_study, queue_study, series, sir_study

import estimation

pytestmark = pytest.mark.slow

PEOPLE = 25
CASES = [1, 2, 2, 4, 1, 2, 0, 1, 0, 0]
IN_BED = [3, 5, 6, 8, 7, 6, 4, 3, 1, 1]
SHARP_CASES = [5, 7, 9, 8, 7, 5, 3, 2]
SHARP_IN_BED = [8, 11, 15, 17, 16, 15, 12, 9]


def assert_agrees(study, expected, reference_se=0.0, particles=100_000, **values):
    result = estimation.log_likelihood(study, values, particles=particles, seed=1)
    assert result.se < 0.1
    assert result.log_likelihood == pytest.approx(expected, abs=3 * np.hypot(result.se, reference_se))


def exact(density, beta=1.0, infected=2):
    return ExactSir(PEOPLE).filtered(beta, 0.4, infected, len(CASES), density)[0]


def poisson_cases(day, infections, _):
    return stats.poisson.pmf(CASES[day], 0.6 * infections)


@pytest.mark.parametrize(
    ("keys", "density"),
    [
        ({"noise": "poisson"}, poisson_cases),
        ({"noise": "binomial"}, lambda day, infections, _: stats.binom.pmf(CASES[day], infections, 0.6)),
        ({"noise": "exact", "measures": "infection"}, lambda day, infections, _: infections == CASES[day]),
        ({"dispersion": 0.5}, lambda day, infections, _: stats.nbinom.pmf(CASES[day], 2, 2 / (2 + 0.6 * infections))),
        ({"noise": "normal", "sd": 0.3}, lambda day, infections, _: stats.norm.pdf(CASES[day], 0.6 * infections, 0.3)),
    ],
    ids=["poisson", "binomial", "exact", "negative binomial", "sharp normal"],
)
def test_each_noise_agrees_with_the_forward_algorithm(keys, density):
    cases = series(CASES, **({"measures": "share * infection"} | keys))
    assert_agrees(sir_study(PEOPLE, 2, {"cases": cases}), exact(density))


def test_two_series_with_a_gap_and_a_suppressed_count():
    def density(day, infections, infected):
        cases = stats.binom.cdf(4, infections, 0.6) if day == 3 else stats.binom.pmf(CASES[day], infections, 0.6)
        return cases * (1.0 if day in (4, 5) else stats.poisson.pmf(IN_BED[day], infected))

    both = {
        "cases": series([*CASES[:3], "<5", *CASES[4:]], measures="share * infection", noise="binomial"),
        "in_bed": series([*IN_BED[:4], np.nan, np.nan, *IN_BED[6:]], measures="I", noise="poisson"),
    }
    assert_agrees(sir_study(PEOPLE, 2, both), exact(density))


def test_an_estimated_initial_state_is_rounded_at_random():
    cases = series(CASES, measures="share * infection", noise="poisson")
    study = sir_study(PEOPLE, 2, {"cases": cases}, parameters={"I0": {"between": [0.1, 5]}})
    assert_agrees(study, exact(poisson_cases, infected=0.3), I0=0.3)


def test_a_rate_that_changes_with_time():
    cases = series(CASES, measures="share * infection", noise="poisson")
    study = sir_study(PEOPLE, 2, {"cases": cases}, infection="beta * (1 + 0.9 * sin(4 * t)) * S * I / N")
    assert_agrees(study, exact(poisson_cases, beta=lambda t: 1 + 0.9 * np.sin(4 * t)))


def test_a_delay_with_weekdays_and_a_walk_agrees_with_plain_monte_carlo():
    reports, runs, rng = np.array([0, 2, 5, 3, 6, 2, 4]), 1_000_000, np.random.default_rng(2)
    steps = 0.5 * rng.standard_normal((runs, 2))
    knots = np.log(6) + np.column_stack([np.zeros(runs), np.cumsum(steps, axis=1)])
    at_midnight = knots @ np.array([np.interp(np.arange(8), [0, 4, 8], unit) for unit in np.eye(3)])
    arrivals = rng.poisson(np.diff(np.exp(at_midnight)) / np.diff(at_midnight))
    effects = np.array([0.3, -0.2, 0.1, 0.0, 0.2, -0.5])
    factors = np.exp(np.append(effects, -effects.sum()))
    means = 0.6 * arrivals @ delay_weights(7, 2, 1.5).T * factors / factors.mean()
    likelihoods = stats.poisson.pmf(reports, means).prod(axis=1)

    keys = {"noise": "poisson", "weekday": True, "delay": {"mean": 2, "sd": 1.5, "earlier": 0}}
    walk = {"between": [1, 20], "varies": "random_walk", "every": 4, "step_sd": 0.5}
    study = queue_study({"seen": series(reports, measures="share * arrival", **keys)}, parameters={"arrivals": walk})
    values = {f"seen_weekday[{day}]": effect for day, effect in enumerate(effects)} | {"arrivals[0]": 6, "X": 0}
    assert_agrees(study, np.log(likelihoods.mean()), stats.sem(likelihoods) / likelihoods.mean(), **values)


def test_binomial_steps_have_their_own_exact_likelihood():
    """Those present are seen exactly. In a step, each stays with the chance exp(−0.3), and arrivals come after that."""
    present, expected = [100, 121, 145, 150], 0.0
    for before, after in itertools.pairwise(present):
        stayed = np.arange(before + 1)
        expected += np.log(stats.binom.pmf(stayed, before, np.exp(-0.3)) @ stats.poisson.pmf(after - stayed, 50))
    study = queue_study({"present": series(present[1:], measures="X", noise="exact")}, sampler={"step": 1})
    results = [estimation.log_likelihood(study, particles=100_000, seed=seed) for seed in range(1, 21)]
    se = np.mean([result.se for result in results]) / np.sqrt(len(results))
    assert np.mean([result.log_likelihood for result in results]) == pytest.approx(expected, abs=3 * se)


def test_leaps_agree_with_the_exact_likelihood_of_large_counts():
    present, staying, expected = [100_000, 117_400, 130_100, 139_600], np.exp(-0.3), 0.0
    for before, after in itertools.pairwise(present):
        stayed = np.arange(before + 1)
        arrived = stats.poisson.pmf(after - stayed, 50_000 / 0.3 * (1 - staying))
        expected += np.log(stats.binom.pmf(stayed, before, staying) @ arrived)
    study = queue_study({"present": series(present[1:], measures="X", noise="exact")})
    assert estimation.log_likelihood(study, {"X": 100_000, "arrivals": 50_000}, particles=64, seed=1).scheme == "leaps"
    assert_agrees(study, expected, particles=400_000, X=100_000, arrivals=50_000)


@pytest.mark.parametrize("particles", [60, 2000], ids=["from repeats", "from the family tree"])
def test_the_standard_error_is_the_spread_over_seeds(particles):
    study = estimation.load_study(
        sir_study(PEOPLE, 2, {"cases": series(CASES, measures="share * infection", noise="poisson")})
    )
    results = [estimation.log_likelihood(study, particles=particles, seed=seed) for seed in range(100)]
    spread, stated = np.std([result.log_likelihood for result in results]), np.mean([result.se for result in results])
    assert stated == pytest.approx(spread, rel=4 / np.sqrt(2 * len(results)))


def test_a_collapse_names_the_observation():
    """Nobody can be infected once the outbreak is over."""
    study = sir_study(PEOPLE, 2, {"in_bed": series([2, 1, 0, 1, 0], measures="I", noise="exact")})
    result = estimation.log_likelihood(study, particles=5000, seed=1)
    assert result.log_likelihood == -np.inf
    assert "the 1 of series 'in_bed' at t = 4" in result.collapsed_at
    assert "row 5" in result.collapsed_at
    assert any("collapsed" in warning for warning in result.warnings)


def test_two_exact_series_get_a_guided_proposal_unasked():
    def density(day, infections, infected):
        return (infections == SHARP_CASES[day]) & (infected == SHARP_IN_BED[day])

    both = {
        "cases": series(SHARP_CASES, measures="infection", noise="exact"),
        "in_bed": series(SHARP_IN_BED, measures="I", noise="exact"),
    }
    study = sir_study(60, 5, both)
    assert estimation.log_likelihood(study, particles=128, seed=1).scheme == "guided"
    assert_agrees(study, ExactSir(60).filtered(1.0, 0.4, 5, len(SHARP_CASES), density)[0], particles=20_000)


def test_a_guided_proposal_with_a_rate_that_changes_a_gap_and_binomial_counts():
    def density(day, infections, infected):
        in_bed = 1.0 if day == 2 else infected == SHARP_IN_BED[day]
        return stats.binom.pmf(SHARP_CASES[day], infections, 0.95) * in_bed

    both = {
        "cases": series(SHARP_CASES, measures="0.95 * infection", noise="binomial"),
        "in_bed": series([*SHARP_IN_BED[:2], np.nan, *SHARP_IN_BED[3:]], measures="I", noise="exact"),
    }
    study = sir_study(60, 5, both, infection="beta * exp(-t / 20) * S * I / N")
    assert estimation.log_likelihood(study, particles=128, seed=1).scheme == "guided"
    expected = ExactSir(60).filtered(lambda t: np.exp(-t / 20), 0.4, 5, len(SHARP_CASES), density)[0]
    assert_agrees(study, expected, particles=20_000)


def test_eyam_has_its_exact_likelihood():
    """Its rows are too far apart for a guide alone, so more particles are chosen."""
    result = estimation.log_likelihood(eyam_study(), {"beta": 0.0196 * 261, "gamma": 3.204}, seed=1)
    assert result.se < 0.1
    assert result.log_likelihood == pytest.approx(eyam_log_likelihood(0.0196 * 261, 3.204), abs=3 * result.se)


def test_a_negative_rate_is_named():
    study = sir_study(PEOPLE, 2, {"in_bed": series(IN_BED, measures="I")}, infection="beta * (S - 12.5) * I / 12")
    assert any(
        "'infection' was negative" in text for text in estimation.log_likelihood(study, particles=2000, seed=1).warnings
    )


@pytest.mark.skipif("EPICALIB_DATA" not in os.environ, reason="needs the public data in EPICALIB_DATA")
def test_consett_has_its_published_likelihood():
    """King and Ionides give −104.27, with a standard error of 0.04."""
    file = Path(os.environ["EPICALIB_DATA"], "outbreaks", "consett_1948.csv")
    reports = {"file": str(file), "time": "week", "value": "cases", "measures": "share * recovery", "dispersion": 0.1}
    study = sir_study(38_000, 1, {"reports": reports}, end=42, sampler={"step": 1 / 7})
    study["model"]["time_unit"] = "week"
    assert_agrees(study, -104.27, 0.04, S=22_362, beta=3.788052948, gamma=2, share=0.057851636)

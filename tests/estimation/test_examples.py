"""The worked studies. benchmarks/ runs each with its posterior, for three seeds."""

import math
import tomllib

import numpy as np
import pytest
from scipy import stats

from estimation import example_studies, load_study, log_likelihood, maximum_likelihood, run

pytestmark = pytest.mark.slow


def test_simulated_surveys_give_back_their_values():
    results = run("sedentary_surveys", seed=1)
    assert results.converged and results.summary["control"]["objective"] > results.summary["control"]["baseline"]
    for name, true in {"influence": 0.4, "sigma": 0.1, "tau": 0.02}.items():
        estimate = results.summary["posterior"]["parameters"][name]
        assert abs(estimate["mean"] - true) < 4 * estimate["sd"] < true


@pytest.mark.parametrize("name", ["indonesia", "dengue_ntb"])
def test_constant_rates_are_said_not_to_fit(name, public_data):
    results = run(example_studies()[name].with_name("constant_rates.toml"), method="mle", seed=1)
    assert not results.summary["fit"]["cases"]["fits"]


def test_scotlands_deaths_need_a_rate_that_falls(public_data):
    constant = run("scotland_stroke", method="mle", seed=1, values={"decline": 0})
    assert "does not fit 'deaths': its curve rises as the data fall" in " ".join(constant.warnings)
    assert maximum_likelihood("scotland_stroke").log_likelihood - constant.summary["mle"]["log_likelihood"] > 10


def test_italy_is_read_from_its_pinned_file(public_data):
    beds = load_study("italy").series[1]
    assert (len(beds.values), beds.values[0], beds.values[-1]) == (122, 1487, 25706)


def test_the_studies_by_age_take_each_person_once(public_data):
    """Each file's own totals are 91,783 in Germany, which has a few of unknown age, and 8,069 in Scotland."""
    germany, scotland = load_study("germany_ages"), load_study("scotland_stroke_ages")
    assert (len(germany.series), len(scotland.series)) == (6, 16)
    assert sum(series.values.sum() for series in germany.series) == pytest.approx(91_783, rel=0.003)
    assert sum(series.values[0] for series in scotland.series[:8]) == 8069


def test_consett_gives_its_published_log_likelihood(public_data):
    """King and Ionides's course has −104.27, with a standard error of 0.04."""
    study = load_study("consett")
    assert (len(study.series[0].values), study.series[0].values.sum()) == (42, 521)
    values = {"beta": 3.788052948, "S0": 22362, "rho": 0.057851636}
    ours = [log_likelihood(study, values, particles=20_000, seed=seed).log_likelihood for seed in range(1, 17)]
    assert abs(np.mean(ours) + 104.27) < 3 * math.hypot(stats.sem(ours), 0.04) < 0.15
    plain = [plain_consett_filter(study.series[0].values, **values, seed=seed) for seed in range(8)]
    assert abs(np.mean(ours) - np.mean(plain)) < 3 * math.hypot(stats.sem(ours), stats.sem(plain)) < 0.15


def plain_consett_filter(reports, beta, S0, rho, seed, particles=20_000):
    """The course's model and a bootstrap filter, in NumPy alone."""
    rng, total = np.random.default_rng(seed), 0.0
    susceptible, infectious = np.full(particles, S0), np.ones(particles, int)
    for count in reports:
        recovered = np.zeros(particles, int)
        for _ in range(7):
            infections = rng.binomial(susceptible, -np.expm1(-beta * infectious / 38_000 / 7))
            recoveries = rng.binomial(infectious, -np.expm1(-2 / 7))
            susceptible, infectious = susceptible - infections, infectious + infections - recoveries
            recovered += recoveries
        weights = stats.nbinom.pmf(count, 10, 10 / (10 + rho * recovered))
        total += np.log(weights.mean())
        kept = rng.choice(particles, particles, p=weights / weights.sum())
        susceptible, infectious = susceptible[kept], infectious[kept]
    return total


def test_the_two_studies_of_the_boarding_school_differ_in_their_process_alone():
    paths = [example_studies()[name] for name in ("boarding_school", "boarding_school_stochastic")]
    ode, chain = (tomllib.loads(path.read_text(encoding="utf-8")) for path in paths)
    assert chain == ode | {"name": chain["name"], "process": "stochastic"}
    assert len({path.with_name("in_bed.csv").read_bytes() for path in paths}) == 1

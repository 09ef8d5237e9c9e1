"""Posteriors of stochastic studies against exact ones, by each way of correcting the moment filter."""

import chance_calibration
import numpy as np
import pytest
from scipy import stats
from small_chains import ExactSir, queue_study, series, sir_study

import estimation
from estimation.inference.particle_posterior import correction

pytestmark = [pytest.mark.slow, pytest.mark.fitting]

PEOPLE = 20
CASES = [1, 0, 2, 3, 1, 1, 0, 0]
BETA = {"prior": "LogNormal", "mu": 0.0, "sigma": 0.6}


def small_outbreak(**top):
    cases = series(CASES, measures="share * infection", noise="binomial")
    return sir_study(PEOPLE, 1, {"cases": cases}, parameters={"beta": BETA}, **top)


@pytest.fixture(scope="module")
def exact():
    """The posterior's mean and sd of beta, and its chance that nobody is infected at the end, by quadrature."""
    chain, betas = ExactSir(PEOPLE), np.exp(np.linspace(-2.2, 2.2, 23))

    def density(day, infections, _):
        return stats.binom.pmf(CASES[day], infections, 0.6)

    filtered = [chain.filtered(beta, 0.4, 1, len(CASES), density) for beta in betas]
    weights = np.exp([total for total, _ in filtered]) * stats.norm.pdf(np.log(betas), 0, 0.6)
    weights /= weights.sum()
    mean = weights @ betas
    return mean, np.sqrt(weights @ (betas - mean) ** 2), weights @ [last[chain.I == 0].sum() for _, last in filtered]


def assert_is_exact(posterior, exact):
    mean, sd, chance_over = exact
    beta = posterior.parameters["beta"]
    assert posterior.converged
    assert beta.mean == pytest.approx(mean, abs=4 * beta.mcse)
    assert beta.sd == pytest.approx(sd, rel=4 / np.sqrt(beta.ess_bulk))
    over = np.mean(posterior.paths.end_states["I"] == 0)
    assert over == pytest.approx(chance_over, abs=4 * 0.5 / np.sqrt(beta.ess_bulk))


def test_reweighted_draws_have_the_exact_posterior(exact):
    posterior = estimation.sample_posterior(small_outbreak(), seed=1)
    assert posterior.correction.method == "reweighted"
    assert_is_exact(posterior, exact)


def test_costly_runs_weight_only_as_many_draws_as_convergence_needs(exact, monkeypatch):
    monkeypatch.setattr(correction, "_SMALL_EFFORT", 0.0)
    posterior = estimation.sample_posterior(small_outbreak(sampler={"draws": 1000}), seed=1)  # more than it needs
    assert posterior.correction.method == "reweighted"
    assert len(np.unique(posterior.thetas)) <= len(posterior.thetas) / 2
    assert_is_exact(posterior, exact)


def test_new_draws_have_it_too_when_nuts_does_not_converge(exact):
    posterior = estimation.sample_posterior(small_outbreak(sampler={"target_accept": 0.05}), seed=1)
    assert (posterior.correction.method, posterior.attempts) == ("importance sampling", 1)
    assert_is_exact(posterior, exact)


def test_particle_mcmc_has_it_too_when_the_weights_fail(exact, monkeypatch):
    monkeypatch.setattr(correction, "_LEAST_SHARE", 1.1)
    lines = []
    posterior = estimation.sample_posterior(small_outbreak(), seed=1, progress=lines.append)
    assert posterior.correction.method == "particle MCMC"
    assert any(line.startswith("Round 1 of new draws takes about") and line.endswith("at most") for line in lines)
    assert_is_exact(posterior, exact)


def test_binomial_steps_have_their_conjugate_posterior():
    """In steps as long as the rows, those present and those who left show that 52 arrived each day."""
    present = [100, 121, 145, 150, 163, 171]
    seen = {"exits": series(52 - np.diff(present), measures="exit", noise="exact")}
    seen["present"] = series(present[1:], measures="X", noise="exact")
    prior = {"prior": "Gamma", "alpha": 2, "beta": 0.04}
    posterior = estimation.sample_posterior(queue_study(seen, parameters={"arrivals": prior}, sampler={"step": 1}), 1)
    conjugate, arrivals = stats.gamma(2 + 5 * 52, scale=1 / 5.04), posterior.parameters["arrivals"]
    assert posterior.correction.filter == "particles"
    assert arrivals.mean == pytest.approx(conjugate.mean(), abs=4 * arrivals.mcse)
    assert arrivals.sd == pytest.approx(conjugate.std(), rel=4 / np.sqrt(2 * arrivals.ess_bulk))


def test_the_mle_takes_the_end_of_an_outbreak_from_particles():
    """With nothing to estimate, the chance that it is over is the exact filter's."""
    chain = ExactSir(PEOPLE)
    last = chain.filtered(1.0, 0.4, 1, len(CASES), lambda day, new, _: stats.binom.pmf(CASES[day], new, 0.6))[1]
    results = estimation.run(small_outbreak() | {"parameters": {}}, method="mle", seed=1)
    draws = results.summary["draws"]["count"]
    assert results.summary["process"]["chance_over"] == pytest.approx(last[chain.I == 0].sum(), abs=2 / np.sqrt(draws))


def test_large_counts_need_no_particles():
    study, true = chance_calibration.sir(1_000_000, np.random.default_rng(1))
    results = estimation.run(study, seed=1)
    process = results.summary["process"]
    assert (process["filter"], process["correction"]["method"]) == ("moments", "not needed")
    assert results.converged
    assert results.summary["fit"]["cases"]["one_step_ahead"]
    for name, value in true.items():
        marginal = results.summary["posterior"]["parameters"][name]
        assert marginal["mean"] == pytest.approx(value, abs=4 * marginal["sd"])


def test_data_that_the_chain_cannot_give_do_not_pass():
    """The moment filter lets an outbreak start again after its last case."""
    in_bed = series([2, 1, 0, 1, 2, 1], measures="I", noise="exact")
    study = sir_study(PEOPLE, 2, {"in_bed": in_bed}, parameters={"beta": BETA}, sampler={"particles": 200})
    posterior = estimation.sample_posterior(study, seed=1)
    assert not posterior.converged
    assert any("collapsed at the 1 of series 'in_bed' at t = 4" in warning for warning in posterior.warnings)


def test_a_filtered_walk_has_the_posterior_of_its_sampled_knots():
    counts = [14, 18, 25, 22, 31, 40, 38, 35, 27, 21, 19, 12]
    walk = {"between": [5, 60], "varies": "random_walk", "every": 4}
    seen = {"seen": series(counts, measures="share * arrival", noise="poisson")}
    study = queue_study(seen, parameters={"arrivals": walk, "X": 0})
    filtered = estimation.sample_posterior(study, seed=1)
    sampled = estimation.sample_posterior(study | {"sampler": {"sample_knots": True}}, seed=2)
    assert filtered.likelihood.unknowns.names == ["arrivals[0]", "arrivals_step_sd"]
    assert filtered.parameters.keys() == sampled.parameters.keys()
    for name, marginal in filtered.parameters.items():
        other = sampled.parameters[name]
        assert marginal.mean == pytest.approx(other.mean, abs=4 * np.hypot(marginal.mcse, other.mcse))


def test_knots_are_sampled_where_particles_cannot_check_a_filtered_walk(monkeypatch):
    monkeypatch.setattr(correction, "_MOST_SD", 0.0)
    walk = {"between": [300, 900], "varies": "random_walk", "every": 4}
    seen = {"seen": series([300, 330, 370, 350, 340, 310, 280, 290], measures="share * arrival", noise="poisson")}
    posterior = estimation.sample_posterior(queue_study(seen, parameters={"arrivals": walk}), seed=1)
    assert "arrivals[2]" in posterior.likelihood.unknowns.names
    assert posterior.converged


def test_ranks_are_uniform_in_small_outbreaks():
    """A short run of the benchmark, which catches only gross faults."""
    verdicts = chance_calibration.verdicts(
        [chance_calibration.one_fit(chance_calibration.sir, 100, i) for i in range(12)]
    )
    assert (verdicts["p"] > 0.002).all()
    assert (verdicts["covered"] >= 0.75).all()

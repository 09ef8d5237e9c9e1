"""Simulation-based calibration of stochastic fits, on outbreaks from the exact Gillespie simulator.

That shares no code with the filters. An outbreak with too few cases is discarded together with its parameters, which
leaves the truth a draw from the posterior, since the choice rests on the data alone.
"""

import numpy as np
import pandas as pd
from calibration import between, draw_from
from scipy import stats
from small_chains import series

import estimation
import simulators
from estimation.inference.nuts.convergence import marginals
from estimation.inference.nuts.filtered import MomentChains
from estimation.inference.nuts.sampler import Sampler
from estimation.study.study import Sampling

SAMPLING = Sampling(chains=2, tune=150, draws=200)
LEAST_ESS = 80
LEAST_CASES = 15
SEIR = {
    "name": "seir",
    "time_unit": "day",
    "infected": ["E", "I"],
    "parameters": {"beta": 0.6, "sigma": 0.4, "gamma": 0.25, "N": 1000, "I0": 5},
    "states": {"S": "N - I0", "E": 0, "I": "I0", "R": 0},
    "transitions": {
        "infection": {"from": "S", "to": "E", "rate": "beta * S * I / N"},
        "onset": {"from": "E", "to": "I", "rate": "sigma * E"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
}


def _path(model, values, until, every, rng):
    simulation = simulators.simulate(model, until, every, method="ssa", values=values, seed=int(rng.integers(2**31)))
    return simulation.paths


def _study(model, fixed, priors, all_series):
    parameters = fixed | {name: keys for name, (keys, _) in priors.items()}
    return {"model": model, "process": "stochastic", "parameters": parameters, "series": all_series}


def sir(people, rng):
    """SIR, with 60 daily Poisson counts of half the infections."""
    priors, fixed = {"beta": between(0.3, 0.8), "gamma": between(0.12, 0.33)}, {"N": people, "I0": 5}
    while True:
        true = draw_from(priors, rng)
        cases = rng.poisson(-0.5 * np.diff(_path("sir", fixed | true, 60, 1, rng)["S"]))
        if cases.sum() >= LEAST_CASES:
            return _study(
                "sir", fixed, priors, {"cases": series(cases, measures="0.5 * infection", noise="poisson")}
            ), true


def seir(people, rng):
    """SEIR, seen every third day for 90: a binomial 40% of the onsets, and a Poisson count of a fifth of the ill."""
    priors = {"beta": between(0.4, 1.0), "sigma": between(0.25, 0.7), "gamma": between(0.15, 0.35)}
    fixed, times = {"N": people, "I0": 5}, np.arange(3, 91, 3)
    while True:
        true = draw_from(priors, rng)
        path = _path(SEIR, fixed | true, 90, 3, rng)
        cases = rng.binomial(-np.diff(path["S"] + path["E"]).astype(int), 0.4)
        if cases.sum() >= LEAST_CASES:
            both = {
                "cases": series(cases, times, measures="0.4 * onset", noise="binomial"),
                "ill": series(rng.poisson(0.2 * path["I"][1:]), times, measures="0.2 * I", noise="poisson"),
            }
            return _study(SEIR, fixed, priors, both), true


def one_fit(case, people, index):
    """Fit as ``sample_posterior`` does, with a tenth of its draws and a lower bar for their number."""
    study, true = case(people, np.random.default_rng([len(case.__name__), people, index]))
    likelihood = estimation.Likelihood(estimation.load_study(study))

    def troubles(chains, _shared):
        return [name for name, marginal in marginals(chains[0].variables).items() if marginal.ess_bulk < LEAST_ESS]

    by_moments = Sampler(likelihood).run(SAMPLING, index, None)
    final = MomentChains([likelihood], [by_moments], troubles).final(index, None)
    row = {"method": final.correction.method}
    for name, value in true.items():
        row[name] = np.mean(final.chains[0].variables[name] < value)
        row[f"{name}, moments alone"] = np.mean(by_moments.variables[name] < value)
    return row


def verdicts(fits):
    """For each parameter: the share of 95% intervals that hold the truth, and the p-value of uniform ranks."""
    ranks = pd.DataFrame(fits).drop(columns="method")
    covered = ((ranks >= 0.025) & (ranks <= 0.975)).mean()
    return pd.DataFrame({"covered": covered, "p": ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)})

"""Calibration of fits whose autoregressive rate is in the filter, on seasons that SciPy simulates from the priors."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import solve_ivp

import estimation
from estimation.inference.methods import estimator_named
from estimation.projection.fits import fit_of
from simulators.cores import available_cores

WEEKS, AHEAD, SEASONS = 20, 4, 60
LATENT, INFECTIOUS, IMMUNE, STAY, IMPORTED = 1.4, 1.4, 1825, 5, 5
_LEAST_ADMISSIONS = 30  # a season with fewer is drawn again. That depends on the data alone, so calibration still holds

# Each is lognormal, with this median and this sd of its logarithm.
PRIORS = {
    "R_t_level": (1.9, 0.12),
    "R_t_sd": (0.1, 0.4),
    "R_t_half_life": (17.0, 0.45),
    "immune_share": (0.35, 0.15),
    "I0": (1e-4, 1.0),  # as a share of the people
    "p_hospital": (0.007, 0.5),
    "admissions_dispersion": (0.02, 0.8),
}


def _priors(people):
    return {
        name: {"prior": "LogNormal", "mu": np.log(median * (people if name == "I0" else 1)), "sigma": sd}
        for name, (median, sd) in PRIORS.items()
    }


def _season(people, rng):
    """Return the true values, and the weekly admissions up to the end of the forecast."""
    truth = {name: rng.lognormal(prior["mu"], prior["sigma"]) for name, prior in _priors(people).items()}
    kept, departures = 2 ** (-7 / truth["R_t_half_life"]), [rng.normal(0, truth["R_t_sd"])]
    for _ in range(WEEKS + AHEAD):
        departures.append(rng.normal(kept * departures[-1], truth["R_t_sd"] * np.sqrt(1 - kept**2)))
    days, admitted = 7.0 * np.arange(len(departures)), truth["p_hospital"]

    def slopes(t, state):
        S, E, I, H, R, _ = state  # noqa: E741
        reproduction = truth["R_t_level"] * np.exp(np.interp(t, days, departures))
        infection, leaving = S * (reproduction * I / INFECTIOUS / people + IMPORTED / 1e6), I / INFECTIOUS
        recovery = (1 - admitted) * leaving + H / STAY
        in_bed = admitted * leaving - H / STAY
        return [
            R / IMMUNE - infection,
            infection - E / LATENT,
            E / LATENT - leaving,
            in_bed,
            recovery - R / IMMUNE,
            leaving,
        ]

    others = people - 2 * truth["I0"]
    first = [(1 - truth["immune_share"]) * others, truth["I0"], truth["I0"], 0, truth["immune_share"] * others, 0]
    path = solve_ivp(slopes, days[[0, -1]], first, t_eval=days, rtol=1e-7, atol=1e-6).y
    size, means = 1 / truth["admissions_dispersion"], admitted * np.diff(path[-1])
    for week in (WEEKS // 2, WEEKS):
        truth[f"R_t[{week}]"] = truth["R_t_level"] * np.exp(departures[week])
    return truth, rng.negative_binomial(size, size / (size + means))


def ranks_in_one_fit(people, seed):
    """Return the share of the draws that lie below each true value, and below each count that came later."""
    rng = np.random.default_rng([people, seed])
    truth, counts = _season(people, rng)
    while counts[:WEEKS].sum() < _LEAST_ADMISSIONS:
        truth, counts = _season(people, rng)
    priors = _priors(people)
    drift = {
        "varies": "autoregressive",
        "every": 7,
        "sd": priors.pop("R_t_sd"),
        "half_life": priors.pop("R_t_half_life"),
    }
    rows = pd.DataFrame({"day": 7 * np.arange(1, WEEKS + 1), "n": counts[:WEEKS]})
    series = {"file": rows, "time": "day", "value": "n", "measures": "admission"}
    series["dispersion"] = priors.pop("admissions_dispersion")
    parameters = {"N": people, "season": 1, "imported": IMPORTED, "R_t": priors.pop("R_t_level") | drift, **priors}
    study = {"model": "influenza", "start": 0, "parameters": parameters, "series": {"admissions": series}}
    likelihood = estimation.Likelihood(estimation.load_study(study))
    estimates = estimator_named("bayes", seed).estimate(likelihood)
    draws = estimates.details.chains.variables
    draws = {**draws, **{f"R_t[{week}]": draws["R_t"][..., week] for week in (WEEKS // 2, WEEKS)}}
    ranks = {name: np.mean(draws[name] < value) for name, value in truth.items()}
    ahead = estimation.forecast(fit_of(likelihood.unknowns, estimates), 7 * AHEAD, seed=seed).samples["admissions"]
    for week in (1, AHEAD):
        drawn, count = ahead[:, week - 1], counts[WEEKS + week - 1]
        ranks[f"admissions in week +{week}"] = np.mean(drawn < count) + rng.random() * np.mean(drawn == count)
    return ranks | {"converged": estimates.converged}


def filtered_rates(_):
    """Twenty weeks of influenza admissions with autoregressive transmission: 60 seasons at each of two sizes."""
    workers = available_cores()
    os.environ["EPICALIB_CORES"] = "1"
    with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        for people in (100_000, 10_000_000):
            ranks = pd.DataFrame(pool.map(partial(ranks_in_one_fit, people), range(SEASONS)))
            print(f"{people:,} people: {ranks.pop('converged').sum()} of {SEASONS} converged; all count.")
            verdicts = {
                "95% covers": (abs(ranks - 0.5) < 0.475).mean(),
                "50% covers": (abs(ranks - 0.5) < 0.25).mean(),
                "mean rank": ranks.mean(),
                "p": ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue),
            }
            print(pd.DataFrame(verdicts).round(3), flush=True)
    del os.environ["EPICALIB_CORES"]

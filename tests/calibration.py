"""Simulation-based calibration (Talts et al. 2018). SciPy makes the data, so they share no code with the fit."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

import estimation

KEPT = 99  # draws of each posterior, far enough apart to be independent
SAMPLER = {"chains": 2, "tune": 500, "draws": 1000}


def between(low, high):
    return {"between": [low, high]}, stats.lognorm(np.log(high / low) / (2 * 1.959964), scale=np.sqrt(low * high))


def solved(slopes, start, days):
    found = integrate.solve_ivp(slopes, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-8, atol=1e-8, max_step=1)
    return found.y


def series(values, **keys):
    return {"file": pd.DataFrame({"t": np.arange(1, len(values) + 1), "n": values}), "time": "t", "value": "n", **keys}


def outbreak(rng):
    """SIR, with under-reported cases, negative binomial noise and suppressed small counts."""
    priors = {"beta": between(0.4, 0.9), "gamma": between(0.1, 0.3)}
    priors["reported"] = {"prior": "Beta", "alpha": 4, "beta": 4}, stats.beta(4, 4)
    noise = between(0.02, 0.3)
    true = {name: own.rvs(random_state=rng) for name, (_, own) in (priors | {"cases_dispersion": noise}).items()}

    def slopes(_, x):
        return [-(infections := true["beta"] * x[0] * x[1] / 5000), infections - true["gamma"] * x[1]]

    means, size = -true["reported"] * np.diff(solved(slopes, [4990, 10], 40)[0]), 1 / true["cases_dispersion"]
    counts = [str(n) if n >= 5 else "<5" for n in rng.negative_binomial(size, size / (size + means))]
    parameters = {"N": 5000, "I0": 10} | {name: keys for name, (keys, _) in priors.items()}
    cases = series(counts, measures="reported * infection", dispersion=noise[0])
    return {"model": "sir", "parameters": parameters, "series": {"cases": cases}}, true


def wave(rng):
    """covid_hospital, with a random walk, Poisson admissions, and beds with AR(1) errors."""
    priors = {"I0": between(200, 1000), "gamma_h": between(0.05, 0.15), "R_t": between(0.9, 1.6)}
    priors |= {"beds_sd": between(0.03, 0.12), "R_t_step_sd": between(0.04, 0.25)}
    priors["beds_rho"] = {"prior": "Beta", "alpha": 6, "beta": 3}, stats.beta(6, 3)
    true = {name: own.rvs(random_state=rng) for name, (_, own) in priors.items()}
    knots = np.log(true.pop("R_t")) + np.cumsum([0, *rng.normal(0, true["R_t_step_sd"], 3)])
    true |= {f"R_t[{k}]": np.exp(knot) for k, knot in enumerate(knots)}

    def slopes(t, x):
        infections = np.exp(np.interp(t, [0, 14, 28, 42], knots)) * 0.4651 * x[0] * x[2] / 1e6
        onsets, admissions = 0.2174 * x[1], 0.044 * 0.4651 * x[2]
        leaving = (true["gamma_h"] + 0.0227) * x[3]
        return [-infections, infections - onsets, onsets - 0.4651 * x[2], admissions - leaving, admissions]

    path = solved(slopes, [1e6 - 3 * true["I0"] - 80, 2 * true["I0"], true["I0"], 80, 0], 42)
    correlation = true["beds_rho"] ** np.abs(np.subtract.outer(range(42), range(42)))
    beds = path[3, 1:] * np.exp(true["beds_sd"] * rng.multivariate_normal(np.zeros(42), correlation))
    keys = {name: own for name, (own, _) in priors.items()}
    walk = keys["R_t"] | {"varies": "random_walk", "every": 14, "step_sd": keys["R_t_step_sd"]}
    noise = {"noise": "lognormal", "autocorrelated": True, "sd": keys["beds_sd"], "rho": keys["beds_rho"]}
    return {
        "model": "covid_hospital",
        "parameters": {"H0": 80, "I0": keys["I0"], "gamma_h": keys["gamma_h"], "R_t": walk},
        "series": {
            "admissions": series(rng.poisson(np.diff(path[4])), measures="admission", noise="poisson"),
            "beds": series(beds, measures="H", **noise),
        },
    }, true


def one_fit(case, seed):
    """Return, for each parameter, the truth's rank among the draws and whether the 95% interval holds it."""
    study, true = case(np.random.default_rng([seed, 6]))
    posterior, rows = estimation.sample_posterior(study | {"sampler": SAMPLER}, seed=seed), []
    for name, value in true.items():
        stem, _, index = name.partition("[")
        draws, own = posterior.chains.variables[stem], posterior.parameters[name]
        draws = (draws[..., int(index[:-1])] if index else draws).ravel()
        rank = np.sum(draws[np.linspace(0, len(draws) - 1, KEPT).astype(int)] < value)
        rows.append({"parameter": name, "rank": rank, "covered": own.lower <= value <= own.upper})
    return pd.DataFrame(rows).assign(seed=seed, converged=posterior.converged)


def verdicts(fits, bins=10):
    """Return each parameter's coverage, and the p-value of a chi-squared test that its ranks are uniform."""

    def uniform(ranks):
        return stats.chisquare(np.bincount(ranks * bins // (KEPT + 1), minlength=bins)).pvalue

    return pd.concat(fits).groupby("parameter", sort=False).agg(coverage=("covered", "mean"), p=("rank", uniform))

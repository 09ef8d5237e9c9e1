"""Simulation-based calibration (Talts et al. 2018). SciPy makes the data, so they share no code with the fit.

If the truth is drawn from the prior and the posterior is right, the truth is one more draw from that posterior. So
its rank among the draws is uniform, for each parameter and for any function of them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate, stats

import estimation

KEPT = 99  # draws of each posterior, far enough apart to be independent
SAMPLER = {"chains": 2, "tune": 500, "draws": 1000}


def between(low, high):
    """Return a prior as a study states it, and as SciPy's distribution."""
    return {"between": [low, high]}, stats.lognorm(np.log(high / low) / (2 * 1.959964), scale=np.sqrt(low * high))


def solved(slopes, start, days):
    times = np.arange(days + 1)
    return integrate.solve_ivp(slopes, (0, days), start, t_eval=times, rtol=1e-8, atol=1e-8, max_step=1).y


def series(values, **keys):
    return {"file": pd.DataFrame({"t": np.arange(1, len(values) + 1), "n": values}), "time": "t", "value": "n", **keys}


def draw_from(priors, rng):
    return {name: distribution.rvs(random_state=rng) for name, (_, distribution) in priors.items()}


def outbreak(rng):
    """SIR, with under-reported cases, negative binomial noise and suppressed small counts."""
    priors = {"beta": between(0.4, 0.9), "gamma": between(0.1, 0.3)}
    priors["reported"] = {"prior": "Beta", "alpha": 4, "beta": 4}, stats.beta(4, 4)
    noise = between(0.02, 0.3)
    true = draw_from(priors | {"cases_dispersion": noise}, rng)

    def slopes(_, x):
        infections = true["beta"] * x[0] * x[1] / 5000
        return [-infections, infections - true["gamma"] * x[1]]

    means = -true["reported"] * np.diff(solved(slopes, [4990, 10], 40)[0])
    size = 1 / true["cases_dispersion"]
    counts = [str(n) if n >= 5 else "<5" for n in rng.negative_binomial(size, size / (size + means))]
    parameters = {"N": 5000, "I0": 10} | {name: keys for name, (keys, _) in priors.items()}
    cases = series(counts, measures="reported * infection", dispersion=noise[0])
    return {"model": "sir", "parameters": parameters, "series": {"cases": cases}}, true


def wave(rng):
    """covid_hospital, with a random walk, Poisson admissions, and beds with AR(1) errors."""
    priors = {"I0": between(200, 1000), "gamma_h": between(0.05, 0.15), "R_t": between(0.9, 1.6)}
    priors |= {"beds_sd": between(0.03, 0.12), "R_t_step_sd": between(0.04, 0.25)}
    priors["beds_rho"] = {"prior": "Beta", "alpha": 6, "beta": 3}, stats.beta(6, 3)
    true = draw_from(priors, rng)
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
    keys = {name: stated for name, (stated, _) in priors.items()}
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


def pooled_ages(rng, typical_share):
    """SIR in five groups, whose shares reported are pooled. The ``typical_share`` sets how much each group shows."""
    levels, people = ["0-9", "10-19", "20-39", "40-59", "60+"], np.array([1, 1, 2, 2, 1.5]) * 1e4
    contacts = 0.6 * people / people.sum() + 0.4 * np.eye(5)
    priors = {"beta": between(0.4, 0.7), "share_age_typical": between(typical_share / 3, typical_share * 3)}
    true = draw_from(priors, rng) | {"share_age_spread": stats.halfnorm(scale=0.5).rvs(random_state=rng)}
    shares = true["share_age_typical"] * np.exp(rng.normal(0, true["share_age_spread"], 5))
    true |= {f"share[{level}]": share for level, share in zip(levels, shares, strict=True)}

    def slopes(_, x):
        infections = true["beta"] * x[:5] * (contacts @ (x[5:] / people))
        return np.concatenate([-infections, infections - 0.2 * x[5:]])

    means = -shares * np.diff(solved(slopes, np.concatenate([people - 20, np.full(5, 20)]), 35)[:5, ::5]).T
    model = {
        "extends": "sir",
        "strata": {"age": levels},
        "parameters": {
            "N": {"by": "age", "value": people.tolist()},
            "contacts": {"by": ["age", "age"], "value": contacts.tolist()},
        },
        "transitions": {"infection": {"mixing": "contacts"}},
    }
    table = pd.DataFrame(rng.poisson(means), columns=levels).assign(t=5 * np.arange(1, 8))
    cases = {"file": table, "time": "t", "strata": "age", "measures": "share * infection", "noise": "poisson"}
    pooled = priors["share_age_typical"][0] | {"pooled": "age"}
    parameters = {"I0": 20, "gamma": 0.2, "beta": priors["beta"][0], "share": pooled}
    return {"model": model, "parameters": parameters, "series": {"cases": cases}}, true


def well_determined_ages(rng):
    """Pooled shares in five age groups, with thousands of cases in each."""
    return pooled_ages(rng, 0.2)


def poorly_determined_ages(rng):
    """Pooled shares in five age groups, with two or three cases in each."""
    return pooled_ages(rng, 0.0002)


@dataclass(frozen=True)
class Replicate:
    """One simulated study and its fit. Each field has an entry, or a column, for each parameter."""

    true: pd.Series
    draws: pd.DataFrame
    lower: pd.Series
    upper: pd.Series
    converged: bool


def simulate_and_fit(case, seed, sampler=SAMPLER):
    study, true = case(np.random.default_rng([seed, 6]))
    posterior = estimation.sample_posterior(study | {"sampler": sampler}, seed=seed)
    variables = posterior.groups()["posterior"]
    draws = {}
    for name in true:
        if name in variables:
            values = variables[name].to_numpy()
        else:
            stem, _, index = name.rpartition("[")
            values = variables[stem].to_numpy()[..., int(index.removesuffix("]"))]
        draws[name] = values.ravel()
    lower = pd.Series({name: posterior.parameters[name].lower for name in true})
    upper = pd.Series({name: posterior.parameters[name].upper for name in true})
    return Replicate(pd.Series(true), pd.DataFrame(draws), lower, upper, posterior.converged)


def ranks_and_coverage(replicate):
    """Return, for each parameter, the truth's rank among the draws and whether the 95% interval holds it."""
    true, draws = replicate.true, replicate.draws
    kept = draws.iloc[np.linspace(0, len(draws) - 1, KEPT).astype(int)]
    table = pd.DataFrame({"rank": (kept < true).sum(), "covered": true.between(replicate.lower, replicate.upper)})
    return table.reset_index(names="parameter").assign(converged=replicate.converged)


def one_fit(case, seed):
    return ranks_and_coverage(simulate_and_fit(case, seed))


def verdicts(fits, bins=10):
    """Return each parameter's coverage, and the p-value of a chi-squared test that its ranks are uniform."""

    def uniform(ranks):
        return stats.chisquare(np.bincount(ranks * bins // (KEPT + 1), minlength=bins)).pvalue

    return pd.concat(fits).groupby("parameter", sort=False).agg(coverage=("covered", "mean"), p=("rank", uniform))


def quantile_of_first(values):
    """Return where the first of the values stands among them all, strictly between 0 and 1."""
    return (np.sum(values < values[0], axis=0) + 0.5) / len(values)


def pooled_p_values(replicates):
    """Test the posteriors' centres and widths, as Cook, Gelman and Rubin (2006) do. Parameters must be positive.

    A uniform quantile maps to any distribution that we like, and the n replicates are independent. So:

    - centre of a parameter: zᵢ = Φ⁻¹(the truth's quantile), and Σ zᵢ / √n is standard normal;
    - width of a parameter: Σ zᵢ² is χ² on n degrees of freedom;
    - joint width: the quantile of the truth's Mahalanobis distance maps to χ² on d, for d parameters, and the sum of
      those is χ² on n·d. This pools the parameters, and holds however they are correlated.
    """
    n, names = len(replicates), replicates[0].true.index
    scores, distances = [], []
    for replicate in replicates:
        points = np.log(np.vstack([replicate.true, replicate.draws]))
        scores.append(stats.norm.ppf(quantile_of_first(points)))
        centred = points - points.mean(axis=0)
        mahalanobis = np.sum(centred @ np.linalg.inv(np.cov(points.T)) * centred, axis=1)
        distances.append(stats.chi2.ppf(quantile_of_first(mahalanobis), len(names)))

    def two_sided(distribution, statistic):
        return 2 * min(distribution.cdf(statistic), distribution.sf(statistic))

    p_values = {"joint width": two_sided(stats.chi2(n * len(names)), sum(distances))}
    for name, z in zip(names, np.transpose(scores), strict=True):
        p_values[f"centre of {name}"] = two_sided(stats.norm, z.sum() / np.sqrt(n))
        p_values[f"width of {name}"] = two_sided(stats.chi2(n), z @ z)
    return pd.Series(p_values)

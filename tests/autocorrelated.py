"""Counts with a known mean and autocorrelation, made in three ways, none of which is epicalib's own noise."""

import numpy as np
import pandas as pd
from scipy import stats

import estimation

ARRIVALS = {"parameters": {"rate": 1}, "states": {"X": 0}, "transitions": {"arrival": {"to": "X", "rate": "rate"}}}


def standard_ar1(length, correlation, rng):
    values = rng.standard_normal(length)
    for i in range(1, length):
        values[i] = correlation * values[i - 1] + np.sqrt(1 - correlation**2) * values[i]
    return values


def drifting_rate(length, mean, correlation, rng, sd=0.5):
    """Poisson counts whose log rate is an AR(1)"""
    return rng.poisson(mean * np.exp(sd * standard_ar1(length, correlation, rng) - sd**2 / 2))


def copula(length, mean, correlation, rng, size=2):
    """Negative binomial counts joined by a Gaussian copula"""
    ranks = stats.norm.cdf(standard_ar1(length, correlation, rng))
    return stats.nbinom(size, size / (size + mean)).ppf(ranks).astype(int)


def occupancy(length, mean, correlation, rng):
    """People who arrive at random, and stay on with that chance"""
    counts = [rng.poisson(mean)]
    for _ in range(length - 1):
        counts.append(rng.binomial(counts[-1], correlation) + rng.poisson(mean * (1 - correlation)))
    return np.array(counts)


def wave(length=120):
    """Expected counts that rise from 0.1 to 240, and fall to 0.01."""
    return 240 / np.cosh(0.085 * (np.arange(length) - 55)) ** 2


def study_of(counts, **keys):
    rows = pd.DataFrame({"time": np.arange(1, len(counts) + 1), "count": counts})
    series = {"file": rows, "time": "time", "value": "count", "measures": "arrival", "autocorrelated": True, **keys}
    return {"model": ARRIVALS, "parameters": {"rate": {"between": [0.1, 5000]}}, "series": {"s": series}}


def estimates(counts, **keys):
    return estimation.maximum_likelihood(study_of(counts, **keys)).parameters


def wave_estimates(counts):
    """The true rate is 1."""
    bell = "240 * 4 / (exp(0.085 * (t - 56)) + exp(-0.085 * (t - 56)))^2"
    return estimates(counts, measures=f"arrival * {bell}")

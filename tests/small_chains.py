"""Small Markov chains, as studies and as exact likelihoods by the forward algorithm. SciPy alone gives the latter."""

import itertools

import numpy as np
import pandas as pd
from scipy import integrate, linalg, sparse, stats
from scipy.sparse.linalg import expm_multiply


def series(values, times=None, **keys):
    times = np.arange(1, len(values) + 1) if times is None else times
    return {"file": pd.DataFrame({"t": times, "n": values}), "time": "t", "value": "n", **keys}


def sir_study(people, infected, all_series, infection="beta * S * I / N", **top):
    model = {
        "name": "small",
        "time_unit": "day",
        "infected": ["I"],
        "parameters": {"beta": 1.0, "gamma": 0.4, "share": 0.6, "N": people, "I0": infected},
        "states": {"S": "N - I0", "I": "I0", "R": 0},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": infection},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
    }
    return {"model": model, "process": "stochastic", "series": all_series, **top}


def queue_study(all_series, **top):
    """People arrive at a constant rate, and each leaves at a constant rate: all the rates are linear."""
    model = {
        "name": "queue",
        "time_unit": "day",
        "parameters": {"arrivals": 50.0, "leaving": 0.3, "share": 0.6},
        "states": {"X": 100},
        "transitions": {"arrival": {"to": "X", "rate": "arrivals"}, "exit": {"from": "X", "rate": "leaving * X"}},
    }
    return {"model": model, "process": "stochastic", "series": all_series, **top}


class ExactSir:
    """The distribution over (S, I), with the day's infections known from the fall in S."""

    def __init__(self, people):
        self.people = people
        self.S, self.I = np.array([(s, i) for s in range(people + 1) for i in range(people + 1 - s)]).T
        self._index = {pair: k for k, pair in enumerate(zip(self.S.tolist(), self.I.tolist(), strict=True))}
        self._infection = self._generator(self.S * self.I / people, -1, 1)
        self._recovery = self._generator(self.I, 0, -1)

    def _generator(self, rates, s_change, i_change):
        sources = np.flatnonzero(rates)
        targets = [self._index[self.S[k] + s_change, self.I[k] + i_change] for k in sources]
        moves = sparse.csr_array((rates[sources], (targets, sources)), shape=(len(rates), len(rates)), dtype=float)
        return moves - sparse.diags_array(rates.astype(float))

    def start(self, infected):
        """A fraction of a person is one more with that chance."""
        whole, fraction = int(infected), infected % 1
        chances = np.zeros(len(self.S))
        chances[self._index[self.people - whole, whole]] = 1 - fraction
        chances[self._index[self.people - whole - 1, whole + 1]] = fraction
        return chances

    def moved(self, chances, beta, gamma, since, until):
        """``beta`` is a number or a function of time. ``chances`` may have several columns."""
        if not callable(beta):
            return expm_multiply((until - since) * (beta * self._infection + gamma * self._recovery), chances)

        def slopes(t, flat):
            return ((beta(t) * self._infection + gamma * self._recovery) @ flat.reshape(chances.shape)).ravel()

        solved = integrate.solve_ivp(slopes, (since, until), chances.ravel(), rtol=1e-8, atol=1e-13)
        return solved.y[:, -1].reshape(chances.shape)

    def filtered(self, beta, gamma, infected, days, density):
        """Return the log-likelihood and the last day's distribution. ``density(day, infections, I)`` is that day's."""
        chances, total = self.start(infected), 0.0
        before = np.arange(self.people + 1)
        infections = np.maximum(before - self.S[:, np.newaxis], 0)
        for day in range(days):
            by_s_before = self.moved(
                chances[:, np.newaxis] * (self.S[:, np.newaxis] == before), beta, gamma, day, day + 1
            )
            chances = (by_s_before * density(day, infections, self.I[:, np.newaxis])).sum(axis=1)
            total += np.log(chances.sum())
            chances /= chances.sum()
        return total, chances


def delay_weights(days, mean, sd):
    """Return [day of report, day of event], for a gamma delay from an event at any time of its day."""
    delay, moments = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean), (np.arange(20_000) + 0.5) / 20_000
    by_lag = np.diff([delay.cdf(lag - moments).mean() for lag in range(days + 1)])
    return linalg.toeplitz(by_lag, np.zeros(days))


# The plague at Eyam in 1666, from Raggett (1982): months, the susceptible, and the ill.
EYAM = [(0, 254, 7), (0.5, 235, 14), (1, 201, 22), (1.5, 153, 29), (2, 121, 20), (2.5, 110, 8), (3, 97, 8), (4, 83, 0)]


def eyam_study(**top):
    times, susceptible, ill = np.array(EYAM[1:]).T
    both = {
        "susceptible": series(susceptible, times, measures="S", noise="exact"),
        "ill": series(ill, times, measures="I", noise="exact"),
    }
    study = sir_study(261, 7, both, **top)
    study["model"]["time_unit"] = "month"
    return study


def eyam_log_likelihood(beta, gamma):
    """Between two rows only so many infections and deaths can happen, so the chain has few states there."""
    total = 0.0
    for (since, susceptible, ill), (until, later_susceptible, later_ill) in itertools.pairwise(EYAM):
        most_infections = susceptible - later_susceptible
        most_deaths = most_infections + ill - later_ill
        infections, deaths = np.indices((most_infections + 1, most_deaths + 1)).reshape(2, -1)
        now_ill = np.maximum(ill + infections - deaths, 0)
        infecting, dying = beta * (susceptible - infections) * now_ill / 261, gamma * now_ill
        diagonals = [-infecting - dying, (dying * (deaths < most_deaths))[:-1], infecting[: -most_deaths - 1]]
        generator = sparse.diags_array(diagonals, offsets=[0, -1, -most_deaths - 1], format="csr")
        total += np.log(expm_multiply((until - since) * generator, np.eye(1, len(deaths))[0])[-1])
    return total

"""Small studies for plans that adapt, and a reader who follows a printed rule with none of the package's code."""

import numpy as np
import pandas as pd

from estimation import Fit, Likelihood, load_study
from estimation.inference.processes.filtered_paths import FilteredPaths

PRICE, HORIZON, DISTANCE = 4.0, 6.0, 10.0


def fit_of(study, **draws):
    """Return a fit with these draws, as if the data had said nothing more. Any other unknown is 1."""
    unknowns = Likelihood(load_study(study)).unknowns
    count = len(next(iter(draws.values())))
    thetas = np.column_stack([draws.get(name, np.ones(count)) for name in unknowns.names])
    paths = None
    if unknowns.study.is_filtered:
        model, times = unknowns.study.model, np.array([0.0, unknowns.study.end])
        states = {name: np.full((len(thetas), 2), value) for name, value in model.initial_state().items()}
        paths = FilteredPaths(times, states, {name: np.zeros((len(thetas), 2)) for name in model.transitions})
    return Fit(unknowns, thetas, {}, {}, True, (), paths=paths)


def linear_quadratic(target=100.0, sd=0.3, objective=(), **series):
    """x′ = −gain·u, from DISTANCE above its target, at the cost (x − target)² + PRICE·u². The data end at t = 3."""
    model = {
        "parameters": {"gain": 1.0},
        "states": {"x": target + DISTANCE},
        "transitions": {"fall": {"from": "x", "rate": "gain * u"}},
        "controls": {"u": {"between": [-10, 10], "baseline": 0}},
        "objective": {"minimize": f"(x - {target})^2 + {PRICE} * u^2", "horizon": HORIZON, **dict(objective)},
    }
    table = pd.DataFrame({"t": [1, 2, 3], "x": target + DISTANCE + np.array([0.1, -0.2, 0.1])})
    keys = {"file": table, "time": "t", "value": "x", "measures": "x", "noise": "normal", "sd": sd, **series}
    return {"model": model, "parameters": {"gain": {"between": [0.2, 3]}}, "series": {"x": keys}}


def outbreak(objective=(), population=100_000, infected=200, study=(), **series):
    """An SIR outbreak with a control on transmission, whose daily infections are reported. The data end at t = 3."""
    model = {
        "parameters": {"beta": 0.3, "gamma": 0.2, "N": population},
        "states": {"S": population - infected, "I": infected},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "(1 - u) * beta * S * I / N"},
            "recovery": {"from": "I", "rate": "gamma * I"},
        },
        "controls": {"u": {"between": [0, 0.8]}},
        "objective": {"minimize": f"I + {20 * infected} * u^2", "horizon": 28, **dict(objective)},
    }
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=3), "cases": [infected // 4] * 3})
    keys = {"file": table, "time": "date", "value": "cases", "measures": "infection", "noise": "poisson", **series}
    return {"model": model, "parameters": {"beta": {"between": [0.1, 0.5]}}, "series": {"cases": keys}, **dict(study)}


def controls_by_rule(rule, time, rows, bounds):
    """Follow the lines for ``time``. ``rows`` has the one series' reports so far, by the time at which each ends."""

    def figure(signal, start, end):
        is_total = signal["statistic"] == "total"
        within = [row for at, row in rows.items() if (at > start if is_total else at >= start) and at <= end]
        return np.sum(within, axis=0) if is_total else np.mean(within, axis=0)

    controls = dict.fromkeys(bounds, 0.0)
    for line in [line for line in rule if line["time"] == time]:
        signal, seen = line["signal"], 0.0
        if signal is not None:
            assert signal["end"] <= time
            seen = figure(signal, signal["start"], signal["end"])
            if signal["change"] == "difference":
                seen = seen - figure(signal, signal["previous_start"], signal["previous_end"])
            elif signal["change"] == "ratio":
                before = figure(signal, signal["previous_start"], signal["previous_end"])
                seen = np.where(before > 0, seen / np.maximum(before, 1e-300), np.where(seen > 0, np.inf, 1.0))
        for name, values in line["controls"].items():
            controls[name] = controls[name] + np.interp(seen, line["at"] or [0.0], values)
    return {name: np.clip(values, *bounds[name]) for name, values in controls.items()}

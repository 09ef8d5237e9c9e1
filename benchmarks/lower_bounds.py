"""How well the latest transmission rate is found when the last days' reports are not all in."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import estimation

DAYS, CHANGE, BEFORE, AFTER, RECOVERY = 40, 26, 0.32, 0.36, 0.2
PEOPLE, SEEDED, DISPERSION, EPIDEMICS = 1e7, 100, 0.02, 200
REPORTED = np.append(np.ones(DAYS - 4), [0.9, 0.75, 0.5, 0.2])
MODEL = {
    "parameters": {"beta": 0.3},
    "states": {"S": PEOPLE - SEEDED, "I": SEEDED, "R": 0},
    "transitions": {
        "infection": {"from": "S", "to": "I", "rate": f"beta * S * I / {PEOPLE}"},
        "recovery": {"from": "I", "to": "R", "rate": f"{RECOVERY} * I"},
    },
}


def daily_infections():
    def slopes(time, state):
        infections = (BEFORE if time < CHANGE else AFTER) * state[0] * state[1] / PEOPLE
        return [-infections, infections - RECOVERY * state[1]]

    path = solve_ivp(slopes, (0, DAYS), [PEOPLE - SEEDED, SEEDED], t_eval=np.arange(DAYS + 1), rtol=1e-10)
    return -np.diff(path.y[0])


def latest_rate(counts, **keys):
    rows = pd.DataFrame({"day": np.arange(1, len(counts) + 1), "cases": counts})
    study = {
        "model": MODEL,
        "parameters": {"beta": {"between": [0.1, 1], "varies": "steps", "at": [CHANGE]}},
        "series": {"cases": {"file": rows, "time": "day", "value": "cases", "measures": "infection", **keys}},
    }
    estimate = estimation.maximum_likelihood(study).parameters["beta_1"]
    return estimate.estimate, estimate.lower, estimate.upper


def lower_bounds(_):
    """The error in the last 14 days' transmission rate, and how often its 95% interval holds the truth."""
    means, found = daily_infections(), {}
    for seed in range(EPIDEMICS):
        rng = np.random.default_rng(seed)
        final = rng.negative_binomial(1 / DISPERSION, 1 / (1 + DISPERSION * means))
        so_far = rng.binomial(final, REPORTED)
        for treatment, estimate in {
            "All reports in": latest_rate(final),
            "Late reports ignored": latest_rate(so_far),
            "incomplete = 4": latest_rate(so_far, incomplete=4),
            "The last 4 days left out": latest_rate(so_far[:-4]),
            "incomplete = 2, too few": latest_rate(so_far, incomplete=2),
            "incomplete = 8, too many": latest_rate(so_far, incomplete=8),
        }.items():
            found.setdefault(treatment, []).append(estimate)
    for treatment, estimates in found.items():
        centre, lower, upper = np.transpose(estimates) / AFTER
        covered = np.mean((lower <= 1) & (upper >= 1))
        print(f"{treatment:<28}bias {centre.mean() - 1:+.1%}, sd {centre.std():.1%}, covered {covered:.0%}", flush=True)

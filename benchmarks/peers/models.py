"""The models and simulated studies that the comparisons share."""

import numpy as np
import pandas as pd

import estimation
import simulators

PLANNED = ("cvd_seihr", "sedentary_sic", "dengue_sirsi", "cvd_awareness", "covid_seihr")


def patches(count, people=2000):
    """SEIRS in a ring of patches, each infected by itself and its neighbour: five transitions a patch."""
    states, transitions = {}, {}
    for k in range(count):
        S, E, I, R = (f"{state}{k}" for state in "SEIR")  # noqa: E741
        states |= {S: people - 10, E: 0, I: 10, R: 0}
        moves = {
            "infection": (S, E, f"near * {S} * {I}"),
            "spread": (S, E, f"far * {S} * I{(k + 1) % count}"),
            "onset": (E, I, f"alpha * {E}"),
            "recovery": (I, R, f"gamma * {I}"),
            "waning": (R, S, f"omega * {R}"),
        }
        transitions |= {f"{name}{k}": {"from": a, "to": b, "rate": rate} for name, (a, b, rate) in moves.items()}
    parameters = {"near": 0.4 / people, "far": 0.1 / people, "alpha": 0.25, "gamma": 0.2, "omega": 0.005}
    return simulators.load_model({"parameters": parameters, "states": states, "transitions": transitions})


def hospital_study(days=120, knots=0):
    """SEIHR, with simulated beds and deaths. It has 6 unknowns; or 5, and these ``knots`` of a walk in R_t."""
    model = simulators.load_model("covid_hospital").with_values({"R_t": 1 + 60 / days, "I0": 500, "H0": 100})
    path = dict(zip(model.states, simulators.simulate(model, days, every=1).states[0].T, strict=True))
    rng, means = np.random.default_rng(1), {"beds": path["H"][1:], "deaths": np.diff(path["D"])}
    counts = {name: rng.negative_binomial(20, 20 / (20 + mean)) for name, mean in means.items()}
    source = {"file": pd.DataFrame({"day": np.arange(1, days + 1), **counts}), "time": "day"}
    source |= {"noise": "negative_binomial"}
    estimated = ("gamma_h", "mu_h", "I0", "R_t")
    parameters = {name: {"between": [model.inputs[name] / 2, model.inputs[name] * 2]} for name in estimated}
    parameters["R_t"] |= {"varies": "random_walk", "every": days / (knots - 1)} if knots else {}
    parameters["H0"] = 100
    series = {
        "beds": source | {"value": "beds", "measures": "H"},
        "deaths": source | {"value": "deaths", "measures": "hospital_death"},
    }
    return estimation.load_study({"model": "covid_hospital", "start": 0, "parameters": parameters, "series": series})

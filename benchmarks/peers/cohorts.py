"""Made-up cohorts of patients who are seen about yearly, from a simulator that shares no code with epicalib."""

import numpy as np
import pandas as pd

STATES = ("well", "mild", "severe", "dead")
DEAD = 3
ALIVE = 99
# Each transition's source, target, rate a year and kind.
MOVES = {
    "onset": (0, 1, 0.13, "progression"),
    "death_well": (0, 3, 0.04, "death"),
    "recovery": (1, 0, 0.22, "recovery"),
    "worsening": (1, 2, 0.3, "progression"),
    "death_mild": (1, 3, 0.08, "death"),
    "improvement": (2, 1, 0.15, "recovery"),
    "death_severe": (2, 3, 0.3, "death"),
}
KINDS = ("progression", "death", "recovery")
# Each column's hazard ratios on those kinds. The marker changes from visit to visit.
RATIOS = {
    "age": (1.02, 1.04, 0.99),
    "weight": (1.01, 1.0, 0.99),
    "marker": (1.3, 1.2, 0.8),
    "sex": (0.7, 1.2, 1.0),
    "smoker": (1.5, 1.8, 0.7),
}
_CENTRES = (55, 80, 0, 0.5, 0.3)


def cohort(people, seed, unknown=0.0):
    """Follow each for up to 12 visits. Some drop out, and a share of later visits show only that they are alive."""
    rng = np.random.default_rng(seed)
    sources, targets, rates, kinds = map(np.array, zip(*MOVES.values(), strict=True))
    slopes = np.log(list(RATIOS.values()))[:, [KINDS.index(kind) for kind in kinds]]
    numbers = [rng.normal(55, 10, people), rng.normal(80, 12, people), rng.normal(0, 1, people)]
    covariates = np.column_stack([*numbers, rng.random(people) < 0.5, rng.random(people) < 0.3]).round(3)
    ids, times, states, parts = np.arange(people), np.zeros(people), rng.choice(3, people, p=[0.7, 0.2, 0.1]), []
    for visit in range(12):
        hidden = (rng.random(len(ids)) < unknown) & (states != DEAD) & (visit > 0)
        rows = {"id": ids, "years": times, "state": np.where(hidden, ALIVE, states + 1)}
        parts.append(pd.DataFrame(rows | dict(zip(RATIOS, covariates.T, strict=True))))
        stays = (states != DEAD) & (rng.random(len(ids)) > 0.05)
        ids, times, states, covariates = ids[stays], times[stays], states[stays], covariates[stays]
        hazards = rates * np.exp((covariates - _CENTRES) @ slopes)
        next_visits, moving = times + rng.uniform(0.5, 1.5, len(ids)), np.arange(len(ids))
        while len(moving):  # the first of the competing moves, until the next visit or death
            waits = np.where(sources == states[moving, None], rng.exponential(1 / hazards[moving]), np.inf)
            times[moving] = np.minimum(times[moving] + waits.min(axis=1), next_visits[moving])
            moved = times[moving] < next_visits[moving]
            states[moving[moved]] = targets[waits.argmin(axis=1)[moved]]
            moving = moving[moved & (states[moving] != DEAD)]
        covariates[:, 2] = (0.8 * covariates[:, 2] + rng.normal(0, 0.6, len(ids))).round(3)
    return pd.concat(parts).sort_values(["id", "years"], ignore_index=True)


def cohort_of_visits(count, seed, unknown=0.0):
    return cohort(count // 5, seed, unknown).iloc[:count]


def study(file, columns=tuple(RATIOS)):
    transitions = {
        name: {"from": STATES[source], "to": STATES[target], "rate": f"{name}_rate * {STATES[source]}"}
        for name, (source, target, *_) in MOVES.items()
    }
    model = {
        "time_unit": "year",
        "parameters": {f"{name}_rate": 0.1 for name in MOVES},
        "states": dict.fromkeys(STATES, 1),
        "transitions": transitions,
    }
    states = {str(code): state for code, state in enumerate(STATES, start=1)} | {str(ALIVE): list(STATES[:DEAD])}
    effects = [
        {"on": [name for name, move in MOVES.items() if move[3] == kind], "of": column}
        for column in columns
        for kind in KINDS
    ]
    visits = {"file": file, "id": "id", "time": "years", "state": "state", "states": states, "exact": ["dead"]}
    return {"model": model, "visits": {"clinic": visits | {"effects": effects}}}

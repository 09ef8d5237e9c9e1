"""An SIR model in age groups, whose vaccine is scarce. The young meet most people, and the old die most often."""

import numpy as np
from stratified_models import ages

Q, GAMMA, SUPPLY, HORIZON = 0.035, 0.2, 0.006, 100


def people_contacts_and_fatality(groups):
    age = (np.arange(groups) + 0.5) / groups
    people = np.round(1e6 * (1.3 - 0.6 * age) / groups)
    activity = 1.6 - 1.2 * age
    meetings = np.outer(activity, activity) * (0.6 + np.exp(-np.abs(np.subtract.outer(age, age)) / 0.15))
    return people, meetings * people / 1e5, 0.05 * np.exp(4 * (age - 1))


def by_rate(groups, **objective):
    """The control is the rate at which the susceptible are vaccinated."""
    people, contacts, fatality = people_contacts_and_fatality(groups)
    return {
        "strata": {"age": ages(groups)},
        "parameters": {
            "N": {"by": "age", "value": people.tolist()},
            "contacts": {"by": ["age", "age"], "value": contacts.tolist()},
            "fatality": {"by": "age", "value": fatality.tolist()},
            "q": Q,
            "gamma": GAMMA,
            "supply": SUPPLY * 1e6,
        },
        "states": {
            "S": {"by": "age", "value": "0.999 * N", "round": True},
            "I": {"by": "age", "value": "0.001 * N", "round": True},
            "R": {"by": "age", "value": 0},
        },
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "q * S * (contacts @ (I / N))"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
            "vaccination": {"from": "S", "to": "R", "rate": "v * S"},
        },
        "controls": {"v": {"by": "age", "between": [0, 0.05]}},
        "objective": {
            "minimize": "sum(fatality * infection)",
            "horizon": HORIZON,
            "constraints": ["sum(v * S) <= supply"],
            **objective,
        },
    }


def by_doses(groups, **objective):
    """The control is doses a day, which go to any of the unvaccinated, U. At most 80% of a group accept one."""
    limits = {"constraints": ["sum(v) <= supply"], "budget": "v <= 0.8 * N for each age"}
    model = by_rate(groups, **{**limits, **objective})
    model["states"]["U"] = {"by": "age", "value": "N"}
    model["transitions"]["vaccination"]["rate"] = "v * S / max(U, 0.1 * N)"
    model["transitions"]["dose"] = {"from": "U", "rate": "v"}
    model["controls"]["v"]["between"] = [0, SUPPLY * 1e6]
    return model

"""One SEIR model in age groups, written with strata and again by hand."""

import numpy as np


def ages(groups):
    return [f"{5 * i}-{5 * i + 4}" for i in range(groups)]


def people_and_contacts(groups):
    rng = np.random.default_rng(groups)
    people = np.round(rng.uniform(2e4, 8e4, groups))
    between_groups = rng.uniform(0.2, 1, (groups, groups)) + np.eye(groups)
    return people, (between_groups + between_groups.T) * 3e5 / groups / people[:, None]


def with_strata(groups):
    people, contacts = people_and_contacts(groups)
    return {
        "strata": {"age": ages(groups)},
        "parameters": {
            "N": {"by": "age", "value": people.tolist()},
            "contacts": {"by": ["age", "age"], "value": contacts.tolist()},
            "q": 0.05,
            "sigma": 0.4,
            "gamma": 0.2,
            "I0": 10,
        },
        "definitions": {"force": "(1 - u) * q * contacts @ (I / N)"},
        "states": {
            "S": {"by": "age", "value": "N - I0"},
            "E": {"by": "age", "value": 0},
            "I": {"by": "age", "value": "I0"},
            "R": {"by": "age", "value": 0},
        },
        "transitions": {
            "infection": {"from": "S", "to": "E", "rate": "force * S"},
            "onset": {"from": "E", "to": "I", "rate": "sigma * E"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
        "controls": {"u": {"between": [0, 0.8]}},
        "objective": {"minimize": "sum(I) + 20000 * u^2", "horizon": 40},
    }


def by_hand(groups):
    people, contacts = (array.tolist() for array in people_and_contacts(groups))
    indices = range(groups)
    states = {f"S{i}": f"{people[i]} - I0" for i in indices} | {f"E{i}": 0 for i in indices}
    states |= {f"I_{i}": "I0" for i in indices} | {f"R{i}": 0 for i in indices}
    met = [" + ".join(f"{contacts[i][j]} * I_{j} / {people[j]}" for j in indices) for i in indices]
    transitions = {
        f"infection{i}": {"from": f"S{i}", "to": f"E{i}", "rate": f"(1 - u) * q * S{i} * ({met[i]})"} for i in indices
    }
    transitions |= {f"onset{i}": {"from": f"E{i}", "to": f"I_{i}", "rate": f"sigma * E{i}"} for i in indices}
    transitions |= {f"recovery{i}": {"from": f"I_{i}", "to": f"R{i}", "rate": f"gamma * I_{i}"} for i in indices}
    return {
        "parameters": {"q": 0.05, "sigma": 0.4, "gamma": 0.2, "I0": 10},
        "states": states,
        "transitions": transitions,
        "controls": {"u": {"between": [0, 0.8]}},
        "objective": {"minimize": " + ".join(f"I_{i}" for i in indices) + " + 20000 * u^2", "horizon": 40},
    }

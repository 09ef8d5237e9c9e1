"""A model with strata, with some entries spoilt, is either refused with a message or survives a trip through a file."""

import copy
import random

from stratified_models import with_strata

from simulators import InputError, load_model

TEXTS = [
    *["age", "sex", "f", "I", "S[0-4]", "I[f]", "I[5-9,m]", "contacts", "contacts[0-4,0-4]", "N", "force", "onset", ""],
    *["sum(I)", "sum(N, sex)", "contacts @ N", "2 * contacts", "q * I", "I / N", "sum(contacts) * E", "u", "t", "0"],
]
VALUES = [
    *TEXTS,
    0,
    2,
    2.5,
    -1,
    True,
    [],
    {},
    [1, 2],
    [[1, 2], [3, "q"]],
    ["age", "sex"],
    ["age", "age"],
    {"f": 1, "m": "q"},
]
KEYS = ["by", "value", "stages", "along", "any_stage", "from", "to", "rate", "mixing", "round", "baseline"]


def spoilt(rng):
    model = with_strata(2)
    model["strata"]["sex"] = ["f", "m"]
    for _ in range(rng.randint(1, 2)):
        table = model[rng.choice(["parameters", "definitions", "states", "transitions", "controls", "objective"])]
        name, value = rng.choice(list(table)), copy.deepcopy(rng.choice(VALUES))
        if rng.random() < 0.15:
            table[rng.choice([*TEXTS, f"{name}[0-4]"])] = rng.choice([value, copy.deepcopy(table[name])])
        elif isinstance(table[name], dict):
            table[name][rng.choice([*KEYS, *table[name], *table[name]])] = value
        else:
            table[name] = rng.choice([value, {"by": rng.choice(["age", ["age", "age"]]), "value": value}])
    return model


def test_spoilt_models_are_refused_or_whole():
    rng, count, accepted = random.Random(1), 400, 0
    for _ in range(count):
        try:
            model = load_model(spoilt(rng))
        except InputError:
            continue
        accepted += 1
        assert isinstance(model.warnings, tuple)
        assert load_model(model.to_dict()) == model
        changed = model.with_values({name: 2.0 for name in model.inputs if name in model.parameters})
        again = load_model(changed.to_dict())
        assert (again.rates, again.inputs) == (changed.rates, changed.inputs)
    assert accepted > count / 20

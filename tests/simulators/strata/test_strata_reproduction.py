"""R and growth rates of models with strata, against the eigenvalues of matrices built by hand."""

import numpy as np
import pytest
from stratified_models import ages, by_hand, people_and_contacts, with_strata

from simulators import load_model
from simulators.reproduction import NextGeneration
from simulators.reproduction.cautions import basic_reproduction_warnings

DRAWS = np.random.default_rng(0).uniform(0.002, 0.08, 1500)  # so many that eigenvalues are found by iteration


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize("groups", [3, 12])
@pytest.mark.parametrize("written", [with_strata, by_hand])
def test_r0_and_growth_rate_follow_the_contact_matrix(written, groups):
    model, (people, contacts) = load_model(written(groups)), people_and_contacts(groups)
    spreading = NextGeneration(model)
    assert spreading.basic() == pytest.approx(0.05 * radius(contacts) / 0.2, rel=1e-10)
    assert spreading.basic({"q": DRAWS}) == pytest.approx(DRAWS * radius(contacts) / 0.2, rel=1e-10)
    transmission = DRAWS * radius((people - 10)[:, None] * contacts / people)
    roots = (-0.6 + np.sqrt(0.2**2 + 4 * 0.4 * transmission)) / 2  # of (r + sigma)(r + gamma) = sigma beta
    known = model.inputs | model.initial_state() | {"q": DRAWS, "t": 0.0}
    assert spreading.growth_rate(known) == pytest.approx(roots, abs=1e-10)


@pytest.mark.parametrize(
    "force",
    [
        "q * contacts @ (I / (S + E + I + R))",
        "1 - exp(-q * contacts @ (I / N))",
        "q * (contacts / 4 + 3 * contacts / 4) @ ((I + 1) / N)",
        "q * (contacts @ (I / N)) * (1 - (contacts @ (I / N)) / 100)",
    ],
)
def test_other_forces_of_infection_have_the_same_r0(force):
    model = load_model(with_strata(12) | {"definitions": {"force": force}})
    expected = DRAWS * radius(people_and_contacts(12)[1]) / 0.2
    assert NextGeneration(model).basic({"q": DRAWS}) == pytest.approx(expected, rel=1e-9)


def test_stages_keep_r0_and_speed_up_growth():
    written = with_strata(12)
    written["states"]["I"]["stages"] = 3
    model, (people, contacts) = load_model(written), people_and_contacts(12)
    spreading = NextGeneration(model)
    assert spreading.basic({"q": DRAWS}) == pytest.approx(DRAWS * radius(contacts) / 0.2, rel=1e-10)
    rate = spreading.growth_rate(model.inputs | model.initial_state() | {"q": DRAWS, "t": 0.0})
    transmission = DRAWS * radius((people - 10)[:, None] * contacts / people)
    # The Euler–Lotka equation, for an exponential latent period and an Erlang infectious one.
    assert transmission * 0.4 / (0.4 + rate) * (1 - (0.6 / (0.6 + rate)) ** 3) / rate == pytest.approx(1, rel=1e-7)


def test_effective_r_counts_only_the_towns_that_infection_has_reached():
    written, (people, contacts) = with_strata(12), people_and_contacts(12)
    written["strata"]["town"] = ["north", "south"]
    written["parameters"]["q"] = {"by": "town", "value": [0.02, 0.05]}
    written["states"] = {name: state | {"by": ["age", "town"]} for name, state in written["states"].items()}
    model = load_model(written)
    south_has_cases, open_share = np.arange(400) % 2, np.arange(400) // 2 % 2
    states = model.initial_state() | dict.fromkeys(model.strata.elements("I[south]"), south_has_cases)
    states["S[0-4,north]"] = (people[0] - 10) * open_share  # in half of the cases, a row of F is empty

    def expected(has_cases, share):
        susceptible = (people - 10) * np.append(1 if has_cases else share, np.ones(11))
        return (0.05 if has_cases else 0.02) * radius(susceptible[:, None] * contacts / people) / 0.2

    assert NextGeneration(model).effective(0.0, states) == pytest.approx(
        list(map(expected, south_has_cases, open_share, strict=True)), rel=1e-6
    )


def test_ageing_and_births_set_the_disease_free_population():
    written, contacts = with_strata(14), people_and_contacts(14)[1]
    written["transitions"] |= {"birth": {"to": "S[0-4]", "rate": "400"}}
    for state in "SEIR":
        written["transitions"][f"ageing_{state}"] = {
            "from": state,
            "to": state,
            "along": "age",
            "rate": f"{state} / 100",
        }
        written["transitions"][f"death_{state}"] = {"from": state, "rate": f"{state} / 1000"}
    spreading = NextGeneration(load_model(written))
    ageing = np.append(np.full(13, 0.01), 0)
    leaving = np.diag(ageing + 0.001) - np.diag(ageing[:-1], -1)
    susceptible = np.linalg.solve(leaving, 400 * np.eye(14)[0])
    latent, infectious = (np.linalg.inv(leaving + rate * np.eye(14)) for rate in (0.4, 0.2))
    matrix = susceptible[:, None] * contacts / people_and_contacts(14)[0] @ infectious @ (0.4 * latent)
    assert spreading.basic({"q": DRAWS}) == pytest.approx(DRAWS * radius(matrix), rel=1e-8)
    assert not basic_reproduction_warnings(spreading)


def test_vectors_and_travel_between_patches():
    people = np.linspace(1e3, 5e3, 10)
    model = load_model(
        {
            "strata": {"patch": ages(10)},
            "parameters": {"N": {"by": "patch", "value": people.tolist()}, "a": 0.3},
            "states": {name: {"by": "patch", "value": v} for name, v in {"S": "N", "I": 0, "X": 2e4, "Y": 1}.items()},
            "transitions": {
                "bite": {"from": "S", "to": "I", "rate": "a * S * Y / N"},
                "feed": {"from": "X", "to": "Y", "rate": "a * X * I / N"},
                "recovery": {"from": "I", "to": "S", "rate": "I / 5"},
                "renewal": {"from": "Y", "to": "X", "rate": "Y / 10"},
                "onward": {"from": "I", "to": "I", "along": "patch", "rate": "I / 20"},
                "round": {"from": "I[45-49]", "to": "I[0-4]", "rate": "I[45-49] / 20"},
            },
        }
    )
    stays = np.linalg.inv(0.25 * np.eye(10) - 0.05 * np.roll(np.eye(10), 1, axis=0))
    whole_cycle = DRAWS**2 * radius(10 * np.diag(2e4 / people) @ stays)
    known = model.inputs | model.initial_state() | {"a": DRAWS, "Y[0-4]": 0.0, "t": 0.0}
    spreading = NextGeneration(model)
    assert spreading.invasion(known) == pytest.approx(np.sqrt(whole_cycle), rel=1e-9)
    assert spreading.invasion(known, host_to_host=True) == pytest.approx(whole_cycle, rel=1e-6)

"""The effective reproduction number and the growth rate: which states count, and what is left out."""

import numpy as np
import pytest
from scipy.optimize import brentq

from simulators import load_model
from simulators.reproduction import NextGeneration


def spreading_of(states, flows, **keys):
    transitions = {
        name: {key: value for key, value in zip(("from", "to", "rate"), flow, strict=True) if value}
        for name, flow in flows.items()
    }
    return NextGeneration(load_model({"states": states, "transitions": transitions, **keys}))


def r_and_growth(spreading, state, time=0.0):
    values = {**spreading.model.inputs, **state, "t": time}
    return float(spreading.effective(time, state)), float(spreading.growth_rate(values))


SIR = {"catch": ("S", "I", "0.5 * S * I / 1000"), "heal": ("I", "R", "0.2 * I")}
START = {"S": 990, "I": 10, "R": 0}


@pytest.mark.parametrize(
    ("name", "growth_per_person"),
    [
        ("media", lambda i: (0.5 - 0.2 * i / (50 + i)) * (1 - i / 1e4) - 0.2),
        ("saturated_treatment", lambda i: 0.5 * (1 - i / 1e4) - 0.2 - 0.3 / (1 + 0.02 * i)),
        ("capacity", lambda i: 0.5 * (1 - i / 1e4) - 0.2 - min(0.3, 300 / i)),
    ],
)
def test_nonlinear_rates_are_taken_per_person(case, name, growth_per_person):
    case("nonlinear_rates")
    spreading, endemic = NextGeneration(load_model(f"{name}.toml")), brentq(growth_per_person, 2500, 9000)
    assert r_and_growth(spreading, {"S": 1e4 - endemic, "I": endemic}) == pytest.approx((1, 0), abs=1e-9)
    assert r_and_growth(spreading, {"S": 9200, "I": 800})[1] == pytest.approx(growth_per_person(800))


def test_a_fixed_number_treated_each_day_is_shared_among_the_infected():
    spreading = spreading_of(START, SIR | {"treat": ("I", "R", "5")})
    assert r_and_growth(spreading, {"S": 500, "I": 100, "R": 400}) == pytest.approx((1, 0), abs=1e-12)
    assert spreading.basic() == pytest.approx(2.5)


@pytest.mark.parametrize("exit_rate", ["0.025 * H", "0 * H"])
@pytest.mark.parametrize("force", ["I", "(I + share * H)"])
def test_a_listed_state_that_infects_nobody_does_not_set_the_halving_time(force, exit_rate):
    flows = {"catch": ("S", "I", f"0.5 * S * {force} / 1000"), "admit": ("I", "H", "0.2 * I")}
    spreading = spreading_of(
        START | {"H": 0}, flows | {"leave": ("H", "R", exit_rate)}, infected=["I", "H"], parameters={"share": 0}
    )
    assert r_and_growth(spreading, {"S": 190, "I": 10, "H": 300, "R": 500}) == pytest.approx((0.475, -0.105))
    assert r_and_growth(spreading, {"S": 0, "I": 10, "H": 300, "R": 690})[0] == 0
    assert spreading.basic() == pytest.approx(2.5)


def test_when_transmission_stops_the_infectious_decline_at_their_rate_of_recovery():
    flows = SIR | {"admit": ("I", "H", "0.05 * I"), "leave": ("H", "R", "0.01 * H")}
    spreading = spreading_of(START | {"H": 0}, flows, infected=["I", "H"])
    assert r_and_growth(spreading, {"S": 0, "I": 10, "H": 300, "R": 690}) == pytest.approx((0, -0.25))


SECOND_STRAIN = {"catch2": ("S", "E2", "S * J / 1000"), "onset2": ("E2", "J", "E2"), "heal2": ("J", "R", "0.2 * J")}


@pytest.mark.parametrize(
    ("more", "state", "time", "expected"),
    [
        ({}, {}, 0, 1.25),
        ({}, {"J": 1e-20}, 0, 1.25),
        ({}, {"I": -1e-11}, 0, 1.25),
        ({}, {"E2": 0.01}, 0, 2.5),
        ({}, {"I": 0}, 0, 2.5),
        ({"takeover": ("I", "J", "0.01 * I * J")}, {}, 0, 1.25),
        ({"mutation": ("I", "J", "1e-9 * I")}, {}, 0, 2.5),
        ({"arrival": ("", "E2", "max(0, min(1, t - 30))")}, {}, 20, 1.25),
        ({"arrival": ("", "E2", "max(0, min(1, t - 30))")}, {}, 40, 2.5),
    ],
)
def test_a_strain_counts_once_it_is_present_or_on_its_way(more, state, time, expected):
    spreading = spreading_of(START | {"E2": 0, "J": 0}, SIR | SECOND_STRAIN | more)
    assert spreading.infected == ["I", "E2", "J"]
    state = {"S": 500, "I": 10, "R": 490, "E2": 0, "J": 0} | state
    assert spreading.effective(time, state) == pytest.approx(expected)


def test_each_draw_and_time_has_its_own_strains():
    spreading = spreading_of(START | {"E2": 0, "J": 0}, SIR | SECOND_STRAIN)
    states = {"S": np.array([[500.0], [200.0]]), "I": 1.0, "R": 0.0, "E2": 0.0, "J": np.array([0.0, 3.0])}
    np.testing.assert_allclose(spreading.effective(np.arange(2), states), [[1.25, 2.5], [0.5, 1]])
    assert (spreading.basic(), spreading.basic(seeded_only=True)) == pytest.approx((5, 2.5))


@pytest.mark.parametrize(
    ("flows", "importing"),
    [
        ({"arrive": ("", "I", "5")}, "arrive"),
        ({"arrive": ("", "I", "5 * (S + R) / 1000")}, "arrive"),
        ({"abroad": ("S", "I", "5 * S / (S + I + R)")}, "abroad"),
        ({"abroad": ("S", "I", "0.01 * S * exp(-0.1 * I)")}, "abroad"),
        ({"catch": ("S", "I", "0.5 * S * (I + 30) / 1000")}, "catch"),
        ({"catch": ("S", "I", "0.5 * S * (I + 30) / (S + I + R)")}, "catch"),
        ({"catch": ("S", "I", "S * (0.5 * I / (S + I + R) + 0.02)")}, "catch"),
        ({"catch": ("S", "I", "S * (0.5 * (I + 30) / (S + I + R) + 0.02)")}, "catch"),
        ({"catch": ("S", "I", "0.5 * (1000 - I - R) * (I + 30) / 1000")}, "catch"),
    ],
)
def test_imports_are_named_and_left_out(flows, importing):
    spreading, state = spreading_of(START, SIR | flows), {"S": 300, "I": 100, "R": 600}
    assert (spreading.infected, spreading.importing(state | {"t": 0})) == (["I"], [importing])
    assert r_and_growth(spreading, state) == pytest.approx((0.75, -0.05))
    assert spreading.basic() == pytest.approx(2.5)


def test_arrivals_who_infect_nobody_and_imports_of_zero_are_no_importation():
    flows = SIR | {"transfer": ("", "H", "3"), "leave": ("H", "R", "H"), "arrive": ("", "I", "m")}
    spreading = spreading_of(START | {"H": 0}, flows, infected=["I", "H"], parameters={"m": 0})
    assert spreading.importing(spreading.model.inputs | {"t": 0}) == []


def test_shedding_into_water_is_no_generation():
    flows = {
        "drink": ("S", "I", "0.2 * S * W / (500 + W)"),
        "heal": ("I", "R", "0.2 * I"),
        "shed": ("", "W", "2 * I"),
        "decay": ("W", "", "0.5 * W"),
    }
    spreading = spreading_of(START | {"W": 0}, flows)
    assert (spreading.basic(), spreading.vectors) == (pytest.approx(0.2 * 1000 / 500 * 2 / 0.5 / 0.2), [])
    assert r_and_growth(spreading, {"S": 225, "I": 100, "W": 400, "R": 675}) == pytest.approx((1, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("flows", "infected"),
    [
        ({"catch": ("S", "I", "0.5 * S * I / 1000 * exp(-0.01 * R)")}, ["I"]),
        ({"catch": ("S", "I", "0.5 * S * (I + 1) / (1000 - X)"), "die": ("I", "X", "0.01 * I")}, ["I"]),
        ({"vaccinate": ("S", "X", "0.001 * S * I"), "break": ("X", "I", "0.1 * X * I / 1000")}, ["I"]),
        ({"crowd": ("I", "X", "0.001 * I * (S + I + R)")}, ["I"]),
        ({"catch": ("S", "X", "S * I"), "onset": ("X", "I", "X"), "trace": ("X", "R", "X * I")}, ["I", "X"]),
        ({"relapse": ("R", "I", "0.01 * R")}, ["I", "R"]),
    ],
)
def test_the_infected_are_told_from_other_states_that_rates_read(flows, infected):
    assert spreading_of(START | {"X": 0}, SIR | flows).infected == infected

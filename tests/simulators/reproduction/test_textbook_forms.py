"""Models as papers write them: with net flows, merged flows, or no state for the susceptible."""

import numpy as np
import pytest

from simulators import analyze, load_model
from simulators.reproduction import NextGeneration
from simulators.reproduction.cautions import basic_reproduction_warnings


def model_of(states, flows, **keys):
    """Each flow is (from, to, rate), with None for the outside."""
    transitions = {
        f"flow{i}": {key: value for key, value in zip(("from", "to", "rate"), flow, strict=True) if value}
        for i, flow in enumerate(flows)
    }
    return load_model({"states": states, "transitions": transitions, **keys})


def deaths(states, rate):
    return [(state, None, f"{rate} * {state}") for state in states]


@pytest.mark.parametrize("keys", [{}, {"infected": ["I", "W"]}])
@pytest.mark.parametrize("water", ["0.05 * (I - W)", "0.05 * I + W * (0.1 - 0.15)"])
def test_a_reservoir_may_be_written_as_one_net_flow(water, keys):
    flows = [(None, "S", "0.001"), ("S", "I", "S * (0.25 * I + 0.5 * W)"), ("I", "R", "0.25 * I"), (None, "W", water)]
    spreading = NextGeneration(model_of({"S": 0.999, "I": 0.001, "W": 0, "R": 0}, flows + deaths("SIR", 0.001), **keys))
    basic = (0.25 + 0.5) / 0.251
    assert spreading.basic() == pytest.approx(basic)
    infected = 0.001 * (1 - 1 / basic) / 0.251
    assert spreading.effective(0, {"S": 1 / basic, "I": infected, "W": infected, "R": 0.6}) == pytest.approx(1)


def test_net_travel_goes_both_ways():
    flows = [("S1", "I1", "0.3 * S1 * I1"), ("S2", "I2", "0.05 * S2 * I2"), ("I1", "I2", "0.1 * (I1 - I2)")]
    model = model_of({"S1": 1, "I1": 0, "S2": 1, "I2": 0}, flows + deaths(["I1", "I2"], 0.1))
    by_hand = np.diag([0.3, 0.05]) @ np.linalg.inv([[0.2, -0.1], [-0.1, 0.2]])
    assert NextGeneration(model).basic() == pytest.approx(np.linalg.eigvals(by_hand).max())


def test_equations_written_term_by_term():
    flows = [("S", None, "0.3 * S * I"), (None, "E", "0.3 * S * I - 0.2 * E"), (None, "I", "0.2 * E - 0.1 * I")]
    flows.append((None, "R", "0.1 * I"))
    fresh, partly_immune = (
        NextGeneration(model_of({"S": 1 - immune, "E": 0, "I": 0, "R": immune}, flows, infected=["E", "I"]))
        for immune in (0, 0.3)
    )
    assert fresh.basic() == pytest.approx(3)
    assert not fresh.vectors and not basic_reproduction_warnings(fresh)
    assert "where the people in R come from" in basic_reproduction_warnings(partly_immune)[0]


def test_the_immune_return_to_susceptible_who_are_only_a_definition():
    flows, states = [(None, "I", "0.3 * I * S / 1000"), ("I", "R", "0.1 * I")], {"I": 1, "R": 300}
    definitions = {"S": "1000 - I - R"}
    assert NextGeneration(model_of(states, flows, definitions=definitions, infected=["I"])).basic() == pytest.approx(3)
    unlisted = analyze(model_of(states, flows, definitions=definitions))
    assert any("list the infected states" in warning for warning in unlisted.warnings)


@pytest.mark.parametrize(
    "flows",
    [
        [
            (None, "x", "0.3 * y * (1 - x)"),
            ("x", None, "0.05 * x"),
            (None, "y", "0.15 * x * (1 - y)"),
            *deaths("y", 0.1),
        ],
        [(None, "x", "0.3 * y * (1 - x) - 0.05 * x"), (None, "y", "0.15 * x * (1 - y) - 0.1 * y")],
    ],
)
def test_ross_and_macdonalds_two_equations_have_a_vector(flows):
    spreading = NextGeneration(model_of({"x": 0.01, "y": 0}, flows, infected=["x", "y"]))
    assert spreading.vectors == ["y"]
    assert spreading.basic(host_to_host=True) == pytest.approx(0.3 * 0.15 / (0.05 * 0.1))


def tuberculosis(*more, **keys):
    flows = [(None, "S", "0.02"), ("S", "E", "10 * I * S"), ("E", "I", "(0.005 + 3 * I) * E"), ("I", "T", "I")]
    flows += [("T", "E", "3 * I * T"), *more, *deaths("SEIT", 0.02)]
    return NextGeneration(model_of({"S": 0.7, "E": 0.299, "I": 0.001, "T": 0}, flows, **keys))


def test_the_latent_are_infected_though_reinfection_speeds_them_on():
    spreading = tuberculosis()
    assert spreading.basic() == pytest.approx(10 * (0.005 / 0.025) / 1.02)
    assert not basic_reproduction_warnings(spreading)


def test_relapse_is_not_taken_for_importation_without_a_word():
    relapse = ("T", "I", "0.01 * T")
    assert "If it is relapse" in basic_reproduction_warnings(tuberculosis(relapse))[0]
    listed = tuberculosis(relapse, infected=["E", "I", "T"])
    assert listed.basic() == pytest.approx(10 * (0.005 / 0.025) / (1.02 - 0.01 / 0.03))
    assert not basic_reproduction_warnings(listed)


def test_spillover_to_the_susceptible_is_no_relapse():
    flows = [("S", "I", "(0.3 * I + 0.001) * S"), ("V", "I", "0.03 * I * V"), ("I", "S", "0.1 * I")]
    assert not basic_reproduction_warnings(NextGeneration(model_of({"S": 0.8, "V": 0.2, "I": 0}, flows)))


def test_doses_that_outrun_the_births_give_no_negative_population():
    flows = [(None, "S", "100"), ("S", "I", "0.3 * S * I / 1e5"), ("I", "R", "0.1 * I"), ("S", "V", "200")]
    spreading = NextGeneration(model_of({"S": 99990, "I": 10, "R": 0, "V": 0}, flows + deaths("SIRV", 0.001)))
    assert spreading.basic() == pytest.approx(0.3 / 0.101)
    assert "no disease-free equilibrium" in basic_reproduction_warnings(spreading)[0]

"""Models that we export: libSBML finds them valid, libRoadRunner gives their paths, and they come back the same."""

import libsbml
import numpy as np
import pytest
from sbml_files import assert_same_chain, ode_in_roadrunner, validation_errors

from estimation import convert_model
from simulators import built_in_models, load_model, simulate
from simulators.reproduction import NextGeneration

BANDS = [f"{start}-{start + 7}" for start in range(0, 80, 8)] + ["80+"]
BY_AGE = {
    "strata": {"age": BANDS},
    "parameters": {
        "N": {"by": "age", "value": list(range(1000, 2100, 100))},
        "contacts": {"by": ["age", "age"], "value": np.random.default_rng(1).uniform(0, 1, (11, 11)).tolist()},
        "q": 0.1,
    },
    "definitions": {"force": "q * (1 - v) * (contacts @ (I / N))", "everyone": "sum(S + I + R)"},
    "states": {
        "S": {"by": "age", "value": "N - 10"},
        "I": {"by": "age", "value": 10, "stages": 3, "steady": True},
        "R": {"by": "age", "value": 0},
    },
    "transitions": {
        "infection": {"from": "S", "to": "I", "rate": "force * S"},
        "recovery": {"from": "I", "to": "R", "rate": "0.2 * I"},
        "ageing": {"from": "S", "to": "S", "along": "age", "rate": "S / 300"},
        "birth": {"to": "S[0-7]", "rate": "everyone / 3000"},
    },
    "controls": {"v": {"by": "age", "between": [0, 1], "baseline": 0.1}},
}
AWKWARD = {
    "name": "1 <odd> & ]]> name",
    "description": "</p><b>&amp; \x01 text",
    "time_unit": "month",
    "parameters": {"β": 1 / 3, "beta": 0.25, "time": 2e-7, "lambda": 1e22, "_x": -0.5, "sum": 2, "dégât": 3},
    "states": {"S": 30, "感染": "sum", "x": {"value": -1, "signed": True}},
    "transitions": {
        "beta": {"from": "S", "to": {"感染": 2}, "rate": "β * S * step(t - 3) + beta * S / (1 + 感染)^dégât"},
        "going home": {"from": "感染", "rate": "感染 * lambda * time / 1e16 * (2 + atan(x) + floor(t / 40))"},
        "drift": {"to": "x", "rate": "_x * x - sin(t)", "net": True, "description": "a &amp; b"},
    },
}


def check_round_trip(source, until):
    model = load_model(source)
    conversion = convert_model(model, "model.xml")
    assert not validation_errors("model.xml")
    ours = simulate(model, until, until / 20).by_stage[0]
    scale = np.abs(ours).max(axis=0) + 1e-12
    ids = [conversion.renamed.get(name, name) for name in model.states]
    np.testing.assert_allclose(ode_in_roadrunner("model.xml", ids, until) / scale, ours / scale, atol=1e-6)
    convert_model("model.xml", "back.toml")
    back = load_model("back.toml")
    assert back == load_model("model.xml") and list(back.states) == ids and back.time_unit == model.time_unit
    np.testing.assert_allclose(simulate(back, until, until / 20).states[0] / scale, ours / scale, atol=1e-8)
    return model, back, conversion


@pytest.mark.slow
@pytest.mark.parametrize("name", built_in_models())
def test_a_built_in_model_survives(name):
    model, back, _ = check_round_trip(name, 40)
    if (spreading := NextGeneration(model)).exists:
        assert NextGeneration(back).basic() == pytest.approx(spreading.basic(), rel=1e-9)
    assert [state.is_rounded for state in back.states.values()] == [state.is_rounded for state in model.states.values()]


@pytest.mark.slow
def test_strata_and_stages_survive():
    _, _, conversion = check_round_trip(BY_AGE, 30)
    assert conversion.renamed["S[80+]"] == "S_80plus"
    assert conversion.renamed["I[0-7] (stage 2)"] == "I_0_7_stage_2"


@pytest.mark.slow
def test_awkward_names_numbers_and_texts_survive():
    model, back, conversion = check_round_trip(AWKWARD, 10)
    assert conversion.renamed == {
        "β": "beta_1",
        "time": "time_1",
        "dégât": "degat",
        "感染": "x_1",
        "transitions.beta": "beta_2",
        "going home": "going_home",
    }
    assert back.inputs["beta_1"] == 1 / 3
    assert (back.name, back.description) == (model.name, "</p><b>&amp; text")
    assert back.net_flows == ["drift"] and back.signed_states == ["x"]
    assert back.transitions["drift"].description == "a &amp; b"


@pytest.mark.slow
def test_an_exported_chain_is_the_same_in_roadrunner():
    convert_model("sir", "sir.xml", values={"N": 100, "I0": 4, "u": 0.3})
    assert_same_chain("sir.xml", until=10)


def test_what_sbml_does_not_carry_is_named():
    warnings = " ".join(convert_model("seirs", "seirs.sbml", values={"u2": 0.25}).warnings)
    assert "u1 = 0, u2 = 0.25" in warnings and "[objective], [outcomes]" in warnings
    document = libsbml.readSBMLFromFile("seirs.sbml")
    assert document.getModel().getParameter("u2").getValue() == 0.25

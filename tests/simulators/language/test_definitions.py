"""[definitions] name expressions. A model that uses them is the same as one with each written out."""

import pytest
import sympy as sp
import tomli_w

from simulators import InputError, load_model
from simulators.language.expressions import parse

NAMED = {
    "extends": "sir",
    "definitions": {
        "force": {"value": "contact * prevalence", "description": "force of infection"},
        "prevalence": "I / N",
        "contact": "(1 - u) * beta",
    },
    "transitions": {"infection": {"from": "S", "to": "I", "rate": "force * S"}},
}


def test_a_parameter_that_uses_a_state_is_read_as_a_definition(case, epicalib):
    case("named_force_of_infection")
    assert epicalib("analyze 11.toml --json").json["R0"]["value"] == pytest.approx(3)
    document = load_model({"extends": "11.toml", "parameters": {"twice": "2 * foi"}}).to_dict()
    assert document["definitions"] == {"foi": "beta*I/N", "twice": "2 * foi"}


def test_definitions_may_use_each_other_in_any_order():
    named, plain = load_model(NAMED), load_model("sir")
    assert (named.rates, named.inputs, named.definitions) == (plain.rates, plain.inputs, {})
    assert named.without_definitions(parse("force * S")).names == {"u", "beta", "I", "N", "S"}
    assert "contact * prevalence" in named._repr_html_()


def test_gillespy2_gets_them_written_out():
    pytest.importorskip("gillespy2")
    named, plain = (load_model(model).to_gillespy2().listOfReactions["r0"] for model in (NAMED, "sir"))
    assert named.propensity_function == plain.propensity_function


def test_they_are_written_out_and_read_back(write):
    model = load_model(NAMED)
    assert load_model(write("copy.toml", tomli_w.dumps(model.to_dict()))) == model
    assert "definitions" not in load_model("sir").to_dict()


def test_one_without_states_may_stand_in_a_parameter_or_an_initial_value():
    changes = {"parameters": {"gamma": "1 / stay"}, "definitions": {"stay": "B / 10", "seeds": "3 * I0"}}
    model = load_model({"extends": "sir", **changes, "states": {"I": "seeds"}})
    assert (model.definitions, model.initial_state()["I"]) == ({"gamma": 10 / sp.Symbol("B")}, 3)


def test_an_extension_may_replace_a_definition_and_swap_it_with_a_parameter(write):
    write("base.toml", tomli_w.dumps(NAMED))
    model = load_model(
        {"extends": "base.toml", "parameters": {"contact": 0.4}, "definitions": {"N": "S + I + R", "force": "contact"}}
        | {"states": {"S": 999}}
    )
    assert model.rates["infection"] == parse("contact * S").expr
    assert ("N" in model.inputs, model.inputs["contact"]) == (False, 0.4)
    assert model.named_expressions["force"].description == "force of infection"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"definitions": {"a": "b * I", "b": "a"}}, "in a circle: (a -> b -> a|b -> a -> b)"),
        ({"definitions": {"a": "2 * gamma"}, "parameters": {"gamma": "a"}}, "names are defined in a circle"),
        ({"definitions": {"S": "I"}}, r"also under \[states\]"),
        ({"definitions": {"a": "I"}, "parameters": {"a": 1}}, r"also under \[parameters\]"),
        ({"definitions": {"recovery": "I"}}, r"also under \[transitions\]"),
        ({"definitions": {"t": "I"}}, "already has a meaning"),
        ({"definitions": {"a": "betta * I"}}, "Did you mean 'beta'"),
        ({"definitions": {"a": "recovery / N"}}, r"a definition cannot use.\s+Write its rate instead: gamma \* I"),
        ({"definitions": {"a": [1]}}, "not a number"),
        ({"definitions": {"a": {"rate": "I"}}}, "'value' is missing"),
        ({"definitions": {"N": "S + I + R"}}, r"'N' depends on states \(I, R, S\)"),
        ({"definitions": {"a": "I"}, "objective": {"discount": "a"}}, "changes with time"),
        ({"definitions": {"a0": "I"} | {f"a{i + 1}": f"sin(a{i}) + cos(a{i})" for i in range(40)}}, "written out"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        load_model({"extends": "sir", **change})


def test_a_definition_cannot_be_set():
    with pytest.raises(InputError, match=r"'force' is a definition(.|\n)*made from: N, beta, u"):
        load_model(NAMED).with_values({"force": 0.1}, "--set")

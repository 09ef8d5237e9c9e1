import numpy as np
import pytest
import tomli_w

from simulators import InputError, built_in_models, load_model
from simulators.language.expressions import evaluate, parse


def test_published_models_are_those_of_the_reference(paper, reference):
    model, expected = load_model(paper), reference[paper]
    assert list(model.states) == expected["states"]
    assert model.initial_state() == pytest.approx(expected["initial_state"])
    for name, value in {**expected["parameters"], **expected.get("weights", {})}.items():
        assert model.inputs[name] == value
    assert {name: c.baseline for name, c in model.controls.items()} == {
        name: c["off"] for name, c in expected.get("controls", {}).items()
    }
    assert set(model.transitions) == {transition["name"] for transition in expected["transitions"]}
    rng = np.random.default_rng(0)
    values = {name: rng.uniform(0.1, 0.4) for name in (*model.inputs, *model.states)}
    for transition in expected["transitions"]:
        ours = model.transitions[transition["name"]]
        assert (next(iter(ours.consumes), None), next(iter(ours.produces), None)) == (
            transition["from"],
            transition["to"],
        )
        rate = evaluate(parse(transition["rate"]).expr, values)
        assert evaluate(model.rates[transition["name"]], values) == pytest.approx(rate)


@pytest.mark.parametrize("name", built_in_models())
def test_a_model_written_out_reads_back_the_same(name, write):
    model = load_model(name)
    assert load_model(write("copy.toml", tomli_w.dumps(model.to_dict()))) == model


def test_extends_is_relative_to_its_file_and_can_make_a_parameter_a_control(write):
    write("models/base.toml", 'extends = "sir"\n[parameters]\nβ = 0.7\nbeta = "2 * β"\n')
    write("models/child.toml", 'extends = "base.toml"\n[controls]\ngamma = { between = [0.2, 1], baseline = 0.2 }\n')
    model = load_model("models/child.toml")
    assert list(model.controls) == ["u", "gamma"]
    assert "gamma" not in model.parameters
    assert evaluate(model.rates["infection"], {**model.inputs, "S": 500, "I": 10}) == pytest.approx(7)


def test_tables_of_counts_give_the_stoichiometry():
    join = {"from": {"P": 2}, "to": {"D": 1}, "rate": "P * (P - 1)"}
    assert load_model({"states": {"P": 9, "D": 0}, "transitions": {"join": join}}).stoichiometry.tolist() == [[-2, 1]]


def test_all_mistakes_are_listed_with_their_lines_and_nearest_names(write):
    write(
        "m.toml",
        """time_unit = "days"
[parameters]
gamma = 0.2
[states]
Infected = 10
[transitions]
a = { from = "Infectd", rate = "gamma * Infected" }
b = { from = "Infected", rate = "gama * Infected" }
c = { form = "Infected", to = "Infected", rate = "1" }
""",
    )
    with pytest.raises(InputError) as raised:
        load_model("m.toml")
    remedies = {problem.place.split(" (")[0]: problem.remedy for problem in raised.value.problems}
    for line, name in {1: "day", 7: "Infected", 8: "gamma", 9: "from"}.items():
        assert f"Did you mean '{name}'" in remedies[f"m.toml, line {line}"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"I0": 2000}}, "initial state S is negative"),
        ({"states": {"R": -1}}, "initial state R is negative"),
        ({"parameters": {"beta": "fast"}}, "'fast' is neither a number nor a defined name"),
        ({"parameters": {"beta": float("nan")}}, "not a number"),
        ({"parameters": {"beta": True}}, "not a number"),
        ({"parameters": {"beta": "gamma", "gamma": "beta"}}, "in a circle"),
        ({"parameters": {"t": 1}}, "already has a meaning"),
        ({"parameters": {"S": 1}}, "also under"),
        ({"controls": {"u": {"between": [1, 0]}}}, "1 is not below 0"),
        ({"format": 2}, "Upgrade"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(InputError, match=message):
        load_model({"extends": "sir", **change})


def test_a_circle_of_extends_is_refused(write):
    write("a.toml", 'extends = "b.toml"')
    write("b.toml", 'extends = "a.toml"')
    with pytest.raises(InputError, match="extends itself"):
        load_model("a.toml")


def test_a_file_from_a_windows_editor_opens(write):
    text = built_in_models()["sir"].read_text(encoding="utf-8").replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        assert load_model(write("sir copy.toml", text.encode(encoding))) == load_model("sir")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": {f"X{i}": 0 for i in range(1000)}}, "1,001 states, and the limit is 1,000"),
        ({"parameters": {"k": "9^9^9^9"}}, "exponent|power|too large"),
        ({"parameters": {"k": "(" * 500 + "1" + ")" * 500}}, "nested|levels|deep"),
        (
            {"parameters": {"k": "a40", "a0": 1} | {f"a{i + 1}": f"sin(a{i}) + cos(a{i})" for i in range(40)}},
            "written out",
        ),
    ],
)
def test_a_model_past_the_limits_is_refused(decay, change, message):
    with pytest.raises(InputError, match=message):
        load_model(decay | {key: decay[key] | entries for key, entries in change.items()})

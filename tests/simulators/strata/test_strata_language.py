"""Arrays, products, sums, elements and stages in a model file, against NumPy."""

import copy
import pickle

import numpy as np
import pytest
from stratified_models import people_and_contacts, with_strata

from simulators import InputError, load_model
from simulators.language.expressions import evaluate, parse

RNG = np.random.default_rng(3)
HOME, WORK, TRAVEL = RNG.uniform(size=(3, 3)), RNG.uniform(size=(3, 3)), RNG.uniform(size=(2, 2))
SIZES, CASES, WEIGHTS = RNG.uniform(50, 90, (3, 2)), RNG.uniform(1, 9, (3, 2)), RNG.uniform(size=3)
LOCAL = RNG.uniform(size=(2, 3, 3))
TOWNS = {
    "strata": {"age": ["<1", "1-64", "65+"], "place": ["north", "south"]},
    "parameters": {
        "home": {"by": ["age", "age"], "value": HOME.tolist()},
        "work": {"by": ["age", "age"], "value": WORK.tolist()},
        "travel": {"by": ["place", "place"], "value": TRAVEL.tolist()},
        "local": {"by": ["place", "age", "age"], "value": LOCAL.tolist()},
        "N": {"by": ["place", "age"], "value": SIZES.T.tolist()},
        "w": {"by": "age", "value": {"65+": WEIGHTS[2], "<1": WEIGHTS[0], "1-64": WEIGHTS[1]}},
        "a": 0.3,
        "sum": 2,
        "both": "home + a * work",
    },
    "states": {"I": {"by": ["age", "place"], "value": CASES.tolist()}, "D": 0},
    "transitions": {"death": {"from": "I", "to": "D", "rate": "a * I"}},
}


def changed(model, **tables):
    model = copy.deepcopy(model)
    for name, entries in tables.items():
        model[name] = model.get(name, {}) | entries
    return model


def values_of(text, model):
    """Return an expression at the start, as [age, place]."""
    known, (ages, places) = model.inputs | model.initial_state(), model.strata.dimensions.values()
    formulas = [[model.strata.resolved(parse(text), {"age": a, "place": p}) for p in places] for a in ages]
    return np.array([[evaluate(model.expand_flows(formula), known) for formula in row] for row in formulas])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("home @ (I / N)", HOME @ (CASES / SIZES)),
        ("w * home @ I / N", WEIGHTS[:, None] * (HOME @ CASES) / SIZES),
        ("travel @ home @ I", HOME @ CASES @ TRAVEL.T),
        ("both @ I", (HOME + 0.3 * WORK) @ CASES),
        ("(home * work^a) @ I", (HOME * WORK**0.3) @ CASES),
        ("(home / 2) @ 1", HOME.sum(axis=1, keepdims=True) / 2),
        ("local @ I", np.einsum("pij,jp->ip", LOCAL, CASES)),
        ("w @ I", WEIGHTS @ CASES),
        ("sum * sum(I)", 2 * CASES.sum()),
        ("sum(I, age) / sum(N, place)", CASES.sum(axis=0) / SIZES.sum(axis=1, keepdims=True)),
        ("sum(a, age) + sum(home)", 0.9 + HOME.sum()),
        ("I[65+, south] + N[north,<1] + N[<1,south]", CASES[2, 1] + SIZES[0].sum()),
        ("I[north] * home[<1,65+] * a[65+]", CASES[:, :1] * HOME[0, 2] * 0.3),
        ("sum(death[1-64])", 0.3 * CASES[1].sum()),
    ],
)
def test_expression_has_numpys_value(text, expected):
    assert values_of(text, load_model(TOWNS)) == pytest.approx(np.broadcast_to(expected, (3, 2)), rel=1e-12)


def test_values_reach_arrays_elements_and_matrices():
    values = {"home[<1,65+]": 7, "I[north]": 4, "I[65+,north]": 5, "w": [1, 2, 3], "a": 0.5}
    model = load_model(TOWNS).with_values(values)
    home, cases = HOME.copy(), CASES.copy()
    home[0, 2], cases[:, 0] = 7, [4, 4, 5]
    expected = np.array([[1], [2], [3]]) * ((home + 0.5 * WORK) @ cases)
    for same in (model, load_model(model.to_dict()), pickle.loads(pickle.dumps(model))):
        assert values_of("w * both @ I", same) == pytest.approx(expected, rel=1e-12)


def test_an_entry_of_a_matrix_may_be_a_parameter():
    travel = {"by": ["place", "place"], "value": [["1 - a", "a"], [0, 1]]}
    model = load_model(changed(TOWNS, parameters={"travel": travel, "home[<1,<1]": 9})).with_values({"a": 0.1})
    home = HOME.copy()
    home[0, 0] = 9
    assert model.inputs["home[<1,<1]"] == 9
    assert values_of("home @ travel @ I", model) == pytest.approx(home @ CASES @ np.array([[0.9, 0], [0.1, 1]]))


@pytest.mark.parametrize("groups", [3, 12])
def test_rates_are_those_of_the_contact_matrix(groups):
    model, (people, contacts) = load_model(with_strata(groups)), people_and_contacts(groups)
    known = model.inputs | model.initial_state()
    rates = [evaluate(model.rates[name], known) for name in model.strata.elements("infection")]
    assert rates == pytest.approx(0.05 * (people - 10) * (contacts @ (10 / people)), rel=1e-12)
    assert load_model(model.to_dict()) == load_model(with_strata(groups) | {"name": model.name})


def test_along_leads_to_the_next_level_and_ends_at_the_last():
    model = load_model(
        changed(TOWNS, transitions={"ageing": {"from": "I", "to": "I", "along": "age", "rate": "w * I"}})
    )
    assert model.transitions["ageing[<1,south]"].moves == "I[<1,south] → I[1-64,south]"
    assert values_of("ageing", model) == pytest.approx([[1], [1], [0]] * (WEIGHTS[:, None] * CASES))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"objective": {"minimize": "I"}}, r"each level of age, place, where one number is wanted.*\n.*sum\("),
        ({"states": {"D": "w"}}, r'each level of age.*\n.*by = \["age"\]'),
        ({"states": {"D": {"by": "sex", "value": 0}}}, "'sex' is not in"),
        ({"parameters": {"w": {"by": "age", "value": [1, 2]}}}, "2 values, and age has 3 levels"),
        ({"parameters": {"w": {"by": "age", "value": {"<1": 1, "1-64": 1}}}}, r"no value for 65\+"),
        ({"parameters": {"w": {"value": [1, 2, 3]}}}, "several values, but no levels"),
        ({"parameters": {"w[80+]": 1}}, r"'80\+' is not a level of w"),
        ({"definitions": {"x": "(w * home) @ I"}}, "its rows or its columns"),
        ({"definitions": {"x": "a @ I"}}, "not a matrix"),
        ({"definitions": {"x": "sum(I, sex)"}}, "'sex' is not in"),
        ({"definitions": {"x": "D[north]"}}, "'D' has no levels"),
        ({"definitions": {"x": "home[<1]"}}, "does not say which element"),
        ({"transitions": {"death": {"from": "I", "rate": "home * I"}}}, "its rows or its columns"),
        ({"transitions": {"return": {"from": "D", "to": "I", "rate": "a * D"}}}, "once for each age"),
        ({"transitions": {"loss": {"from": "D", "rate": "w * D"}}}, "each level of age"),
        ({"transitions": {"loss": {"from": "I", "to": "D", "along": "age", "rate": "I"}}}, "not both by age"),
        ({"strata": {"dose": ["0", "0"]}}, "listed twice"),
        ({"strata": {"dose": ["[0,5)"]}}, "cannot name a level"),
        ({"states": {"I": {"by": ["age", "place"], "value": 1, "stages": 10**9}}}, "6,000,000,001 states"),
        ({"strata": {"x": range(2000)}, "parameters": {"M": {"by": ["x", "x"], "value": 1}}}, "4,000,000 numbers"),
    ],
)
def test_mistake_gets_one_message(tables, message):
    with pytest.raises(InputError, match=message) as caught:
        load_model(changed(TOWNS, **tables))
    assert len(caught.value.problems) == 1


def test_a_level_may_hold_a_sign_of_comparison():
    model = load_model(changed(TOWNS, objective={"minimize": "sum(I)", "constraints": ["sum(I[<1]) <= 9"]}))
    assert model.objective.constraints[0].smaller.names == {"I[<1,north]", "I[<1,south]"}


@pytest.mark.parametrize("rate", ["a * I^2", "min(5, a * I)", "a", "a * I / (1 + I)", "a * I + D"])
def test_a_way_out_of_stages_must_be_proportional(rate):
    staged = {"I": {"by": ["age", "place"], "value": 1, "stages": 2}}
    with pytest.raises(InputError, match="must be proportional") as caught:
        load_model(changed(TOWNS, states=staged, transitions={"death": {"from": "I", "to": "D", "rate": rate}}))
    assert len(caught.value.problems) == 1


def test_extending_a_built_in_model_gives_every_state_the_levels_and_counts_each_cost_once():
    people, contacts = people_and_contacts(3)
    strata = with_strata(3)
    model = load_model(
        {
            "extends": "sir",
            "strata": strata["strata"],
            "parameters": {name: strata["parameters"][name] for name in ("N", "contacts")},
            "transitions": {"infection": {"mixing": "contacts"}},
        }
    )
    known = model.inputs | model.initial_state() | {"u": 0.5}
    susceptible, infected = (np.array([known[name] for name in model.strata.elements(state)]) for state in "SI")
    rates = [evaluate(model.rates[name], known) for name in model.strata.elements("infection")]
    assert rates == pytest.approx(0.5 * known["beta"] * susceptible * (contacts @ (infected / people)))
    assert evaluate(model.objective.integrand.expr, known) == pytest.approx(infected.sum() + known["B"] / 4)
    assert load_model(model.to_dict()) == model


@pytest.mark.parametrize("tables", [{"parameters": {"beta[a]": 2}}, {"infected": ["I[a]"]}])
def test_a_model_without_strata_has_no_elements(tables):
    with pytest.raises(InputError, match="has no levels"):
        load_model({"extends": "sir", **tables})


def test_groups_that_never_meet_are_warned_of():
    apart = {"extends": "covid_hospital", "strata": {"age": ["young", "old"]}, "states": {"D": {"by": [], "value": 0}}}
    assert ["an epidemic of its own" in warning for warning in load_model(apart).warnings] == [True]
    mixing = {"transitions": {"infection": {"rate": "beta * S * sum(I) / sum(N, age)"}}}
    assert not load_model(apart | mixing).warnings


def test_infection_from_the_last_stage_alone_is_warned_of():
    staged = {"extends": "seirs", "states": {"S": {"stages": 2}}}
    assert ["give infection any_stage" in warning for warning in load_model(staged).warnings] == [True]
    assert not load_model(staged | {"transitions": {"infection": {"any_stage": True}}}).warnings

"""step, floor and atan, and the keys for a model that has an ODE alone."""

import math

import pytest

from simulators import InputError, Solver, load_model, simulate
from simulators.language.expressions import evaluate, parse, text_of


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("step(t - 3)", 0),
        ("step(t - 2.99999)", 1),
        ("step(t - 2, 4)", 0.25),
        ("floor(-t / 2) + floor(7.9)", 5),
        ("atan(t / 3)", math.pi / 4),
        ("step * floor(step)", 5),
    ],
)
def test_values(text, value):
    expr = parse(text).expr
    for same in (expr, parse(text_of(expr)).expr):
        assert evaluate(same, {"t": 3.0, "step": 2.5}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("rate", "cause"), [("floor(half)", r"depends on states \(X\)"), ("step(t, 0)", "is not above zero")]
)
def test_refusals(decay, rate, cause):
    with pytest.raises(InputError, match=cause):
        load_model(decay | {"definitions": {"half": "X / 2"}, "transitions": {"leave": {"from": "X", "rate": rate}}})


def test_the_gradient_passes_through_atan_and_floor(decay):
    model = load_model(decay | {"transitions": {"arrive": {"to": "X", "rate": "atan(k) * floor(t)"}}})
    gradient = Solver(model, [0, 4]).gradient([[0], [1]])
    assert gradient["k"] == pytest.approx((1 + 2 + 3) / (1 + 0.3**2), rel=1e-6)


def test_net_flows_and_signed_states_hold_in_each_level():
    model = {
        "strata": {"town": ["a", "b"]},
        "states": {"x": {"by": "town", "value": [-1, 2], "signed": True}},
        "transitions": {"drift": {"to": "x", "rate": "-x", "net": True}},
    }
    simulation = simulate(load_model(model).to_dict(), 1)
    assert simulation.states[0, -1] == pytest.approx([-1 / math.e, 2 / math.e])
    assert not [warning for warning in simulation.warnings if "below zero" in warning]
    with pytest.raises(InputError, match="is a net flow"):
        simulate(model, 1, method="ssa")

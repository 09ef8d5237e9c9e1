import gc
import math
import weakref
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators import InputError
from simulators.language.expressions import evaluate, parse, parse_constraints


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 4 ^ 2", 50),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("1 / 2 / 4", 0.125),
        ("10 - 3 - 2", 5),
        ("1e-3 * .5", 5e-4),
        ("min(3, t, 5) + max(1, 2)", 4),
        ("exp(log(7)) + sqrt(9) + sin(pi / 2) + cos(0)", 12),
    ],
)
def test_arithmetic_follows_the_usual_rules(text, expected):
    assert evaluate(parse(text).expr, {"t": 2.0}) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["S", "E", "I", "N", "e", "beta", "gamma", "lambda", "β", "None", "oo", "if"])
def test_every_other_identifier_is_the_users(name):
    formula = parse(f"{name} * {name} + 1")
    assert formula.names == {name}
    assert evaluate(formula.expr, {name: 3.0}) == 10


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "open(x)", "a.b", "(a)[0]", "lambda: 1", "a if b else c", "2x", "0,5", "1/0", "9^9^9^9", ""],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError, match="somewhere"):
        parse(text, "somewhere")


def test_refused_code_is_never_run(write):
    with pytest.raises(InputError):
        parse("__import__('pathlib').Path('ran').touch()")
    assert not Path("ran").exists()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_smooth_step_on_a_late_day_keeps_its_value(sign):
    step = parse(f"1 / (1 + exp({0.5 * sign} * (t - 2000)))").expr
    assert evaluate(step, {"t": 2002.0}) == pytest.approx(1 / (1 + math.exp(sign)))


def test_a_high_power_of_a_negative_value_keeps_its_sign():
    assert evaluate(parse("(x - 3)^15").expr, {"x": 1.0}) == -(2**15)


def test_a_chain_of_inequalities_gives_one_limit_each():
    limits = parse_constraints("1 >= u + v >= 0.2", "here")
    assert [(c.smaller.text, c.larger.text) for c in limits] == [("u + v", "1"), ("0.2", "u + v")]


@given(st.text("ab t0123.e+-*/^(),minlogβ'_[", max_size=25))
def test_any_text_gives_a_formula_or_a_message(text):
    try:
        assert parse(text).text == text
    except InputError as error:
        assert error.problems[0].remedy


@given(
    st.recursive(
        st.sampled_from(["a", "b", "2", "0.5"]),
        lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(lambda parts: f"({' '.join(parts)})"),
    )
)
def test_values_agree_with_python(text):
    values = {"a": 1.25, "b": -0.75}
    assert math.isclose(evaluate(parse(text).expr, values), eval(text, dict(values)), abs_tol=1e-9)


def test_evaluating_lets_go_of_its_arrays_without_the_collector():
    expr, values = parse("2 * x + 1").expr, np.ones(3)
    held = weakref.ref(values)
    gc.disable()
    try:
        evaluate(expr, {"x": values})
        del values
        assert held() is None
    finally:
        gc.enable()

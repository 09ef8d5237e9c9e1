"""An expression must have the value that a calculator gives it. One that is not arithmetic must be refused."""

import math
import random

from epicalib import InputError, load_model
from fuzzers.arithmetic import BadSyntax, value_and_tolerance
from fuzzers.verdicts import check_refusal, demand
from simulators.language import expressions

PARAMETERS = {"x": 2, "k": 0.5, "β": 0, "lambda": -1}
VALUES = {**PARAMETERS, "X": 5, "t": 1.75}
ORDINARY_ATOMS = ["x", "k", "t", "X", "lambda", "pi", "2", "3", "7", "0.25", ".5", "1.", "1e-1", "15E-1"]
AWKWARD_ATOMS = ["x", "k", "t", "pi", "0", "1", "2", "9", "0.5", "1e308", "1e-320", "999", "(1/3)", "-1", "β"]
AWKWARD_ATOMS += ["lambda", "X"]
SCRAPS = [*"+-*/^(),.;:<>=\"'\\\n\t\0 e_[]{}#", "**", "exp", "min(", "__import__", "٣", "²", "9" * 400]
FUNCTIONS = ["exp", "log", "sqrt", "sin", "cos", "min", "max"]


def check_ordinary(seed):
    """Few brackets, so that the value depends on the operators' precedence. Return whether values were compared."""
    return check_value(unbracketed(random.Random(seed)))


def check_awkward(seed):
    """Extreme numbers and stray characters, in a model's parameter or rate. Return whether values were compared."""
    rng = random.Random(seed)
    text = bracketed(rng)
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(SCRAPS) + text[place + rng.randrange(2) :]
    if rng.random() < 0.5:
        parameter, rate, whole_rate = 1, text, text
    else:
        parameter, rate, whole_rate = text, "y * X", f"({text}) * X"
    document = {
        "parameters": {**PARAMETERS, "y": parameter},
        "states": {"X": VALUES["X"]},
        "transitions": {"go": {"from": "X", "rate": rate}},
    }
    try:
        model = load_model(document)
    except InputError as error:  # a model asks more than arithmetic does, such as a rate that is not negative
        check_refusal(error, ["model"])
        return check_value(text)
    return check_value(whole_rate, model.rates["go"], model.inputs)


def check_value(text, parsed=None, inputs=None):
    """A model has ``parsed`` the text already, and may have made a number of it among its ``inputs``."""
    try:
        expected, tolerance = value_and_tolerance(text, VALUES)
    except BadSyntax:
        expected, tolerance = None, None
    if parsed is None:
        try:
            parsed = expressions.parse(text).expr
        except InputError as error:
            check_refusal(error, ["expression"])
            demand(expected is None or math.isnan(expected), f"{text!r} is {expected}, but is refused: {error}")
            return False
    demand(expected is not None, f"{text!r} is not arithmetic, but is read as {parsed}")
    if math.isnan(expected):
        return False
    value = expressions.evaluate(parsed, {**(inputs or {}), **VALUES})
    demand(abs(value - expected) <= tolerance, f"{text!r} is {expected}, but is read as {value}")
    return True


def unbracketed(rng, depth=0):
    text = operand(rng, depth)
    for _ in range(rng.randrange(1, 5 - depth)):
        space = rng.choice(["", " "])
        text += space + rng.choice(["+", "-", "-", "*", "/", "/", "^", "**"]) + space + operand(rng, depth)
    return text


def operand(rng, depth):
    sign, kind = rng.choice(["", "", "", "", "-", "+"]), rng.random()
    if depth == 2 or kind < 0.75:
        return sign + rng.choice(ORDINARY_ATOMS)
    if kind < 0.87:
        return f"{sign}({unbracketed(rng, depth + 1)})"
    return sign + call(rng, lambda: unbracketed(rng, depth + 1))


def bracketed(rng, depth=0):
    kind = rng.random()
    if depth > 5 or kind < 0.25:
        return rng.choice(AWKWARD_ATOMS)
    if kind < 0.75:
        return f"({bracketed(rng, depth + 1)} {rng.choice('+-*/^^')} {bracketed(rng, depth + 1)})"
    return call(rng, lambda: bracketed(rng, depth + 1))


def call(rng, make_argument):
    name = rng.choice(FUNCTIONS)
    count = 2 if name in ("min", "max") else 1
    return f"{name}({', '.join(make_argument() for _ in range(count))})"

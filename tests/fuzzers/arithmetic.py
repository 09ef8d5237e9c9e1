"""A calculator for the models' expressions, which shares nothing with the product: no ``ast``, and no sympy.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} [","] ")" | "(" sum ")"
"""

import math
import random
import re

FUNCTIONS = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "sin": math.sin, "cos": math.cos}
FUNCTIONS |= {"min": min, "max": max}
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NAME = r"[^\W\d]\w*"


class BadSyntax(Exception):
    pass


def value_and_tolerance(text, values):
    """Return NaN for an expression that has no value, or leaves the range in which the product must give one.

    The product rounds in another order. So the expression is worked out again with each step disturbed by some 500
    roundings, and the tolerance is 100 times the largest change.
    """
    value = Calculator(text, values, noise=0).result()
    changes = [abs(Calculator(text, values, 1e-13, seed).result() - value) for seed in range(3)]
    tolerance = 100 * max(changes) + 1e-12 * abs(value)
    if any(map(math.isnan, changes)) or tolerance > 1e-3 * (1 + abs(value)):  # as in 1 / cos(pi / 2)
        return math.nan, math.nan
    return value, tolerance


class Calculator:
    def __init__(self, text, values, noise, seed=0):
        self.tokens = re.findall(rf"{NUMBER}|{NAME}|\*\*|\S", text)
        self.values = {**values, "pi": math.pi}
        self.noise, self.rng = noise, random.Random(seed)

    def result(self):
        value = self.sum()
        if self.tokens:
            raise BadSyntax
        return value

    def take(self, *signs):
        if self.tokens and self.tokens[0] in signs:
            return self.tokens.pop(0)
        return None

    def expect(self, sign):
        if not self.take(sign):
            raise BadSyntax

    def apply(self, function, *arguments):
        if any(map(math.isnan, arguments)):
            return math.nan
        try:
            value = function(*arguments)
        except ArithmeticError, ValueError:
            return math.nan
        has_underflowed = value == 0 and function in (math.exp, math.pow) and arguments[0] != 0
        if has_underflowed or (value != 0 and not 1e-50 < abs(value) < 1e50):
            return math.nan
        return value * (1 + self.noise * self.rng.uniform(-1, 1))

    def sum(self):
        value = self.product()
        while sign := self.take("+", "-"):
            value = self.apply(float.__add__ if sign == "+" else float.__sub__, value, self.product())
        return value

    def product(self):
        value = self.signed()
        while sign := self.take("*", "/"):
            value = self.apply(float.__mul__ if sign == "*" else float.__truediv__, value, self.signed())
        return value

    def signed(self):
        if self.take("+"):
            return self.signed()
        if self.take("-"):
            return -self.signed()
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed()
        if not abs(exponent) <= 30:  # the product limits powers of powers
            return math.nan
        if base < 0 and self.noise:  # a whole exponent must stay whole
            exponent = float(round(exponent))
        return self.apply(math.pow, base, exponent)

    def atom(self):
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        if not self.tokens:
            raise BadSyntax
        token = self.tokens.pop(0)
        if token in FUNCTIONS:
            return self.call(token)
        if re.fullmatch(NUMBER, token):
            return self.apply(float, float(token))
        if re.fullmatch(NAME, token):
            return self.apply(float, self.values.get(token, math.nan))
        raise BadSyntax

    def call(self, name):
        self.expect("(")
        arguments = [self.sum()]
        while self.take(",") and self.tokens[:1] != [")"]:
            arguments.append(self.sum())
        self.expect(")")
        if (len(arguments) > 1) != (name in ("min", "max")):
            raise BadSyntax
        return self.apply(FUNCTIONS[name], *arguments)

"""Expressions as lines of source with one operation each, and their derivatives in the same form.

An operation that is met again is not repeated. Derivatives follow by the chain rule, line by line, so a gradient is
about as long as its function, and takes far less time to write than SymPy's would.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from simulators.kernels.runtime.limits import Larger, Smaller
from simulators.language.expressions import TIME, evaluate
from simulators.language.functions import Floor
from simulators.language.products import RowProduct

type Term = str | float  # the name of a variable or of a line's result; or a number

_FORMS = {
    "add": "{} + {}",
    "multiply": "{} * {}",
    "inverse": "1.0 / {}",
    "power": "{} ** {}",
    "floored": "max({}, {})",
    "log": "math.log({})",
    "erfc": "math.erfc({})",
    "exp": "elementary.exp({})",
    "sin": "elementary.sin({})",
    "cos": "elementary.cos({})",
    "atan": "elementary.atan({})",
    "floor": "elementary.floor({})",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "step": "0.5 * ({0} > 0.0) + 0.5 * ({0} >= 0.0)",
}
_OPERATIONS = {
    sp.exp: "exp",
    sp.erfc: "erfc",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.atan: "atan",
    Floor: "floor",
    sp.Min: "min",
    sp.Max: "max",
    Smaller: "min",
    Larger: "max",
}
_FIXED, _WITH_TIME, _WITH_STATES = range(3)  # how a term changes along a path
_TINY = 1e-300


class _Line(NamedTuple):
    operation: str
    operands: tuple[Term, ...]


def text(term: Term) -> str:
    if isinstance(term, str):
        return term
    return f"({term!r})".replace("inf", "math.inf").replace("nan", "math.nan")


class Formulas:
    """A state under a root or a logarithm is kept at ``floor`` or above.

    Rounding can take an empty state just below zero, and the derivative of ``I^a`` at 0 needs a floor above it.
    ``forms`` says how to write any operations that are to be written otherwise than for numbers.
    """

    def __init__(self, floor: float = 0.0, forms: Mapping[str, str] | None = None) -> None:
        self._floor, self._forms = floor, {**_FORMS, **(forms or {})}
        self._lines: dict[str, _Line] = {}
        self._names: dict[_Line, str] = {}
        self._variables: dict[Term, frozenset[str]] = {}  # on which each line depends
        self._terms: dict[sp.Expr, Term] = {}
        self._given: dict[Term, str] = {}
        self._derivatives: dict[tuple[Term, str], Term] = {}

    def term(self, expr: sp.Expr) -> Term:
        if expr not in self._terms:
            self._terms[expr] = self._new_term(expr)
        return self._terms[expr]

    def take_as_given(self, expr: sp.Expr, source: str) -> None:
        """Let :meth:`lines` read this function's value from the ``source``. Its derivatives are written as ever."""
        self._given[self.term(expr)] = source

    def variables(self, *terms: Term) -> frozenset[str]:
        """Return the names of those on which the terms depend."""
        names = [self._variables.get(term, frozenset([term])) for term in terms if isinstance(term, str)]
        return frozenset().union(*names)

    def lines(self, terms: Iterable[Term]) -> list[str]:
        """Write what gives these terms their values, once the variables have theirs."""
        needed, lines = set(terms), []
        for name, line in reversed(self._lines.items()):
            if name in needed and name in self._given:
                lines.append(f"{name} = {self._given[name]}")
            elif name in needed:
                needed.update(line.operands)
                lines.append(f"{name} = {self._forms[line.operation].format(*map(text, line.operands))}")
        return lines[::-1]

    def sum(self, terms: Iterable[Term]) -> Term:
        """What changes least along a path is taken first, so that the compiler need not repeat it."""
        kept = sorted((term for term in terms if term != 0.0), key=self._pace)
        return functools.reduce(functools.partial(self._line, "add"), kept) if kept else 0.0

    def product(self, *factors: Term) -> Term:
        if 0.0 in factors:
            return 0.0
        kept = sorted((factor for factor in factors if factor != 1.0), key=self._pace)
        return functools.reduce(functools.partial(self._line, "multiply"), kept) if kept else 1.0

    def derivative(self, term: Term, variable: str) -> Term:
        """A step, as in the slope of max(0, x), has the derivative 0 wherever it has one."""
        if term == variable or variable not in self.variables(term):
            return float(term == variable)
        known = self._derivatives
        if (term, variable) not in known:
            for name in self._behind([term], lambda other: other == variable):
                if (name, variable) not in known:
                    slopes = [self.derivative(operand, variable) for operand in self._lines[name].operands]
                    parts = [self.product(self._partial(name, i), slope) for i, slope in enumerate(slopes) if slope]
                    known[name, variable] = self.sum(parts)
        return known[term, variable]

    def gradient(self, weighted: Iterable[tuple[Term, Term]], is_wanted: Callable[[str], bool]) -> dict[str, Term]:
        """Return the derivative of Σ term·weight for each variable that ``is_wanted``, with the weights held still."""
        shares: dict[Term, list[Term]] = {}
        for term, weight in weighted:
            shares.setdefault(term, []).append(weight)
        variables = sorted(filter(is_wanted, self.variables(*shares)))
        for name in reversed(self._behind(shares, is_wanted)):
            weight = self.sum(shares[name])
            for i, operand in enumerate(self._lines[name].operands):
                if any(map(is_wanted, self.variables(operand))):
                    shares.setdefault(operand, []).append(self.product(weight, self._partial(name, i)))
        return {variable: self.sum(shares[variable]) for variable in variables}

    def _behind(self, terms: Iterable[Term], is_wanted: Callable[[str], bool]) -> list[str]:
        """Return, in order, the lines that lead to these terms from a wanted variable."""
        found, unread = set[str](), list(terms)
        while unread:
            name = unread.pop()
            if name in self._lines and name not in found and any(map(is_wanted, self._variables[name])):
                found.add(str(name))
                unread += self._lines[str(name)].operands
        return sorted(found, key=lambda name: int(name[1:]))

    def _partial(self, name: str, position: int) -> Term:
        """Return the derivative of a line for one of its operands."""
        operation, operands = self._lines[name]
        operand, other = operands[position], operands[-1 - position]
        match operation:
            case "add" | "floored":
                return 1.0
            case "multiply":
                return other
            case "inverse":
                return self.product(-1.0, name, name)
            case "power" if position == 0:
                return self.product(other, self._line("power", operand, self.sum([other, -1.0])))
            case "power":
                return self.product(name, self._line("log", self.sum([other, _TINY])))
            case "log":
                return self._line("inverse", operand)
            case "exp":
                return name
            case "sin":
                return self._line("cos", operand)
            case "cos":
                return self.product(-1.0, self._line("sin", operand))
            case "atan":
                return self._line("inverse", self.sum([1.0, self.product(operand, operand)]))
            case "erfc":
                return self.product(-2 / math.sqrt(math.pi), self._line("exp", self.product(-1.0, operand, operand)))
            case "max":
                return self._line("step", self.sum([operand, self.product(-1.0, other)]))
            case "min":
                return self._line("step", self.sum([other, self.product(-1.0, operand)]))
        return 0.0

    def _new_term(self, expr: sp.Expr) -> Term:
        if expr.is_Symbol:
            return str(expr.name)
        if expr.is_number:
            return float(evaluate(expr, {}))
        if isinstance(expr, RowProduct):
            return self.sum([self.product(weight, self.term(term)) for weight, term in expr.weighted_terms])
        if expr.is_Pow and expr.exp.is_Integer:
            return self._whole_power(self.term(expr.base), int(expr.exp))
        if expr.is_Pow:
            return self._line("power", self._floored(expr.base), self.term(expr.exp))
        if expr.func is sp.log:
            return self._line("log", self._floored(expr.args[0]))
        operands = [self.term(argument) for argument in expr.args]
        if expr.is_Add:
            return self.sum(operands)
        if expr.is_Mul:
            return self.product(*operands)
        if expr.func is sp.Heaviside:
            return self._line("step", operands[0])
        operation = functools.partial(self._line, _OPERATIONS[expr.func])
        return operation(operands[0]) if len(operands) == 1 else functools.reduce(operation, operands)

    def _whole_power(self, base: Term, exponent: int) -> Term:
        if exponent < 0:
            return self._line("inverse", self._whole_power(base, -exponent))
        if exponent < 2:
            return base if exponent else 1.0
        root = self._whole_power(base, exponent // 2)
        return self.product(root, root, base if exponent % 2 else 1.0)

    def _floored(self, expr: sp.Expr) -> Term:
        is_state = expr.is_Symbol and expr.name.startswith("x")
        return self._line("floored", expr.name, self._floor) if is_state else self.term(expr)

    def _line(self, operation: str, *operands: Term) -> Term:
        line = _Line(operation, operands)
        if line not in self._names:
            name = self._names[line] = f"e{len(self._lines)}"
            self._lines[name], self._variables[name] = line, self.variables(*operands)
        return self._names[line]

    def _pace(self, term: Term) -> int:
        pace = _FIXED
        for variable in self.variables(term):
            if variable == TIME.name:
                pace = _WITH_TIME
            elif not variable.startswith("p"):
                return _WITH_STATES
        return pace

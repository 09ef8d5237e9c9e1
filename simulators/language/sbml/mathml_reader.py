"""From libSBML's tree of a formula to an expression of a model file, with function definitions written out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from decimal import Decimal

import libsbml

from simulators.language.sbml import conditions, terms
from simulators.language.sbml.terms import ATOM, ONE, SUM, Inexpressible, Term

_AVOGADRO = 6.02214179e23  # as level 3 fixes it
_MOST_NODES = 50_000
_LARGEST_FACTORIAL = 170

_CONSTANTS = {
    libsbml.AST_CONSTANT_E: Term("exp(1)"),
    libsbml.AST_CONSTANT_PI: Term("pi"),
    libsbml.AST_CONSTANT_TRUE: conditions.TRUE,
    libsbml.AST_CONSTANT_FALSE: conditions.FALSE,
    libsbml.AST_NAME_AVOGADRO: terms.number(_AVOGADRO),
}
_OPERATORS = {
    libsbml.AST_PLUS: "plus",
    libsbml.AST_MINUS: "minus",
    libsbml.AST_TIMES: "times",
    libsbml.AST_DIVIDE: "divide",
    libsbml.AST_POWER: "power",
}
_REFUSED = {
    libsbml.AST_FUNCTION_DELAY: ("a delay cannot be expressed.", "Put a chain of species in its place."),
    libsbml.AST_FUNCTION_RATE_OF: ("rateOf cannot be expressed.", "Write out the rate that it stands for."),
}
_SAME_FUNCTIONS = {"exp": "exp", "ln": "log", "sin": "sin", "cos": "cos", "arctan": "atan", "floor": "floor"}
_ARCSIN = "2 * atan({x} / (1 + sqrt(1 - {x}^2)))"
_FORMULAS = {
    "abs": "max({x}, -{x})",
    "ceiling": "-floor(-{x})",
    "tan": "sin({x}) / cos({x})",
    "sinh": "(exp({x}) - exp(-{x})) / 2",
    "cosh": "(exp({x}) + exp(-{x})) / 2",
    "tanh": "1 - 2 / (1 + exp(min(700, 2 * {x})))",
    "arcsin": _ARCSIN,
    "arccos": f"pi / 2 - {_ARCSIN}",
    "arcsinh": "log({x} + sqrt({x}^2 + 1))",
    "arccosh": "log({x} + sqrt({x}^2 - 1))",
    "arctanh": "log((1 + {x}) / (1 - {x})) / 2",
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_ALWAYS_DEFINED = ("abs", "ceiling", "floor", "sin", "cos", "arctan", "tanh")
_JUMPING = ("floor", "ceiling", "quotient", "rem")


class FormulaReader:
    """Reads one formula. ``look_up`` gives the term for an id, and ``time`` is that for the time."""

    def __init__(self, model: libsbml.Model, look_up: Callable[[str], Term], time: Term) -> None:
        self._model, self._look_up, self._time = model, look_up, time
        self._calling: list[str] = []
        self._nodes_read = 0

    def read(self, formula: libsbml.ASTNode) -> Term:
        term = self._term(formula, {})
        if term.jumps_with_states:
            raise Inexpressible(
                "a piecewise or a comparison that depends on states cannot be expressed.",
                "Write it with min and max, or as a smooth switch. A condition may use the time and parameters.",
            )
        return term

    def _term(self, node: libsbml.ASTNode, arguments: Mapping[str, Term]) -> Term:
        self._nodes_read += 1
        if self._nodes_read > _MOST_NODES:
            raise terms.too_long()
        kind = node.getType()
        if kind in _REFUSED:
            raise Inexpressible(*_REFUSED[kind])
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME_TIME:
            return self._time
        if kind == libsbml.AST_NAME:
            return arguments.get(node.getName()) or self._look_up(node.getName())
        if node.isNumber():
            return terms.number(_value_of(node))
        operands = [self._term(child, arguments) for child in _operands_of(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._written_out(node.getName(), operands)
        name = _OPERATORS.get(kind) or node.getName() or node.getOperatorName() or "this operator"
        if not node.hasCorrectNumberArguments():
            raise Inexpressible(f"{name} has the wrong number of arguments.", "Correct the formula.")
        return _applied(name, operands)

    def _written_out(self, name: str, operands: list[Term]) -> Term:
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None:
            raise Inexpressible(f"the function {name!r} is not defined.", "Add its functionDefinition.")
        if name in self._calling:
            raise Inexpressible(f"the function {name!r} calls itself.", "SBML allows no recursion. Write it out.")
        variables = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(variables) != len(operands):
            raise Inexpressible(f"{name} has the wrong number of arguments.", "Correct the formula.")
        if function.getBody().isNaN():
            cause = f"the function {name!r} stands for something outside SBML, which cannot be expressed."
            raise Inexpressible(cause, "Write a formula in its place.")
        self._calling.append(name)
        term = self._term(function.getBody(), dict(zip(variables, operands, strict=True)))
        self._calling.pop()
        return term


def _value_of(node: libsbml.ASTNode) -> float:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):  # libSBML would round twice
        return float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}")
    return float(node.getValue())


def _operands_of(node: libsbml.ASTNode) -> list[libsbml.ASTNode]:
    """libSBML nests a long sum or product two terms at a time, which is undone here."""
    kind = node.getType()
    operands, unread = [], [node]
    while unread:
        part = unread.pop()
        if part is node or (part.getType() == kind and kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)):
            unread += [part.getChild(i) for i in reversed(range(part.getNumChildren()))]
        else:
            operands.append(part)
    return operands


def _applied(name: str, operands: list[Term]) -> Term:
    if name in _JUMPING and any(operand.uses_states for operand in operands):
        raise Inexpressible(f"{name} of a state cannot be expressed.", "It may use the time and parameters.")
    match name, operands:
        case "plus", _:
            return terms.add(*operands)
        case "times", _:
            return terms.multiply(*operands)
        case "minus", [value]:
            return terms.subtract(terms.ZERO, value)
        case "minus", [first, second]:
            return terms.subtract(first, second)
        case "divide", [first, second]:
            return terms.divide(first, second)
        case "power", [base, exponent]:
            return terms.power(base, exponent)
        case "root", [*degree, value]:
            return terms.power(value, terms.divide(ONE, degree[0] if degree else terms.number(2)))
        case "log", [*base, value]:
            return terms.divide(_applied("ln", [value]), _applied("ln", base or [terms.number(10)]))
        case (("min" | "max"), [_, *_]):
            return terms.extreme(name, operands)
        case "quotient", [first, second]:  # rounds towards zero
            ratio = terms.divide(first, second)
            return _filled("floor(max(0, {x})) - floor(max(0, -{x}))", ratio)
        case "rem", [first, second]:
            return terms.subtract(first, terms.multiply(second, _applied("quotient", operands)))
        case "factorial", [value] if value.text.isdigit() and int(value.text) <= _LARGEST_FACTORIAL:
            return terms.number(math.factorial(int(value.text)))
        case "piecewise", _:
            return conditions.piecewise(operands)
        case _ if name in conditions.COMPARISONS and len(operands) > 1:
            return conditions.comparison(name, operands)
        case _ if name in conditions.LOGIC:
            return conditions.logic(name, operands)
        case _, [value] if name in _RECIPROCALS:
            return terms.divide(ONE, _applied(_RECIPROCALS[name], operands))
        case _, [value] if name.removeprefix("arc") in _RECIPROCALS:
            return _applied("arc" + _RECIPROCALS[name.removeprefix("arc")], [terms.divide(ONE, value)])
        case _, [value] if name in _SAME_FUNCTIONS or name in _FORMULAS:
            result = _filled(_FORMULAS[name], value) if name in _FORMULAS else terms.call(_SAME_FUNCTIONS[name], value)
            return result if name in _ALWAYS_DEFINED else terms.failing_with(value, result)
    raise Inexpressible(f"{name} cannot be expressed here.", "Write the formula without it.")


def _filled(formula: str, value: Term) -> Term:
    return terms.made_from(formula.format(x=value.within(ATOM)), SUM, *[value] * formula.count("{x}"))

"""From an expression to MathML."""

from __future__ import annotations

from collections.abc import Mapping
from xml.etree.ElementTree import Element

import sympy as sp

from simulators.language.expressions import TIME
from simulators.language.functions import Floor
from simulators.language.products import RowProduct

_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME_SYMBOL = "http://www.sbml.org/sbml/symbols/time"
_OPERATORS = {
    sp.Add: "plus",
    sp.Mul: "times",
    sp.Pow: "power",
    sp.Min: "min",
    sp.Max: "max",
    sp.exp: "exp",
    sp.log: "ln",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.atan: "arctan",
    Floor: "floor",
}


def mathml(expr: sp.Expr, ids: Mapping[str, str]) -> Element:
    """``ids`` has the SBML id of each name."""
    math = Element("math", xmlns=_MATHML)
    math.append(_node(expr, ids))
    return math


def _node(expr: sp.Expr, ids: Mapping[str, str]) -> Element:
    if expr == TIME:
        return _leaf("csymbol", "time", encoding="text", definitionURL=_TIME_SYMBOL)
    if expr.is_Symbol:
        return _leaf("ci", ids[expr.name])
    if expr == sp.pi:
        return Element("pi")
    if not expr.args:
        return _number(float(expr))
    if isinstance(expr, RowProduct):
        return _node(expr.written_out(), ids)
    if expr.is_Add and (losses := [-term for term in expr.args if _is_negated(term)]):
        gains = [term for term in expr.args if not _is_negated(term)]
        sides = [sp.Add(*side, evaluate=False) for side in (gains, losses) if side]
        return _applied("minus", [_node(side, ids) for side in sides])
    if _is_negated(expr):
        return _applied("minus", [_node(-expr, ids)])
    factors = sp.Mul.make_args(expr)
    if divisors := [factor for factor in factors if factor.is_Pow and factor.exp.is_Number and factor.exp < 0]:
        above = sp.Mul(*(factor for factor in factors if factor not in divisors), evaluate=False)
        below = sp.Mul(*(factor.base**-factor.exp for factor in divisors), evaluate=False)
        return _applied("divide", [_node(above, ids), _node(below, ids)])
    return _applied(_OPERATORS[expr.func], [_node(argument, ids) for argument in expr.args])


def _is_negated(expr: sp.Expr) -> bool:
    return bool(expr.as_coeff_Mul()[0] < 0)


def _number(value: float) -> Element:
    mantissa, _, exponent = repr(value).partition("e")
    if not exponent:
        return _leaf("cn", mantissa)
    number, separator = _leaf("cn", mantissa, type="e-notation"), Element("sep")
    separator.tail = str(int(exponent))
    number.append(separator)
    return number


def _leaf(tag: str, text: str, **attributes: str) -> Element:
    leaf = Element(tag, attributes)
    leaf.text = text
    return leaf


def _applied(operator: str, operands: list[Element]) -> Element:
    node = Element("apply")
    node.extend([Element(operator), *operands])
    return node

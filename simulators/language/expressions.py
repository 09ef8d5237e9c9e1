"""Users' expressions: parsed from a whitelisted syntax tree into sympy, and evaluated without ``eval``."""

from __future__ import annotations

import ast
import functools
import itertools
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.printing.str import StrPrinter

from simulators.errors import InputError, suggest
from simulators.language.functions import FUNCTIONS, RESERVED_FUNCTIONS, Floor
from simulators.language.level_operations import Dimension, MatrixProduct, Total
from simulators.language.products import Matrix, RowProduct, number

TIME = sp.Symbol("t")
RESERVED_NAMES = ("t", "pi", *RESERVED_FUNCTIONS)

_LONGEST = 20_000
_DEEPEST = 50
_LARGEST_EXPONENT = 1000
_HIGHEST_WHOLE_POWER = 12
_LARGEST_FACTORED = 20
_MOST_EXACT_BITS = 4000
_MOST_ARGUMENTS = 20
_SYNTAX = "Use numbers, names, + - * / ^, brackets, t, pi and exp, log, sqrt, sin, cos, min, max."
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LEVELS = r"\[[^\[\]]*\]"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{_NAME}(?:\s*{_LEVELS})?)|(?P<sign>\*\*|[-+*/^@(),])|\S")
_COMPARISON = re.compile(r"(<=|>=|<|>|≤|≥)(?![^\[\]]*\])")  # not in a level, such as <1
_FOR_EACH = re.compile(rf"\s+for\s+each\s+({_NAME}(?:\s*,\s*{_NAME})*)\s*$")


@dataclass(frozen=True)
class Formula:
    """An expression, with the text and the place that it came from."""

    text: str
    expr: sp.Expr
    names: frozenset[str]
    place: str = field(compare=False)

    def as_written(self) -> Formula:
        """Return what the text says, before any array or definition in it was written out."""
        return parse(self.text, self.place)


@dataclass(frozen=True)
class Constraint:
    """Holds while ``smaller <= larger``, for ``each`` level of some dimensions.

    An expanded model has a copy for each combination of them, with its ``levels``.
    """

    text: str
    smaller: Formula
    larger: Formula
    each: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The text, with a copy's levels in the place of their dimensions."""
        if not self.levels:
            return self.text
        return f"{_FOR_EACH.sub('', self.text)} for {','.join(self.levels)}"

    def with_sides(self, smaller: Formula, larger: Formula) -> Constraint:
        text = self.text
        if (smaller.text, larger.text) != (self.smaller.text, self.larger.text):
            text = f"{smaller.text} <= {larger.text}{_for_each_text(self.each)}"
        return Constraint(text, smaller, larger, self.each, self.levels)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None and text == unicodedata.normalize("NFC", text)


def parse(text: str, place: str = "expression") -> Formula:
    """Parse an expression. Every identifier but the reserved ones becomes a plain symbol."""
    return _Parser(text, place).parse()


def parse_constraints(text: str, place: str) -> list[Constraint]:
    """Parse ``a <= b``, ``a >= b`` or a chain such as ``a <= b <= c``, and any ``for each age, sex`` after it."""
    ending = _FOR_EACH.search(text)
    each = tuple(dict.fromkeys(re.findall(_NAME, ending[1]))) if ending else ()
    pieces = _COMPARISON.split(_FOR_EACH.sub("", text))
    if len(pieces) < 3:
        raise InputError.at(place, f"{text!r} is not an inequality.", 'Use <= or >=, as in "I <= 200".')
    sides = [parse(piece.strip(), place) for piece in pieces[::2]]
    constraints = []
    for sign, (left, right) in zip(pieces[1::2], itertools.pairwise(sides), strict=True):
        if sign in ("<=", "<", "≤"):
            constraints.append(Constraint(f"{left.text} <= {right.text}{_for_each_text(each)}", left, right, each))
        else:
            constraints.append(Constraint(f"{left.text} >= {right.text}{_for_each_text(each)}", right, left, each))
    return constraints


def _for_each_text(dimensions: tuple[str, ...]) -> str:
    return f" for each {', '.join(dimensions)}" if dimensions else ""


def strictness(text: str) -> tuple[bool, ...]:
    """Say of each inequality that :func:`parse_constraints` finds whether it has < or >, and not <= or >=."""
    return tuple(sign in ("<", ">") for sign in _COMPARISON.findall(text))


class _Parser:
    """Python's parser sees only placeholders, so keywords such as ``lambda`` are ordinary names."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text, place
        self.atoms: dict[str, str] = {}
        self.names: set[str] = set()

    def refusal(self, cause: str, remedy: str = _SYNTAX) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError.at(self.place, f"in {shown!r}, {cause}.", remedy)

    def parse(self) -> Formula:
        if len(self.text) > _LONGEST:
            raise self.refusal(f"there are more than {_LONGEST:,} characters", "Split it among several entries.")
        source = " ".join(map(self.placeholder, _TOKEN.finditer(unicodedata.normalize("NFC", self.text))))
        try:
            tree = ast.parse(source, mode="eval")
        except SyntaxError, RecursionError, MemoryError:
            if _bracket_depth(source) > _DEEPEST:
                raise self.refusal(f"the nesting is deeper than {_DEEPEST} levels", "Simplify it.") from None
            raise self.refusal(
                "an operator, a value or a bracket is missing", f"Write 2 * x, not 2x. {_SYNTAX}"
            ) from None
        return Formula(self.text, self.convert(tree.body, 0), frozenset(self.names), self.place)

    def placeholder(self, token: re.Match[str]) -> str:
        if token.lastgroup is None:
            raise self.refusal(f"the character {token[0]!r} is not allowed")
        if token.lastgroup == "sign":
            return "**" if token[0] == "^" else token[0]
        key = f"a{len(self.atoms)}"
        self.atoms[key] = token[0]
        return key

    def convert(self, node: ast.expr, depth: int) -> sp.Expr:
        if depth > _DEEPEST:
            raise self.refusal(f"the nesting is deeper than {_DEEPEST} levels", "Simplify it.")
        match node:
            case ast.Name(id=key):
                result = self.atom(self.atoms[key])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                result = self.convert(operand, depth + 1) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                result = sp.Add(*self.terms(node, depth))
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.MatMult()):
                result = sp.Mul(*self.factors(node, depth))
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                result = self.power(self.convert(left, depth + 1), self.convert(right, depth + 1))
            case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]) if self.atoms[key] == "sum":
                result = self.total(arguments, depth)
            case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]):
                result = self.call(self.atoms[key], [self.convert(argument, depth + 1) for argument in arguments])
            case ast.Tuple():
                raise self.refusal("a value is missing or a comma is out of place", "Write 0.5, not 0,5.")
            case _:
                raise self.refusal("this is not arithmetic")
        constants = [result] if result.is_number else result.atoms(sp.Number, sp.I)
        for constant in constants:
            self.check_constant(constant)
        return result

    def check_constant(self, constant: sp.Expr) -> None:
        if constant.has(sp.I, sp.zoo, sp.nan) or _is_root_of_negative(constant):
            raise self.refusal("a part has no real value", "Look for the root or logarithm of a number below zero.")
        if not math.isfinite(evaluate(constant, {})):
            raise self.refusal("a number is too large", "Keep numbers below 1e308.")

    def terms(self, node: ast.expr, depth: int) -> list[sp.Expr]:
        """Flatten ``a + b - c``, so that a long sum does not count as deep."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.convert(node.right, depth + 1)
            terms.append(-term if isinstance(node.op, ast.Sub) else term)
            node = node.left
        return [self.convert(node, depth + 1), *reversed(terms)]

    def factors(self, node: ast.expr, depth: int) -> list[sp.Expr]:
        """Flatten ``a * b / c`` likewise. As in R, ``@`` binds first, so ``a * M @ x`` is ``a * (M @ x)``."""
        factors: list[sp.Expr] = []
        vector, products = None, 0

        def operand(node: ast.expr) -> sp.Expr:
            value = self.convert(node, depth + 1 + products)
            return value if vector is None else MatrixProduct(value, vector)

        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div | ast.MatMult):
            right, is_product = operand(node.right), isinstance(node.op, ast.MatMult)
            if is_product:
                vector, products = right, products + 1
            else:
                factors.append(self.reciprocal(right) if isinstance(node.op, ast.Div) else right)
                vector, products = None, 0
            left_is_bracketed, node = node.left.col_offset > node.col_offset, node.left
            if is_product and left_is_bracketed:
                break
        return [operand(node), *reversed(factors)]

    def total(self, arguments: list[ast.expr], depth: int) -> sp.Expr:
        dimensions = [self.atoms[node.id] for node in arguments[1:] if isinstance(node, ast.Name)]
        if len(dimensions) != len(arguments) - 1 or not all(map(is_name, dimensions)):
            raise self.refusal("sum takes one value, and then any dimensions", "Write sum(I), or sum(I, age).")
        return Total(self.convert(arguments[0], depth + 1), *map(Dimension, dimensions))

    def atom(self, word: str) -> sp.Expr:
        if word[0] in "0123456789.":
            if not math.isfinite(float(word)):
                raise self.refusal("a number is too large", "Keep numbers below 1e308.")
            return number(float(word))
        word = re.sub(r"\s*([\[\],])\s*", r"\1", word)
        if word in RESERVED_FUNCTIONS:
            raise self.refusal(f"{word} is a function", f"Write {word}(...).")
        if word not in RESERVED_NAMES:
            self.names.add(word)
        return sp.pi if word == "pi" else sp.Symbol(word)

    def reciprocal(self, value: sp.Expr) -> sp.Expr:
        if value.is_zero:
            raise self.refusal("there is a division by zero", "Check the divisor.")
        return 1 / value

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if exponent.is_number and abs(evaluate(exponent, {})) > _LARGEST_EXPONENT:
            raise self.refusal("a power is too large", f"Keep exponents within ±{_LARGEST_EXPONENT}.")
        if base == 1:  # sympy would expand the exponent, to see whether it is infinite
            return base
        # An exact root of a fraction raises it to the power of the root's degree.
        if exponent.is_Rational and max(abs(exponent), (exponent.q - 1) ** 2) * _exact_bits(base) > _MOST_EXACT_BITS:
            base = base.xreplace({n: sp.Float(n) for n in base.atoms(sp.Rational) if abs(n) != 1})
        result = base**exponent
        powers = result.atoms(sp.Pow)
        if any(power.exp.is_Number and abs(power.exp) > _LARGEST_EXPONENT for power in powers):
            raise self.refusal("a power is too large", f"Keep exponents within ±{_LARGEST_EXPONENT}.")
        # sympy multiplies out a whole power to learn its sign, which for a high one takes minutes.
        high = [power for power in powers if power.exp.is_Integer and abs(power.exp) > _HIGHEST_WHOLE_POWER]
        return result.xreplace({power: power.base ** sp.Float(power.exp) for power in high if not power.is_number})

    def call(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        if name not in FUNCTIONS:
            raise self.refusal(
                f"{name!r} is not a function", suggest(name, [*FUNCTIONS, "sum"]) + " To multiply, write *."
            )
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise self.refusal(f"{name} takes two values or more")
        elif name == "step" and len(arguments) == 2:
            if arguments[1].is_number and arguments[1] <= 0:
                raise self.refusal("a step's length is not above zero", "Leave it out for a sudden step.")
        elif len(arguments) != 1:
            raise self.refusal(f"{name} takes one value")
        if len(arguments) > _MOST_ARGUMENTS:
            raise self.refusal(f"{name} has more than {_MOST_ARGUMENTS} values", "Use fewer.")
        if name == "exp" and arguments[0].is_Add:
            # sympy would take a decimal out as a factor, which in exp(0.5 * (t - 2000)) underflows.
            shift, rest = arguments[0].as_coeff_Add()
            if abs(shift) > _LARGEST_FACTORED:
                arguments = [sp.Rational(repr(float(shift))) + rest]
        try:
            return FUNCTIONS[name](*arguments)
        except ValueError:  # sympy cannot order values that are not real
            raise self.refusal(f"the values in {name}(...) cannot be compared") from None


class _Printer(StrPrinter):
    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_MinMaxBase(self, expr: sp.Expr) -> str:
        return f"{type(expr).__name__.lower()}({self.stringify(expr.args, ', ')})"


def text_of(expr: sp.Expr) -> str:
    """Write an expression as a model file would have it."""
    return str(_Printer().doprint(expr))


def _is_root_of_negative(constant: sp.Expr) -> bool:
    return bool(constant.is_Pow and evaluate(constant.base, {}) < 0 and evaluate(constant.exp, {}) % 1 != 0)


def _bracket_depth(text: str) -> int:
    depth = deepest = 0
    for character in text:
        if character == "(":
            depth += 1
            deepest = max(deepest, depth)
        elif character == ")":
            depth -= 1
    return deepest


def _exact_bits(expr: sp.Expr) -> int:
    """sympy keeps fractions exact, and a power of a power of one would fill the memory."""
    return max((max(abs(n.p), n.q).bit_length() for n in expr.atoms(sp.Rational)), default=0)


NUMPY_OPERATIONS: Mapping[type, Callable] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Pow: np.float_power,
    sp.Min: np.minimum,
    sp.Max: np.maximum,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.atan: np.arctan,
    Floor: np.floor,
    sp.Heaviside: np.heaviside,
}


def evaluate(expr: sp.Expr, values: Mapping[str, Any], operations: Mapping[type, Callable] = NUMPY_OPERATIONS) -> Any:
    """Evaluate with numbers or arrays, or with another library's ``operations``. What has no value is NaN."""
    with np.errstate(all="ignore"):
        return _value_of(expr, values, operations)


def _value_of(node: sp.Expr, values: Mapping[str, Any], operations: Mapping[type, Callable]) -> Any:
    """Not a closure: one that calls itself is a cycle, which would hold large arrays until the collector next ran."""
    if node.is_Symbol:
        return values[node.name]
    if not node.args:
        return float(node) if node.is_extended_real else math.nan
    if isinstance(node, RowProduct):
        return sum(weight * _value_of(term, values, operations) for weight, term in node.weighted_terms)
    arguments = [_value_of(argument, values, operations) for argument in node.args]
    apply = operations[node.func]
    return apply(arguments[0]) if len(arguments) == 1 else functools.reduce(apply, arguments)


def evaluate_all(exprs: Iterable[sp.Expr], values: Mapping[str, Any]) -> Iterator[Any]:
    """Like :func:`evaluate` for each in turn. The rows of a matrix's product are worked out together, and once."""
    products: dict[tuple[Matrix, sp.Basic], NDArray] = {}
    for expr in exprs:
        with np.errstate(all="ignore"):
            value = _value_with_products(expr, values, products)
        yield value


def _value_with_products(node: sp.Expr, values: Mapping[str, Any], products: dict[Any, NDArray]) -> Any:
    if not node.args:
        return _value_of(node, values, NUMPY_OPERATIONS)
    if isinstance(node, RowProduct):
        key = node.matrix, node.args[2]
        if key not in products:
            terms = np.broadcast_arrays(*(_value_with_products(term, values, products) for term in node.terms))
            products[key] = np.tensordot(node.matrix.values, terms, axes=1)
        return products[key][node.row]
    arguments = [_value_with_products(argument, values, products) for argument in node.args]
    apply = NUMPY_OPERATIONS[node.func]
    return apply(arguments[0]) if len(arguments) == 1 else functools.reduce(apply, arguments)


def names_in(*exprs: sp.Expr) -> set[str]:
    return {symbol.name for expr in exprs for symbol in expr.free_symbols}

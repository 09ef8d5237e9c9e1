"""Writing a model's functions, and their derivatives, as source to compile. No user's name or text reaches it.

``x`` holds the states and ``p`` the inputs. A *pullback* is the vector–Jacobian product of reverse-mode
differentiation: for out = f(t, x, p) and weights w, it does

    x_bar += (∂f/∂x)ᵀ w,    p_bar += (∂f/∂p)ᵀ w.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

import sympy as sp

from simulators.kernels.runtime.formulas import Formulas, Term, text
from simulators.language.expressions import TIME, names_in
from simulators.language.products import RowProduct

HEADER = """import math

from simulators.compiler import marks
from simulators.kernels.jump import intervals
from simulators.kernels.runtime import elementary
"""

DERIVATIVE_FLOOR = 1e-300

type Assignment = tuple[str, Term]  # the start of a statement, such as "out[0] =", and the value that ends it
type Changes = Sequence[Sequence[int]]  # [flow, column]

_INTERVAL_CALLS = {"Add": "add", "Mul": "multiply", "Pow": "power", "Min": "minimum", "Max": "maximum"}


class Variables:
    """Gives states and inputs generated names: ``x0`` stands for ``x[0]``, and ``p0`` for ``p[0]``."""

    def __init__(self, states: Iterable[str], inputs: Iterable[str]) -> None:
        self.states = {sp.Symbol(name): sp.Symbol(f"x{i}") for i, name in enumerate(states)}
        self.inputs = {sp.Symbol(name): sp.Symbol(f"p{i}") for i, name in enumerate(inputs)}
        self._generated_names = self.inputs | self.states

    def rename(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self._generated_names)


def function(header: str, bodies: Sequence[list[str]], marks: Sequence[str] = ("helper",)) -> str:
    """Write a function with one body, or with several, of which its argument ``k`` picks one.

    Its ``marks`` are among those in ``compiler/marks.py``.
    """
    lines = []
    if len(bodies) == 1:
        lines.extend(bodies[0])
    else:
        for k, branch in enumerate(bodies):
            if branch:
                lines.append(f"if k == {k}:")
                lines.extend(indented([*branch, "return"]))
    decorators = [f"@marks.{mark}" for mark in marks]
    return "\n".join(["\n", *decorators, f"def {header}:", *indented(lines or ["pass"]), ""])


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def inputs_in(exprs: Sequence[sp.Expr]) -> list[str]:
    return sorted(name for name in names_in(*exprs) if name.startswith("p"))


def statements(assignments: Sequence[tuple[str, sp.Expr]]) -> list[str]:
    """Write assignments of expressions whose variables have been loaded."""
    formulas = Formulas()
    return _written(formulas, [(target, formulas.term(expr)) for target, expr in assignments])


def body(formulas: Formulas, assignments: Sequence[Assignment]) -> list[str]:
    """Write the assignments, after loading the states, inputs and weights that they use."""
    return _loads(formulas.variables(*(term for _, term in assignments))) + _written(formulas, assignments)


def _written(formulas: Formulas, assignments: Sequence[Assignment]) -> list[str]:
    lines = formulas.lines(term for _, term in assignments)
    return lines + [f"{target} {text(term)}" for target, term in assignments]


def _loads(variables: Iterable[str]) -> list[str]:
    """Write ``x3 = x[3]`` and its like."""
    return [f"{name} = {name[0]}[{name[1:]}]" for name in sorted(variables) if name[0] in "xpw"]


def gradient_of(
    formulas: Formulas, weighted: Iterable[tuple[Term, Term]], inputs: Collection[int] | None = None
) -> dict[str, Term]:
    """Return the gradient of Σ term·weight for the states, and for these ``inputs``, or else for all."""

    def is_wanted(variable: str) -> bool:
        if variable.startswith("p"):
            return inputs is None or int(variable[1:]) in inputs
        return variable.startswith("x")

    return formulas.gradient(weighted, is_wanted)


def added_to_bars(gradient: dict[str, Term]) -> list[Assignment]:
    return [(f"{name[0]}_bar[{name[1:]}] +=", term) for name, term in gradient.items() if term != 0.0]


def combination(formulas: Formulas, coefficients: Sequence[int], terms: Sequence[Term]) -> Term:
    pairs = zip(coefficients, terms, strict=True)
    return formulas.sum(formulas.product(float(coefficient), term) for coefficient, term in pairs if coefficient)


def forward_function(name: str, branches: Sequence[Sequence[sp.Expr]]) -> str:
    """Write a FORWARD function that puts the values of ``branches[k]`` in ``out``."""
    bodies = []
    for exprs in branches:
        formulas = Formulas()
        bodies.append(body(formulas, [(f"out[{i}] =", formulas.term(expr)) for i, expr in enumerate(exprs)]))
    return function(f"{name}(k, t, x, p, out)", bodies)


def pullback_function(name: str, branches: Sequence[Sequence[sp.Expr]]) -> str:
    """Write the PULLBACK function of :func:`forward_function`."""
    bodies = []
    for exprs in branches:
        formulas = Formulas(DERIVATIVE_FLOOR)
        weighted = [(formulas.term(expr), f"w{i}") for i, expr in enumerate(exprs)]
        bodies.append(body(formulas, added_to_bars(gradient_of(formulas, weighted))))
    return function(f"{name}(k, t, x, p, w, x_bar, p_bar)", bodies)


def bounds_function(name: str, exprs: Sequence[sp.Expr]) -> str:
    """Write a FORWARD function that bounds each expression from time ``t`` to the time in ``out[0]``.

    All the upper bounds come first, and then the lower ones.
    """
    formulas, points = Formulas(), list[Term]()

    def interval(expr: sp.Expr) -> str:
        """Time is the interval ``span``, and what does not depend on it is a point."""
        if expr == TIME:
            return "span"
        if not expr.has(TIME):
            points.append(formulas.term(expr))
            return f"intervals.point({text(points[-1])})"
        if isinstance(expr, RowProduct):
            return interval(expr.written_out())
        return interval_call(expr.func.__name__, [interval(argument) for argument in expr.args])

    bounds = [f"out[{len(exprs) + i}], out[{i}] = {interval(expr)}" for i, expr in enumerate(exprs)]
    lines = ["span = (t, out[0])", *_loads(names_in(*exprs)), *formulas.lines(points), *bounds]
    return function(f"{name}(k, t, x, p, out)", [lines])


def interval_call(function_name: str, arguments: Sequence[str]) -> str:
    """Write the interval that holds the values of a function of SymPy's."""
    result, *later_arguments = arguments
    if not later_arguments:
        return f"intervals.{function_name.lower()}({result})"
    for argument in later_arguments:
        result = f"intervals.{_INTERVAL_CALLS[function_name]}({result}, {argument})"
    return result


def flow_function(name: str, flows: Sequence[sp.Expr], changes: Changes) -> str:
    """Write the FORWARD function of the ODE's right-hand side, outᵢ = Σⱼ changesⱼᵢ flowⱼ."""
    formulas = Formulas()
    slopes = net_flows(formulas, [formulas.term(flow) for flow in flows], changes)
    lines = body(formulas, [(f"out[{i}] =", slope) for i, slope in enumerate(slopes)])
    return function(f"{name}(k, t, x, p, out)", [lines])


def flow_pullback_function(
    name: str, flows: Sequence[sp.Expr], changes: Changes, inputs: Collection[int] | None
) -> str:
    """Write the PULLBACK function of :func:`flow_function`, for these ``inputs``, or else for all."""
    formulas = Formulas(DERIVATIVE_FLOOR)
    gradient = gradient_of(formulas, weighted_flows(formulas, [formulas.term(flow) for flow in flows], changes), inputs)
    return function(f"{name}(k, t, x, p, w, x_bar, p_bar)", [body(formulas, added_to_bars(gradient))])


def net_flows(formulas: Formulas, flows: Sequence[Term], changes: Changes) -> list[Term]:
    """Each flow is computed once and then added to one state and taken from another, so totals are conserved."""
    return [combination(formulas, column, flows) for column in zip(*changes, strict=True)]


def weighted_flows(formulas: Formulas, flows: Sequence[Term], changes: Changes) -> list[tuple[Term, Term]]:
    """Return each flow with its weight in a pullback, Σᵢ changesⱼᵢ wᵢ."""
    weights = [f"w{i}" for i in range(len(changes[0]))]
    return [(flow, combination(formulas, row, weights)) for flow, row in zip(flows, changes, strict=True)]


class _Power(sp.Function):
    """uⁿ, whose derivative stays in the form n uⁿ⁻¹ u′."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * _Power(base, exponent - 1)


def derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """sympy would give that of (x / K)^2.5 as 2.5 (x / K)^2.5 / x, which has no value at x = 0.

    A step, as in the slope of max(0, x), has the derivative 0 wherever it has one.
    """
    if not expr.has(symbol):
        return sp.S.Zero
    protected = expr.replace(_is_fractional_power_of_product, lambda node: _Power(*node.args))
    return sp.diff(protected, symbol).replace(_Power, sp.Pow).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def _is_fractional_power_of_product(node: sp.Expr) -> bool:
    if not (node.is_Pow and node.base.is_Mul):
        return False
    return bool(node.exp.is_Number and not node.exp.is_Integer and node.exp > 1)

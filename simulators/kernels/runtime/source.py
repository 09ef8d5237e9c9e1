"""Writing a model's functions, and their derivatives, as source to compile. No user's name or text reaches it.

``x`` holds the states and ``p`` the inputs. A *pullback* is the vector–Jacobian product of reverse-mode
differentiation: for out = f(t, x, p) and weights w, it does

    x_bar += (∂f/∂x)ᵀ w,    p_bar += (∂f/∂p)ᵀ w.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from simulators.kernels.runtime.printing import Assignment, float_source, interval_source, statements
from simulators.language.expressions import TIME, names_in

HEADER = "import math\n\nfrom simulators.compiler import marks\nfrom simulators.kernels.jump import intervals\n"

DERIVATIVE_FLOOR = 1e-300


class Variables:
    """Gives states and inputs generated names: ``x0`` stands for ``x[0]``, and ``p0`` for ``p[0]``."""

    def __init__(self, states: Iterable[str], inputs: Iterable[str]) -> None:
        self.states = {sp.Symbol(name): sp.Symbol(f"x{i}") for i, name in enumerate(states)}
        self.inputs = {sp.Symbol(name): sp.Symbol(f"p{i}") for i, name in enumerate(inputs)}
        self._generated_names = self.inputs | self.states

    def rename(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self._generated_names)


def function(header: str, bodies: Sequence[list[str]], mark: str = "helper") -> str:
    """Write a function with one body, or with several, of which its argument ``k`` picks one.

    Its ``mark`` is one of those in ``compiler/marks.py``.
    """
    lines = []
    if len(bodies) == 1:
        lines.extend(bodies[0])
    else:
        for k, branch in enumerate(bodies):
            lines.append(f"if k == {k}:")
            lines.extend(indented([*branch, "return"]))
    return f"\n\n@marks.{mark}\ndef {header}:\n" + "\n".join(indented(lines or ["pass"])) + "\n"


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def inputs_in(exprs: Sequence[sp.Expr]) -> list[str]:
    return sorted(name for name in names_in(*exprs) if name.startswith("p"))


def forward_function(name: str, branches: Sequence[Sequence[sp.Expr]]) -> str:
    """Write a FORWARD function that puts the values of ``branches[k]`` in ``out``."""
    bodies = []
    for exprs in branches:
        bodies.append(body([(f"out[{i}] =", expr) for i, expr in enumerate(exprs)]))
    return function(f"{name}(k, t, x, p, out)", bodies)


def pullback_function(name: str, branches: Sequence[Sequence[sp.Expr]]) -> str:
    """Write the PULLBACK function of :func:`forward_function`."""
    bodies = []
    for exprs in branches:
        weights = [_weight(i) for i in range(len(exprs))]
        bodies.append(body(gradient_assignments(exprs, weights), DERIVATIVE_FLOOR))
    return function(f"{name}(k, t, x, p, w, x_bar, p_bar)", bodies)


def bounds_function(name: str, exprs: Sequence[sp.Expr]) -> str:
    """Write a FORWARD function that bounds each expression from time ``t`` to the time in ``out[0]``.

    All the upper bounds come first, and then the lower ones.
    """
    lines = ["span = (t, out[0])", *_loads(exprs)]
    for i, expr in enumerate(exprs):
        lines.append(f"out[{len(exprs) + i}], out[{i}] = {interval_source(expr)}")
    return function(f"{name}(k, t, x, p, out)", [lines])


def flow_function(name: str, flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]]) -> str:
    """Write the FORWARD function of the ODE's right-hand side, outᵢ = Σⱼ changesⱼᵢ flowⱼ.

    Each flow is computed once and then added to one state and taken from another, so totals are conserved.
    """
    lines, slopes = _flows_forward(flows, changes)
    lines.extend(f"out[{i}] = {slope}" for i, slope in enumerate(slopes))
    return function(f"{name}(k, t, x, p, out)", [lines])


def flow_pullback_function(name: str, flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]]) -> str:
    """Write the PULLBACK function of :func:`flow_function`."""
    lines, gradients = _flows_backward(flows, changes)
    lines.extend(body(gradients, DERIVATIVE_FLOOR))
    return function(f"{name}(k, t, x, p, w, x_bar, p_bar)", [lines])


def tuple_flow_functions(flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]], wanted: Sequence[int]) -> str:
    """Write those two functions as ``slope`` and ``slope_pullback``, which take and return tuples.

    The pullback returns the gradient for the states, and that for the ``wanted`` inputs.
    """
    forward, slopes = _flows_forward(flows, changes)
    forward.append(f"return ({', '.join(slopes)},)")

    backward, by_target = _flows_backward(flows, changes)
    gradients = dict(by_target)
    state_targets = [f"x_bar[{i}] +=" for i in range(len(slopes))]
    input_targets = [f"p_bar[{i}] +=" for i in wanted]
    variables = {target: f"g{i}" for i, target in enumerate(state_targets + input_targets)}
    assignments = [(f"{variable} =", gradients.get(target, sp.S.Zero)) for target, variable in variables.items()]
    state_gradient = "".join(f"{variables[target]}, " for target in state_targets)
    input_gradient = "".join(f"{variables[target]}, " for target in input_targets)
    backward.extend(body(assignments, DERIVATIVE_FLOOR))
    backward.append(f"return ({state_gradient}), ({input_gradient})")

    slope = function("slope(t, x, p)", [forward], "inlined")
    return slope + function("slope_pullback(t, x, p, w)", [backward], "inlined")


def _flows_forward(flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]]) -> tuple[list[str], list[str]]:
    """Return lines that set f0, f1, ... to the flows, and each column's slope in terms of those."""
    symbols = sp.symbols(f"f:{len(flows)}")
    lines = body([(f"{symbol} =", flow) for symbol, flow in zip(symbols, flows, strict=True)])
    return lines, [float_source(_combination(column, symbols)) for column in zip(*changes, strict=True)]


def _flows_backward(flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]]) -> tuple[list[str], list[Assignment]]:
    """Return lines that set f0, f1, ... to the flows' weights Σᵢ changesⱼᵢ wᵢ, and the gradients in terms of those."""
    symbols = sp.symbols(f"f:{len(flows)}")
    column_weights = [_weight(i) for i in range(len(changes[0]))]
    weights = [(f"{symbol} =", _combination(row, column_weights)) for symbol, row in zip(symbols, changes, strict=True)]
    return body(weights), gradient_assignments(flows, symbols)


def _combination(coefficients: Sequence[int], symbols: Sequence[sp.Symbol]) -> sp.Expr:
    pairs = zip(coefficients, symbols, strict=True)
    return sp.Add(*(coefficient * symbol for coefficient, symbol in pairs if coefficient))


def _weight(index: int) -> sp.Symbol:
    return sp.Symbol(f"w{index}")


class _Power(sp.Function):
    """uⁿ, whose derivative stays in the form n uⁿ⁻¹ u′."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        base, exponent = self.args
        return exponent * _Power(base, exponent - 1)


def derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """sympy would give that of (x / K)^2.5 as 2.5 (x / K)^2.5 / x, which has no value at x = 0.

    A step, as in the slope of max(0, x), has the derivative 0 wherever it has one.
    """
    protected = expr.replace(_is_fractional_power_of_product, lambda node: _Power(*node.args))
    return sp.diff(protected, symbol).replace(_Power, sp.Pow).replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def _is_fractional_power_of_product(node: sp.Expr) -> bool:
    if not (node.is_Pow and node.base.is_Mul):
        return False
    return bool(node.exp.is_Number and not node.exp.is_Integer and node.exp > 1)


def gradient_assignments(exprs: Sequence[sp.Expr], weights: Sequence[sp.Expr]) -> list[Assignment]:
    """Return the statements v_bar += Σᵢ weightᵢ ∂exprᵢ/∂v, for each state or input v that the expressions hold."""
    terms: dict[str, list[sp.Expr]] = {}
    for expr, weight in zip(exprs, weights, strict=True):
        for symbol in sorted(expr.free_symbols - {TIME}, key=str):
            terms.setdefault(symbol.name, []).append(weight * derivative(expr, symbol))
    return [(f"{name[0]}_bar[{name[1:]}] +=", sp.Add(*summands)) for name, summands in terms.items()]


def _loads(exprs: Sequence[sp.Expr]) -> list[str]:
    """Write ``x3 = x[3]`` and its like, for each state, input and weight in the expressions."""
    return [f"{name} = {name[0]}[{name[1:]}]" for name in sorted(names_in(*exprs)) if name[0] in "xpw"]


def body(assignments: Sequence[Assignment], floor: float = 0.0) -> list[str]:
    """Write the assignments, after loading the states, inputs and weights that they use."""
    return _loads([expr for _, expr in assignments]) + statements(assignments, floor)

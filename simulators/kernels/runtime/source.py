"""Turning sympy expressions into source for numba. No user's name or text ever reaches that source."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from simulators.language.expressions import TIME, evaluate

HEADER = "import math\n\nfrom simulators.kernels.jump import intervals\n"

Assignment = tuple[str, sp.Expr]

_SMALLEST = 1e-300
_CALLS = {sp.exp: "math.exp", sp.sin: "math.sin", sp.cos: "math.cos", sp.Min: "min", sp.Max: "max"}
_INTERVAL_CALLS = {sp.Add: "add", sp.Mul: "multiply", sp.Pow: "power", sp.Min: "minimum", sp.Max: "maximum"}


class Variables:
    """Gives states and inputs generated names: ``x0`` stands for ``x[0]``, and ``p0`` for ``p[0]``."""

    def __init__(self, states: Iterable[str], inputs: Iterable[str]) -> None:
        self.states = {sp.Symbol(name): sp.Symbol(f"x{i}") for i, name in enumerate(states)}
        self.inputs = {sp.Symbol(name): sp.Symbol(f"p{i}") for i, name in enumerate(inputs)}
        self._both = self.inputs | self.states

    def rename(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self._both)


def forward_function(name: str, branches: Sequence[Sequence[sp.Expr]]) -> str:
    """Write a FORWARD function that puts the values of ``branches[k]`` in ``out``."""
    bodies = [_body([(f"out[{i}] =", expr) for i, expr in enumerate(exprs)]) for exprs in branches]
    return function(f"{name}(k, t, x, p, out)", bodies)


def pullback_function(name: str, branches: Sequence[Sequence[sp.Expr]]) -> str:
    """Write the PULLBACK function of :func:`forward_function`."""
    bodies = [_body(_gradients([(expr, _weight(i)) for i, expr in enumerate(exprs)]), _SMALLEST) for exprs in branches]
    return function(f"{name}(k, t, x, p, w, x_bar, p_bar)", bodies)


def flow_functions(name: str, flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]]) -> str:
    """Write the FORWARD and PULLBACK functions of ``out[i] = sum over j of changes[j][i] * flows[j]``.

    Each flow is computed once and then added to one state and taken from another, so totals are conserved.
    """
    forward, slopes, backward, weighted = _flow_parts(flows, changes)
    forward += [f"out[{i}] = {slope}" for i, slope in enumerate(slopes)]
    backward += _body(_gradients(weighted), _SMALLEST)
    return function(f"{name}(k, t, x, p, out)", [forward]) + function(
        f"{name}_pullback(k, t, x, p, w, x_bar, p_bar)", [backward]
    )


def tuple_flow_functions(flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]], wanted: Sequence[int]) -> str:
    """Like :func:`flow_functions`, as ``slope`` and ``slope_pullback``, which take and return tuples."""
    forward, slopes, backward, weighted = _flow_parts(flows, changes)
    gradients = dict(_gradients(weighted))
    parts = [[f"x_bar[{i}] +=" for i in range(len(slopes))], [f"p_bar[{i}] +=" for i in wanted]]
    names = {target: f"g{i}" for i, target in enumerate(parts[0] + parts[1])}
    backward += _body([(f"{name} =", gradients.get(target, sp.S.Zero)) for target, name in names.items()], _SMALLEST)
    forward += [f"return ({', '.join(slopes)},)"]
    backward += ["return " + ", ".join(f"({''.join(f'{names[own]}, ' for own in part)})" for part in parts)]
    written = function("slope(t, x, p)", [forward]) + function("slope_pullback(t, x, p, w)", [backward])
    return written.replace("\ndef ", "\n@absorbed\ndef ")


def _flow_parts(
    flows: Sequence[sp.Expr], changes: Sequence[Sequence[int]]
) -> tuple[list[str], list[str], list[str], list[tuple[sp.Expr, sp.Expr]]]:
    """Return lines that give the flows, and the slopes in terms of those; then lines that give each flow's weight."""
    symbols = [sp.Symbol(f"f{j}") for j in range(len(flows))]
    slopes = [
        _print(sp.Add(*(change * symbol for change, symbol in zip(column, symbols, strict=True) if change)), 0.0)
        for column in zip(*changes, strict=True)
    ]
    weights = [sp.Add(*(change * _weight(i) for i, change in enumerate(row) if change)) for row in changes]
    forward, backward = (
        _body([(f"{symbol} =", own) for symbol, own in zip(symbols, exprs, strict=True)]) for exprs in (flows, weights)
    )
    return forward, slopes, backward, list(zip(flows, symbols, strict=True))


def bounds_function(name: str, exprs: Sequence[sp.Expr]) -> str:
    """Write a FORWARD function that bounds each expression from time ``t`` to the time in ``out[0]``.

    All the upper bounds come first, and then the lower ones.
    """
    lines = ["span = (t, out[0])", *_loads(exprs)]
    lines += [f"out[{len(exprs) + i}], out[{i}] = {_print_interval(expr)}" for i, expr in enumerate(exprs)]
    return function(f"{name}(k, t, x, p, out)", [lines])


def _weight(index: int) -> sp.Symbol:
    return sp.Symbol(f"w{index}")


class _Power(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self.args[1] * _Power(self.args[0], self.args[1] - 1)


def _derivative(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """sympy would give that of (x / K)^2.5 as 2.5 (x / K)^2.5 / x, which has no value at x = 0."""

    def is_risky(node: sp.Expr) -> bool:
        return bool(
            node.is_Pow and node.base.is_Mul and node.exp.is_Number and not node.exp.is_Integer and node.exp > 1
        )

    return sp.diff(expr.replace(is_risky, lambda node: _Power(*node.args)), symbol).replace(_Power, sp.Pow)


def _gradients(weighted: Sequence[tuple[sp.Expr, sp.Expr]]) -> list[Assignment]:
    terms: dict[str, list[sp.Expr]] = {}
    for expr, weight in weighted:
        for symbol in sorted(expr.free_symbols - {TIME}, key=str):
            terms.setdefault(symbol.name, []).append(weight * _derivative(expr, symbol))
    return [(f"{name[0]}_bar[{name[1:]}] +=", sp.Add(*parts)) for name, parts in terms.items()]


def function(header: str, bodies: Sequence[list[str]]) -> str:
    lines = list(bodies[0]) if len(bodies) == 1 else []
    for k, body in enumerate(bodies if len(bodies) > 1 else []):
        lines += [f"if k == {k}:", *(f"    {line}" for line in [*body, "return"])]
    return f"\n\ndef {header}:\n" + "".join(f"    {line}\n" for line in [*lines, "return"])


def inputs_in(exprs: Sequence[sp.Expr]) -> list[str]:
    return sorted({symbol.name for expr in exprs for symbol in expr.free_symbols if symbol.name[0] == "p"})


def _loads(exprs: Sequence[sp.Expr]) -> list[str]:
    names = sorted({symbol.name for expr in exprs for symbol in expr.free_symbols})
    return [f"{name} = {name[0]}[{name[1:]}]" for name in names if name[0] in "xpw"]


def _body(assignments: Sequence[Assignment], floor: float = 0.0) -> list[str]:
    return _loads([expr for _, expr in assignments]) + statements(assignments, floor)


def statements(assignments: Sequence[Assignment], floor: float = 0.0) -> list[str]:
    """Write the assignments, with each shared part computed once."""
    shared, reduced = sp.cse([expr for _, expr in assignments], symbols=sp.numbered_symbols("c"))
    lines = [f"{symbol} = {_print(expr, floor)}" for symbol, expr in shared]
    return lines + [f"{target} {_print(expr, floor)}" for (target, _), expr in zip(assignments, reduced, strict=True)]


def _print(expr: sp.Expr, floor: float) -> str:
    """Print in floats. A state under a root or logarithm is kept at ``floor`` or above.

    Rounding can take an empty state just below zero, and the derivative of ``I^a`` at 0 needs a floor above it.
    """

    def floored(node: sp.Expr) -> str:
        return f"max({node}, {floor!r})" if node.is_Symbol and node.name[0] == "x" else _print(node, floor)

    if expr.is_Symbol:
        return str(expr.name)
    if expr.is_number:
        value = float(evaluate(expr, {}))
        return f"({value!r})".replace("inf", "math.inf").replace("nan", "math.nan")
    if expr.is_Pow and not expr.exp.is_Integer:
        return f"({floored(expr.base)} ** {_print(expr.exp, floor)})"
    if expr.func is sp.log:
        return f"math.log({floored(expr.args[0])})"
    parts = [_print(argument, floor) for argument in expr.args]
    if expr.is_Pow:
        power = parts[0] if abs(expr.exp) == 1 else f"{parts[0]} ** {abs(expr.exp)}"
        return f"({power})" if expr.exp > 0 else f"(1.0 / {power})"
    if expr.is_Add or expr.is_Mul:
        return "(" + (" + " if expr.is_Add else " * ").join(parts) + ")"
    if expr.func is sp.Heaviside:
        return f"(0.5 * ({parts[0]} > 0.0) + 0.5 * ({parts[0]} >= 0.0))"
    return f"{_CALLS[expr.func]}({', '.join(parts)})"


def _print_interval(expr: sp.Expr) -> str:
    if expr == TIME:
        return "span"
    if not expr.has(TIME):
        return f"intervals.point({_print(expr, 0.0)})"
    result, *others = map(_print_interval, expr.args)
    if not others:
        return f"intervals.{expr.func.__name__}({result})"
    for other in others:
        result = f"intervals.{_INTERVAL_CALLS[expr.func]}({result}, {other})"
    return result

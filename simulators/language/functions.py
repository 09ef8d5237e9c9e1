"""The functions that an expression may call."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy as sp

_SUDDEN = 10**6  # any steeper, and rounding in t would stall a large flow into an empty state
_STEEP = 1000


class Floor(sp.Function):
    """The largest whole number that is no larger. Unlike sympy's own, it has the derivative 0."""

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return sp.floor(sp.N(value, 17)) if value.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"floor({printer.doprint(self.args[0])})"

    def _latex(self, printer: sp.StrPrinter, exp: str | None = None) -> str:
        return rf"\left\lfloor {printer.doprint(self.args[0])} \right\rfloor" + (f"^{{{exp}}}" if exp else "")


def step(value: sp.Expr, width: sp.Expr | None = None) -> sp.Expr:
    """0 up to zero, and 1 from ``width`` on. Solvers follow a steep ramp better than a jump."""
    return sp.Min(1, sp.Max(0, value) * (_SUDDEN if width is None else 1 / width))


def sudden_steps(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Yield the ramp of each step that was given no width, or hardly any."""
    for lesser in expr.atoms(sp.Min):
        for slope, ramp in (argument.as_coeff_Mul() for argument in lesser.args):
            if slope >= _STEEP and isinstance(ramp, sp.Max):
                yield ramp


RESERVED_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "sin": sp.sin,
    "cos": sp.cos,
    "min": sp.Min,
    "max": sp.Max,
}
# The others are functions only before a bracket, so a parameter may have the name of one.
FUNCTIONS = RESERVED_FUNCTIONS | {"atan": sp.atan, "floor": Floor, "step": step}

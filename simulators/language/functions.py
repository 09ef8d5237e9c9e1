"""The functions that an expression may call."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

STEP_WIDTH = 1e-6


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


def step(value: sp.Expr) -> sp.Expr:
    """0 up to zero, and 1 from just above it. Solvers follow a steep ramp better than a jump."""
    return sp.Min(1, round(1 / STEP_WIDTH) * sp.Max(0, value))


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

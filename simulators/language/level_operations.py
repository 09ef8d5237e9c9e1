"""``@`` and ``sum`` as they stand in an expression, until it is written out level by level."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE


class MatrixProduct(sp.Function):
    """``M @ x``."""

    nargs = 2
    is_number = False

    def _sympystr(self, printer: Any) -> str:
        matrix, vector = (printer.parenthesize(argument, PRECEDENCE["Pow"]) for argument in self.args)
        return f"({matrix} @ {vector})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        matrix, vector = (printer.parenthesize(argument, PRECEDENCE["Pow"]) for argument in self.args)
        return _with_power(rf"\left({matrix} \cdot {vector}\right)", exp)


class Total(sp.Function):
    """``sum(x)``, or ``sum(x, age)``. Each dimension that is named is a :class:`Dimension`."""

    is_number = False

    def _sympystr(self, printer: Any) -> str:
        return f"sum({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        summed, *dimensions = self.args
        below = ", ".join(map(printer._print, dimensions))
        term = printer.parenthesize(summed, PRECEDENCE["Add"])
        return _with_power(rf"\left(\sum_{{{below}}} {term}\right)", exp)


class Dimension(sp.Symbol):
    """Unlike other symbols it stands for no value, so a parameter may have the same name."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set()


def _with_power(latex: str, exponent: str | None) -> str:
    return latex if exponent is None else f"{latex}^{{{exponent}}}"

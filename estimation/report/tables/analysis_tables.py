"""Equilibria and sensitivity."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from estimation.number_text import exact, figure
from estimation.report.tables.text_table import TextTable
from simulators.analysis.analysis import Analysis
from simulators.analysis.equilibria import Equilibrium
from simulators.analysis.formulas import formula_text

_LONGEST_FORMULA = 10_000


def _unless_too_long(formula: str) -> str:
    return formula if len(formula) <= _LONGEST_FORMULA else "(too long to show)"


def equilibrium_table(equilibrium: Equilibrium, shorten: Callable[[str], str] = _unless_too_long) -> TextTable:
    """``shorten`` gives what is shown of each formula."""
    formulas = {name: shorten(formula_text(expr)) for name, expr in (equilibrium.formulas or {}).items()}
    rows = [[name, figure(value, 7), formulas.get(name, "")] for name, value in equilibrium.state.items()]
    return TextTable(["State", "Value", "Formula" if formulas else ""], rows, words=3)


def local_sensitivity_table(analysis: Analysis) -> TextTable:
    rows = []
    for parameter in next(iter(analysis.sensitivity.values()), {}):
        indices = [by_parameter[parameter] for by_parameter in analysis.sensitivity.values()]
        rows.append([parameter, *("–" if index is None else f"{index:.4f}" for index in indices)])
    return TextTable(["Sensitivity to", *analysis.sensitivity], rows)


def global_sensitivity_table(indices: pd.DataFrame) -> TextTable:
    rows = []
    for _, row in indices.iterrows():
        cells = [
            f"{row[index]:.3f} ({row[f'{index}_lower']:.3f} to {row[f'{index}_upper']:.3f})"
            for index in ("sobol_first", "sobol_total", "prcc")
        ]
        rows.append([row["parameter"], f"{exact(row['from'])} to {exact(row['to'])}", *cells])
    return TextTable(["Input", "Range", "Sobol, first order", "Sobol, total", "PRCC"], rows)

"""Equilibria and sensitivity."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping

import pandas as pd

from estimation.number_text import exact, figure
from estimation.report.tables.text_table import TextTable
from simulators.analysis.analysis import Analysis
from simulators.analysis.equilibria import Equilibrium
from simulators.analysis.formulas import formula_text
from simulators.language.strata.names import split_name, total_name

_LONGEST_FORMULA = 10_000
_MOST_ROWS = 30


def _unless_too_long(formula: str) -> str:
    return formula if len(formula) <= _LONGEST_FORMULA else "(too long to show)"


def equilibrium_table(equilibrium: Equilibrium, shorten: Callable[[str], str] = _unless_too_long) -> TextTable:
    """``shorten`` gives what is shown of each formula."""
    formulas = {name: shorten(formula_text(expr)) for name, expr in (equilibrium.formulas or {}).items()}
    values = equilibrium.state
    if len(values) > _MOST_ROWS and any(split_name(name)[1] for name in values):
        values = _totals(values)
    rows = [[name, figure(value, 7), formulas.get(name, "")] for name, value in values.items()]
    return TextTable(["State", "Value", "Formula" if formulas else ""], rows, words=3)


def _totals(values: Mapping[str, float]) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for name, value in values.items():
        array, levels = split_name(name)
        totals[total_name(array) if levels else name] += value
    return totals


def local_sensitivity_table(analysis: Analysis) -> TextTable:
    """A state with levels is shown as its total. So is a parameter, if there would be too many rows."""
    targets = [name for name in analysis.sensitivity if not split_name(name)[1]]
    parameters = list(next(iter(analysis.sensitivity.values()), {}))
    if len(parameters) > _MOST_ROWS:
        parameters = [name for name in parameters if not split_name(name)[1]]
    rows = []
    for parameter in parameters:
        indices = [analysis.sensitivity[target].get(parameter) for target in targets]
        rows.append([parameter, *("–" if index is None else f"{index:.4f}" for index in indices)])
    return TextTable(["Sensitivity to", *targets], rows)


def global_sensitivity_table(indices: pd.DataFrame) -> TextTable:
    rows = []
    for _, row in indices.iterrows():
        cells = [
            f"{row[index]:.3f} ({row[f'{index}_lower']:.3f} to {row[f'{index}_upper']:.3f})"
            for index in ("sobol_first", "sobol_total", "prcc")
        ]
        rows.append([row["parameter"], f"{exact(row['from'])} to {exact(row['to'])}", *cells])
    return TextTable(["Input", "Range", "Sobol, first order", "Sobol, total", "PRCC"], rows)

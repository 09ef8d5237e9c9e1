"""An analysis in words and small tables, shared by the terminal and the reproductions of papers."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from estimation.number_text import exact, figure
from estimation.report.tables.grids import Grid
from simulators.analysis.analysis import Analysis
from simulators.analysis.equilibria import Equilibrium
from simulators.analysis.formulas import formula_text
from simulators.errors import listed

_STABILITY = {
    "stable": "stable",
    "unstable": "unstable",
    "neutral": "neutrally stable: one of a continuum",
    "undecided": "the eigenvalues do not decide its stability",
}


def threshold_lines(analysis: Analysis) -> Iterator[str]:
    if (basic := analysis.R0) is not None:
        yield f"R0 = {basic.value:.7g}" + ("" if basic.formula is None else f" = {formula_text(basic.formula)}")
        if basic.where:
            yield f"where, free of disease, {listed(f'{name} = {value:.7g}' for name, value in basic.where.items())}"
        if basic.squared is not None:
            yield f"From host to host, R0 squared = {basic.squared:.7g}"
        elif basic.host_to_host is not None:
            yield f"From host to host: {basic.host_to_host:.7g}"
        yield basic.meaning


def heading(equilibrium: Equilibrium) -> str:
    return (
        f"{equilibrium.kind}; {_STABILITY[equilibrium.stability]}"
        + "; the initial state leads here" * equilibrium.reached
    )


def state_grid(equilibrium: Equilibrium, longest: int = 10_000) -> Grid:
    formulas = {name: formula_text(expr) for name, expr in (equilibrium.formulas or {}).items()}
    rows = [
        [name, figure(value, 7), text if len(text := formulas.get(name, "")) <= longest else "(long: see --json)"]
        for name, value in equilibrium.state.items()
    ]
    return Grid(["State", "Value", "Formula" if formulas else ""], rows, words=3)


def linearisation_lines(equilibrium: Equilibrium) -> Iterator[str]:
    values = [f"{v.real:.6g}" + (f" ± {v.imag:.6g}i" if v.imag else "") for v in equilibrium.eigenvalues if v.imag >= 0]
    yield f"Eigenvalues: {listed(values) or 'none'}"
    if hurwitz := equilibrium.routh_hurwitz:
        yield f"Characteristic polynomial, highest power first: {listed(f'{a:.5g}' for a in hurwitz.coefficients)}"
        verdict = "all above zero" if hurwitz.satisfied else "not all above zero"
        yield f"Routh–Hurwitz determinants, {verdict}: {listed(f'{d:.4g}' for d in hurwitz.determinants)}"
    if control := equilibrium.controllability:
        yield f"Controllability rank: {control.rank} of {control.of}"


def indices_grid(analysis: Analysis) -> Grid:
    names = list(next(iter(analysis.sensitivity.values()), {}))
    rows = [
        [name, *("–" if (index := own[name]) is None else f"{index:.4f}" for own in analysis.sensitivity.values())]
        for name in names
    ]
    return Grid(["Sensitivity to", *analysis.sensitivity], rows)


def invariance_lines(analysis: Analysis) -> Iterator[str]:
    positivity = analysis.positivity
    if positivity.holds:
        scope = ", for any controls within their bounds" * bool(
            positivity.holds_for_all_controls and analysis.model.controls
        )
        scope = scope or ", with the controls at their baselines" * bool(analysis.model.controls)
        yield f"No state can go below zero{scope}: no rate is negative, and nothing flows from an empty state."
    else:
        yield (
            "Positivity could not be shown."
            if positivity.holds is None
            else "A state can go below zero, or a flow run backwards."
        )
    yield from positivity.reasons
    for condition in positivity.conditions:
        sentence = f"{condition.transition!r} needs {condition.needs}"
        if condition.broken_at is None:
            yield f"{sentence}, as it is within the bounds."
        else:
            kept = f"; the constraint {condition.excluded_by} keeps plans from that" if condition.excluded_by else ""
            example = listed(f"{name} = {value:.3g}" for name, value in condition.broken_at.items())
            yield f"{sentence}, which {example} would break{kept}."
    for bound in analysis.bounds:
        most = "" if bound.value is None else f" <= {figure(bound.value, 7)}"
        yield f"{' + '.join(bound.states)}{most}. {bound.reason}"
    if analysis.globally_stable:
        yield "The equations are linear, so every path ends at the stable equilibrium."


def global_grid(table: pd.DataFrame) -> Grid:
    def cell(row: pd.Series, key: str) -> str:
        return f"{row[key]:.3f} ({row[f'{key}_lower']:.3f} to {row[f'{key}_upper']:.3f})"

    rows = [
        [
            row["parameter"],
            f"{exact(row['from'])} to {exact(row['to'])}",
            *(cell(row, key) for key in ("sobol_first", "sobol_total", "prcc")),
        ]
        for _, row in table.iterrows()
    ]
    return Grid(["Input", "Range", "Sobol, first order", "Sobol, total", "PRCC"], rows)

"""An analysis in words, shared by the terminal and the reproductions of papers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from estimation.number_text import figure
from simulators.analysis.analysis import Analysis
from simulators.analysis.equilibria import Equilibrium
from simulators.analysis.formulas import formula_text
from simulators.errors import listed

_MOST_BOUNDS = 6
_MOST_TERMS = 16
_STABILITY = {
    "stable": "stable",
    "unstable": "unstable",
    "neutral": "neutrally stable: one of a continuum",
    "undecided": "the eigenvalues do not decide its stability",
}


def latex_text(blocks: Mapping[str, str]) -> str:
    """Return displayed equations, for a document that loads amsmath."""
    return "\n".join(f"% {title}\n\\[\n{block}\n\\]\n" for title, block in blocks.items())


def threshold_lines(analysis: Analysis) -> Iterator[str]:
    threshold = analysis.R0
    if threshold is None:
        return
    formula = "" if threshold.formula is None else f" = {formula_text(threshold.formula)}"
    yield f"R0 = {threshold.value:.7g}{formula}"
    if threshold.where:
        yield f"where, free of disease, {listed(f'{name} = {value:.7g}' for name, value in threshold.where.items())}"
    if threshold.squared is not None:
        yield f"From host to host, R0 squared = {threshold.squared:.7g}"
    elif threshold.host_to_host is not None:
        yield f"From host to host: {threshold.host_to_host:.7g}"
    yield threshold.meaning


def heading(equilibrium: Equilibrium) -> str:
    text = f"{equilibrium.kind}; {_STABILITY[equilibrium.stability]}"
    if equilibrium.reached:
        text += "; the initial state leads here"
    return text


def linearisation_lines(equilibrium: Equilibrium) -> Iterator[str]:
    eigenvalues = [_eigenvalue_text(value) for value in equilibrium.eigenvalues if value.imag >= 0]
    yield f"Eigenvalues: {listed(eigenvalues) or 'none'}"
    if hurwitz := equilibrium.routh_hurwitz:
        yield f"Characteristic polynomial, highest power first: {listed(f'{a:.5g}' for a in hurwitz.coefficients)}"
        verdict = "all above zero" if hurwitz.satisfied else "not all above zero"
        yield f"Routh–Hurwitz determinants, {verdict}: {listed(f'{d:.4g}' for d in hurwitz.determinants)}"
    if controllability := equilibrium.controllability:
        yield f"Controllability rank: {controllability.rank} of {controllability.of}"


def _eigenvalue_text(value: complex) -> str:
    """A complex one stands for its conjugate too."""
    return f"{value.real:.6g} ± {value.imag:.6g}i" if value.imag else f"{value.real:.6g}"


def invariance_lines(analysis: Analysis) -> Iterator[str]:
    yield _positivity_verdict(analysis)
    yield from analysis.positivity.reasons
    for condition in analysis.positivity.conditions:
        sentence = f"{condition.transition!r} needs {condition.needs}"
        if condition.broken_at is None:
            yield f"{sentence}, as it is within the bounds."
        else:
            kept = f"; the constraint {condition.excluded_by} keeps plans from that" if condition.excluded_by else ""
            example = listed(f"{name} = {value:.3g}" for name, value in condition.broken_at.items())
            yield f"{sentence}, which {example} would break{kept}."
    shown = analysis.bounds[:_MOST_BOUNDS]
    for bound in shown:
        most = "" if bound.value is None else f" <= {figure(bound.value, 7)}"
        states = bound.states if len(bound.states) <= _MOST_TERMS else [*bound.states[:3], "...", bound.states[-1]]
        yield f"{' + '.join(states)}{most}. {bound.reason}"
    if len(analysis.bounds) > len(shown):
        yield f"... and {len(analysis.bounds) - len(shown):,} more populations, which the JSON has."
    if analysis.globally_stable:
        yield "The equations are linear, so every path ends at the stable equilibrium."


def _positivity_verdict(analysis: Analysis) -> str:
    positivity = analysis.positivity
    if positivity.holds is None:
        return "Positivity could not be shown."
    if not positivity.holds:
        return "A state can go below zero, or a flow run backwards."
    if not analysis.model.controls:
        scope = ""
    elif positivity.holds_for_all_controls:
        scope = ", for any controls within their bounds"
    else:
        scope = ", with the controls at their baselines"
    return f"No state can go below zero{scope}: no rate is negative, and nothing flows from an empty state."

"""A model with strata in LaTeX, as it is written: one line for each transition, however many levels it has."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from simulators.analysis.latex import aligned
from simulators.analysis.notation import Notation
from simulators.language.expressions import names_in
from simulators.language.model import Model
from simulators.language.parts import Transition, named_formulas
from simulators.language.strata.names import split_name


def flows_latex(model: Model, notation: Notation) -> str:
    """Each state's derivative is the sum of the flows into it, less those out of it."""
    written, lines = model.written, []
    for transition in written.transitions.values():
        sides = " \\to ".join(_side(side, notation) for side in (transition.consumes, transition.produces))
        lines.append(rf"{sides} &: \quad {notation.of(transition.rate.expr)}{_remark(transition, notation)}")
    formulas = named_formulas(written.parameters, written.named_expressions)
    needed = sorted(_arrays_in(*(each.rate.expr for each in written.transitions.values())) & formulas.keys())
    for name in needed:  # it grows as the formulas name others
        lines.append(f"{notation.of(sp.Symbol(name))} &= {notation.of(formulas[name].expr)}")
        needed += sorted((_arrays_in(formulas[name].expr) & formulas.keys()) - set(needed))
    for name, state in written.states.items():
        facts = [f"by {' and '.join(map(notation.text, state.by))}"] if state.by else []
        if state.stages > 1:
            facts.append(f"in {state.stages} stages")
        if facts:
            lines.append(rf"{notation.names[name]} &: \quad \text{{{', '.join(facts)}}}")
    return aligned([*lines, *notation.legend()])


def control_latex_by_level(model: Model, notation: Notation) -> dict[str, str]:
    """Return Pontryagin's conditions in their general form, over the model's single states x and flows a."""
    objective = model.written.objective
    assert objective is not None
    running, at_end = notation.of(objective.integrand.expr), "0"
    if objective.terminal is not None:
        at_end = rf"\frac{{\partial}}{{\partial x}} \left({notation.of(objective.terminal.expr)}\right)"
    if objective.discount is not None:
        rate = notation.of(objective.discount.expr)
        running, at_end = rf"e^{{-({rate}) t}} \left({running}\right)", rf"e^{{-({rate}) T}} \cdot {at_end}"
    flows = r"\sum_{\text{flows}} a \left(\lambda_{\text{to}} - \lambda_{\text{from}}\right)"
    controls = ", ".join(notation.names[name] for name in model.written.controls if not split_name(name)[1])
    adjoint = r"\frac{d\lambda_x}{dt} &= -\frac{\partial \mathcal{H}}{\partial x}"
    best = r"\max" if objective.maximize else r"\min"
    return {
        "hamiltonian": aligned([rf"\mathcal{{H}} &= {running}", rf"&\quad + {flows}"]),
        "adjoints": aligned([rf"{adjoint}, & \lambda_x(T) &= {at_end}"]),
        "control_law": aligned(
            [rf"({controls})^* &= \arg{best} \mathcal{{H}} \quad \text{{within the bounds and limits}}"]
        ),
    }


def _arrays_in(*exprs: sp.Expr) -> set[str]:
    return {split_name(name)[0] for name in names_in(*exprs)}


def _side(counts: Mapping[str, int], notation: Notation) -> str:
    return (
        notation.of(sp.Add(*(count * sp.Symbol(state) for state, count in counts.items()))) if counts else r"\emptyset"
    )


def _remark(transition: Transition, notation: Notation) -> str:
    if transition.along:
        return rf" \quad \text{{to the next level of {notation.text(transition.along)}}}"
    return r" \quad \text{from any stage}" if transition.any_stage else ""

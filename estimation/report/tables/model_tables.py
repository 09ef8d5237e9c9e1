"""A model's transitions and equations."""

from __future__ import annotations

from estimation.report.tables.text_table import TextTable
from simulators.language.expressions import Formula
from simulators.language.model import Model


def transitions_table(model: Model) -> TextTable:
    rows = []
    for name, transition in model.transitions.items():
        rows.append([name, transition.moves, transition.rate.text.replace("**", "^")])
    for name, definition in model.named_expressions.items():
        rows.append([f"where {name} is", definition.description, definition.formula.text.replace("**", "^")])
    return TextTable(["Transition", "Moves", f"Events a {model.time_unit}"], rows, words=3)


def states_table(model: Model) -> TextTable:
    rows = []
    for name, state in model.states.items():
        start = state.value.text if isinstance(state.value, Formula) else ""
        rows.append([name, state.description, _equation(model, name), start])
    return TextTable(["State", "Meaning", "Equation", "At the start"], rows, words=4).without_empty_columns()


def _equation(model: Model, state: str) -> str:
    terms = []
    for name, transition in model.transitions.items():
        change = transition.change(state)
        if change:
            sign = "+" if change > 0 else "−"
            terms.append(f"{sign} {abs(change)} × {name}" if abs(change) > 1 else f"{sign} {name}")
    derivative = f"d {state}/dt" if len(state) > 3 else f"d{state}/dt"
    return f"{derivative} = {' '.join(terms).removeprefix('+ ') or 0}"

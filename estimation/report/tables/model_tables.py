"""A model's transitions and equations."""

from __future__ import annotations

from estimation.report.tables.text_table import TextTable
from simulators.language.expressions import Formula
from simulators.language.model import Model
from simulators.language.strata.names import split_name


def transitions_table(model: Model) -> TextTable:
    rows = []
    for name, transition in model.written.transitions.items():
        moves = transition.moves
        if transition.along:
            moves += f", to the next {transition.along}"
        elif transition.any_stage:
            moves += ", from any stage"
        rows.append([name, moves, transition.rate.text.replace("**", "^")])
    for name, definition in model.written.named_expressions.items():
        rows.append([f"where {name} is", definition.description, definition.formula.text.replace("**", "^")])
    return TextTable(["Transition", "Moves", f"Events a {model.time_unit}"], rows, words=3)


def states_table(model: Model) -> TextTable:
    rows = []
    for name, state in model.written.states.items():
        if split_name(name)[1]:  # a value for some of an array's levels
            continue
        start = state.value.text if isinstance(state.value, Formula) and state.level_values is None else ""
        if any(split_name(other)[0] == name != other for other in model.written.states):
            start = "by level"
        rows.append([name, state.description, structure_of(model, name), _equation(model, name), start])
    headers = ["State", "Meaning", "Divided", "Equation", "At the start"]
    return TextTable(headers, rows, words=5).without_empty_columns()


def structure_of(model: Model, state: str) -> str:
    """Say how a state is divided, as in "by age and sex, in 3 stages"."""
    by, stages = model.strata.by(state), model.written.states[state].stages
    parts = [f"by {' and '.join(by)}"] if by else []
    if stages > 1:
        parts.append(f"in {stages} stages")
    return ", ".join(parts)


def strata_table(model: Model) -> TextTable:
    rows = [[name, f"{len(levels)}: {', '.join(levels)}"] for name, levels in model.strata.dimensions.items()]
    return TextTable(["Dimension", "Levels"], rows, words=2)


def _equation(model: Model, state: str) -> str:
    terms = []
    for name, transition in model.written.transitions.items():
        if transition.along and transition.change(state) == 0 and state in transition.consumes:
            terms.append(f"+ {name} in − {name} out")
        # A side may name one level, as births do.
        for element in dict.fromkeys([*transition.consumes, *transition.produces]):
            if split_name(element)[0] == state and (change := transition.change(element)):
                terms.append(_term(change, name if element == state else f"{name} (in {element})"))
    derivative = f"d {state}/dt" if len(state) > 3 else f"d{state}/dt"
    return f"{derivative} = {' '.join(terms).removeprefix('+ ') or 0}"


def _term(change: int, flow: str) -> str:
    sign = "+" if change > 0 else "−"
    return f"{sign} {abs(change)} × {flow}" if abs(change) > 1 else f"{sign} {flow}"

"""A model's parts as a notebook shows them. Each function returns HTML, which is empty if there is nothing to show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from simulators.errors import listed
from simulators.language.expressions import Formula
from simulators.language.parts import Control, Definition, Objective, Quantity, Transition


def heading(name: str, time_unit: str, description: str) -> str:
    return f"<p><strong>{escape(name)}</strong>, in {time_unit}s. {escape(description)}</p>"


def strata_table(dimensions: Mapping[str, Sequence[str]]) -> str:
    return _table(("Dimension", "Levels"), [(name, listed(levels)) for name, levels in dimensions.items()])


def transitions_table(transitions: Mapping[str, Transition]) -> str:
    rows = [(name, transition.moves, transition.rate.text) for name, transition in transitions.items()]
    return _table(("Transition", "Moves", "Rate"), rows)


def definitions_table(definitions: Mapping[str, Definition]) -> str:
    rows = [(name, definition.formula.text, definition.description) for name, definition in definitions.items()]
    return _table(("Definition", "Expression", "Meaning"), rows)


def quantities_table(title: str, quantities: Mapping[str, Quantity]) -> str:
    rows = []
    for name, quantity in quantities.items():
        value = _value_text(quantity.value)
        if quantity.level_values is not None:
            value = listed(map(_value_text, quantity.level_values.values))
        if quantity.by:
            value += f", by {' and '.join(quantity.by)}"
        if quantity.stages > 1:
            value += f", in {quantity.stages} stages"
        rows.append((name, value, quantity.description))
    return _table((title, "Value", "Meaning"), rows)


def controls_table(controls: Mapping[str, Control]) -> str:
    rows = []
    for name, control in controls.items():
        rows.append((name, f"{control.lower:g} to {control.upper:g}", control.description))
    return _table(("Control", "Bounds", "Meaning"), rows)


def objective_sentence(objective: Objective | None) -> str:
    if objective is None:
        return ""
    sense = "Maximise" if objective.maximize else "Minimise"
    return f"<p>{sense} the total of {escape(objective.integrand.text)}.</p>"


def _value_text(value: float | Formula) -> str:
    return value.text if isinstance(value, Formula) else f"{value:.12g}"


def _table(headers: Iterable[str], rows: Sequence[Iterable[str]]) -> str:
    if not rows:
        return ""
    body = "".join(_row(cells, "td") for cells in rows)
    return f"<table>{_row(headers, 'th')}{body}</table>"


def _row(cells: Iterable[str], tag: str) -> str:
    content = "".join(f"<{tag} align=left>{escape(cell)}</{tag}>" for cell in cells)
    return f"<tr>{content}</tr>"

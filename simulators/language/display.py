"""A model as a notebook shows it."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

from simulators.language.expressions import Formula
from simulators.language.model import Model


def model_html(model: Model) -> str:
    parts = [f"<p><strong>{escape(model.name)}</strong>, in {model.time_unit}s. {escape(model.description)}</p>"]
    moves = [(name, own.moves, own.rate.text) for name, own in model.transitions.items()]
    parts.append(_table(("Transition", "Moves", "Rate"), moves))
    definitions = [(name, entry.formula.text, entry.description) for name, entry in model.named_expressions.items()]
    parts.append(_table(("Definition", "Expression", "Meaning"), definitions))
    for title, quantities in (("State", model.states), ("Parameter", model.parameters)):
        values = [
            own.value.text if isinstance(own.value, Formula) else f"{own.value:.12g}" for own in quantities.values()
        ]
        rows = [(name, value, own.description) for (name, own), value in zip(quantities.items(), values, strict=True)]
        parts.append(_table((title, "Value", "Meaning"), rows))
    bounds = [(name, f"{own.lower:g} to {own.upper:g}", own.description) for name, own in model.controls.items()]
    parts.append(_table(("Control", "Bounds", "Meaning"), bounds))
    if objective := model.objective:
        sense = "Maximise" if objective.maximize else "Minimise"
        parts.append(f"<p>{sense} the total of {escape(objective.integrand.text)}.</p>")
    return f"<div>{''.join(parts)}</div>"


def _table(headers: Iterable[str], rows: list[tuple[str, str, str]]) -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag} align=left>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{row(headers, 'th')}{''.join(row(own, 'td') for own in rows)}</table>" if rows else ""

"""A study's [derived]: expressions whose values are reported with their intervals."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass

from estimation.reading.times import Clock
from estimation.sources.moments import read_moments
from simulators.language import entries
from simulators.language.expressions import TIME, Formula, names_in
from simulators.language.model import Model
from simulators.language.sections import Section


@dataclass(frozen=True)
class Derived:
    """A state is its level at ``time``, and a transition is its number of events up to then."""

    formula: Formula
    time: float
    description: str


def name_beside(name: str, parameters: Container[str]) -> str:
    """Return a derived number's name in a table that it shares with parameters: R0 may be the recovered at t = 0."""
    return name_beside(f"derived_{name}", parameters) if name in parameters else name


def read_derived(table: Section, model: Model, clock: Clock, end: float, varying: set[str]) -> dict[str, Derived]:
    found = {}
    for name in table.data:
        entries.check_name(table, name)
        if name in (*model.adjustable_names, "chain", "draw"):
            table.complain(name, f"{name!r} is in use for something else.", "Give it a name of its own.")
        entry, key = (table.table(name), "value") if table.is_table(name) else (table, name)
        if entry is not table:
            entry.allow(("value", "at", "description"))
            entry.require("value", '"1 / gamma"')
        if (formula := entries.read_formula(entry, key)) is None:
            continue
        entries.check_measure(formula, model, table.problems)
        formula = model.without_definitions(formula)
        moving = formula.names & {*model.states, *model.transitions}
        at = entry.data.get("at") if entry is not table else None
        if at in (None, "start", "end"):
            time = end if at == "end" or (at is None and moving) else 0.0
        elif not 0 <= (time := (read_moments(entry, "at", clock, day_share=1.0) or [0.0])[0]) <= end + 1e-9:
            entry.complain("at", "this lies outside the data.", 'Give a date within them, "start" or "end".')
        changing = moving or names_in(model.expand(formula.expr)) & {TIME.name, *varying}
        when = f", at {clock.label(time)}" if time else ", at the start" if changing else ""
        description = entry.text("description") if entry is not table else None
        found[name] = Derived(formula, min(time, end), (description or formula.text).removesuffix(when) + when)
    return found

"""A study's [derived]: expressions whose values are reported with their intervals."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace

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
    quantities = {}
    for name in table.data:
        entries.check_name(table, name)
        if name in (*model.adjustable_names, *model.written.quantities, "chain", "draw"):
            table.complain(name, f"{name!r} is in use for something else.", "Give it a name of its own.")
        if table.is_table(name):
            entry = table.table(name)
            entry.allow(("value", "at", "description"))
            entry.require("value", '"1 / gamma"')
            formula = entries.read_formula(entry, "value")
        else:  # a formula alone is an entry with no other keys
            entry, formula = replace(table, data={}), entries.read_formula(table, name)
        if formula is None:
            continue
        formula = model.without_definitions(entries.checked_measure(formula, model, table.problems))
        follows_path = bool(formula.names & {*model.states, *model.transitions})
        time = _read_time(entry, clock, end, default=end if follows_path else 0.0)
        when = ""
        if time:
            when = f", at {clock.label(time)}"
        elif follows_path or names_in(model.expand(formula.expr)) & {TIME.name, *varying}:
            when = ", at the start"
        description = entry.text("description") or formula.text
        quantities[name] = Derived(formula, min(time, end), description.removesuffix(when) + when)
    return quantities


def _read_time(entry: Section, clock: Clock, end: float, default: float) -> float:
    at = entry.data.get("at")
    if at is None:
        return default
    if at in ("start", "end"):
        return end if at == "end" else 0.0
    times = read_moments(entry, "at", clock, day_share=1.0)
    time = times[0] if times else 0.0
    if not 0 <= time <= end + 1e-9:
        entry.complain("at", "this lies outside the data.", 'Give a date within them, "start" or "end".')
    return time

"""Reading [outcomes], [economics] and [scenarios], which a model, a study or a file of their own may hold."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from simulators.language import entries
from simulators.language.decision_parts import (
    BASELINE,
    Change,
    Condition,
    DecisionParts,
    Economics,
    Moment,
    Outcome,
    Rule,
    Scenario,
    ScenarioSet,
)
from simulators.language.expressions import Constraint, Formula, parse_constraints, strictness
from simulators.language.model import DAYS_PER_UNIT
from simulators.language.sections import Section, is_number

_EXAMPLE_CHANGES = "[{ set = { u = 0.4 }, from = 2020-11-06, until = 2020-12-03 }]"


def read_decision(top: Section, inherited: DecisionParts, is_built_in: bool = False) -> DecisionParts:
    """Outcomes and the keys of [economics] are added to those ``inherited``. Scenarios take the place of those."""
    outcomes, table = dict(inherited.outcomes), top.table("outcomes")
    for name, entry in table.data.items():
        if entry is False:
            outcomes.pop(name, None)
        elif outcome := _read_outcome(table, name):
            outcomes[name] = replace(outcome, is_built_in=is_built_in)
    economics = inherited.economics
    if top.data.get("economics") is False:
        economics = None
    elif "economics" in top:
        economics = _read_economics(top.table("economics"), economics)
        economics = economics and replace(economics, is_built_in=is_built_in)
    return DecisionParts(outcomes, economics, _read_scenarios(top.table("scenarios"), inherited.scenarios))


def _read_outcome(table: Section, name: str) -> Outcome | None:
    if not table.is_table(name):
        formula = entries.read_formula(table, name)
        return None if formula is None else Outcome(formula)
    entry = table.table(name)
    entry.allow(("total", "peak", "discount", "per", "unit", "description"))
    if ("total" in entry) == ("peak" in entry):
        remedy = 'Write total = "H" for the sum over the horizon, or peak = "H" for the highest value.'
        entry.complain(None, "an outcome is either a total or a peak.", remedy)
        return None
    is_peak, is_yearly = "peak" in entry, entry.is_table("discount")
    if is_peak and "discount" in entry:
        entry.complain("discount", "a peak is not discounted.", "Remove this, or make the outcome a total.")
    if is_yearly:
        yearly = entry.table("discount")
        yearly.allow(("yearly",))
        yearly.require("yearly", "0.035")
        discount = entries.read_formula(yearly, "yearly")
    else:
        discount = entries.read_formula(entry, "discount")
    formula = entries.read_formula(entry, "peak" if is_peak else "total")
    per = entry.choice("per", DAYS_PER_UNIT, "a time unit")
    unit, description = entry.text("unit") or "", entry.text("description") or ""
    return None if formula is None else Outcome(formula, is_peak, discount, is_yearly, per, unit, description)


def _read_economics(section: Section, inherited: Economics | None) -> Economics | None:
    section.allow(("cost", "effect", "burden", "threshold", "cohort", "people", "years"))
    if "effect" in section and "burden" in section:
        section.complain("burden", "there is both an effect and a burden.", "Keep one of them.")
    given = {} if inherited is None else inherited.to_dict()
    if "effect" in section or "burden" in section:
        given = {key: value for key, value in given.items() if key not in ("effect", "burden")}
    section = replace(section, data=given | dict(section.data))
    health_key = "burden" if "burden" in section else "effect"
    for key, example in (("cost", '"cost"'), (health_key, '"qalys"'), ("threshold", "20000")):
        section.require(key, example)
    if "years" in section:
        section.require("people", "50000")
    cost, health = section.text("cost"), section.text(health_key)
    threshold, cohort = section.number("threshold", positive=True), entries.read_formula(section, "cohort")
    people, years = section.number("people", positive=True), section.count("years")
    if cost is None or health is None or threshold is None:
        return None
    return Economics(cost, health, health_key == "burden", threshold, cohort, people, years, section.place())


def _read_scenarios(table: Section, inherited: ScenarioSet) -> ScenarioSet:
    named, horizon, limits = {}, inherited.horizon, inherited.limits
    for name in table.data:
        if table.is_table(name):
            named[name] = _read_scenario(table.table(name))
        elif name == "horizon":
            horizon = table.number(name, positive=True)
        elif name == "limits":
            limits = _read_limits(table)
        else:
            remedy = f"Write [scenarios.NAME], and under it changes = {_EXAMPLE_CHANGES}."
            table.complain(name, "this is not a scenario, a horizon or a list of limits.", remedy)
    if BASELINE in named and named[BASELINE].changes:
        remedy = "Give this scenario another name. To change every scenario, set the value under [parameters]."
        table.complain(BASELINE, "the baseline is the scenario with no change.", remedy)
    return ScenarioSet(named or inherited.named, horizon, limits)


def _read_limits(table: Section) -> tuple[Constraint, ...]:
    limits = []
    for text in table.texts("limits"):
        with table.problems.collecting():
            limits += parse_constraints(text, table.place("limits"))
    return tuple(limits)


def _read_scenario(section: Section) -> Scenario:
    section.allow(("changes", "description"))
    given = section.data.get("changes", [])
    listed = [given] if isinstance(given, Mapping) else given
    if not (isinstance(listed, list | tuple) and all(isinstance(entry, Mapping) for entry in listed)):
        section.complain("changes", "this is not a list of changes.", f"Write changes = {_EXAMPLE_CHANGES}.")
        listed = []
    changes = []
    for number, entry in enumerate(listed, start=1):
        changes.append(_read_change(replace(section, data=entry, path=(*section.path, "changes", str(number)))))
    return Scenario(tuple(changes), section.text("description") or "")


def _read_change(entry: Section) -> Change:
    entry.allow(("set", "multiply", "from", "until", "when", "release", "every"))
    if "multiply" not in entry:
        entry.require("set", "{ u = 0.4 }")
    values, factors = _read_amounts(entry.table("set")), _read_amounts(entry.table("multiply"))
    start, end = _read_moment(entry, "from"), _read_moment(entry, "until")
    return Change(values, factors, start, end, _read_rule(entry), entry.place())


def _read_amounts(table: Section) -> dict[str, Formula]:
    amounts = {name: entries.read_formula(table, name) for name in table.data}
    return {name: amount for name, amount in amounts.items() if amount is not None}


def _read_moment(entry: Section, key: str) -> Moment | None:
    value = entry.data.get(key)
    if value is None:
        return None
    if is_number(value):
        return float(value)
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    with suppress(ValueError):
        return datetime.date.fromisoformat(str(value))
    entry.complain(key, f"{value!r} is neither a date nor a model time.", "Write a date as 2020-11-06.")
    return None


def _read_rule(entry: Section) -> Rule | None:
    if entry.data.keys().isdisjoint(("when", "release", "every")):
        return None
    entry.require("when", '"H > 300"')
    entry.require("every", "7")
    trigger, release = _read_condition(entry, "when"), _read_condition(entry, "release")
    every = entry.number("every", positive=True)
    return None if trigger is None or every is None else Rule(trigger, release, every)


def _read_condition(entry: Section, key: str) -> Condition | None:
    text = entry.text(key)
    if text is not None:
        with entry.problems.collecting():
            return Condition(text, tuple(parse_constraints(text, entry.place(key))), strictness(text))
    return None

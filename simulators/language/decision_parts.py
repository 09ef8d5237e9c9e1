"""What a file says about a decision: the outcomes that matter, their economics, and the scenarios to compare."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from simulators.language.expressions import Constraint, Formula
from simulators.language.parts import without_empty

DECISION_TABLES = ("outcomes", "economics", "scenarios")
BASELINE = "baseline"

type Moment = datetime.date | float


@dataclass(frozen=True)
class Outcome:
    """The integral of ``formula`` over a horizon, or its highest value there. The formula is as it was written.

    Attributes
    ----------
    discount
        A continuous rate per time unit; or if it ``is_yearly``, the share by which each year counts less.
    per
        The time unit that the formula counts in, if that is not the model's.
    is_built_in
        Such an outcome is left out of a model in which it has no meaning, since the user never asked for it.
    """

    formula: Formula
    is_peak: bool = False
    discount: Formula | None = None
    is_yearly: bool = False
    per: str | None = None
    unit: str = ""
    description: str = ""
    is_built_in: bool = field(default=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        discount: Any = None if self.discount is None else _entry(self.discount)
        entries = {
            "peak" if self.is_peak else "total": self.formula.text,
            "discount": {"yearly": discount} if self.is_yearly else discount,
            "per": self.per,
            "unit": self.unit,
            "description": self.description,
        }
        return without_empty(entries)


@dataclass(frozen=True)
class Economics:
    """``cost`` and ``health`` name outcomes. Less health is better if it ``is_burden``, as with DALYs.

    Attributes
    ----------
    threshold
        What a unit of health is worth.
    cohort
        How many people the model follows. By default, all that are in its states at the start.
    people, years
        How many people the decision affects each year, and for how many years.
    """

    cost: str
    health: str
    is_burden: bool
    threshold: float
    cohort: Formula | None = None
    people: float | None = None
    years: int | None = None
    place: str = field(default="", compare=False)
    is_built_in: bool = field(default=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        entries = {
            "cost": self.cost,
            "burden" if self.is_burden else "effect": self.health,
            "threshold": self.threshold,
            "cohort": None if self.cohort is None else _entry(self.cohort),
            "people": self.people,
            "years": self.years,
        }
        return without_empty(entries)


@dataclass(frozen=True)
class Condition:
    """It holds if each of its ``inequalities`` does. One that is ``strict`` fails where its sides are equal."""

    text: str
    inequalities: tuple[Constraint, ...]
    strict: tuple[bool, ...]


@dataclass(frozen=True)
class Rule:
    """It is checked after each ``every``. With no ``release``, it stays on once it is on."""

    trigger: Condition
    release: Condition | None
    every: float

    @property
    def conditions(self) -> list[Condition]:
        return [self.trigger] if self.release is None else [self.trigger, self.release]


@dataclass(frozen=True)
class Change:
    """New ``values`` and ``factors``, which hold from ``start`` until ``end``, while any ``rule`` is on."""

    values: Mapping[str, Formula]
    factors: Mapping[str, Formula]
    start: Moment | None = None
    end: Moment | None = None
    rule: Rule | None = None
    place: str = field(default="", compare=False)

    @property
    def amounts(self) -> list[Formula]:
        return [*self.values.values(), *self.factors.values()]

    @property
    def measures(self) -> list[Formula]:
        """What its rule looks at."""
        conditions = self.rule.conditions if self.rule else []
        return [side for each in conditions for limit in each.inequalities for side in (limit.smaller, limit.larger)]

    def to_dict(self) -> dict[str, Any]:
        entries: dict[str, Any] = {
            "set": {name: _entry(value) for name, value in self.values.items()},
            "multiply": {name: _entry(factor) for name, factor in self.factors.items()},
        }
        for key, moment in (("from", self.start), ("until", self.end)):
            entries[key] = moment.isoformat() if isinstance(moment, datetime.date) else moment
        if self.rule is not None:
            release = self.rule.release and self.rule.release.text
            entries |= {"when": self.rule.trigger.text, "release": release, "every": self.rule.every}
        return without_empty(entries)


@dataclass(frozen=True)
class Scenario:
    changes: tuple[Change, ...] = ()
    description: str = ""

    def to_dict(self) -> dict[str, Any]:
        changes = [change.to_dict() for change in self.changes]
        return {"changes": changes} | without_empty({"description": self.description})


@dataclass(frozen=True)
class ScenarioSet:
    """The table [scenarios]: those that have a name, how far to play them, and limits whose passing is counted."""

    named: Mapping[str, Scenario] = field(default_factory=dict)
    horizon: float | None = None
    limits: tuple[Constraint, ...] = ()

    @property
    def changes(self) -> list[Change]:
        return [change for scenario in self.named.values() for change in scenario.changes]

    def to_dict(self) -> dict[str, Any]:
        settings = without_empty({"horizon": self.horizon, "limits": [limit.text for limit in self.limits]})
        return settings | {name: scenario.to_dict() for name, scenario in self.named.items()}


@dataclass(frozen=True)
class DecisionParts:
    """None of these changes a model's equations, or a fit of it."""

    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    economics: Economics | None = None
    scenarios: ScenarioSet = field(default_factory=ScenarioSet)

    @property
    def is_built_in(self) -> bool:
        """Whether the user has added nothing."""
        parts: list[Outcome | Economics] = [*self.outcomes.values(), *([self.economics] if self.economics else [])]
        return all(part.is_built_in for part in parts) and self.scenarios == ScenarioSet()

    @property
    def formulas(self) -> list[Formula]:
        optional = [outcome.discount for outcome in self.outcomes.values()]
        optional.append(self.economics.cohort if self.economics else None)
        formulas = [outcome.formula for outcome in self.outcomes.values()] + [each for each in optional if each]
        for change in self.scenarios.changes:
            formulas += [*change.amounts, *change.measures]
        return formulas + [side for limit in self.scenarios.limits for side in (limit.smaller, limit.larger)]

    def with_measures(self, change: Callable[[Formula], Formula]) -> DecisionParts:
        """Return them with the formula of each outcome, and that of the cohort, changed."""
        outcomes = {name: replace(outcome, formula=change(outcome.formula)) for name, outcome in self.outcomes.items()}
        economics = self.economics
        if economics is not None and economics.cohort is not None:
            economics = replace(economics, cohort=change(economics.cohort))
        return replace(self, outcomes=outcomes, economics=economics)

    def to_dict(self) -> dict[str, Any]:
        return {
            "outcomes": {name: outcome.to_dict() for name, outcome in self.outcomes.items()},
            "economics": self.economics and self.economics.to_dict(),
            "scenarios": self.scenarios.to_dict(),
        }


def _entry(formula: Formula) -> float | str:
    try:
        return float(formula.text) if formula.expr.is_number else formula.text
    except ValueError:  # as with 1 / 3
        return formula.text

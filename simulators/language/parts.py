"""The parts that a model is made of."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import sympy as sp

from simulators.language.expressions import Constraint, Formula


@dataclass(frozen=True)
class LevelValues:
    """A value for each combination of levels, the last dimension changing fastest."""

    values: tuple[float | Formula, ...]
    shape: tuple[int, ...]

    def to_lists(self) -> list[Any]:
        return np.array(list(map(_value_entry, self.values)), dtype=object).reshape(self.shape).tolist()


@dataclass(frozen=True)
class Quantity:
    """A parameter's value or a state's initial value. A Markov chain may round a state that ``is_rounded``.

    A state that ``is_signed`` counts nobody, and may be below zero.
    Only a model as it is written has any with ``level_values``, dimensions to go ``by``, or ``stages``.
    Those may have ``time_shares``, and hold their people at the start as a steady state would, if ``is_steady``.
    """

    value: float | Formula
    description: str = ""
    place: str = field(default="", compare=False)
    is_rounded: bool = False
    by: tuple[str, ...] = ()
    level_values: LevelValues | None = None  # in the place of the value
    stages: int = 1
    time_shares: tuple[Formula, ...] = ()
    is_steady: bool = False
    is_signed: bool = False

    def with_dimension(self, dimension: str, levels: int) -> Quantity:
        """Return it with the same values in each level of one more dimension."""
        given = self.level_values
        if given is not None:
            given = LevelValues(tuple(value for value in given.values for _ in range(levels)), (*given.shape, levels))
        return replace(self, by=(*self.by, dimension), level_values=given)

    def to_entry(self) -> Any:
        """Return it as a model file gives it."""
        value = _value_entry(self.value) if self.level_values is None else self.level_values.to_lists()
        entry = without_empty({"by": _by_entry(self.by), "value": value, "description": self.description})
        if self.stages > 1:
            entry["stages"] = self.stages
        if self.time_shares:
            entry["time_shares"] = [share.text for share in self.time_shares]
        if self.is_steady:
            entry["steady"] = True
        if self.is_rounded:
            entry["round"] = True
        if self.is_signed:
            entry["signed"] = True
        return entry if len(entry) > 1 else value


@dataclass(frozen=True)
class Definition:
    """An entry of [definitions]: a name for an expression, which unlike a parameter may use states."""

    formula: Formula
    description: str = ""


@dataclass(frozen=True)
class Transition:
    """An event. ``rate`` is the whole flow, in events per time unit.

    It may lead to the next level ``along`` a dimension. That, or ``any_stage``, makes it act on every stage of a state.
    With ``exit_shares``, it ends some stays before their last stage. One that ``is_net`` is no event, but a term of the
    ODE that may have either sign.
    """

    consumes: Mapping[str, int]
    produces: Mapping[str, int]
    rate: Formula
    description: str = ""
    along: str = ""
    any_stage: bool = False
    exit_shares: tuple[Formula, ...] = ()
    is_net: bool = False

    @property
    def moves(self) -> str:
        return f"{_side_text(self.consumes)} → {_side_text(self.produces)}"

    def change(self, state: str) -> int:
        return self.produces.get(state, 0) - self.consumes.get(state, 0)

    def to_dict(self) -> dict[str, Any]:
        sides = {"from": _side_entry(self.consumes), "to": _side_entry(self.produces)}
        levels: dict[str, Any] = {"along": self.along, "any_stage": self.any_stage or None}
        levels["exit_shares"] = [share.text for share in self.exit_shares]
        flow = {"rate": self.rate.text, "net": self.is_net or None, "description": self.description}
        return without_empty(sides | levels | flow)


@dataclass(frozen=True)
class Control:
    lower: float
    upper: float
    baseline: float
    description: str = ""
    by: tuple[str, ...] = ()
    place: str = field(default="", compare=False)

    def to_dict(self) -> dict[str, Any]:
        entry = {"by": _by_entry(self.by), "between": [self.lower, self.upper], "baseline": self.baseline}
        return without_empty(entry | {"description": self.description})


@dataclass(frozen=True)
class Objective:
    """The integral of ``integrand`` over ``horizon``, plus ``terminal`` at its end, is minimised or maximised.

    Both are discounted at the rate ``discount``. In each of ``budgets``, the smaller side's integral is limited.
    Controls change only every ``hold`` time units, if that is given. The objective counts for ``after`` more beyond
    the horizon, with the controls at their baselines, and ``terminal`` then comes at the very end.
    """

    integrand: Formula
    maximize: bool
    horizon: float | None
    constraints: tuple[Constraint, ...] = ()
    description: str = ""
    terminal: Formula | None = None
    discount: Formula | None = None
    budgets: tuple[Constraint, ...] = ()
    hold: float | None = None
    after: float = 0.0

    @property
    def formulas(self) -> list[Formula]:
        sides = [side for limit in (*self.constraints, *self.budgets) for side in (limit.smaller, limit.larger)]
        return [formula for formula in (self.integrand, self.terminal, self.discount, *sides) if formula]

    def with_formulas(self, change: Callable[[Formula], Formula]) -> Objective:
        """Return it with each of its formulas changed."""

        def changed(limit: Constraint) -> Constraint:
            return limit.with_sides(change(limit.smaller), change(limit.larger))

        return replace(
            self,
            integrand=change(self.integrand),
            terminal=self.terminal and change(self.terminal),
            discount=self.discount and change(self.discount),
            constraints=tuple(map(changed, self.constraints)),
            budgets=tuple(map(changed, self.budgets)),
        )

    def as_written(self) -> Objective:
        """Return what its texts say, with one limit for all the copies of one that holds in each level."""

        def once(limits: tuple[Constraint, ...]) -> tuple[Constraint, ...]:
            return tuple({limit.text: replace(limit, levels=()) for limit in limits}.values())

        joined = replace(self, constraints=once(self.constraints), budgets=once(self.budgets))
        return joined.with_formulas(Formula.as_written)

    def to_dict(self) -> dict[str, Any]:
        sense = "maximize" if self.maximize else "minimize"
        entries = {
            sense: self.integrand.text,
            "horizon": self.horizon,
            "constraints": list(dict.fromkeys(constraint.text for constraint in self.constraints)),
            "terminal": None if self.terminal is None else self.terminal.text,
            "discount": None if self.discount is None else self.discount.text,
            "budget": list(dict.fromkeys(budget.text for budget in self.budgets)),
            "hold": self.hold,
            "after": self.after or None,
            "description": self.description,
        }
        return without_empty(entries)


@dataclass(frozen=True)
class ModelParts:
    """A model's tables, which are either as its file has them, or expanded. Each is a field of ``Model`` too."""

    parameters: Mapping[str, Quantity]
    states: Mapping[str, Quantity]
    transitions: Mapping[str, Transition]
    controls: Mapping[str, Control]
    objective: Objective | None
    infected: tuple[str, ...]
    named_expressions: Mapping[str, Definition]

    @property
    def quantities(self) -> dict[str, Quantity | Control]:
        return {**self.parameters, **self.states, **self.controls}

    @property
    def stage_shares(self) -> list[Formula]:
        shares = [share for state in self.states.values() for share in state.time_shares]
        return shares + [share for transition in self.transitions.values() for share in transition.exit_shares]

    @property
    def formulas(self) -> list[Formula]:
        named = named_formulas({**self.parameters, **self.states}, self.named_expressions)
        rates = [transition.rate for transition in self.transitions.values()]
        return [*named.values(), *rates, *(self.objective.formulas if self.objective else ())]

    def with_formulas(self, change: Callable[[Formula], Formula]) -> ModelParts:
        """Return them with each of their :attr:`formulas` changed."""

        def changed(quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
            formulas = named_formulas(quantities, {})
            return {
                **quantities,
                **{name: replace(quantities[name], value=change(formulas[name])) for name in formulas},
            }

        return replace(
            self,
            parameters=changed(self.parameters),
            states=changed(self.states),
            transitions={name: replace(each, rate=change(each.rate)) for name, each in self.transitions.items()},
            objective=self.objective and self.objective.with_formulas(change),
            named_expressions={
                name: replace(each, formula=change(each.formula)) for name, each in self.named_expressions.items()
            },
        )

    def to_dict(self) -> dict[str, Any]:
        definitions = {
            name: Quantity(definition.formula, definition.description).to_entry()
            for name, definition in self.named_expressions.items()
        }
        return {
            "infected": list(self.infected),
            "parameters": {name: parameter.to_entry() for name, parameter in self.parameters.items()},
            "definitions": definitions,
            "states": {name: state.to_entry() for name, state in self.states.items()},
            "transitions": {name: transition.to_dict() for name, transition in self.transitions.items()},
            "controls": {name: control.to_dict() for name, control in self.controls.items()},
            "objective": None if self.objective is None else self.objective.to_dict(),
        }


@dataclass(frozen=True)
class ReactionNetwork:
    """A model's Markov chain with nothing left to work out, as other simulators want it.

    Attributes
    ----------
    counts
        Each state's initial value, as a whole number.
    transitions
        Their rates hold only states, ``constants`` and the time.
    places
        Where each state was given, for messages.
    """

    counts: Mapping[str, int]
    transitions: Mapping[str, Transition]
    constants: Mapping[str, float]
    places: Mapping[str, str]


def named_formulas(parameters: Mapping[str, Quantity], definitions: Mapping[str, Definition]) -> dict[str, Formula]:
    """Return the formula behind each name that stands for one."""
    formulas = {name: entry.value for name, entry in parameters.items() if isinstance(entry.value, Formula)}
    return formulas | {name: entry.formula for name, entry in definitions.items()}


def written_out(formulas: Mapping[str, Formula]) -> dict[sp.Symbol, sp.Expr]:
    """Substitute formulas into each other, until none uses the name of another."""
    expanded: dict[sp.Symbol, sp.Expr] = {}
    for name in TopologicalSorter({name: sorted(f.names) for name, f in formulas.items()}).static_order():
        if name in formulas:
            expanded[sp.Symbol(name)] = formulas[name].expr.xreplace(expanded)
    return expanded


def without_empty(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the keys that a model file need not have."""
    return {key: value for key, value in entries.items() if value not in (None, "", [], {})}


def _value_entry(value: float | Formula) -> float | str:
    return value.text if isinstance(value, Formula) else value


def _by_entry(by: tuple[str, ...]) -> str | list[str]:
    return by[0] if len(by) == 1 else list(by)


def _side_text(counts: Mapping[str, int]) -> str:
    terms = [f"{count} {state}" if count > 1 else state for state, count in counts.items()]
    return " + ".join(terms) or "outside"


def _side_entry(counts: Mapping[str, int]) -> str | dict[str, int]:
    if list(counts.values()) == [1]:
        return next(iter(counts))
    return dict(counts)

"""A model's [outcomes] under a plan or any other schedule, and the cost per effect of strategies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simulators.control.mesh import Mesh
from simulators.control.problem import ControlProblem
from simulators.inputs import Draws
from simulators.language.model import Model
from simulators.outcomes.cost_effectiveness import Option
from simulators.outcomes.measures import knots_of, marked_outcomes, names_behind
from simulators.outcomes.over_draws import Chance, outcomes_over_draws
from simulators.schedules import Schedule, by_array

_MOVED = 1e-6  # of a control's range
_ALIKE = 2e-3  # of a strategy's change in cost or health: its schedule is known no better
_ROUNDING = 1e-8  # of a total


def named_outcomes(
    problem: ControlProblem, schedule: Schedule, draws: Draws, chance: Chance | None = None
) -> dict[str, NDArray]:
    """Return each outcome in each draw, over the horizon and any time after it.

    Every schedule is given the same curves, so that all meet one compiled model. On the chain they are also given the
    same times, and so the same random numbers.
    """
    model = with_outcomes_of_plans(problem.model)
    played = problem.played(schedule)
    at_baseline = {name: np.full(len(played.times), control.baseline) for name, control in model.controls.items()}
    curves = Schedule(played.times, at_baseline | dict(played.controls)).curves()
    inputs = replace(draws, curves={**draws.curves, **curves})
    if chance is not None:
        chance = replace(chance, knots=np.append(Mesh.first(problem).times, knots_of(draws)))
    return outcomes_over_draws(model, problem.start, problem.counted_end, inputs, chance).values


def with_outcomes_of_plans(model: Model) -> Model:
    """Leave out the outcomes that only scenarios move, unless [economics] needs them."""
    decision, left_out = model.decision, marked_outcomes(model)
    if decision.economics is not None:
        left_out -= {decision.economics.cost, decision.economics.health}
    outcomes = {name: outcome for name, outcome in decision.outcomes.items() if name not in left_out}
    return replace(model, decision=replace(decision, outcomes=outcomes))


def unpriced_controls(model: Model, schedules: Sequence[Schedule]) -> list[str]:
    """Return the controls that a schedule moves, and for which the cost of [economics] charges nothing."""
    if model.decision.economics is None:
        return []
    cost = model.decision.economics.cost
    priced = names_behind(model, cost)
    flows = model.transitions_in(model.strata.resolved(model.decision.outcomes[cost].formula))
    for name in flows:  # a price for each dose is one for the control that gives it
        rate = model.rates[name]
        priced |= {symbol.name for symbol in rate.free_symbols if rate.subs(symbol, 0) == 0}
    unpriced = []
    for name, control in model.controls.items():
        efforts = [schedule.controls[name] for schedule in schedules if name in schedule.controls]
        least_change = _MOVED * (control.upper - control.lower)
        if name not in priced and any(np.abs(effort - control.baseline).max() > least_change for effort in efforts):
            unpriced.append(name)
    return list(by_array(unpriced))


def without_noise(options: Mapping[str, Option], baseline: Option) -> dict[str, Option]:
    """Make each option equal to an earlier one that it all but matches, as when it leaves a further control unused.

    The ratio of two such differences would be the optimiser's noise.
    """
    settled: dict[str, Option] = {}
    for name, option in options.items():
        tolerances = _ALIKE * np.abs(option.beyond(baseline)) + _ROUNDING * np.abs([option.cost, option.health])
        alike = [earlier for earlier in settled.values() if np.all(np.abs(option.beyond(earlier)) <= tolerances)]
        settled[name] = alike[0] if alike else option
    return settled

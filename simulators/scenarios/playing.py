"""Playing a model's scenarios on the same draws and, with chance, on the same random numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.bands import band
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.language.expressions import Constraint, evaluate, names_in
from simulators.language.model import Model
from simulators.language.strata.repeats import said_once
from simulators.outcomes.measures import (
    Measure,
    batches,
    in_rates,
    joined,
    marked_outcomes,
    names_behind,
    outcome_measures,
    starting_at,
)
from simulators.outcomes.over_draws import Chance, batch_seed, measurer_for
from simulators.scenarios.levers import changed_names, elements_of, levers_of, with_levers, with_scaled_matrices
from simulators.scenarios.switching import Switchboard
from simulators.scenarios.timeline import Horizon, TimedChange, Timeline
from simulators.schedules import Schedule

_MOST_TIMES_IN_A_COURSE = 200
_AT_THE_LIMIT = 1e-7  # of a course's largest value: so much is the solver's error


@dataclass(frozen=True)
class Played:
    """One scenario. Each of its arrays has an entry for each draw, but for the ``courses``.

    Attributes
    ----------
    limits_broken
        Whether each limit was passed at any time.
    time_in_force
        For how long each of its changes held.
    courses
        For each outcome, the mean, the median and the 95% band at the ``times``: a total so far, or a peak's level.
    """

    outcomes: Mapping[str, NDArray]
    limits_broken: Mapping[str, NDArray]
    time_in_force: Sequence[NDArray]
    times: NDArray
    courses: Mapping[str, Mapping[str, NDArray]]
    warnings: tuple[str, ...]


class Player:
    """Plays the [scenarios] of ``model`` from its initial states, or from those of the ``draws``.

    A ``plan`` is a schedule of controls to be played beside them.
    """

    def __init__(
        self, model: Model, horizon: Horizon, draws: Draws, chance: Chance | None = None, plan: Schedule | None = None
    ) -> None:
        scenarios = model.decision.scenarios
        self._horizon, self._chance = horizon, chance
        self.timeline = Timeline.of(scenarios.named, horizon, None if chance is None else chance.step)
        self._plan = {} if plan is None else plan.between_baselines(model, "the plan").curves()
        names = changed_names(scenarios.changes)
        self.model, self.draws = starting_at(with_scaled_matrices(model, names), draws, horizon.start)
        board = Switchboard(self.model, self.model, levers_of(self.model, names), self.timeline.edges)
        self._board = replace(board, levered=with_levers(self.model, board.all_levers))
        outcomes = outcome_measures(self._board.levered, horizon.start)
        limits = {limit.label: self._watched(limit) for limit in limits_of(model)}
        self._on_effort = list(dict.fromkeys(limit.label for limit in limits_of(model) if _is_on_effort(limit, model)))
        # A limit on beds and the peak of beds are measured once.
        distinct = dict.fromkeys([*outcomes.values(), *(measure for measure, _ in limits.values())])
        keys = {measure: str(number) for number, measure in enumerate(distinct)}
        self._measures = {key: measure for measure, key in keys.items()}
        self._outcome_keys = {name: keys[measure] for name, measure in outcomes.items()}
        self._limit_keys = {label: (keys[measure], bound) for label, (measure, bound) in limits.items()}

    def scenarios(self) -> dict[str, Played]:
        """Return each scenario, the baseline first."""
        return {name: self._play(name, changes, self.draws) for name, changes in self.timeline.scenarios.items()}

    def plan(self) -> Played:
        """Leave out each outcome that the plan would get for nothing.

        Those are a cost with no price for a control that the plan moves, and any that counts a parameter which
        scenarios set as a marker, such as a 1 for days of closure.
        """
        model, played = self.model, self._play("the plan", (), self._with_plan(self.draws))
        left_out = marked_outcomes(model)
        if (economics := model.decision.economics) is not None:
            moved = {name for name, curve in self._plan.items() if np.ptp(curve.values) > 0}
            if not moved <= names_behind(self.model, economics.cost):
                left_out.add(economics.cost)
        outcomes = {name: values for name, values in played.outcomes.items() if name not in left_out}
        return replace(played, outcomes=outcomes, courses={name: played.courses[name] for name in outcomes})

    def unpriced(self, cost: str) -> list[str]:
        """Return the scenarios that change nothing in the formula of this outcome."""
        priced, unpriced = names_behind(self.model, cost), []
        for name, scenario in self.model.decision.scenarios.named.items():
            changed = {each for key in changed_names(scenario.changes) for each in elements_of(self.model, key)}
            if changed and changed.isdisjoint(priced):
                unpriced.append(name)
        return unpriced

    def idle_changes(self) -> list[str]:
        """Warn of each change that can make no difference, or comes too late to."""
        model, warnings = self.model, []
        of_outcomes = [in_rates(measure.expr, self._board.levered) for measure in self._measures.values()]
        acting = names_in(*self._board.levered.rates.values(), *of_outcomes)
        for name, scenario in model.decision.scenarios.named.items():
            was_set = {each for change in scenario.changes for key in change.values for each in elements_of(model, key)}
            warnings += [
                f"The scenario {name!r} works out {changed} before it changes {used}, and so from the old {used}. If "
                f"the new one is meant, change {used} first, in an entry of 'changes' of its own."
                for changed, used in self._board.used_too_early(scenario.changes)
            ]
            amounts = [amount for change in scenario.changes for amount in change.amounts]
            in_amounts = names_in(*(self._board.levered.expand(model.strata.resolved(each).expr) for each in amounts))
            for changed in changed_names(scenario.changes):
                elements = elements_of(model, changed)
                if (acting | in_amounts).isdisjoint(lever.factor for lever in self._board.levers[changed]):
                    warnings.append(
                        f"The scenario {name!r} changes {changed}, which moves no rate and no outcome. Every scenario "
                        "starts from the same state."
                    )
                elif all(self._is_zero(element) and element not in was_set for element in elements):
                    warnings.append(
                        f"The scenario {name!r} multiplies {changed}, which is zero and stays so. Use 'set' instead."
                    )
        return warnings

    def ceilings(self) -> dict[str, list[float]]:
        """Return, for each peak that has any, the limits on it that are the same in every draw and scenario."""
        levered, ceilings = self._board.levered, defaultdict(list)
        constants = self.model.inputs.keys() - {*self.draws.values, *self.draws.curves, *self.model.controls}
        for limit in limits_of(self.model):
            smaller, larger = (levered.expand(side.expr) for side in (limit.smaller, limit.larger))
            for outcome, key in self._outcome_keys.items():
                if self._measures[key] == Measure(smaller, is_peak=True) and names_in(larger) <= constants:
                    ceilings[outcome].append(float(evaluate(larger, self.model.inputs)))
        return ceilings

    def _is_zero(self, name: str) -> bool:
        return self.model.inputs.get(name) == 0 and name not in self.draws.values and name not in self.draws.curves

    def _with_plan(self, draws: Draws) -> Draws:
        return replace(draws, curves={**draws.curves, **self._plan})

    def _watched(self, limit: Constraint) -> tuple[Measure, float]:
        """Return the peak that shows whether a limit is passed, and the highest that it may be."""
        smaller, larger = (self._board.levered.expand(side.expr) for side in (limit.smaller, limit.larger))
        if larger.is_number:
            return Measure(smaller, is_peak=True), float(evaluate(larger, {}))
        return Measure(sp.Add(smaller, -larger), is_peak=True), 0.0

    def _play(self, name: str, changes: Sequence[TimedChange], draws: Draws) -> Played:
        board, horizon = self._board, self._horizon
        # Random numbers are shared interval by interval, so with chance every grid has the plan's knots.
        example = (draws if self._chance is None else self._with_plan(draws)).take(np.arange(1))
        measurer = measurer_for(
            board.levered, self._measures, horizon.start, horizon.end, board.unchanged(example), self._chance
        )
        last = len(measurer.times) - 1
        shown = np.append(np.arange(0, last, -(-last // _MOST_TIMES_IN_A_COURSE)), last)
        values, courses, durations = [], [], []
        for rows in batches(len(draws), measurer.batch_size):
            seed = batch_seed(self._chance, rows)
            try:
                switched, holds = board.switched(changes, draws.take(rows), measurer, seed)
                measured = measurer.measure(switched, seed)
            except SolverError as error:
                problems = (replace(each, cause=f"under {name!r}, {each.cause}") for each in error.problems)
                raise SolverError(*problems) from None
            values.append(measured.values)
            courses.append({key: course[:, shown] for key, course in measured.courses.items()})
            durations.append(holds @ np.diff(board.edges))
        value_of, course_of = joined(values), joined(courses)
        broken = {
            label: value_of[key] > bound + _AT_THE_LIMIT * np.abs(course_of[key]).max(axis=1) + 1e-12
            for label, (key, bound) in self._limit_keys.items()
        }
        warnings = said_once(measurer.warnings(), self.model.strata.dimensions)
        warnings += [f"The controls pass the limit {label}." for label in self._on_effort if broken.pop(label).any()]
        return Played(
            outcomes={outcome: value_of[key] for outcome, key in self._outcome_keys.items()},
            limits_broken=broken,
            time_in_force=list(np.concatenate(durations, axis=1)),
            times=measurer.times[shown],
            courses={outcome: _summarised(course_of[key]) for outcome, key in self._outcome_keys.items()},
            warnings=tuple(warnings),
        )


def _summarised(courses: NDArray) -> dict[str, NDArray]:
    return {"mean": courses.mean(axis=0), **band(courses)}


def limits_of(model: Model) -> list[Constraint]:
    """Return those of [scenarios] and those of the objective, in the model's own names."""
    limits = [copy for limit in model.decision.scenarios.limits for copy in model.strata.in_each_level(limit)]
    return limits + list(model.objective.constraints if model.objective else ())


def _is_on_effort(limit: Constraint, model: Model) -> bool:
    names = names_in(model.expand(limit.smaller.expr - limit.larger.expr))
    return names.isdisjoint({*model.states, *model.transitions}) and not names.isdisjoint(model.controls)

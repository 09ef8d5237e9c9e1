"""Following a rule on a set of draws, with every report drawn as the study's noise has it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from simulators.control.adaptive.periods import PathReader, Periods, nearest, review_times
from simulators.control.adaptive.rule import Rule
from simulators.control.adaptive.surveillance import Futures
from simulators.control.coupled_evaluation import CoupledEvaluator
from simulators.control.evaluation import evaluate_policy
from simulators.control.mesh import reporting_times
from simulators.control.named_outcomes import named_outcomes, with_outcomes_of_plans
from simulators.control.outcomes import Outcomes
from simulators.control.problem import ControlProblem, events_of
from simulators.outcomes.measures import outcome_measures, starting_at
from simulators.outcomes.on_chain import ChainMeasurer
from simulators.outcomes.over_draws import Chance
from simulators.schedules import Schedule


@dataclass(frozen=True)
class Trial:
    """Each array is [review, draw, ...]: the figures as reported and as expected, the states, and the controls set."""

    reported: NDArray
    expected: NDArray
    states: NDArray
    controls: NDArray

    def schedule(self, problem: ControlProblem) -> Schedule:
        """Return the controls as a schedule with a row for each draw."""
        knots = np.repeat(np.append(review_times(problem), problem.end), 2)[1:-1]
        values = np.repeat(self.controls, 2, axis=0)
        return Schedule(knots, {name: values[..., column].T for column, name in enumerate(problem.free)})


class Dynamics(Protocol):
    """The ODE or the Markov chain. All methods follow the same path for the same controls."""

    initial: NDArray

    def advance(self, period: int, states: NDArray, controls: NDArray) -> NDArray:
        """Return a period's path, as :meth:`Periods.solve` does. Only its states and its events are needed."""

    def evaluate(self, schedule: Schedule) -> Outcomes: ...

    def named_outcomes(self, schedule: Schedule) -> dict[str, NDArray]:
        """Return the model's [outcomes] in each draw."""


class Trials:
    """One set of draws, on the ODE unless there is ``chance``."""

    def __init__(self, problem: ControlProblem, futures: Futures, chance: Chance | None) -> None:
        self.problem, self.periods = problem, Periods(problem, futures)
        self.dynamics: Dynamics = _OnOde(self.periods) if chance is None else _OnChain(self.periods, chance)

    def follow(self, rule: Rule, rng: np.random.Generator) -> Trial:
        """The rule is given the reports so far, and nothing else."""
        periods, reader = self.periods, PathReader(self.periods)
        report = periods.surveillance.reporter(rng)
        reported, expected = np.zeros((2, periods.reviews, len(periods.draws), len(periods.surveillance.figures)))
        states, controls = [self.dynamics.initial], [rule.controls(reported, 0)]
        for review in range(1, periods.reviews):
            path = self.dynamics.advance(review - 1, states[-1], controls[-1])
            reader.read(review - 1, path, controls[-1])
            reported[review], expected[review] = report(review, reader.values)
            states.append(path[:, -1, : states[0].shape[1]])
            controls.append(rule.controls(reported, review))
        return Trial(reported, expected, np.array(states), np.array(controls))

    def outcomes(self, trial: Trial) -> Outcomes:
        return self.dynamics.evaluate(trial.schedule(self.problem))


class _OnOde:
    def __init__(self, periods: Periods) -> None:
        self._periods, self.initial = periods, periods.initial
        self._times = reporting_times(periods.problem)

    def advance(self, period: int, states: NDArray, controls: NDArray) -> NDArray:
        return self._periods.solve(period, states, controls)

    def evaluate(self, schedule: Schedule) -> Outcomes:
        return evaluate_policy(self._periods.problem, schedule, self._times, self._periods.draws)

    def named_outcomes(self, schedule: Schedule) -> dict[str, NDArray]:
        return named_outcomes(self._periods.problem, schedule, self._periods.draws)


class _OnChain:
    """A time that is not on the chain's grid stands for the nearest that is."""

    def __init__(self, periods: Periods, chance: Chance) -> None:
        self._periods, self._chance = periods, chance
        self._evaluator = CoupledEvaluator(periods.problem, periods.draws, chance.step, chance.seed)
        self.initial = self._evaluator.initial

    def advance(self, period: int, states: NDArray, controls: NDArray) -> NDArray:
        periods, model = self._periods, self._periods.problem.model
        points = nearest(self._evaluator.grid, periods.times[periods.span(period)])
        kept, places = np.unique(points, return_inverse=True)
        levels = dict(zip(periods.problem.free, controls.T, strict=True))
        moved = self._evaluator.advance(states, levels, kept)[:, places]
        path = np.zeros((*moved.shape[:2], len(periods.columns)))
        for column, name in enumerate([*model.states, *map(events_of, model.transitions)]):
            if name in periods.columns:
                path[..., periods.columns[name]] = moved[..., column]
        return path

    def evaluate(self, schedule: Schedule) -> Outcomes:
        return self._evaluator.evaluate(schedule)

    def named_outcomes(self, schedule: Schedule) -> dict[str, NDArray]:
        problem = self._periods.problem
        model, draws = starting_at(with_outcomes_of_plans(problem.model), self._periods.draws, problem.start)
        if not model.decision.outcomes:
            return {}
        draws = replace(draws, curves={**draws.curves, **problem.played(schedule).curves()})
        measures, span = outcome_measures(model, problem.start), (problem.start, problem.counted_end)
        measurer = ChainMeasurer(model, measures, *span, draws, self._chance.step, times=self._evaluator.grid)
        return measurer.measure(draws, self._chance.seed).values

"""Evaluating a policy on the Markov chain, where chance matters in small populations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.evaluation import Evaluation
from simulators.control.outcomes import Outcomes, Sides
from simulators.control.problem import EFFORT, OBJECTIVE, ControlProblem, events_of
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.language.parts import Quantity
from simulators.schedules import Schedule
from simulators.simulation import method_for, simulate

INTERVALS = 400


@dataclass(frozen=True)
class ChainPaths:
    """Each state and each transition's ``events`` so far, as [run, time]. The ``inputs`` hold the controls too."""

    times: NDArray
    states: Mapping[str, NDArray]
    events: Mapping[str, NDArray]
    peaks: Mapping[str, NDArray]
    inputs: Draws


def affordable_method(expected: Outcomes, runs: int) -> str:
    """Return the method for as many events as the ODE expects."""
    return method_for(runs * sum(events.mean() for events in expected.events.values()))


def evaluate_on_markov_chain(
    problem: ControlProblem, schedule: Schedule, draws: Draws, runs: int, seed: int, method: str = "ssa"
) -> Outcomes:
    """Run one path a draw, and look at it after each of 400 steps."""
    model, step = problem.model, (problem.counted_end - problem.start) / INTERVALS
    simulation = simulate(
        _with_event_counts(model),
        problem.counted_end,
        step,
        method=method,
        runs=runs,
        seed=seed,
        schedule=problem.played(schedule) if schedule.controls else None,
        draws=draws,
        start=problem.start,
    )
    assert simulation.outbreaks is not None and simulation.by_stage is not None
    columns = dict(zip(simulation.model.states, np.moveaxis(simulation.by_stage, -1, 0), strict=True))
    paths = ChainPaths(
        times=simulation.times,
        states={name: columns[name] for name in model.states},
        events={name: columns[events_of(name)] for name in model.transitions},
        peaks={name: simulation.outbreaks.peak.get(name, columns[name].max(axis=1)) for name in model.states},
        inputs=simulation.draws,
    )
    return chain_outcomes(problem, schedule, paths, problem.integrand)


def chain_outcomes(problem: ControlProblem, schedule: Schedule, paths: ChainPaths, integrand: sp.Expr) -> Outcomes:
    """Events are counted, and integrals are by the trapezium rule. Limits are checked at the paths' times, and one on
    a single state also at that state's peak. A budget that no chance moves is left out.

    In the objective's ``integrand``, a transition's name stands for its events in a step over the step's length.
    """
    model, times, lengths = problem.model, paths.times, np.diff(paths.times)

    def inputs_at(moments: NDArray) -> dict[str, Any]:
        return {**model.inputs, **paths.inputs.at(moments), TIME.name: moments}

    # Inputs are taken just inside each step, so that a control's jump on a step's edge is not smeared over the next.
    step_starts, step_ends = times[:-1] + 1e-9 * lengths, times[1:] - 1e-9 * lengths
    counted = names_in(integrand) & model.transitions.keys() - {*model.adjustable_names}
    flows = {name: np.diff(paths.events[name]) / lengths for name in counted}
    at_starts = inputs_at(step_starts) | flows | {name: path[:, :-1] for name, path in paths.states.items()}
    at_ends = inputs_at(step_ends) | flows | {name: path[:, 1:] for name, path in paths.states.items()}

    def trapezium_rule(expr: sp.Expr) -> NDArray:
        integral = np.zeros(next(iter(paths.states.values())).shape)
        integral[:, 1:] = (evaluate(expr, at_starts) + evaluate(expr, at_ends)) * lengths / 2
        return np.cumsum(integral, axis=1, out=integral)

    integrands = {EFFORT: problem.itemised_integrals[EFFORT], **problem.integrals, OBJECTIVE: integrand}
    integrals = {name: trapezium_rule(expr) for name, expr in integrands.items()}
    integrals |= {events_of(name): events for name, events in paths.events.items()}
    evaluation = _ChainEvaluation(
        problem,
        times,
        schedule.controls,
        variables=inputs_at(np.append(step_starts[0], step_ends)) | dict(paths.states),
        integrals=integrals,
        peaks=paths.peaks,
        changing=frozenset({*model.states, *paths.inputs.curves, TIME.name}),
        random=frozenset({*model.states, *paths.inputs.columns}),
    )
    return evaluation.outcomes()


@dataclass(frozen=True)
class _ChainEvaluation(Evaluation):
    """``changing`` names the variables that change with time, and ``random`` those that differ from run to run."""

    peaks: Mapping[str, NDArray]
    changing: frozenset[str]
    random: frozenset[str]

    def outcomes(self) -> Outcomes:
        return replace(super().outcomes(), exact_peaks=self.peaks)

    def sides(self) -> dict[str, Sides]:
        sides = super().sides()
        for limit in self.problem.limits:
            changing = names_in(limit.smaller, limit.larger) & self.changing
            if len(changing) == 1 and changing <= self.peaks.keys():
                (state,) = changing
                path = self.variables[state].astype(float)
                path[np.arange(len(path)), path.argmax(axis=1)] = self.peaks[state]
                smaller, larger = self.along(limit.smaller, {state: path}), self.along(limit.larger, {state: path})
                sides[limit.text] = Sides.of(smaller, larger)
        for budget in self.problem.budgets:
            if self.random.isdisjoint(names_in(budget.smaller, budget.larger)):
                del sides[budget.text]
        return sides


def _with_event_counts(model: Model) -> Model:
    """Give each transition a state that counts its events."""
    states, transitions = dict(model.states), {}
    for name, transition in model.transitions.items():
        states[events_of(name)] = Quantity(0.0)
        transitions[name] = replace(transition, produces={**transition.produces, events_of(name): 1})
    return replace(model, states=states, transitions=transitions, infected=())

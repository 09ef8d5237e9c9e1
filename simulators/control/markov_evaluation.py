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
from simulators.control.problem import EFFORT, ControlProblem, events_of
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.language.parts import Quantity
from simulators.schedules import Schedule
from simulators.simulation import Simulation, simulate

_INTERVALS = 400
_MOST_EXACT_EVENTS = 1e9


def affordable_method(expected: Outcomes, runs: int) -> str:
    """Return "ssa", or "tau" where the ODE expects more events than exact paths can fire in seconds."""
    events_in_a_run = sum(events.mean() for events in expected.events.values())
    return "ssa" if runs * events_in_a_run < _MOST_EXACT_EVENTS else "tau"


def evaluate_on_markov_chain(
    problem: ControlProblem, schedule: Schedule, draws: Draws, runs: int, seed: int, method: str = "ssa"
) -> Outcomes:
    """Run one path a draw. Events are counted; integrals are by the trapezium rule over 400 steps.

    Limits are checked at those steps, and one on a single state also at that state's exact peak. A budget that no
    chance moves is left out.
    """
    model, step = problem.model, (problem.end - problem.start) / _INTERVALS
    simulation = simulate(
        _with_event_counts(model),
        problem.end,
        step,
        method=method,
        runs=runs,
        seed=seed,
        schedule=schedule if schedule.controls else None,
        draws=draws,
        start=problem.start,
    )
    assert simulation.outbreaks is not None
    times = simulation.times
    paths = dict(zip(simulation.model.states, np.moveaxis(simulation.states, -1, 0), strict=True))
    states = {name: paths[name] for name in model.states}

    # Inputs are taken just inside each step, so that a control's jump on a step's edge is not smeared over the next.
    step_starts, step_ends = times[:-1] + 1e-9 * step, times[1:] - 1e-9 * step
    at_starts = _inputs_at(simulation, step_starts) | {name: path[:, :-1] for name, path in states.items()}
    at_ends = _inputs_at(simulation, step_ends) | {name: path[:, 1:] for name, path in states.items()}

    def trapezium_rule(integrand: sp.Expr) -> NDArray:
        integral = np.zeros((runs, len(times)))
        integral[:, 1:] = (evaluate(integrand, at_starts) + evaluate(integrand, at_ends)) * np.diff(times) / 2
        return np.cumsum(integral, axis=1, out=integral)

    integrals = {name: trapezium_rule(problem.itemised_integrals[name]) for name in (EFFORT, *problem.integrals)}
    integrals |= {events_of(name): paths[events_of(name)] for name in model.transitions}
    evaluation = _ChainEvaluation(
        problem,
        times,
        schedule.controls,
        variables=_inputs_at(simulation, np.append(step_starts[0], step_ends)) | states,
        integrals=integrals,
        peaks={name: simulation.outbreaks.peak[name] for name in model.states},
        changing=frozenset({*model.states, *simulation.draws.curves, TIME.name}),
        random=frozenset({*model.states, *draws.columns}),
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
                peak_first = {state: np.column_stack([self.peaks[state], self.variables[state][:, 1:]])}
                smaller, larger = self.along(limit.smaller, peak_first), self.along(limit.larger, peak_first)
                sides[limit.text] = Sides.of(smaller, larger)
        for budget in self.problem.budgets:
            if self.random.isdisjoint(names_in(budget.smaller, budget.larger)):
                del sides[budget.text]
        return sides


def _inputs_at(simulation: Simulation, times: NDArray) -> dict[str, Any]:
    return {**simulation.model.inputs, **simulation.draws.at(times), TIME.name: times}


def _with_event_counts(model: Model) -> Model:
    """Give each transition a state that counts its events."""
    states, transitions = dict(model.states), {}
    for name, transition in model.transitions.items():
        states[events_of(name)] = Quantity(0.0)
        transitions[name] = replace(transition, produces={**transition.produces, events_of(name): 1})
    return replace(model, states=states, transitions=transitions, infected=())

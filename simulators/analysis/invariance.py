"""Whether the states stay at zero or above, and each population bounded, as shown from the transitions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.analysis.formulas import formula_text
from simulators.analysis.symbolic.bounds import Bound, bound_on_total, expands_to_zero
from simulators.analysis.symbolic.deadline import Deadline
from simulators.analysis.symbolic.signs import Domain, keeps_states_nonnegative
from simulators.analysis.system import System
from simulators.analysis.value_ranges import ValueRanges
from simulators.errors import listed
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.language.products import products_written_out
from simulators.reproduction import NextGeneration
from simulators.reproduction.populations import sources_of

_SAMPLES = 4000
_SAMPLES_OF_MANY_STATES = 400
_MANY_STATES = 30


@dataclass(frozen=True)
class Condition:
    """What a rate needs of the controls. ``broken_at`` are values within their bounds that fail it, if there are any.

    ``excluded_by`` is the objective's constraint that keeps plans away from all such values.
    """

    transition: str
    needs: str
    broken_at: Mapping[str, float] | None
    excluded_by: str | None


@dataclass(frozen=True)
class Positivity:
    """It holds if no rate is below zero, and each rate vanishes when a state that it drains is empty.

    ``holds`` is for controls at their baselines, and ``holds_for_all_controls`` for any within their bounds. Each is
    None where it could be neither shown nor refuted.
    """

    holds: bool | None
    holds_for_all_controls: bool | None
    conditions: list[Condition] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)


def check_positivity(model: Model, deadline: Deadline) -> Positivity:
    """Look for a fault at random points. Where there is none, try to prove that there is none anywhere."""
    samples = _samples(model)
    at_baselines = samples | {name: model.inputs[name] for name in model.controls}
    baseline_verdicts, moving_verdicts = list[bool | None](), list[bool | None]()
    conditions, reasons = dict[tuple, list[Condition]](), dict[tuple, str]()
    ranges = [ValueRanges(model, controls_move) for controls_move in (False, True)]
    for name, rate in model.rates.items():
        drained, shown = _drained(model, name), model.strata.element_of(name)
        if model.transitions[name].is_net:
            baseline_verdicts.append(None)
            moving_verdicts.append(None)
            reasons[name,] = f"{shown!r} is a net flow, whose sign was not checked."
            continue
        is_plain = [each.keeps_states_nonnegative(rate, drained) for each in ranges]
        baseline_fault = "" if is_plain[0] else _fault(model, name, at_baselines)
        moving_fault = "" if is_plain[1] else _fault(model, name, samples)
        baseline_verdicts.append(
            is_plain[0] or (False if baseline_fault else _proof(model, name, deadline, controls_move=False))
        )
        moving_verdicts.append(
            is_plain[1] or (False if moving_fault else _proof(model, name, deadline, controls_move=True))
        )
        reason = ""
        if baseline_fault:
            reason = f"{shown!r} {baseline_fault}."
        elif moving_fault:
            reason = f"{shown!r} {moving_fault}, for some values of the controls."
        elif baseline_verdicts[-1] is None:
            reason = f"No fault was found in {shown!r}, but its rate could not be shown to stay at zero or above."
        # Of a transition with levels, the first element with each finding stands for the others.
        array = model.strata.levels_of(name)[0]
        if reason and name not in model.strata.progress:
            reasons.setdefault((array, baseline_verdicts[-1], moving_verdicts[-1]), reason)
        if name not in model.strata.progress and (array, is_plain[1]) not in conditions:
            conditions[array, is_plain[1]] = _conditions(model, shown, rate, samples)
    listed_conditions = [condition for each in conditions.values() for condition in each]
    return Positivity(_all_hold(baseline_verdicts), _all_hold(moving_verdicts), listed_conditions, [*reasons.values()])


def _proof(model: Model, name: str, deadline: Deadline, controls_move: bool) -> bool | None:
    """Return True if the transition is shown to keep the states at zero or above, and None if it is not shown."""
    if len(model.states) > _MANY_STATES:
        return None
    rate = products_written_out(model.rates[name])
    domain = Domain.of(model, rate, controls_move)
    if deadline.attempt("positivity", keeps_states_nonnegative, rate, _drained(model, name), domain):
        return True
    return None


def _all_hold(verdicts: list[bool | None]) -> bool | None:
    if False in verdicts:
        return False
    if None in verdicts:
        return None
    return True


def _drained(model: Model, transition: str) -> list[str]:
    return sources_of(model.transitions[transition])


def _samples(model: Model) -> dict[str, NDArray | float]:
    """Random states and times, with the controls first at the corners of their bounds and then anywhere inside."""
    rng, size = np.random.default_rng(0), sum(model.initial_state().values()) or 1.0
    count = _SAMPLES if len(model.states) <= _MANY_STATES else _SAMPLES_OF_MANY_STATES
    shares = rng.random((count, len(model.controls)))
    shares[: count // 2] = np.round(shares[: count // 2])
    controls = {
        name: c.lower + share * (c.upper - c.lower)
        for (name, c), share in zip(model.controls.items(), shares.T, strict=True)
    }
    # No state holds more than everybody, so a room such as N − I stays at zero or above.
    states = size * rng.dirichlet(np.full(len(model.states) + 1, 0.5), count)[:, :-1]
    return {
        **model.inputs,
        **controls,
        **dict(zip(model.states, states.T, strict=True)),
        TIME.name: 10 ** rng.uniform(-2, 4, count),
    }


def _fault(model: Model, name: str, values: Mapping[str, NDArray | float]) -> str:
    rate = model.rates[name]
    if np.any(evaluate(rate, values) < 0):
        return "can have a rate below zero"
    overdrawn = [state for state in _drained(model, name) if np.any(evaluate(rate, {**values, state: 0.0}) > 0)]
    return f"goes on draining {listed(model.strata.shown(overdrawn))} at zero" if overdrawn else ""


def _conditions(model: Model, name: str, rate: sp.Expr, samples: Mapping[str, NDArray | float]) -> list[Condition]:
    conditions = []
    for factor in sp.Mul.make_args(sp.factor_terms(rate)):
        controls = [control for control in model.controls if control in names_in(factor)]
        if not controls or not (factor.is_Add or factor.is_Symbol):
            continue
        values = evaluate(factor, samples)
        if np.mean(values < 0) > 0.5 and np.all(evaluate(rate, samples) * values <= 0):
            factor, values = -factor, -values  # the sign was taken out in front
        broken_at = excluded_by = None
        wrong = (values < 0) & (evaluate(rate, samples) < 0)
        if wrong.any():
            worst = values[wrong].argmin()
            broken_at = {control: float(np.asarray(samples[control])[wrong][worst]) for control in controls}
            excluded_by = _excluding_constraint(model, samples, wrong)
        conditions.append(Condition(name, f"{formula_text(factor)} >= 0", broken_at, excluded_by))
    return conditions


def _excluding_constraint(model: Model, samples: Mapping[str, NDArray | float], marked: NDArray) -> str | None:
    """Return a constraint of the objective that every marked sample breaks."""
    if model.objective is None:
        return None
    for limit in reversed(model.objective.constraints):
        excess = evaluate(model.expand_flows(limit.smaller) - model.expand_flows(limit.larger), samples)
        if np.all(np.broadcast_to(excess, marked.shape)[marked] > 0):
            return limit.text
    return None


def find_bounds(system: System, deadline: Deadline) -> list[Bound]:
    """Bound each population's total."""
    model, bounds = system.model, []
    for group in NextGeneration(model).groups:
        total_slope = sp.Add(*(system.all_slopes[state] for state in group))
        if total_slope == 0:
            total = sum(system.initial_state[state] for state in group)
            bounds.append(Bound(group, "0", total, "The total is constant."))
            continue
        is_closed = not system.is_large and deadline.attempt("the bound", expands_to_zero, total_slope)
        # Sinks count in a closed population. In an open one they would only pile up.
        states = [state for state in group if is_closed or state in system.states]
        if states:
            bound = None if system.is_large else deadline.attempt("the bound", bound_on_total, model, states)
            bounds.append(bound or Bound(states, "", None, "No bound was shown."))
    return [replace(bound, states=list(model.strata.shown(bound.states))) for bound in bounds]

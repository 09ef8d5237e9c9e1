"""Whether the states stay at zero or above, and each population bounded, as shown from the transitions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.analysis.deadline import Deadline
from simulators.analysis.formulas import coefficients, exact, formula_text, slopes
from simulators.analysis.system import System
from simulators.errors import listed
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.reproduction import NextGeneration

_SAMPLES = 4000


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


@dataclass(frozen=True)
class Bound:
    """The total of ``states`` never passes ``value``, for any controls that keep the rates at zero or above."""

    states: list[str]
    slope: str
    value: float | None
    reason: str
    limit: float | None = None  # what the total cannot stay above in the long run


def check_positivity(model: Model, deadline: Deadline) -> Positivity:
    samples = _samples(model)
    baseline = samples | {name: model.inputs[name] for name in model.controls}
    verdicts: list[list[bool | None]] = [[], []]
    conditions, reasons = [], []
    for name, rate in model.rates.items():
        for verdict, values, moving in zip(verdicts, (baseline, samples), (False, True), strict=True):
            fault = _fault(model, name, values)
            shown = not fault and deadline.attempt("positivity", partial(_shown, model, name, moving))
            verdict.append(False if fault else True if shown else None)
            if fault and not (moving and verdicts[0][-1] is False):
                reasons.append(f"{name!r} {fault}" + (", for some values of the controls." if moving else "."))
            elif not (fault or shown or moving):
                reasons.append(
                    f"No fault was found in {name!r}, but its rate could not be shown to stay at zero or above."
                )
        conditions += _conditions(model, name, rate, samples)
    holds, for_all = (False if False in own else None if None in own else True for own in verdicts)
    return Positivity(holds, for_all, conditions, reasons)


def _samples(model: Model) -> dict[str, NDArray | float]:
    """Random states and times, with the controls first at the corners of their bounds and then anywhere inside."""
    rng, size = np.random.default_rng(0), sum(model.initial_state().values()) or 1.0
    shares = rng.random((_SAMPLES, len(model.controls)))
    shares[: _SAMPLES // 2] = np.round(shares[: _SAMPLES // 2])
    controls = {
        name: c.lower + share * (c.upper - c.lower)
        for (name, c), share in zip(model.controls.items(), shares.T, strict=True)
    }
    # No state holds more than everybody, so a room such as N − I stays at zero or above.
    states = size * rng.dirichlet(np.full(len(model.states) + 1, 0.5), _SAMPLES)[:, :-1]
    return {
        **model.inputs,
        **controls,
        **dict(zip(model.states, states.T, strict=True)),
        TIME.name: 10 ** rng.uniform(-2, 4, _SAMPLES),
    }


def _fault(model: Model, name: str, values: Mapping[str, NDArray | float]) -> str:
    rate = model.rates[name]
    if np.any(evaluate(rate, values) < 0):
        return "can have a rate below zero"
    drained = [
        s
        for s in model.states
        if model.transitions[name].change(s) < 0 and np.any(evaluate(rate, {**values, s: 0.0}) > 0)
    ]
    return f"goes on draining {listed(drained)} at zero" if drained else ""


def _signed(model: Model, expr: sp.Expr, moving: bool = True) -> sp.Expr:
    """Write an expression in positive symbols alone: w stands for a control at the share w/(1 + w) of its range."""
    known = {name: sp.Float(value) for name, value in model.constants.items()}
    known |= {name: sp.Dummy(positive=True) for name in (*model.states, TIME.name)}
    for name, control in model.controls.items() if moving else ():
        w = sp.Dummy(positive=True)
        known[name] = (control.lower + control.upper * w) / (1 + w)
    written = exact(expr).xreplace({sp.Symbol(name): exact(value) for name, value in known.items()})
    for wave in written.atoms(sp.sin, sp.cos):
        w = sp.Dummy(positive=True)
        written = written.xreplace({wave: (w - 1) / (w + 1)})
    return written if written.is_nonnegative else sp.factor(written)


def _shown(model: Model, name: str, moving: bool) -> bool:
    rate, drained = model.rates[name], [s for s in model.states if model.transitions[name].change(s) < 0]
    emptied = [_signed(model, rate.xreplace({sp.Symbol(state): sp.S.Zero}), moving) for state in drained]
    return bool(_signed(model, rate, moving).is_nonnegative) and all(rest.is_zero for rest in emptied)


def _conditions(model: Model, name: str, rate: sp.Expr, samples: Mapping[str, NDArray | float]) -> list[Condition]:
    found = []
    for factor in sp.Mul.make_args(sp.factor_terms(rate)):
        controls = [control for control in model.controls if control in names_in(factor)]
        if not controls or not (factor.is_Add or factor.is_Symbol):
            continue
        values = evaluate(factor, samples)
        if np.mean(values < 0) > 0.5 and np.all(evaluate(rate, samples) * values <= 0):
            factor, values = -factor, -values  # the sign was taken out in front
        broken_at = excluded_by = None
        if (wrong := (values < 0) & (evaluate(rate, samples) < 0)).any():
            broken_at = {
                control: float(np.asarray(samples[control])[wrong][values[wrong].argmin()]) for control in controls
            }
            for limit in model.objective.constraints if model.objective else ():
                gap = model.expand_flows(limit.smaller) - model.expand_flows(limit.larger)
                excluded_by = (
                    limit.text
                    if np.all(np.broadcast_to(evaluate(gap, samples), wrong.shape)[wrong] > 0)
                    else excluded_by
                )
        found.append(Condition(name, f"{formula_text(factor)} >= 0", broken_at, excluded_by))
    return found


def find_bounds(system: System, deadline: Deadline) -> list[Bound]:
    """Bound each population's total N by N' ≤ Λ − μ·N, with the most inflow Λ and the least exit rate μ."""
    model, bounds = system.model, []
    for group in NextGeneration(model).groups:
        whole = sp.Add(*(system.all_slopes[state] for state in group))
        # Sinks count in a closed population. In an open one they would only pile up.
        closed = whole == 0 or deadline.attempt("the bound", partial(sp.expand, whole)) == 0
        if states := [state for state in group if closed or state in system.states]:
            found = deadline.attempt("the bound", partial(_bound, model, states))
            bounds.append(found or Bound(states, "", None, "No bound was shown."))
    return bounds


def _bound(model: Model, states: list[str]) -> Bound:
    every = slopes(model, model.rates)
    slope, start = (
        sp.expand(exact(sp.Add(*(every[state] for state in states)))),
        sum(model.initial_state()[s] for s in states),
    )
    symbols, text = (
        [sp.Symbol(state) for state in model.states],
        formula_text(sp.collect(slope, list(map(sp.Symbol, states)))),
    )
    if slope == 0:
        return Bound(states, text, start, "The total is constant.")
    parts = coefficients(slope, symbols)
    inflow, exits = parts.pop(sp.S.One, sp.S.Zero), [-parts.pop(sp.Symbol(state), sp.S.Zero) for state in states]
    rest = _signed(model, -sp.Add(*(size * shape for shape, size in parts.items())))
    (most, gain), (least, loss) = _extreme(model, [inflow], max), _extreme(model, exits, min)
    if not rest.is_nonnegative or np.isnan(most + least):
        return Bound(
            states,
            text,
            None,
            "No bound was shown: the inflow depends on the states, on time, or on a control in a curved way.",
        )
    if most <= 0 <= least:
        return Bound(states, text, start, "The total never grows.")
    if least <= 0:
        return Bound(states, text, None, "No bound was shown: some state has no way out that outweighs the inflow.")
    reason = (
        f"At most {formula_text(gain)} come in, and each leaves at a rate of at least {formula_text(loss)}, so the "
        f"total stays below the larger of its start and {formula_text(gain / loss)}."
    )
    return Bound(states, text, max(start, most / least), reason, most / least)


def _extreme(model: Model, exprs: list[sp.Expr], pick: Callable) -> tuple[float, sp.Expr]:
    """An expression that is linear in each control has its extremes at the corners of their bounds."""
    cases = []
    for expr in exprs:
        controls = [sp.Symbol(name) for name in model.controls if name in names_in(expr)]
        if expr.has(TIME) or any(sp.diff(expr, control, 2) != 0 for control in controls):
            return np.nan, expr
        ends = [
            [exact(sp.Float(end)) for end in (model.controls[u.name].lower, model.controls[u.name].upper)]
            for u in controls
        ]
        cases += [expr.xreplace(dict(zip(controls, corner, strict=True))) for corner in itertools.product(*ends)]
    return pick(((float(evaluate(case, model.inputs)), case) for case in cases), key=lambda pair: pair[0])

"""The factors and offsets that a scenario gives its levers, interval by interval and draw by draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.inputs import Curve, Draws
from simulators.language.decision_parts import Change, Condition
from simulators.language.expressions import Formula, evaluate, names_in
from simulators.language.model import Model
from simulators.language.strata.names import arrays_first
from simulators.outcomes.measures import Measurer, in_rates, inputs_at
from simulators.scenarios.levers import Lever, draws_for_levers
from simulators.scenarios.timeline import TimedChange

_BOUNDED_PRIOR = "One draw in 20 lies outside a prior's 'between', so for firm bounds write prior = \"Uniform\"."


@dataclass(frozen=True)
class Switchboard:
    """``levers`` are by the users' names. ``model`` has none of them, and ``levered`` has all."""

    model: Model
    levered: Model
    levers: Mapping[str, Sequence[Lever]]
    edges: NDArray

    @property
    def all_levers(self) -> list[Lever]:
        return list(dict.fromkeys(lever for levers in self.levers.values() for lever in levers))

    def unchanged(self, draws: Draws) -> Draws:
        """Return draws for the ``levered`` model, in which each lever's two curves of steps leave all as it is."""
        knots, curves = np.repeat(self.edges, 2)[1:-1], {}
        for lever in self.all_levers:
            curves[lever.factor] = Curve(knots, np.ones((len(draws), len(knots))))
            curves[lever.offset] = Curve(knots, np.zeros((len(draws), len(knots))))
        renamed = draws_for_levers(draws, self.all_levers)
        return replace(renamed, curves={**renamed.curves, **curves})

    def switched(
        self, changes: Sequence[TimedChange], draws: Draws, measurer: Measurer, seed: int
    ) -> tuple[Draws, NDArray]:
        """Return the draws under these changes, and whether each change holds, as [change, draw, interval]."""
        count = len(self.edges) - 1
        holds = np.zeros((len(changes), len(draws), count), dtype=bool)
        for number, timed in enumerate(changes):
            holds[number][:, timed.intervals] = timed.change.rule is None
        switched, amounts = self.unchanged(draws), self._amounts(changes, draws)
        self._set_levers(switched, changes, amounts, holds, slice(0, count))
        checks = sorted({check for timed in changes for check in timed.checks if check < count})
        walk = measurer.walk(switched, self.edges[checks], seed) if checks else ()
        for check, states in zip(checks, walk, strict=True):
            self._check_rules(changes, holds, check, switched, states)
            following = next((later for later in checks if later > check), count)
            # The next check sees the controls as the rules have left them, so its own interval is set too.
            self._set_levers(switched, changes, amounts, holds, slice(check, min(following + 1, count)))
        for number, timed in enumerate(changes):
            holds[number] &= np.isin(np.arange(count), timed.intervals)
        self._check_controls(changes, switched)
        return switched, holds

    def _check_rules(
        self, changes: Sequence[TimedChange], holds: NDArray, check: int, draws: Draws, states: Mapping[str, NDArray]
    ) -> None:
        for number, timed in enumerate(changes):
            rule = timed.change.rule
            if rule is None or check not in timed.checks:
                continue
            triggered = self._is_met(rule.trigger, draws, states, self.edges[check])
            kept = True if rule.release is None else ~self._is_met(rule.release, draws, states, self.edges[check])
            holds[number][:, check:] = np.where(holds[number][:, check], kept, triggered)[:, np.newaxis]

    def _is_met(self, condition: Condition, draws: Draws, states: Mapping[str, NDArray], time: float) -> NDArray:
        model, met = self.levered, np.ones(len(draws), dtype=bool)
        columns = {name: state[:, np.newaxis] for name, state in states.items()}

        def value(side: Formula) -> NDArray:
            expr = in_rates(model.expand(model.strata.resolved(side).expr), model)
            known = inputs_at(expr, model, draws, np.array([time])) | columns
            return np.broadcast_to(evaluate(expr, known), (len(draws), 1))[:, 0]

        for inequality, is_strict in zip(condition.inequalities, condition.strict, strict=True):
            smaller, larger = value(inequality.smaller), value(inequality.larger)
            met &= smaller < larger if is_strict else smaller <= larger
        return met

    def _set_levers(
        self, draws: Draws, changes: Sequence[TimedChange], amounts: Mapping[Formula, sp.Expr], holds: NDArray,
        intervals: slice,
    ) -> None:  # fmt: skip
        """Each entry acts on what the earlier ones have left, and its amount is worked out from that too."""
        shape = holds[:, :, intervals].shape[1:]
        factors = {lever: np.ones(shape) for lever in self.all_levers}
        offsets = {lever: np.zeros(shape) for lever in self.all_levers}
        constants = inputs_at(sp.S.Zero, self.levered, draws, self.edges[:1])
        for timed, is_on in zip(changes, holds, strict=True):
            acts = is_on[:, intervals] & np.isin(np.arange(intervals.start, intervals.stop), timed.intervals)
            for name, formula, is_factor in _entries(timed.change):
                so_far = {lever.factor: factors[lever] for lever in factors}
                so_far |= {lever.offset: offsets[lever] for lever in offsets}
                with np.errstate(all="ignore"):
                    amount = np.where(acts, evaluate(amounts[formula], constants | so_far), 1.0)
                if not np.isfinite(amount).all() or (is_factor and (amount < 0).any()):
                    cause = f"{formula.text!r} is below zero, or is no number, in some draws."
                    raise InputError.at(formula.place, cause, f"Check the values behind it. {_BOUNDED_PRIOR}")
                for lever in self.levers[name]:
                    if is_factor:
                        factors[lever], offsets[lever] = factors[lever] * amount, offsets[lever] * amount
                    else:
                        factors[lever] = np.where(acts, 0.0, factors[lever])
                        offsets[lever] = np.where(acts, amount, offsets[lever])
        knots = slice(2 * intervals.start, 2 * intervals.stop)
        for lever in self.all_levers:
            draws.curves[lever.factor].values[:, knots] = np.repeat(factors[lever], 2, axis=1)
            draws.curves[lever.offset].values[:, knots] = np.repeat(offsets[lever], 2, axis=1)

    def _amounts(self, changes: Sequence[TimedChange], draws: Draws) -> dict[Formula, sp.Expr]:
        """Return each value and factor in the inputs of the ``levered`` model."""
        amounts = {}
        for timed in changes:
            for _, formula, _ in _entries(timed.change):
                expr = self.model.strata.resolved(formula).expr
                if varying := sorted(names_in(self.model.expand(expr)) & draws.curves.keys()):
                    cause = f"{listed(varying)} varies over time, which a scenario's value or factor cannot."
                    raise InputError.at(formula.place, cause, "To scale such a rate, name it under 'multiply'.")
                amounts[formula] = self.levered.expand(expr)
        return amounts

    def used_too_early(self, changes: Sequence[Change]) -> list[tuple[str, str]]:
        """Return each name whose amount uses another that only a later entry changes, with that other."""
        entries = [entry for change in changes for entry in _entries(change)]
        moved: set[str] = set()
        pairs = []
        for position, (name, formula, _) in enumerate(entries):
            used = names_in(self.levered.expand(self.model.strata.resolved(formula).expr))
            # A value that is scaled from itself, as in beta = "0.5 * beta", means the one that it had.
            elements = [sp.Symbol(element) for lever in self.levers[name] for element in lever.elements]
            used -= moved | names_in(*map(self.levered.expand, elements))
            for later, _, _ in entries[position + 1 :]:
                if any(lever.factor in used for lever in self.levers[later]):
                    pairs.append((name, later))
            moved |= {lever.factor for lever in self.levers[name]}
        return list(dict.fromkeys(pairs))

    def _check_controls(self, changes: Sequence[TimedChange], draws: Draws) -> None:
        """A value that is drawn, or a product of changes, can be checked only now."""
        for timed in changes:
            for name, amount in (*timed.change.values.items(), *timed.change.factors.items()):
                for lever in self.levers[name]:
                    factors, offsets = draws.curves[lever.factor].values, draws.curves[lever.offset].values
                    for control in {self.model.controls.get(element) for element in lever.elements}:
                        if control is None:
                            continue
                        levels = control.baseline * factors + offsets
                        excess = np.maximum(levels - control.upper, control.lower - levels)
                        if excess.max() > 1e-9 * (control.upper - control.lower):
                            reached = levels.flat[excess.argmax()]
                            cause = f"{name} is a control, and reaches {reached:.4g}, which is outside its bounds."
                            remedy = f"Keep it from {control.lower:g} to {control.upper:g}, in every draw."
                            if amount.names:
                                remedy += f" {_BOUNDED_PRIOR}"
                            raise InputError.at(amount.place, cause, remedy)


def _entries(change: Change) -> list[tuple[str, Formula, bool]]:
    """Return each name, its amount and whether that is a factor, in the order in which they act."""
    values = [(name, change.values[name], False) for name in arrays_first(change.values)]
    return values + [(name, factor, True) for name, factor in change.factors.items()]

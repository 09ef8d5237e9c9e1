"""The factors and offsets that a scenario gives its levers, interval by interval and draw by draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, listed
from simulators.inputs import Curve, Draws
from simulators.language.decision_parts import Condition
from simulators.language.expressions import Formula, evaluate, names_in
from simulators.language.model import Model
from simulators.language.strata.names import arrays_first
from simulators.outcomes.measures import Measurer, in_rates, inputs_at
from simulators.scenarios.levers import Lever, draws_for_levers
from simulators.scenarios.timeline import TimedChange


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
        self, draws: Draws, changes: Sequence[TimedChange], amounts: Mapping[Formula, NDArray], holds: NDArray,
        intervals: slice,
    ) -> None:  # fmt: skip
        """Each change acts on what the earlier ones have left. Within one, an element comes after its array."""
        shape = holds[:, :, intervals].shape[1:]
        factors = {lever: np.ones(shape) for lever in self.all_levers}
        offsets = {lever: np.zeros(shape) for lever in self.all_levers}
        for timed, is_on in zip(changes, holds, strict=True):
            acts = is_on[:, intervals] & np.isin(np.arange(intervals.start, intervals.stop), timed.intervals)
            for name in arrays_first(timed.change.values):
                for lever in self.levers[name]:
                    factors[lever][acts] = 0.0
                    offsets[lever] = np.where(acts, amounts[timed.change.values[name]], offsets[lever])
            for name, factor in timed.change.factors.items():
                for lever in self.levers[name]:
                    factors[lever] *= np.where(acts, amounts[factor], 1.0)
                    offsets[lever] *= np.where(acts, amounts[factor], 1.0)
        knots = slice(2 * intervals.start, 2 * intervals.stop)
        for lever in self.all_levers:
            draws.curves[lever.factor].values[:, knots] = np.repeat(factors[lever], 2, axis=1)
            draws.curves[lever.offset].values[:, knots] = np.repeat(offsets[lever], 2, axis=1)

    def _amounts(self, changes: Sequence[TimedChange], draws: Draws) -> dict[Formula, NDArray]:
        """Return each value and factor as a column of draws."""
        model, amounts = self.model, {}
        for timed in changes:
            factors = list(timed.change.factors.values())
            for formula in (*timed.change.values.values(), *factors):
                expr = model.expand(model.strata.resolved(formula).expr)
                if varying := sorted(names_in(expr) & draws.curves.keys()):
                    cause = f"{listed(varying)} varies over time, which a scenario's value or factor cannot."
                    raise InputError.at(formula.place, cause, "To scale such a rate, name it under 'multiply'.")
                amount = np.asarray(evaluate(expr, inputs_at(expr, model, draws, self.edges[:1])))
                if not np.isfinite(amount).all() or (formula in factors and (amount < 0).any()):
                    cause = f"{formula.text!r} is below zero, or is no number, in some draws."
                    raise InputError.at(formula.place, cause, "Check the values and the priors behind it.")
                amounts[formula] = amount
        return amounts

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
                            raise InputError.at(amount.place, cause, remedy)

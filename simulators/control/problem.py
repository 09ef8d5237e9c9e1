"""What is to be optimised: the model, its objective, the span of time and the controls that may move."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.bands import plotting_times
from simulators.errors import Problems
from simulators.language.expressions import TIME, Constraint, evaluate, names_in
from simulators.language.model import Model
from simulators.language.parts import Objective
from simulators.language.sections import is_number
from simulators.schedules import Schedule, by_array, named_controls

# The names of integrals hold a space, which no name of a user's does.
OBJECTIVE = "the objective"
EFFORT = "the effort"

_MOST_BLOCKS = 2000
_SHORTEST_AFTER, _LONGEST_AFTER = 1e-6, 1000  # in horizons


@dataclass(frozen=True)
class Limit:
    """A constraint in states, inputs and time: ``smaller``, or for a budget its integral, is at most ``larger``."""

    text: str
    smaller: sp.Expr
    larger: sp.Expr

    @cached_property
    def difference(self) -> sp.Expr:
        """At most zero while a limit holds."""
        return self.smaller - self.larger


@dataclass(frozen=True)
class ControlProblem:
    """The model's initial state is taken to hold at ``start``, and discounting counts from then.

    Controls may move until ``end``, the end of the horizon. They are then at their baselines until ``counted_end``,
    which is later if the objective has an ``after``. Paths, totals and the objective run to ``counted_end``.
    A plan that is held changes at even steps, or else at the times ``changes_at``, as one by calendar months does.
    """

    model: Model
    objective: Objective
    free: tuple[str, ...]
    start: float
    end: float
    changes_at: tuple[float, ...] = ()

    @classmethod
    def of(
        cls,
        model: Model,
        horizon: float | None = None,
        only: Sequence[str] | None = None,
        start: float = 0.0,
        hold: float | None = None,
        after: float | None = None,
    ) -> ControlProblem:
        """Pose the model's own problem. Controls outside ``only`` stay at their baselines."""
        problems, objective = Problems(), model.objective
        if not model.controls:
            problems.add(model.file, "the model has no controls.", "Add [controls], with u = { between = [0, 1] }.")
        if objective is None:
            problems.add(model.file, "the model has no objective.", 'Add [objective], with minimize = "I + u^2".')
        elif horizon is None:
            horizon = objective.horizon
            if horizon is None:
                problems.add(model.file, "the objective has no horizon.", "Add horizon = 100 to it, or give `horizon`.")
        for argument, value in (("horizon", horizon), ("hold", hold)):
            if value is not None and not (is_number(value) and value > 0):
                problems.add(argument, f"{value!r} is not a positive number.", "Give a length in model time.")
        if after is not None and not (is_number(after) and after >= 0):
            problems.add("after", f"{after!r} is not a number from 0 on.", "Give a length in model time.")
        free = tuple(model.controls) if only is None else named_controls(model, only, "only", problems)
        problems.raise_if_any()
        assert objective is not None and horizon is not None
        objective = replace(objective, hold=hold or objective.hold)
        if after is not None:
            objective = replace(objective, after=float(after))
        if objective.after and not _SHORTEST_AFTER <= objective.after / horizon <= _LONGEST_AFTER:
            cause = f"{objective.after:g} is out of all proportion to the horizon, {horizon:g}."
            problems.add("after", cause, f"Give 0, or up to {_LONGEST_AFTER} times the horizon, in model time.")
        if objective.hold and horizon / objective.hold > _MOST_BLOCKS:
            problems.add("hold", f"this makes more than {_MOST_BLOCKS:,} periods.", "Hold for longer, or not at all.")
        problems.raise_if_any()
        return cls(model, objective, free, start, start + horizon)

    @property
    def counted_end(self) -> float:
        return self.end + self.objective.after

    @property
    def milestones(self) -> NDArray:
        """The start, the horizon's end and any later ``counted_end``. The times of an evaluation must hold these."""
        return np.unique([self.start, self.end, self.counted_end]).astype(float)

    @cached_property
    def plotting_times(self) -> NDArray:
        throughout = plotting_times(self.start, self.counted_end)
        is_later = throughout > self.end + 1e-9 * (self.end - self.start)
        return np.append(plotting_times(self.start, self.end), throughout[is_later])

    @cached_property
    def discount(self) -> sp.Expr:
        rate = self.objective.discount
        if rate is None:
            return sp.S.One
        return sp.exp(-self.model.expand(rate.expr) * (TIME - sp.nsimplify(self.start, rational=True)))

    @cached_property
    def integrand(self) -> sp.Expr:
        return self.discount * self.model.expand_flows(self.objective.integrand)

    @cached_property
    def effort(self) -> sp.Expr:
        """The integrand's terms that hold a control. A transition is an outcome, whatever moves its rate."""
        model = self.model
        not_flows = [
            term
            for term in self._terms(model.expand(self.objective.integrand.expr))
            if not (names_in(term) & model.controls.keys() and self._is_flow(term))
        ]
        terms = sp.Add.make_args(sp.expand_mul(sp.Add(*not_flows)))
        costs = sp.Add(*(term for term in terms if names_in(term) & model.controls.keys()))
        return self.discount * model.expand_flows(replace(self.objective.integrand, expr=costs))

    @cached_property
    def terminal(self) -> sp.Expr:
        terminal = self.objective.terminal
        return sp.S.Zero if terminal is None else self.discount * self.model.expand_flows(terminal)

    @cached_property
    def limits(self) -> list[Limit]:
        return [self._expanded(constraint, constraint.label) for constraint in self.objective.constraints]

    @cached_property
    def state_limits(self) -> list[Limit]:
        return [limit for limit in self.limits if self.on_states(limit)]

    @cached_property
    def budgets(self) -> list[Limit]:
        return [self._expanded(budget, f"the total of {budget.label}") for budget in self.objective.budgets]

    @cached_property
    def shared(self) -> tuple[str, ...]:
        """The free elements of each array whose levels draw on one limit or budget."""
        if not self.model.strata.dimensions:
            return ()
        held = [self.drawing_on(limit) for limit in (*self.limits, *self.budgets)]
        arrays = by_array(self.free).values()
        return tuple(name for array in arrays if any(len(names & {*array}) > 1 for names in held) for name in array)

    @cached_property
    def curves_in_controls(self) -> bool:
        """Whether the integrand has a second derivative in every free control."""
        slopes = dict(partial_derivatives(self.integrand, self.free))
        return all(i in slopes and partial_derivatives(slopes[i], (name,)) for i, name in enumerate(self.free))

    @cached_property
    def integrals(self) -> dict[str, sp.Expr]:
        """What must be integrated along a path: the objective first, then what each budget spends."""
        return {OBJECTIVE: self.integrand} | {budget.text: budget.smaller for budget in self.budgets}

    @cached_property
    def itemised_integrals(self) -> dict[str, sp.Expr]:
        """Those, after the parts that a report gives: each transition's events, and the effort as a cost."""
        events = {events_of(name): rate for name, rate in self.model.rates.items()}
        return events | {EFFORT: self.sign * self.effort} | self.integrals

    @cached_property
    def bounds(self) -> tuple[NDArray, NDArray]:
        """The free controls' lower and upper bounds, as columns."""
        table = np.array([[self.model.controls[name].lower, self.model.controls[name].upper] for name in self.free])
        return table[:, :1].astype(float), table[:, 1:].astype(float)

    @cached_property
    def baselines(self) -> NDArray:
        """The free controls' baselines, as a column."""
        return np.array([self.model.controls[name].baseline for name in self.free], dtype=float)[:, np.newaxis]

    @cached_property
    def ranges(self) -> NDArray:
        """The distance between each free control's bounds, as a column."""
        lower, upper = self.bounds
        return upper - lower

    @property
    def sign(self) -> float:
        """Times the objective, it gives a cost to minimise."""
        return -1.0 if self.objective.maximize else 1.0

    def drawing_on(self, limit: Limit) -> set[str]:
        """Return the free controls that use a limit up. One that eases it, as distancing does infections, does not."""
        slopes = partial_derivatives(limit.difference, self.free)
        return {self.free[i] for i, slope in slopes if not evaluate(slope, self._at_half_effort) < 0}

    @cached_property
    def _at_half_effort(self) -> dict[str, float]:
        efforts = {name: (control.lower + control.upper) / 2 for name, control in self.model.controls.items()}
        return {**self.model.inputs, **self.model.initial_state(self.start), **efforts, TIME.name: self.start}

    def allowance(self, budget: Limit) -> float:
        return float(evaluate(budget.larger, self.model.inputs))

    def on_states(self, limit: Limit) -> bool:
        return bool(names_in(limit.smaller, limit.larger) & self.model.states.keys())

    def in_force(self, limit: Limit, times: NDArray) -> NDArray:
        """Mark the times at which a limit must hold. One on the controls alone ends with the horizon.

        At the horizon's end the controls jump, so that time belongs to the horizon only as the first of two.
        """
        if not self.objective.after or self.on_states(limit):
            return np.ones(len(times), dtype=bool)
        stands_twice = np.append(np.diff(times) == 0, False)
        return (times < self.end) | ((times == self.end) & stands_twice)

    def budget_end(self, budget: Limit) -> float:
        """A budget for what the controls spend covers the horizon. One for an outcome, such as deaths, covers all."""
        written = self.objective.budgets[self.budgets.index(budget)].smaller
        is_spending = names_in(self.model.expand(written.expr)) & self.model.controls.keys()
        return self.end if is_spending else self.counted_end

    def played(self, schedule: Schedule) -> Schedule:
        """Return a schedule that covers the horizon as it is played: at the baselines in any time after it."""
        if not self.objective.after:
            return schedule
        within = schedule.until(self.end)
        controls = {}
        for name, values in within.controls.items():
            baselines = np.full((*values.shape[:-1], 2), self.model.controls[name].baseline)
            controls[name] = np.concatenate([values, baselines], axis=-1)
        return Schedule(np.append(within.times, [self.end, self.counted_end]), controls)

    def constant(self, levels: Mapping[str, float] | None = None) -> Schedule:
        """Hold each free control at its level over the horizon, by default at its baseline."""
        held = {name: self.model.controls[name].baseline for name in self.free} | dict(levels or {})
        controls = {name: np.full(2, level) for name, level in held.items()}
        return self.played(Schedule(np.array([self.start, self.end]), controls))

    def _terms(self, expr: sp.Expr) -> list[sp.Expr]:
        """Split a sum, also where a constant multiplies it."""
        factor, rest = expr.as_independent(*map(sp.Symbol, (*self.model.states, *self.model.controls)), as_Add=False)
        if not rest.is_Add:
            return [expr]
        return [factor * term for summand in rest.args for term in self._terms(summand)]

    def _is_flow(self, term: sp.Expr) -> bool:
        """Whether it is a transition's rate, written out, that goes on with no effort. A cost of doses does not."""
        no_effort = {sp.Symbol(name): 0 for name in self.model.controls}
        if term.subs(no_effort) == 0:
            return False
        moving = {*self.model.states, *self.model.controls}
        for rate in self.model.rates.values():
            has_same_variables = names_in(rate) & moving == names_in(term) & moving
            if rate != 0 and has_same_variables and moving.isdisjoint(names_in(sp.cancel(term / rate))):
                return True
        return False

    def _expanded(self, constraint: Constraint, text: str) -> Limit:
        return Limit(text, self.model.expand_flows(constraint.smaller), self.model.expand_flows(constraint.larger))


def events_of(transition: str) -> str:
    """Return the name of the integral that counts a transition's events."""
    return f"{transition} events"


@lru_cache(maxsize=4096)
def partial_derivatives(expr: sp.Expr, names: tuple[str, ...]) -> list[tuple[int, sp.Expr]]:
    """Return the derivative for each of ``names`` that the expression holds, with that name's position."""
    terms_holding = defaultdict(list)  # a sum over levels is long, and few of its terms hold any one name
    for term in sp.Add.make_args(expr):
        for name in names_in(term):
            terms_holding[name].append(term)
    return [
        (i, sp.diff(sp.Add(*terms_holding[name]), sp.Symbol(name)))
        for i, name in enumerate(names)
        if name in terms_holding
    ]

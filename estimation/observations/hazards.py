"""The likelihood of observed jumps: each event's log rate, less the integral of the rate over the time at risk.

A rate is split into a known factor and one that holds the unknowns. The known factor is summed over the records
once, so the usual rate, a parameter times a function of the states, leaves one point however long the records are.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.stretches import Points, Stretch
from simulators.errors import InputError
from simulators.language.breaks import find_breaks
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model

_PIECES = 1000


@dataclass(frozen=True)
class Hazard:
    """One transition's rate, as ``known * unknown``."""

    transition: str
    known: sp.Expr
    unknown: sp.Expr

    @classmethod
    def split(cls, transition: str, rate: sp.Expr, unknowns: Collection[str]) -> Hazard:
        if not unknowns or rate == 0:
            return cls(transition, rate, sp.S.One)
        known, unknown = sp.factor_terms(rate).as_independent(*map(sp.Symbol, unknowns), as_Add=False)
        return cls(transition, known, unknown)


@dataclass(frozen=True)
class Exposures:
    """At each time and row of states: the events, and the integral of the known factor over the time at risk."""

    times: NDArray
    states: NDArray
    events: NDArray
    exposures: NDArray

    @classmethod
    def merged(cls, parts: list[Exposures]) -> Exposures:
        """Add up those with the same time and states."""
        keys = np.concatenate([np.column_stack([part.times, part.states]) for part in parts])
        distinct, owner = np.unique(keys, axis=0, return_inverse=True)
        events = np.bincount(owner.ravel(), np.concatenate([part.events for part in parts]), len(distinct))
        exposures = np.bincount(owner.ravel(), np.concatenate([part.exposures for part in parts]), len(distinct))
        return cls(distinct[:, 0], distinct[:, 1:], events, exposures)


class Tally:
    """What one file of records says of a hazard, added up stretch by stretch.

    ``knots`` are the times of the inputs that are curves, and ``end`` is that of the records.

    Attributes
    ----------
    log_known
        The sum, over the events, of the logarithm of the known factor.
    events, exposures
        The events, and the integral of the known factor, in each of the records' groups.
    """

    def __init__(
        self, hazard: Hazard, model: Model, knots: Mapping[str, NDArray], file: str, end: float, group_count: int
    ) -> None:
        self.hazard, self._model, self._file = hazard, model, file
        self.log_known = 0.0
        self.events, self.exposures = np.zeros(group_count), np.zeros(group_count)
        self._cuts = _cuts(model, hazard, end, knots)
        needed = names_in(hazard.unknown)
        self._needs_time = bool(needed & {TIME.name, *knots})
        self._needs_state = np.array([state in needed for state in model.states])
        self._parts: list[Exposures] = []

    @property
    def points(self) -> Exposures:
        """One for each value of what the unknown factor depends on."""
        return Exposures.merged(self._parts)

    def add(self, stretch: Stretch) -> None:
        events, rows = stretch.events_of(list(self._model.transitions).index(self.hazard.transition))
        at_risk = stretch.time_at_risk(self._cuts)
        at_events = self._known_at(events)
        exposures = np.where(at_risk.weights > 0, self._known_at(at_risk) * at_risk.weights, 0.0)
        self._check(rows[~(at_events > 0)], exposures)
        self.log_known += float(np.log(at_events).sum())
        self.events += np.bincount(events.groups, minlength=len(self.events))
        self.exposures += np.bincount(at_risk.groups, exposures, len(self.exposures))
        if self._needs_time or self._needs_state.any():
            self._keep(events, np.ones(len(rows)), np.zeros(len(rows)))
            self._keep(at_risk, np.zeros(len(exposures)), exposures)
        else:
            no_states = np.zeros((1, len(self._needs_state)))
            self._parts.append(Exposures(np.zeros(1), no_states, np.array([len(rows)]), exposures.sum(keepdims=True)))

    def _known_at(self, points: Points) -> NDArray:
        states = dict(zip(self._model.states, points.states.T, strict=True))
        values = {**self._model.inputs, **states, TIME.name: points.times}
        return np.broadcast_to(evaluate(self.hazard.known, values), points.times.shape)

    def _check(self, impossible_rows: NDArray, exposures: NDArray) -> None:
        transition = self.hazard.transition
        if len(impossible_rows):
            cause = f"the model gives {transition!r} no chance at this point: its rate is not above zero."
            remedy = "Check the row, the initial state, and the values in the rate."
            raise InputError.at(f"{self._file}, row {impossible_rows[0]}", cause, remedy)
        if not np.all(exposures >= 0) or not np.isfinite(exposures.sum()):
            cause = f"the rate of {transition!r} is negative or not a number somewhere in {self._file}."
            raise InputError.at(self._model.transitions[transition].rate.place, cause, "Check the values in the rate.")

    def _keep(self, points: Points, events: NDArray, exposures: NDArray) -> None:
        """What the unknown factor does not depend on is set to zero, so that more points merge."""
        kept = (events > 0) | (exposures > 0)
        times = points.times[kept] if self._needs_time else np.zeros(kept.sum())
        states = np.where(self._needs_state, points.states[kept], 0.0)
        self._parts.append(Exposures.merged([Exposures(times, states, events[kept], exposures[kept])]))


def _cuts(model: Model, hazard: Hazard, end: float, knots: Mapping[str, NDArray]) -> NDArray | None:
    """Return times between which the rate is smooth, or None if it does not change with time."""
    rate = hazard.known * hazard.unknown
    cuts = [times for name, times in knots.items() if name in names_in(rate)]
    if rate.has(TIME):
        cuts += [np.linspace(0, end, _PIECES + 1), find_breaks([rate], model.constants, 0.0, end)]
    return np.unique(np.concatenate(cuts)) if cuts else None

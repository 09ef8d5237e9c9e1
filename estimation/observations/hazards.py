"""The likelihood of observed jumps: each event's log rate, less the integral of the rate over the time at risk.

A rate is split into a known factor and one that holds the unknowns. The known factor is summed over the records
once, so the usual rate, a parameter times a function of the states, leaves one point however long the records are.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.records import Points, Records, Stretch
from simulators.errors import InputError
from simulators.language.breaks import find_breaks
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model

_PIECES = 1000


@dataclass
class Hazard:
    """One transition's rate, as ``known * unknown``, and what the records say of it.

    ``points`` has a row for each value of what ``unknown`` depends on: time, events, weight, then the states.
    ``by_group`` has, for each source by its index, the events and the integral of ``known`` in each group.
    """

    transition: str
    known: sp.Expr
    unknown: sp.Expr
    log_known: float = 0.0
    parts: list[NDArray] = field(default_factory=list)
    by_group: dict[int, NDArray] = field(default_factory=dict)

    @property
    def points(self) -> NDArray:
        return _merged(np.concatenate(self.parts))


def split_rate(transition: str, rate: sp.Expr, unknowns: Collection[str]) -> Hazard:
    known, unknown = sp.factor_terms(rate).as_independent(*map(sp.Symbol, unknowns), as_Add=False)
    return Hazard(transition, known, unknown) if unknowns and rate != 0 else Hazard(transition, rate, sp.S.One)


def tally(model: Model, records: Sequence[Records], hazards: Sequence[Hazard], knots: Mapping[str, NDArray]) -> None:
    """Add the records to the hazards of the transitions that they observe. ``knots`` are those of random walks."""
    for index, source in enumerate(records):
        own = [hazard for hazard in hazards if hazard.transition in source.transitions]
        cuts = [_cuts(model, hazard, source.end, knots) for hazard in own]
        for stretch in source.stretches() if own else ():
            for hazard, hazard_cuts in zip(own, cuts, strict=True):
                totals = hazard.by_group.setdefault(index, np.zeros((2, len(source.groups))))
                _add(hazard, model, stretch, hazard_cuts, {TIME.name, *knots}, source.file, totals)


def _cuts(model: Model, hazard: Hazard, end: float, knots: Mapping[str, NDArray]) -> NDArray | None:
    rate = hazard.known * hazard.unknown
    cuts = [times for name, times in knots.items() if name in names_in(rate)]
    if rate.has(TIME):
        cuts += [np.linspace(0, end, _PIECES + 1), find_breaks([rate], model.constants, 0.0, end)]
    return np.unique(np.concatenate(cuts)) if cuts else None


def _add(
    hazard: Hazard, model: Model, stretch: Stretch, cuts: NDArray | None, timed: set[str], file: str, totals: NDArray
) -> None:
    def known_at(points: Points) -> NDArray:
        values = {**model.inputs, **dict(zip(model.states, points.states.T, strict=True)), TIME.name: points.times}
        return np.broadcast_to(evaluate(hazard.known, values), points.times.shape)

    (events, rows), at_risk = (
        stretch.events_of(list(model.transitions).index(hazard.transition)),
        stretch.time_at_risk(cuts),
    )
    at_events, exposure = known_at(events), np.where(at_risk.weights > 0, known_at(at_risk) * at_risk.weights, 0.0)
    for row in rows[~(at_events > 0)][:1]:
        cause = f"the model gives {hazard.transition!r} no chance at this point: its rate is not above zero."
        raise InputError.at(
            f"{file}, row {row}", cause, "Check the row, the initial state, and the values in the rate."
        )
    if not np.all(exposure >= 0) or not np.isfinite(exposure.sum()):
        cause = f"the rate of {hazard.transition!r} is negative or not a number somewhere in {file}."
        raise InputError.at(model.transitions[hazard.transition].rate.place, cause, "Check the values in the rate.")
    hazard.log_known += float(np.log(at_events).sum())
    totals[0] += np.bincount(events.groups, minlength=totals.shape[1])
    totals[1] += np.bincount(at_risk.groups, exposure, totals.shape[1])
    needs = names_in(hazard.unknown)
    needs_time, needs_states = bool(needs & timed), np.array([state in needs for state in model.states])
    if not (needs_time or needs_states.any()):
        hazard.parts.append(np.array([[0.0, len(rows), exposure.sum(), *np.zeros(len(needs_states))]]))
        return
    for points, counts, weights in ((events, 1.0, 0.0), (at_risk, 0.0, exposure)):
        columns = np.broadcast_arrays(points.times * needs_time, counts, weights)
        table = np.column_stack([*columns, points.states * needs_states])
        hazard.parts.append(_merged(table[(table[:, 1] > 0) | (table[:, 2] > 0)]))


def _merged(points: NDArray) -> NDArray:
    """Sum the events and weights of points with the same time and states."""
    keys, owner = np.unique(np.delete(points, [1, 2], axis=1), axis=0, return_inverse=True)
    events, weights = (np.bincount(owner.ravel(), points[:, column], len(keys)) for column in (1, 2))
    return np.column_stack([keys[:, 0], events, weights, keys[:, 1:]])

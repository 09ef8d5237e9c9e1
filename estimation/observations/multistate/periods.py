"""Rates that change with time, as periods in each of which the forward algorithm takes them to be constant."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.multistate.intervals import Intervals
from estimation.observations.terms import TermContext
from simulators.language.breaks import find_breaks
from simulators.language.expressions import TIME, evaluate, names_in

_RAMP = 2e-6  # a step is written as a ramp half this long
_PROBES = 2000
_CHANGE_A_PERIOD = 0.03  # in a smooth rate's logarithm. The rate at the middle is then within 4e-5 of the mean
_PERIODS_A_KNOT = 16
_LEAST_PERIODS, _MOST_PERIODS = 50, 2000


def in_periods(intervals: Intervals, hazards: Sequence[sp.Expr], context: TermContext) -> tuple[Intervals, NDArray]:
    """Return the intervals cut so that each lies in one period, and the time whose rates hold in each.

    That is exact for rates in steps. A smooth rate gets short periods, and a move that is seen has its time's rate.
    """
    curves = [name for name in context.knots if name in names_in(*hazards)]
    changing = [hazard for hazard in hazards if names_in(hazard) & {TIME.name, *curves}]
    if not changing:
        return intervals, np.zeros(len(intervals))
    start, end = intervals.starts.min(), intervals.ends.max()
    known = {name: value for name, value in context.model.constants.items() if name not in context.estimated}
    breaks = find_breaks(changing, known, start - 1.0, end + 1.0)
    breaks = breaks[np.diff(breaks, prepend=-math.inf) > _RAMP]
    breaks = np.unique(np.concatenate([breaks, *(context.knots[name] for name in curves)]))
    edges = np.concatenate([[start], breaks[(breaks > start) & (breaks < end)], [end]])
    cuts, are_level = [], []
    for left, right in itertools.pairwise(edges):
        change = _change_between(left, right, changing, context)
        count = _PERIODS_A_KNOT if curves else 1
        if change > 0:
            least = max(_LEAST_PERIODS * (right - left) / (end - start), count)
            count = math.ceil(min(max(change / _CHANGE_A_PERIOD, least), _MOST_PERIODS))
        cuts += np.linspace(left, right, count + 1)[1:].tolist()
        are_level += [change == 0 and not curves] * count
    intervals = intervals.cut(np.array(cuts[:-1]))
    if not all(are_level):
        intervals = intervals.with_moves_apart()
    middles = (intervals.starts + intervals.ends) / 2
    periods = np.searchsorted(cuts[:-1], middles)
    period_middles = (np.array([start, *cuts[:-1]]) + cuts) / 2
    times = np.where(np.array(are_level)[periods], period_middles[periods], middles)
    return intervals, np.maximum(times, 0.0) if curves else times  # a curve says nothing of the time before the study


def _change_between(left: float, right: float, hazards: Sequence[sp.Expr], context: TermContext) -> float:
    """Return the most by which a log hazard rises and falls in all. Unknowns are nudged, as a zero could hide that."""
    values: dict[str, float | NDArray] = dict(context.model.inputs)
    for i, name in enumerate(name for name in context.estimated if name in values):
        nudge = 0.2 + 0.1 * math.sin(i + 1)
        values[name] = values[name] * (1 + nudge) or nudge
    if right - left <= 2 * _RAMP:
        return 0.0
    values[TIME.name] = np.linspace(left + _RAMP, right - _RAMP, _PROBES)
    changes = []
    for hazard in hazards:
        rates = np.broadcast_to(evaluate(hazard, values), _PROBES)
        with np.errstate(all="ignore"):
            changes.append(np.nansum(np.abs(np.diff(rates) / (rates[1:] + rates[:-1]) * 2)))
    return float(max(changes))

"""When each scenario's changes hold, and when its rules are checked, in model time."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, Problems
from simulators.language.decision_parts import BASELINE, Change, Moment, Scenario
from simulators.language.model import DAYS_PER_UNIT
from simulators.outcomes.measures import SLIVER

_MOST_CHECKS = 2000


@dataclass(frozen=True)
class Horizon:
    """The span that is played, in model time. ``origin`` is the day that begins at t = 0, if there are dates."""

    start: float
    end: float
    time_unit: str
    origin: datetime.date | None = None

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def text(self) -> str:
        times = f"t = {self.start:g} to {self.end:g}"
        if self.origin is None:
            return times
        first, last = self.days
        return f"{first} to {last} ({times})"

    @property
    def days(self) -> tuple[np.datetime64, np.datetime64]:
        """Its first and last day."""
        start, end = (time * DAYS_PER_UNIT[self.time_unit] for time in (self.start, self.end))
        origin, day = np.datetime64(self.origin, "D"), np.timedelta64(1, "D")
        return origin + math.floor(start + 1e-6) * day, origin + (math.ceil(end - 1e-6) - 1) * day

    def time_of(self, moment: Moment, place: str, day_share: float = 0.0) -> float:
        if not isinstance(moment, datetime.date):
            return moment
        if self.origin is None:
            remedy = "Give model times; or, for a model, add start = DATE at the top of the scenarios file."
            raise InputError.at(place, f"{moment} is a date, but nothing says which date t = 0 is.", remedy)
        return ((moment - self.origin).days + day_share) / DAYS_PER_UNIT[self.time_unit]


@dataclass(frozen=True)
class TimedChange:
    """``intervals`` are those of the timeline in which it may hold. Its rule is checked at the start of ``checks``."""

    change: Change
    intervals: range
    checks: frozenset[int]


@dataclass(frozen=True)
class Timeline:
    """Nothing is switched between two of its ``edges``. All scenarios share them, so that all are solved alike."""

    edges: NDArray
    scenarios: Mapping[str, tuple[TimedChange, ...]]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, scenarios: Mapping[str, Scenario], horizon: Horizon, step: float | None = None) -> Timeline:
        """The baseline comes first. With binomial steps of the length ``step``, each time goes to the nearest edge.

        Raises
        ------
        InputError
            With every change that lies outside the horizon.
        """
        problems, warnings = Problems(), []
        timed: dict[str, list[tuple[Change, NDArray, NDArray]]] = {BASELINE: []}
        for name, scenario in scenarios.items():
            timed[name] = []
            for change in scenario.changes:
                with problems.collecting():
                    timed[name].append((change, _span(change, horizon), _check_times(change, horizon)))
        problems.raise_if_any()
        wanted = [times for changes in timed.values() for _, span, checks in changes for times in (span, checks)]
        edges = _edges(np.concatenate([[horizon.start], *wanted]), horizon, step)

        def nearest(times: NDArray) -> list[int]:
            return [int(np.abs(edges - time).argmin()) for time in times]

        placed = {}
        for name, changes in timed.items():
            placed[name] = tuple(
                TimedChange(change, range(*nearest(span)), frozenset(nearest(checks)))
                for change, span, checks in changes
            )
            if any(span[1] > horizon.end + SLIVER * horizon.length for _, span, _ in changes):
                warnings.append(
                    f"The scenario {name!r} goes on beyond the horizon, {horizon.text}. What it gains and costs after "
                    "that is not counted."
                )
            times = np.minimum([time for _, span, checks in changes for time in (*span, *checks)], horizon.end)
            if step is not None and np.any(np.abs(edges[nearest(times)] - times) > 0.01 * step):
                warnings.append(
                    f"The fit moves in binomial steps of {step:.3g}, so the times of the scenario {name!r} were moved "
                    "to the nearest step."
                )
        return cls(edges, placed, tuple(warnings))


def _span(change: Change, horizon: Horizon) -> NDArray:
    """A date under ``until`` is included, so it stands for the end of its day."""
    start = horizon.start if change.start is None else horizon.time_of(change.start, change.place)
    end = horizon.end if change.end is None else horizon.time_of(change.end, change.place, day_share=1.0)
    margin = SLIVER * horizon.length
    if change.start is not None and change.end is not None and end <= start:
        remedy = "Correct 'from' or 'until'."
        if end == start and not isinstance(change.end, datetime.date):
            remedy += f" A model time is an instant, so for one {horizon.time_unit} write until = {end + 1:g}."
        raise InputError.at(change.place, "this change ends before it begins.", remedy)
    if start >= horizon.end - margin:
        cause = f"this change lies outside the horizon, {horizon.text}: it begins later."
        raise InputError.at(change.place, cause, "Correct 'from', or give a longer `horizon`.")
    clock = " The horizon begins where the data end, and t goes on from the fit." if horizon.start > 0 else ""
    if end <= horizon.start + margin:
        cause = f"this change lies outside the horizon, {horizon.text}: it ends earlier."
        raise InputError.at(change.place, cause, f"Give dates or times within that.{clock}")
    # A year has no whole number of days, so the horizon may begin within its first day.
    on_first_day = isinstance(change.start, datetime.date) and np.datetime64(change.start) == horizon.days[0]
    if start < horizon.start - margin and not on_first_day:
        cause = f"this change begins outside the horizon, {horizon.text}, and the past cannot be changed."
        raise InputError.at(change.place, cause, f"Give a later 'from', or leave it out to begin at once.{clock}")
    return np.array([max(start, horizon.start), end])


def _check_times(change: Change, horizon: Horizon) -> NDArray:
    if change.rule is None:
        return np.empty(0)
    count = horizon.length / change.rule.every
    if count > _MOST_CHECKS:
        cause = f"this rule would be checked more than {_MOST_CHECKS:,} times."
        raise InputError.at(change.place, cause, "Give a longer 'every', or a shorter `horizon`.")
    return horizon.start + change.rule.every * np.arange(math.ceil(count * (1 - SLIVER)))


def _edges(times: NDArray, horizon: Horizon, step: float | None) -> NDArray:
    margin = SLIVER * horizon.length
    if step is not None:
        times = horizon.start + step * np.round((times - horizon.start) / step)
        margin = max(margin, 1e-3 * step)  # the last step takes in such a remainder
    times = np.unique(times[times < horizon.end - margin])
    return np.append(times[np.diff(times, prepend=-np.inf) > margin], horizon.end)

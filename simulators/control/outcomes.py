"""What a policy leads to in each draw: its objective, the parts of that, and how near it comes to its limits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from simulators.schedules import Schedule

LIMIT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Sides:
    """A limit's two sides in each draw, at each time; a budget has one column. ``size`` is what they are judged by."""

    smaller: NDArray
    larger: NDArray
    size: NDArray

    @classmethod
    def of(cls, smaller: NDArray, larger: NDArray) -> Sides:
        """Judge by the side that stays put, if there is one and it is not zero."""
        smaller_size, larger_size = np.abs(smaller).max(axis=1), np.abs(larger).max(axis=1)
        for side, size in ((larger, larger_size), (smaller, smaller_size)):
            is_constant = not np.ptp(side, axis=1).any()
            if is_constant and size.all():
                return cls(smaller, larger, size)
        # Against a limit of zero there may be nothing else to judge rounding by.
        least_size = np.finfo(float).tiny if smaller_size.all() and larger_size.all() else 1e-3
        return cls(smaller, larger, np.maximum(np.maximum(smaller_size, larger_size), least_size))

    @property
    def excess(self) -> NDArray:
        return np.nan_to_num((self.smaller - self.larger) / self.size[:, np.newaxis], nan=np.inf)

    def mean(self) -> Sides:
        """Return the mean over the draws, as a single draw."""
        return Sides(*(values.mean(axis=0, keepdims=True) for values in (self.smaller, self.larger, self.size)))


@dataclass(frozen=True)
class Score:
    """As much of what a schedule leads to as a search needs. Every array has a row for each draw.

    ``objective_size`` is the objective with nothing cancelling, against which errors are judged.
    """

    times: NDArray
    states: Mapping[str, NDArray]
    objective: NDArray
    objective_size: NDArray
    sides: Mapping[str, Sides]

    @cached_property
    def excess(self) -> dict[str, NDArray]:
        """For each limit and budget, the most by which it is passed, as a share of its size."""
        return {text: sides.excess.max(axis=1) for text, sides in self.sides.items()}

    def chances_broken(self) -> dict[str, float]:
        """Return the share of the draws in which each limit is passed."""
        return {text: float(np.mean(excess > LIMIT_TOLERANCE)) for text, excess in self.excess.items()}

    def broken_limits(self) -> list[str]:
        return [text for text, chance in self.chances_broken().items() if chance]


@dataclass(frozen=True)
class Outcomes(Score):
    """All that a report says of a schedule.

    Attributes
    ----------
    events
        Each transition's total over the horizon.
    effort
        The part of the objective that the controls themselves cost, with its sign set so that more is worse.
    exact_peaks
        Each state's highest value, where that is known between the ``times`` too.
    """

    events: Mapping[str, NDArray]
    effort: NDArray
    exact_peaks: Mapping[str, NDArray] | None = None

    @property
    def peaks(self) -> Mapping[str, NDArray]:
        return self.exact_peaks or {name: path.max(axis=1) for name, path in self.states.items()}


@dataclass(frozen=True)
class Increments:
    """What a policy changes against the baseline, draw by draw.

    ``cost`` is its extra effort, and ``burden_averted`` its gain in all the objective's other terms.
    """

    cost: NDArray
    burden_averted: NDArray

    @classmethod
    def of(cls, outcomes: Outcomes, baseline: Outcomes, sign: float) -> Increments:
        cost = outcomes.effort - baseline.effort
        return cls(cost, sign * (baseline.objective - outcomes.objective) + cost)


@dataclass(frozen=True)
class Scales:
    """Typical sizes of the objective and of each limit, which optimisers divide by."""

    objective: float
    limits: Mapping[str, float]

    @classmethod
    def among(cls, ranked: Sequence[Score]) -> Scales:
        """Take the first that gives a size, of scores that come best first."""
        objective = _first_usable([score.objective_size[0] for score in ranked])
        limits = {}
        for text in ranked[0].sides:
            limits[text] = _first_usable([score.sides[text].size[0] for score in ranked])
        return cls(objective, limits)


@dataclass(frozen=True)
class SearchResult:
    """``excess`` is the most by which a limit is missed. One with a ``failure`` is not known to be optimal."""

    schedule: Schedule
    cost: float
    excess: float
    failure: str = ""
    residual: float | None = None

    @property
    def violation(self) -> float:
        return violation(self.excess)

    @property
    def rank(self) -> tuple[float, float]:
        """Meeting the limits comes first, and then the cost."""
        return self.violation, self.cost


def violation(excess: float) -> float:
    """Return by how much the limits are broken: 0 if they are met within their tolerance."""
    return excess if excess > LIMIT_TOLERANCE else 0.0


def _first_usable(sizes: list[float]) -> float:
    for size in sizes:
        if 1e-6 * max(sizes) < size < np.inf:
            return size
    return 1.0

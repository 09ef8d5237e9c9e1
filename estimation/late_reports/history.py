"""When each part of each period's count was reported."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

ROUNDING = 1e-6
LONGEST_DELAY = 400  # in periods: the time to estimate the delays grows with its cube

_ALWAYS_FOLLOWED, _LONGEST_BY_DEFAULT = 60, 120
_SHARE_FOLLOWED = 0.995


@dataclass(frozen=True)
class History:
    """Report i changed the count of the period ``periods[i]`` by ``changes[i]``, at the time ``times[i]``.

    Times are counted in periods, so that period t runs from t to t + 1. A report is made at the end of its day.

    Attributes
    ----------
    now
        The time up to which reports are known.
    watched_from
        For each period, the time from which its count is known: −∞ if from the start, and ∞ if never. A first
        version says what had been reported by its date, but not when.
    publications
        The times of the versions. None if a report may be made on any day.
    stated_delay
        The delay at which a count is complete, if the study gives one. Later reports are then left out.
    """

    periods: NDArray
    times: NDArray
    changes: NDArray
    now: float
    watched_from: NDArray
    is_daily: bool
    publications: NDArray | None = None
    stated_delay: int | None = None

    @property
    def period_count(self) -> int:
        return len(self.watched_from)

    @property
    def delays(self) -> NDArray:
        """Whole periods from the end of each report's own, and at least 0."""
        return np.maximum(np.floor(self.times - self.periods - 1 + ROUNDING), 0).astype(int)

    @property
    def is_timed(self) -> NDArray:
        """Marks the reports whose delay is known, which that of a count's first sighting is not."""
        return self.times > self.watched_from[self.periods] + ROUNDING

    @property
    def is_counted(self) -> NDArray:
        if self.stated_delay is None:
            return np.ones(len(self.times), dtype=bool)
        return (self.delays <= self.stated_delay) | ~self.is_timed

    @property
    def max_delay(self) -> int:
        """By default the longest that was seen, unless that is a stray report long after the rest."""
        if self.stated_delay is not None:
            return self.stated_delay
        sizes = np.bincount(self.delays[self.is_timed], np.abs(self.changes[self.is_timed]))
        longest = int(np.flatnonzero(sizes).max(initial=0))
        if longest <= _ALWAYS_FOLLOWED:
            return longest
        later = np.cumsum(sizes[::-1])[::-1] - sizes
        nearly_all = int(np.argmax(later <= (1 - _SHARE_FOLLOWED) * np.abs(self.changes).sum()))
        return min(max(nearly_all, _ALWAYS_FOLLOWED), _LONGEST_BY_DEFAULT)

    def totals(self, changes: NDArray | None = None) -> NDArray:
        """Return each period's count as it stands, or the sum of these other ``changes``; NaN if it is not known."""
        weights = np.where(self.is_counted, self.changes if changes is None else changes, 0.0)
        totals = np.bincount(self.periods, weights, self.period_count)
        return np.where(self.watched_from < np.inf, totals, np.nan)

    def of_gains(self) -> History:
        """From the versions of a running total, return those of its gain in each period."""
        watched_from = np.append(np.inf, np.maximum(self.watched_from[1:], self.watched_from[:-1]))
        first_reports = np.full(self.period_count + 1, np.inf)
        np.minimum.at(first_reports, self.periods, self.times)
        periods = np.append(self.periods, self.periods + 1)
        # A gain is first known when both of its totals are.
        both_known = np.maximum(first_reports, np.append(np.inf, first_reports[:-1]))
        times = np.maximum(np.append(self.times, self.times), both_known[periods])
        kept = np.isfinite(times)
        changes = np.append(self.changes, -self.changes)
        reports, owner = np.unique(np.column_stack([periods[kept], times[kept]]), axis=0, return_inverse=True)
        return replace(
            self,
            periods=reports[:, 0].astype(int),
            times=reports[:, 1],
            changes=np.bincount(owner, changes[kept], len(reports)),
            watched_from=watched_from,
        )

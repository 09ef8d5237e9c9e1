"""One series as it will be reported while a plan runs: when each row is known, how fully, and with what noise."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.observations.noise.family import NOTHING_KNOWN, RowSampler
from estimation.observations.series.readout import Readout
from estimation.observations.series.series import Series
from estimation.projection.coming_periods import with_coming_periods
from estimation.projection.reporting_habits import will_be_reported
from estimation.study.study import Study

_ROUNDING = 1e-6  # of a period
_PAST_ROWS = 60  # from which autocorrelated errors go on


@dataclass(frozen=True)
class ComingSeries:
    """``rows`` has its last ``past`` rows, and then the empty ones that will be known by the last review.

    Attributes
    ----------
    known
        For each review, how many of the rows are known by then.
    periods
        For each coming row, how many periods after the last past row it is. Some periods have no row.
    is_later
        Marks the periods of the ``readout`` that end after the plan's start.
    is_thinned
        Whether its latest rows are known in part, as its history of reports has it.
    """

    rows: Series
    past: int
    spacing: float
    readout: Readout
    known: NDArray
    periods: NDArray
    is_later: NDArray
    is_thinned: bool

    @classmethod
    def of(cls, series: Series, study: Study, reviews: NDArray) -> ComingSeries | None:
        """Return None if no row of it will tell anything new by the last of the ``reviews``."""
        spacing, observed = series.latest_spacing, len(series.observed().times)
        rounding = _ROUNDING * spacing
        extended = with_coming_periods(series, study.clock, reviews[-1], None)
        all_ends = extended.times[observed:]
        reported = np.flatnonzero(will_be_reported(series, len(all_ends), study.clock))
        ends = all_ends[reported]
        if series.cumulative and series.counts_events:  # a running total's next row covers the gap
            extended = with_coming_periods(series, study.clock, reviews[-1], ends)
        else:
            extended = extended.take(np.isin(np.arange(len(extended.times)), [*range(observed), *observed + reported]))
        overdue = ends[ends > series.known_until + rounding].min(initial=np.inf)
        periods_behind = int(np.sum((all_ends >= overdue) & (all_ends <= study.end + rounding)))
        is_thinned = series.history is not None and series.out_of is None
        if not is_thinned:
            periods_behind += max(series.incomplete_periods, int(series.incomplete.sum()))
        due = ends if series.catch_up is None else series.catch_up.report_times(ends)
        # The lag is counted in rows, since months differ in length.
        later = np.minimum(np.searchsorted(all_ends, due - rounding) + periods_behind, len(all_ends))
        new_rows = np.searchsorted(np.append(all_ends, np.inf)[later], reviews + rounding, side="right")
        new_rows[0] = 0
        if not new_rows[-1] or ends[new_rows[-1] - 1] <= study.end + rounding:
            return None
        past = min(observed, _PAST_ROWS + int(series.incomplete.sum()))
        positions = np.arange(len(extended.times))
        rows = extended.take((positions >= observed - past) & (positions < observed + new_rows[-1]))
        readout = rows.readout(study.clock.days_per_unit)
        is_later = readout.ends > study.end + rounding
        return cls(rows, past, spacing, readout, past + new_rows, reported[: new_rows[-1]] + 1, is_later, is_thinned)

    def readout_until(self, end: float) -> Readout:
        """Return the readout of the periods that have ended by the plan's start, with no weight on the others."""
        readout, weights = self.readout, self.readout.weights
        kept = scipy.sparse.coo_array((weights.data * ~self.is_later[weights.col], weights.coords), weights.shape)
        return replace(
            readout,
            starts=np.minimum(readout.starts, end),
            ends=np.minimum(readout.ends, end),
            weights=kept,
            earlier=readout.earlier * ~self.is_later[0],
        )

    def window(self, review: int, length: int) -> slice:
        """Return the latest rows that are known at a review: those of so many periods, or all since the data ended."""
        periods = self.periods[: self.known[review] - self.past]
        earlier = int(np.sum(periods <= periods.max(initial=0) - length))
        return slice(self.past + earlier, int(self.known[review]))

    def shares_reported(self, review: int, rng: np.random.Generator | None = None, draws: int = 1) -> NDArray:
        """Return [draw, row]: the share of each row that is in by then. With an ``rng`` it errs as the history does."""
        shares, history = np.ones((draws, len(self.rows.times))), self.rows.history
        if history is None or not self.is_thinned or not len(history.shares.times):
            return shares
        reported, factors = history.shares, {}
        for key, spread in zip(reported.keys, reported.spreads, strict=True):
            variance = math.log1p(spread**2)
            factors[key] = 1.0 if rng is None else rng.lognormal(-variance / 2, math.sqrt(variance), (draws, 1))
        by_age = reported.thinned(reported.times, np.ones((draws, len(reported.times))), factors)
        ages = np.round((self.rows.times[self.past - 1] - reported.times) / self.spacing).astype(int)
        places = self.known[review] - 1 - ages
        is_row = (ages >= 0) & (places >= 0)
        shares[:, places[is_row]] = np.clip(by_age[:, is_row], 0.0, 1.0)
        return shares


class SeriesReporter:
    """Draws a series' rows as they become known, each of them once.

    ``past_means`` is what each row, of [draw, row], owes to the time before the plan.
    """

    def __init__(
        self, coming: ComingSeries, past_means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator
    ) -> None:
        self._coming, self._past_means, self._settings, self._rng = coming, past_means, settings, rng
        self._values, self._drawn = np.zeros(past_means.shape), coming.past
        self._gaps = coming.rows.periods_between(coming.spacing)
        self._going_on: RowSampler | None = None
        if coming.rows.is_autocorrelated:
            rows, past = coming.rows, slice(coming.past)
            self._going_on = rows.noise.row_sampler(settings, rng)
            means = rows.as_reported(past_means, settings)[:, past]
            self._going_on(means, self._gaps[past], (rows.values[past], rows.upper[past]))

    def at(self, review: int, later_readings: NDArray) -> tuple[NDArray, NDArray]:
        """Return each row as it is reported at this review, and its expected value. Rows not yet known mean nothing."""
        coming, readings = self._coming, np.zeros((len(later_readings), len(self._coming.is_later)))
        readings[:, coming.is_later] = later_readings
        means = self._past_means + coming.readout.expected(readings, self._settings)
        new = slice(self._drawn, int(coming.known[review]))
        if new.stop > new.start:
            self._values[:, new], self._drawn = self._sample(means, new), new.stop
        values: NDArray = self._values
        if coming.is_thinned:
            shares = coming.shares_reported(review, self._rng, len(means))
            means = means * coming.shares_reported(review)
            values = self._rng.binomial(values.astype(np.int64), shares) if coming.rows.is_discrete else values * shares
        return coming.rows.as_shown(values), coming.rows.as_shown(means)

    def _sample(self, means: NDArray, new: slice) -> NDArray:
        if self._going_on is not None:
            return self._going_on(means[:, new], self._gaps[new], NOTHING_KNOWN)
        is_new = np.zeros(means.shape[1], dtype=bool)
        is_new[new] = True
        settings = {
            key: value[..., new] if np.shape(value)[-1:] == is_new.shape else value
            for key, value in self._settings.items()
        }
        return self._coming.rows.noise.take(is_new).sample(means[:, new], settings, self._rng)

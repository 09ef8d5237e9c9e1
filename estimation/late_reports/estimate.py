"""What a history says of its recent periods: the share of each that is in, and draws of its final count."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from estimation.late_reports.additions import draw_additions
from estimation.late_reports.delay_fit import expit, fit_delays
from estimation.late_reports.history import History
from estimation.late_reports.past_errors import widened_by_past_errors
from estimation.late_reports.pending import Pending, pending_odds
from estimation.late_reports.removals import Removals
from estimation.late_reports.triangle import Triangle

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_STILL_COMING = 0.01  # the share of a count, in the last third of the delays that were seen, that shows more to come
_LEAST_SHARE = 0.05


class SharesReported(NamedTuple):
    """Each of these ``periods`` has so far this mean share of its final count, which exceeds 1 if it is yet to fall.

    ``covariance`` is that of the shares, each divided by its mean.
    """

    periods: NDArray
    means: NDArray
    covariance: NDArray


@dataclass(frozen=True)
class DelayEstimate:
    history: History
    triangle: Triangle
    pending: Pending
    removals: Removals

    @property
    def open_rows(self) -> NDArray:
        """The triangle's rows that may still change."""
        return np.flatnonzero(self.triangle.ages < self.triangle.last_age)

    def shares_reported(self) -> SharesReported:
        triangle, pending, rows = self.triangle, self.pending, self.open_rows
        sds, places = np.sqrt(np.diag(pending.covariance)), pending.rows - rows[0]
        added, covariance = np.zeros(len(rows)), np.zeros((len(rows), len(rows)))
        shares = expit(-pending.mean[:, np.newaxis] - np.outer(sds, _NODES))
        weights = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
        added[places] = shares @ weights
        scales = np.sqrt((shares - added[places, np.newaxis]) ** 2 @ weights) / sds
        covariance[np.ix_(places, places)] = pending.covariance * np.outer(scales, scales)

        # A trickle since the last publication is in the count, so it raises the share in proportion.
        published = triangle.added[rows].sum(axis=1)
        gain = np.minimum(1 + triangle.trickle[rows] / np.maximum(published, 1.0), 1 / np.maximum(added, 1e-9))
        added, covariance = added * gain, covariance * np.outer(gain, gain)

        ages, removals = np.maximum(triangle.ages[rows], 0), self.removals
        in_all, to_come = min(removals.to_come[0], 0.9), removals.to_come[ages]
        so_far = np.maximum(added - (in_all - to_come), 0.1 * added)
        covariance += np.diag(removals.variances[ages]) + np.outer(to_come, to_come) / removals.evidence
        relative = np.divide(1.0, so_far, out=np.zeros(len(rows)), where=so_far > 1e-9)
        return SharesReported(triangle.first + rows, so_far / (1 - in_all), covariance * np.outer(relative, relative))

    def draw_totals(self, first_period: int, count: int, rng: np.random.Generator) -> NDArray:
        """Return [draw, period] of the final counts, from ``first_period`` to the one that holds the present."""
        triangle, rows = self.triangle, self.open_rows
        so_far = np.zeros(triangle.first + len(triangle.added))
        so_far[: self.history.period_count] = self.history.totals()
        so_far[triangle.first :][~triangle.is_known] = np.nan
        totals = np.tile(so_far[first_period:], (count, 1))
        if not triangle.is_known[rows].any():  # the file's events end long before its reports
            return totals
        with threadpool_limits(1):
            additions = draw_additions(triangle, self.pending, rows, count, rng)
        all_added = triangle.added[rows].sum(axis=1) + additions
        additions = np.maximum(additions - triangle.trickle[rows], 0.0)
        changes = (additions - self.removals.draw(triangle.ages[rows], all_added, rng)) * triangle.unit
        periods = triangle.first + rows
        finals = np.maximum(so_far[periods] + changes, np.minimum(so_far[periods], 0.0))
        totals[:, periods[periods >= first_period] - first_period] = finals[:, periods >= first_period]
        return totals

    @property
    def is_too_short(self) -> bool:
        """Whether reports still come at the longest delays that the history is old enough to show."""
        triangle, pending = self.triangle, self.pending
        oldest = triangle.oldest_seen_age
        if triangle.first or (self.history.stated_delay is not None and oldest >= triangle.last_age):
            return False
        old = triangle.ages[pending.rows] >= 2 * oldest // 3
        return bool(np.any(1 - pending.shares_reported[old] > _STILL_COMING))


def estimate_delays(history: History) -> DelayEstimate | None:
    """Return None if the history shows no count at two ages, no count changing, or no delays that can be believed."""
    if not history.changes[history.is_timed].any():
        return None
    triangle = Triangle.of(history)
    with threadpool_limits(1):  # threads only slow such small matrices down
        fit = fit_delays(triangle)
        if fit is None:
            return None
        pending = widened_by_past_errors(pending_odds(triangle, fit), triangle, fit)
    sizes = triangle.added.sum(axis=1)
    if _is_beyond_belief(pending, sizes[pending.rows]):
        return None
    sizes[pending.rows] /= np.maximum(pending.shares_reported, _LEAST_SHARE)
    return DelayEstimate(history, triangle, pending, Removals.of(triangle, sizes))


def _is_beyond_belief(pending: Pending, counts: NDArray) -> bool:
    """Whether most reports are of periods that are said to have hardly begun, as when a backlog is still coming in."""
    return bool(counts[pending.shares_reported < _LEAST_SHARE].sum() > counts.sum() / 2)

"""The recent part of a history, as a table of periods by age."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.late_reports.abrupt_start import periods_before_abrupt_start
from estimation.late_reports.history import ROUNDING, History

_LEAST_ROUNDS = 120
_BUSY = 6.0  # reports in a usual round: with fewer, a round may have none by chance
_NEARBY_ROUNDS = 7
_TRICKLE = 0.15  # as a share of a usual round
_TOO_MANY_TO_MISS = 10
_PARTS_OF_LARGEST = 10_000  # values that are not whole are counted in such parts


@dataclass(frozen=True)
class Triangle:
    """Reports are gathered in *rounds*, each a period long, the last of which ends now. So a week that is looked at on
    a Thursday is set against earlier weeks as they stood on their Thursdays.

    Row t and round t are those of the period ``first + t``. What it got in round t + a, at the *age* a, is in column a.

    Attributes
    ----------
    added, removed
        The rises and the falls in the counts, in multiples of ``unit``.
    watched_from
        For each row, the first round at whose end its count is known. It is the last if early reports are missing.
    published
        Marks the rounds in which reports came out.
    first_round
        The first from which the delays are estimated.
    trickle
        What each row has gained since the last round that counts as published. It is not among the ``added``.
    """

    first: int
    added: NDArray
    removed: NDArray
    watched_from: NDArray
    published: NDArray
    first_round: int
    is_daily: bool
    unit: float
    trickle: NDArray

    @classmethod
    def of(cls, history: History) -> Triangle:
        period_count = math.ceil(history.now - ROUNDING)

        def round_of(times: NDArray) -> NDArray:
            return period_count - 1 - np.floor(history.now - times + ROUNDING)

        latest_phase = float(np.max((history.times + ROUNDING) % 1, initial=ROUNDING)) - ROUNDING
        last_age = int(round_of(np.array(history.max_delay + 1 + latest_phase)))
        rounds = round_of(history.times).astype(int)
        last_report = int(rounds.max(initial=0))
        first_round = max(0, last_report + 1 - max(_LEAST_ROUNDS, min(3 * last_age, last_age + 100)))
        first = max(0, first_round - last_age)
        row_count, unit = period_count - first, _unit(history)

        kept = history.is_counted & (history.periods >= first)
        changes = np.zeros((row_count, last_age + 1))
        ages = np.minimum(rounds - history.periods, last_age)
        np.add.at(changes, (history.periods[kept] - first, ages[kept]), history.changes[kept] / unit)
        added, removed = np.maximum(changes, 0.0), np.maximum(-changes, 0.0)

        recent = rounds >= first
        published = _not_silent(np.bincount(rounds[recent] - first, np.abs(history.changes[recent]) / unit, row_count))
        if history.publications is not None:
            published &= np.isin(np.arange(first, period_count), round_of(history.publications))

        # The periods after the file's last row have had no report yet.
        watched_from = np.full(row_count, -np.inf)
        in_file = history.watched_from[first:period_count]
        watched_from[: len(in_file)] = round_of(in_file) - first
        watched_from[: max(periods_before_abrupt_start(history) - first, 0)] = row_count - 1
        is_since = np.add.outer(np.arange(row_count), np.arange(last_age + 1)) > np.flatnonzero(published).max(
            initial=0
        )
        trickle, added[is_since] = np.sum(added * is_since, axis=1), 0.0
        triangle = cls(
            first, added, removed, watched_from, published, first_round - first, history.is_daily, unit, trickle
        )
        if triangle._is_cut_off_after(len(in_file)):
            watched_from[len(in_file) :] = np.inf
        return triangle

    @property
    def last_age(self) -> int:
        """The age at which a count is complete."""
        return self.added.shape[1] - 1

    @property
    def last_round(self) -> int:
        """The last in which reports came out. Nothing has been learnt since."""
        return int(np.flatnonzero(self.published).max(initial=0))

    @property
    def ages(self) -> NDArray:
        """Each row's age in the last round. It is below zero if the period had not begun."""
        return self.last_round - np.arange(len(self.added))

    @property
    def first_age(self) -> int:
        """The youngest at which anything has been reported."""
        return int(np.argmax(self.added.any(axis=0)))

    @property
    def oldest_seen_age(self) -> int:
        """The greatest at which a period with any reports has been seen to change, or not to."""
        return int(self.ages[self.added.any(axis=1) & self.is_watched].max(initial=0))

    @property
    def is_watched(self) -> NDArray:
        """Marks the rows whose counts were known before the last round."""
        return self.watched_from < self.last_round

    @property
    def is_known(self) -> NDArray:
        return self.watched_from < np.inf

    def _is_cut_off_after(self, row_count: int) -> bool:
        """Whether the file ends at some date of events, as it must if later periods would surely have had reports."""
        step, so_far, expected = 7 if self.is_daily else 1, np.cumsum(self.added, axis=1), 0.0
        # Further on, an outbreak that is fading may well have ended.
        for row in range(row_count, min(self.last_round + 1, row_count + (7 if self.is_daily else 2))):
            earlier = np.arange(row % step, row_count, step)[-3:]
            if len(earlier):
                expected += so_far[earlier, min(self.last_round - row, self.last_age)].min()
        return expected >= _TOO_MANY_TO_MISS


def _unit(history: History) -> float:
    if not np.any(history.changes % 1):
        return 1.0
    return float(np.nanmax(np.abs(history.totals()), initial=0.0)) / _PARTS_OF_LARGEST or 1.0


def _not_silent(reports: NDArray) -> NDArray:
    """Mark the rounds that had more than a trickle of reports, or that might have had so few by chance.

    What a closed office holds back comes out in the next round, so the two are better taken together.
    """
    by_round = pd.Series(reports)
    is_busy = by_round.rolling(2 * _NEARBY_ROUNDS + 1, center=True, min_periods=1).mean() >= _BUSY
    usual = by_round.rolling(_NEARBY_ROUNDS).median().shift()
    is_trickle = (by_round <= _TRICKLE * usual) & (usual >= _BUSY / _TRICKLE)
    is_silent = ((by_round == 0) & is_busy | is_trickle).to_numpy(copy=True)
    last_report = int(np.flatnonzero(reports).max(initial=0))
    if is_silent[last_report + 1 : last_report + 2].any():  # a silence that began in a busy time goes on
        is_silent[last_report + 1 :] = True
    return ~is_silent

"""Which rows are a day's count and which a week's, where only the spacing of their dates shows it.

In each function, ``days`` are distinct day numbers in order, and ``amounts`` their counts, none missing.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

WEEK = 7

_LEAST_WEEKS_IN_A_ROW = 3  # fewer may be holidays
_LEAST_BESIDE_ZEROS = 8  # so many events do not all fall on one weekday by chance
_LONGEST_WEEKEND = 4  # days from one daily row to the next
# A count as a multiple of the daily mean beside it. In between, it could be a busy day's or a quiet week's.
_LIKE_A_DAY, _LIKE_A_WEEK = 1.9, 3.7
_LEAST_TELLING_WEEK = 14


@dataclass(frozen=True)
class Layout:
    """The number of days that each row covers; 0 for a zero that only fills a day of a week's count.

    An ``unclear`` row fits neither spacing. Its length is the most that it may cover.
    """

    lengths: NDArray
    unclear: NDArray

    @property
    def is_day(self) -> NDArray:
        return (self.lengths == 1) & ~self.unclear

    @property
    def is_week(self) -> NDArray:
        return (self.lengths == WEEK) & ~self.unclear


def lay_out(days: NDArray, amounts: NDArray, dated_last: bool) -> Layout:
    if not dated_last:  # the same, with time running backwards
        mirrored = lay_out(-days[::-1], amounts[::-1], True)
        return Layout(mirrored.lengths[::-1], mirrored.unclear[::-1])
    real = np.flatnonzero(~_filling_zeros(days, amounts))
    gaps = np.diff(days[real]).tolist()
    layout = Layout(np.zeros(len(days), dtype=int), np.zeros(len(days), dtype=bool))
    follows_a_week = False
    for row, before, after in zip(real, [None, *gaps], [*gaps, None], strict=False):
        length = _length(before, after, follows_a_week)
        layout.lengths[row], layout.unclear[row] = length or min(before or 1, WEEK), length is None
        follows_a_week = length == WEEK
    if len(real) and real[0] >= WEEK - 1:  # the zeros before the first count are of its week
        layout.lengths[real[0]], layout.unclear[real[0]] = WEEK, False
    elif len(real) > 3 and layout.is_day[real[:4]].all():  # no date before the first row shows its length
        following = amounts[real[1:]][layout.is_day[real[1:]]][:WEEK]
        layout.unclear[real[0]] = amounts[real[0]] > max(_LIKE_A_WEEK * following.mean(), _LEAST_TELLING_WEEK)
    return layout


def _length(before: int | None, after: int | None, follows_a_week: bool) -> int | None:
    """Judge a row that is dated by its last day, from the days to its neighbours. None is unclear."""
    if before is None:
        if after is None or after <= _LONGEST_WEEKEND:
            return 1
        return WEEK if after % WEEK == 0 else None
    if before in (1, WEEK):
        return before
    weeks_follow = after is not None and after % WEEK == 0
    days_follow = after is not None and after <= _LONGEST_WEEKEND
    keeps_the_weekday = follows_a_week and before % WEEK == 0
    if before > WEEK and (weeks_follow or (keeps_the_weekday and not days_follow)):
        return WEEK
    if days_follow and not keeps_the_weekday:
        return 1
    return 1 if after is None and before <= _LONGEST_WEEKEND and not follows_a_week else None


def _filling_zeros(days: NDArray, amounts: NDArray) -> NDArray:
    """Some offices keep a row for each day, and put the week's count in one and zeros in the other six."""
    zeros = set(days[amounts == 0].tolist())
    amount_on = dict(zip(days.tolist(), amounts.tolist(), strict=True))

    def closes_a_week(day: int) -> bool:
        return day in amount_on and all(day - back in zeros for back in range(1, WEEK))

    def zeros_beside(day: int, step: int) -> list[int]:
        return list(itertools.takewhile(zeros.__contains__, range(day + step, day + step * WEEK, step)))

    filling: set[int] = set()
    reached = -np.inf
    for first in days[amounts > 0].tolist():
        if first <= reached:
            continue
        reports = list(itertools.takewhile(closes_a_week, itertools.count(first, WEEK)))
        counts = [amount_on[day] for day in reports if amount_on[day] > 0]
        has_just_begun = len(reports) == 1 and days[-1] - first < WEEK
        if sum(counts) < _LEAST_BESIDE_ZEROS or not (len(counts) > 1 or has_just_begun):
            continue
        reached = reports[-1]
        filling.update(day - back for day in reports for back in range(1, WEEK))
        filling.update(zeros_beside(reached, 1))  # of a week that has no count yet
        if amount_on.get(first - WEEK, 0) >= _LEAST_BESIDE_ZEROS:
            filling.update(zeros_beside(first - WEEK, -1))  # of a first, short week
    return np.isin(days, list(filling))


@dataclass(frozen=True)
class Signs:
    """What the rows show, with no word from the study.

    Attributes
    ----------
    weekly
        Marks the rows that are a week apart, time after time, or that also are of a week's size.
    like_a_day
        Marks the rows that could be weekly by their dates, but are of the size of the days beside them.
    are_totals
        Whether the weekly rows are of a week's size, beside the daily rows. None if the counts do not show it.
    dated
        "first" or "last", if the row at a change of spacing shows which.
    has_filling_zeros
        Whether the other days of those weeks have zeros.
    """

    weekly: NDArray
    like_a_day: NDArray
    are_totals: bool | None
    dated: str | None
    has_filling_zeros: bool


def signs_of_weeks(days: NDArray, amounts: NDArray) -> Signs:
    first, last = lay_out(days, amounts, False), lay_out(days, amounts, True)
    either, is_day = first.is_week | last.is_week, first.is_day & last.is_day
    like_a_day, like_a_week = np.zeros((2, len(days)), dtype=bool)
    for row in np.flatnonzero(either):
        distances = np.abs(days[is_day] - days[row])
        nearest = np.argsort(distances, kind="stable")[:WEEK]
        if len(nearest) >= 3 and distances.min() <= WEEK + 1:
            daily_mean = amounts[is_day][nearest].mean()
            like_a_day[row] = amounts[row] < _LIKE_A_DAY * daily_mean and WEEK * daily_mean >= _LEAST_TELLING_WEEK
            like_a_week[row] = amounts[row] > max(_LIKE_A_WEEK * daily_mean, _LEAST_TELLING_WEEK)
    reported = days[either & (amounts > 0)]
    weekly = like_a_week.copy()
    for place in range(_LEAST_WEEKS_IN_A_ROW):
        in_a_row = [np.isin(days + WEEK * (step - place), reported) for step in range(_LEAST_WEEKS_IN_A_ROW)]
        weekly |= np.all(in_a_row, axis=0)
    only_if_first, only_if_last = first.is_week & (last.lengths == 1), last.is_week & (first.lengths == 1)
    says_first = np.any(only_if_first & like_a_week) or np.any(only_if_last & like_a_day)
    says_last = np.any(only_if_last & like_a_week) or np.any(only_if_first & like_a_day)
    are_totals = None
    if like_a_week.any() or np.any(like_a_day & first.is_week & last.is_week):
        are_totals = bool(like_a_week.any())
    dated = None if says_first == says_last else "first" if says_first else "last"
    return Signs(weekly, like_a_day, are_totals, dated, bool(np.any(last.lengths == 0)))

"""What a column's values say of it: a code is constant, a week counts up, and beds in use move smoothly."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.series.corrections import looks_cumulative
from simulators.reading.columns import Column
from simulators.reading.numbers import readings

_FEWEST_TO_JUDGE = 5
_FEWEST_FOR_SMOOTHNESS = 12
# Scatter is measured against that of Poisson counts, which is 1. Over 60 days, the beds of Italy's regions have a
# median of 0.1, and 95% of them are under 0.5. Their cases, and Germany's admissions, are all over 0.9.
_SMOOTHER_THAN_EVENTS, _AS_ROUGH_AS_EVENTS = 0.33, 0.6
# The usual bend from one day to the next, as a share of the level. It tells large numbers apart, where the errors of
# reporting outweigh chance. The same beds have a median of 0.03, and the cases and admissions are all over 0.1.
_BEND_OF_BEDS, _BEND_OF_EVENTS = 0.02, 0.1
# The mean size of a standard normal number, once the largest tenth are cut down to the rest.
_WINSORISED_MEAN = 0.756


def rough_numbers(column: Column) -> NDArray:
    """Return the cells as numbers, with NaN for any other. It refuses nothing, since the column may not be used."""
    both = np.reshape([readings(text) for text in column.texts.tolist()], (-1, 2))
    both[np.isinf(both)] = np.nan  # such as 1e400
    as_point, as_comma = both.T
    # 1.250 is 1250 where another cell shows a decimal comma, or where that makes every cell whole.
    prefers_comma = np.isnan(as_point).sum() > np.isnan(as_comma).sum() or (
        has_fractions(as_point) and not has_fractions(as_comma) and np.isnan(as_comma).sum() == np.isnan(as_point).sum()
    )
    if column.notation.decimal:
        prefers_comma = column.notation.decimal == ","
    return np.where(column.missing_texts, np.nan, as_comma if prefers_comma else as_point)[column.codes]


def has_fractions(values: NDArray) -> bool:
    return bool(np.any(values % 1 > 0))


def is_constant(values: NDArray) -> bool:
    seen = values[~np.isnan(values)]
    return len(seen) >= _FEWEST_TO_JUDGE and bool(np.ptp(seen) == 0)


def has_leading_zeros(column: Column) -> bool:
    return bool(column.texts.str.fullmatch(r"0\d+").any())


def counts_up(values: NDArray) -> bool:
    """Whether it numbers the rows or the weeks: each is one more than the last, but where it starts again."""
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) >= _FEWEST_TO_JUDGE and bool(np.mean(steps == 1) >= 0.8)


def follows_the_calendar(values: NDArray, times: NDArray) -> bool:
    """Whether it is the year, the month or the week of its row's date, to within the ways of numbering them."""
    seen = ~np.isnan(values)
    if times.dtype.kind != "M" or seen.sum() < 3 * _FEWEST_TO_JUDGE:
        return False
    dates = pd.DatetimeIndex(times[seen])
    weeks = dates.isocalendar().week.to_numpy(float)
    for part, leeway in ((dates.year, 0), (dates.month, 0), (dates.day, 0), (weeks, 1), (100 * dates.year + weeks, 1)):
        if np.mean(np.abs(values[seen] - np.asarray(part)) <= leeway) >= 0.9:
            return True
    return False


def is_denominator(values: NDArray, numerator: NDArray, share: NDArray) -> bool:
    """Whether ``share`` is ``numerator`` over these values, as a fraction, a percentage or a rate."""
    usable = (values > 0) & (numerator > 0) & (share > 0)
    if usable.sum() < _FEWEST_TO_JUDGE or np.ptp(share[usable]) == 0:
        return False
    ratios = share[usable] * values[usable] / numerator[usable]
    return any(np.mean(np.abs(ratios / scale - 1) < 0.02) >= 0.8 for scale in (1, 100, 1000, 100_000))


def is_running_total(values: NDArray, name_says_total: bool) -> bool:
    seen = values[~np.isnan(values)]
    rises = len(seen) > 2 and np.mean(np.diff(seen) >= 0) > 0.9 and seen[-1] > seen[0]
    return bool(name_says_total and rises) or looks_cumulative(seen)


def agree(first: NDArray, second: NDArray) -> bool:
    """Whether two columns hold the same numbers, but for a few that are unassigned or corrected."""
    both = ~np.isnan(first) & ~np.isnan(second)
    size = np.abs(first[both]).sum()
    return bool(both.sum() >= 3 and size > 0 and np.abs(first - second)[both].sum() <= 0.01 * size)


def are_proportional(first: NDArray, second: NDArray) -> bool:
    """Whether one is a multiple of the other, as a rate is of its count."""
    both = (first > 0) & (second > 0)
    return bool(both.any()) and agree(first[both], second[both] * first[both].sum() / second[both].sum())


def holds(whole: NDArray, part: NDArray) -> bool:
    """Whether one column is large enough to contain the other."""
    both = ~np.isnan(whole) & ~np.isnan(part)
    return bool(both.any() and np.mean(whole[both] >= part[both]) >= 0.95 and whole[both].sum() > part[both].sum())


def scatter(values: NDArray) -> tuple[float, float] | None:
    """Return the scatter about the local trend: as a multiple of Poisson variance, and as a share of the level.

    The second difference of independent counts of mean m has the variance 6m. None if the values are too few.
    """
    bends = np.abs(np.diff(values, 2))
    levels = (values[:-2] + values[1:-1] + values[2:]) / 3
    usable = levels >= 1
    if usable.sum() < _FEWEST_FOR_SMOOTHNESS:
        return None
    sizes = bends[usable] / np.sqrt(6 * levels[usable])
    typical = np.minimum(sizes, np.quantile(sizes, 0.9)).mean() / _WINSORISED_MEAN
    return float(typical**2), float(np.median(bends[usable] / levels[usable]))


def is_too_rough_for_beds(daily: NDArray) -> bool:
    """Whether it is well beyond the roughest beds of any Italian region, so that even a clear name is doubted."""
    measured = scatter(daily)
    return measured is not None and measured[0] > 2 and measured[1] > 3 * _BEND_OF_EVENTS and _zigzags(daily)


def _zigzags(values: NDArray) -> bool:
    """Chance bends a curve up and down in turn, two times in three or more. A steep epidemic bends it one way."""
    bends = np.diff(values, 2)
    turns = bends[1:] * bends[:-1]
    return bool(np.sum(turns < 0) > np.sum(turns > 0))


def moves_like(daily: NDArray) -> str | None:
    """Return "beds" for daily values that move as people in hospital do, "admissions" for events, or None.

    Most of today's patients were there yesterday, so their number scatters much less than counts of events can.
    """
    if (measured := scatter(daily)) is None:
        return None
    against_poisson, share_of_level = measured
    if against_poisson < _SMOOTHER_THAN_EVENTS or share_of_level < _BEND_OF_BEDS:
        return "beds"
    if against_poisson < _AS_ROUGH_AS_EVENTS and share_of_level < 2 * _BEND_OF_BEDS:
        return "beds"
    if against_poisson > _AS_ROUGH_AS_EVENTS and share_of_level > _BEND_OF_EVENTS and _zigzags(daily):
        return "admissions"
    return None

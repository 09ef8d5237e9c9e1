"""A series whose rows differ in period, as when an office goes from daily counts to weekly ones."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series.series_data import PeriodMix, SeriesData
from estimation.reading.days_and_weeks import WEEK, signs_of_weeks
from estimation.reading.periods import UNEVEN, period_names
from estimation.reading.times import Clock

_REGULAR = 3  # rows: a length that fewer have is an exception
_ROUNDING = 1e-6


def with_period_mix[Rows: SeriesData](series: Rows, clock: Clock, dated: bool) -> Rows:
    """Name the periods that its values have. A running total has them where it goes from daily to weekly."""
    seen = series.observed()
    names, lengths = _row_periods(seen, clock, dated), seen.times - seen.starts
    if series.period != UNEVEN:
        has_weeks = any(name == "week" and len(list(run)) >= _REGULAR for name, run in itertools.groupby(names))
        if not (series.cumulative and series.period == "day" and has_weeks):
            return series
    if series.cumulative:
        following = np.minimum(np.searchsorted(seen.times, series.times - _ROUNDING), len(seen.times) - 1)
        is_joined = (seen.starts[following] < series.times - _ROUNDING) & (series.times < seen.times[following])
        series = series.take(~is_joined)
    tally = Counter(names.tolist())
    if not dated:  # any length has a name here, so only those that come back count
        tally = Counter({name: rows for name, rows in tally.items() if rows >= min(_REGULAR, len(names))})
    length_of = {name: float(np.median(lengths[names == name])) for name in tally if name != UNEVEN}
    latest = next((name for name in names[::-1][:_REGULAR].tolist() if name in length_of), None)
    if latest is None:
        return series
    if np.all(names == latest) and np.allclose(series.times - series.starts, length_of[latest], rtol=0.15):
        return replace(series, period=latest)
    regular = sorted(
        (name for name in length_of if tally[name] >= _REGULAR or name == latest), key=length_of.__getitem__
    )
    period = " and ".join(regular) if len(regular) > 1 or np.all(names == latest) else UNEVEN
    shortest = min((length for name, length in length_of.items() if tally[name] >= _REGULAR), default=series.spacing)
    return replace(series, period=period, mix=PeriodMix(shortest, latest, length_of[latest]))


def stretches[Rows: SeriesData](series: Rows, clock: Clock) -> Iterator[Rows]:
    """Yield each run of rows of one period, as a series of its own."""
    if series.mix is None:
        yield series
        return
    names = _row_periods(series, clock, dated=not series.mix.latest[0].isdigit())
    run_of_row = np.cumsum(np.append(0, names[1:] != names[:-1]))
    for run in np.unique(run_of_row[~np.isnan(series.values)]):
        yield replace(series.take(run_of_row == run), period=str(names[run_of_row == run][0]), mix=None)


def in_periods_of[Rows: SeriesData](series: Rows, length: float) -> Rows:
    """Return its values in periods of one ``length``, counted back from its last value.

    A longer row's count is spread evenly. A period that its rows do not wholly cover is missing. A level is read at
    each period's end.
    """
    seen = series.complete()
    count = max(int((seen.times[-1] - seen.starts[0]) / length + _ROUNDING), 1)
    edges = seen.times[-1] - length * np.arange(count, -1, -1)

    def summed(amounts: NDArray) -> NDArray:
        totals = np.cumsum(amounts)
        corners, heights = np.column_stack([seen.starts, seen.times]), np.column_stack([totals - amounts, totals])
        return np.diff(np.interp(edges, corners.ravel(), heights.ravel()))

    if series.counts_events:
        is_covered = summed(seen.times - seen.starts) > length * (1 - _ROUNDING)
        values = np.where(is_covered, summed(seen.midpoints).round(6), np.nan)
    else:
        nearest = np.minimum(np.searchsorted(seen.times, edges[1:] - 0.1 * length), len(seen.times) - 1)
        values = np.where(np.abs(seen.times[nearest] - edges[1:]) < 0.1 * length, seen.midpoints[nearest], np.nan)
    even = seen.take(np.zeros(count, dtype=int))
    rows = np.zeros(count, dtype=int)
    return replace(even, starts=edges[:-1], times=edges[1:], values=values, upper=values, rows=rows, mix=None)


def in_latest_period[Rows: SeriesData](series: Rows, clock: Clock) -> Rows:
    """Return as much of it as can be had in its latest period. Days add up to weeks, but weeks cannot be split."""
    if series.mix is None or not series.is_complete.any():
        return series
    if series.mix.latest == "week" and series.period == "day and week":
        return replace(in_periods_of(series, series.mix.latest_length), period="week")
    return [*stretches(series, clock)][-1]


def doubts_about_weeks(series: SeriesData, clock: Clock) -> list[str]:
    """Warn of weekly counts in a series that is read as daily."""
    seen = series.observed()
    days = np.round(seen.times * clock.days_per_unit).astype(int)
    signs = signs_of_weeks(days, np.where(seen.incomplete, seen.values, seen.upper))
    if not signs.weekly.any() or (series.cumulative and not signs.has_filling_zeros):
        return []
    first, last = (clock.label(time) for time in seen.times[signs.weekly][[0, -1]])
    when = f"at {first}" if first == last else f"from {first} to {last}"
    dated = f'dated = "{signs.dated}"' if signs.dated and signs.are_totals else 'dated = "first" or "last"'
    return [
        f"{when}, there is a count only once in {WEEK} days, yet each is taken for one day's. If these are weekly "
        f'counts, the fit will be wrong: add period = ["day", "week"] and {dated}. If not, add period = "day".'
    ]


def _row_periods(series: SeriesData, clock: Clock, dated: bool) -> NDArray:
    if not dated:
        return period_names(series.starts, series.times)
    return period_names(*(clock.moment(times).astype("datetime64[D]") for times in (series.starts, series.times)))

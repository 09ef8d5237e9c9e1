"""Totals over windows, such as weeks, of a series' rows: those that were observed, and then those of each draw."""

from __future__ import annotations

import calendar
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.projection.series_totals import series_totals, shared_times
from estimation.reading.periods import NAMED_PERIODS, later_edges
from estimation.reading.times import DAY, Clock
from estimation.reading.weeks import weekday
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.language.strata.names import array_of

WEEK, SATURDAY = 7, 5
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Window:
    """``length`` days, or units of model time if there are no dates. ``last_weekday`` counts from Monday as 0."""

    length: int
    last_weekday: int | None = None

    @classmethod
    def read(cls, window: int | None, week_ends: str | None, clock: Clock) -> Window | None:
        if window is None and week_ends is None:
            return None
        length = WEEK if window is None else window
        if isinstance(length, bool) or not isinstance(length, int | np.integer) or length < 1:
            raise InputError.at("window", f"{window!r} is not a whole number, 1 or more.", "Try 7 for weeks.")
        if week_ends is None:
            return cls(int(length))
        day = weekday_named(week_ends)
        if clock.origin is None:
            remedy = "Leave it out, or give the study 'start', as a date."
            raise InputError.at("week_ends", "the study has no dates, so no day has a name.", remedy)
        if length % WEEK:
            cause = f"windows of {length} days cannot all end on a {calendar.day_name[day]}."
            raise InputError.at("window, week_ends", cause, "Give a window of 7 days, or a multiple of 7.")
        return cls(int(length), day)

    def in_model_time(self, clock: Clock) -> float:
        return self.length if clock.origin is None else self.length / clock.days_per_unit

    def counts_rows(self, study: Study) -> bool:
        """A window that is shorter than every row cannot be meant in days."""
        shortest = min(series.latest_spacing for series in study.series)
        return self.last_weekday is None and self.in_model_time(study.clock) < 0.9 * shortest

    def span(self, study: Study) -> float:
        """Return about how long one window is, in model time."""
        if self.counts_rows(study):
            return self.length * max(series.latest_spacing for series in study.series)
        return self.in_model_time(study.clock)


def weekday_named(name: str) -> int:
    typed = str(name).strip().lower()
    for day, day_name in enumerate(_DAY_NAMES):
        if len(typed) >= 3 and day_name.startswith(typed):
            return day
    raise InputError.at("week_ends", f"{name!r} is not a day of the week.", "Try saturday or sunday.")


def is_dated_by_saturdays(study: Study, series: Series) -> bool:
    """Whether its weeks were read as starting on the Saturdays that date them. In a hub's data, Saturdays end them."""
    entries = study.document["series"]
    # A total is dated as its bands are.
    keys = entries.get(series.entry) or next(entries[key] for key in entries if array_of(key) == array_of(series.name))
    if study.clock.origin is None or series.period != "week" or not isinstance(keys.get("time"), str):
        return False
    return keys.get("dated") != "last" and weekday(study.clock.day_ending(series.times[-1])) == SATURDAY - 1


def saturdays_warning(series: Series) -> str:
    return (
        f"Each date of {series.name!r} is a Saturday, and is taken here for its week's last day, as at the hubs. The "
        'study takes it for the first. Add dated = "last" to the series, so that all results have the same dates.'
    )


def clock_for_weeks(study: Study, wanted: Sequence[Series], last_weekday: int | None) -> tuple[Clock, list[str]]:
    """Return the clock that dates these series' weeks as a hub would, and a warning if it is not the study's."""
    if last_weekday != SATURDAY or not all(is_dated_by_saturdays(study, series) for series in wanted):
        return study.clock, []
    assert study.clock.origin is not None
    return replace(study.clock, origin=study.clock.origin - (WEEK - 1) * DAY), list(map(saturdays_warning, wanted))


def forecast_origin(study: Study) -> float:
    """Return the time from which a horizon counts: the end of the data, with any last days that had no report."""
    return max([study.end, *(series.known_until for series in study.series)])


def edges_of_windows(study: Study, window: Window, until: float) -> tuple[dict[str, NDArray], list[str]]:
    """Return, for each series, the times between which its coming windows lie; and warnings of any that are left out.

    The first window is the one that holds the period after the series' last row. None ends after ``until``.
    """
    edges, warnings, refusals = {}, [], []
    length, counts_rows = window.in_model_time(study.clock), window.counts_rows(study)
    if counts_rows:
        warnings.append(f"The rows are longer than the window, so it is taken as {window.length} rows.")
    for series in study.series:
        try:
            if counts_rows:
                of_series = _edges_by_rows(series, study.clock, window.length, until)
            else:
                of_series = _edges_by_length(series, study, length, window.last_weekday, until)
                check_rows_fit(series, study.clock, of_series[:2], "window")
        except InputError as refusal:
            refusals.append(refusal)
            warnings.append(f"A series is left out: {refusal.problems[0].cause}")
            continue
        of_series = of_series[of_series <= until + (0.06 * series.latest_spacing if counts_rows else _ROUNDING)]
        if len(of_series) > 1:
            edges[series.name] = of_series
    if len(refusals) == len(study.series):
        raise refusals[0]
    if not edges:
        raise InputError.at("horizon, window", "no window ends within the horizon.", "Give a longer horizon.")
    for total in series_totals(study):
        if len(shared := shared_times([edges.get(band.name, np.empty(0)) for band in total.bands])) > 1:
            edges[total.name] = shared
    return edges, warnings


def _edges_by_length(series: Series, study: Study, length: float, last_weekday: int | None, until: float) -> NDArray:
    clock, last_row, end = study.clock, series.known_until, forecast_origin(study)
    if last_weekday is not None:
        last_day = clock.day_ending(last_row)
        first_edge = float(clock.time(last_day - (weekday(last_day) - last_weekday) % WEEK * DAY, day_share=1.0))
    elif _is_whole((end - last_row) / series.latest_spacing):  # series that end on different days share windows
        first_edge = end - length * math.ceil((end - last_row) / length - _ROUNDING)
    else:
        first_edge = last_row
    if first_edge < series.starts[0] - _ROUNDING and series.counts_events:
        first_edge += length
    return first_edge + length * np.arange(max(math.ceil((until - first_edge) / length), 0) + 2)


def _edges_by_rows(series: Series, clock: Clock, rows: int, until: float) -> NDArray:
    last_row = series.observed().times[-1]
    count = math.ceil(1.2 * max(until - last_row, 0) / series.latest_spacing) + 1
    if series.latest_period in NAMED_PERIODS and clock.origin is not None:
        return clock.time(later_edges(series.latest_period, clock.day_ending(last_row) + DAY, count))[::rows]
    return last_row + series.latest_spacing * np.arange(0, count + 1, rows)


def _is_whole(numbers: NDArray | float) -> bool:
    return bool(np.allclose(numbers, np.round(numbers), rtol=0, atol=1e-4))


def check_rows_fit(series: Series, clock: Clock, edges: NDArray, place: str) -> None:
    """Refuse windows that would cut through the periods in which a series goes on."""
    last_row, spacing = series.observed().times[-1], series.latest_spacing
    has_months = clock.origin is not None and NAMED_PERIODS.get(series.latest_period, (0, "D"))[1] != "D"
    if has_months or not _is_whole(np.diff(edges) / spacing):
        days, unit = (1.0, "") if clock.origin is None else (clock.days_per_unit, " days")
        cause = (
            f"the rows of {series.name!r} are {spacing * days:.3g}{unit} long, and do not add up to windows of "
            f"{(edges[1] - edges[0]) * days:.3g}{unit}."
        )
        raise InputError.at(place, cause, "Forecast it in its own periods, or in a whole number of them.")
    if not _is_whole((edges - last_row) / spacing):
        last_weekday, wanted = (
            calendar.day_name[int(weekday(clock.day_ending(time)))] for time in (last_row, edges[0])
        )
        cause = (
            f"the last row of {series.name!r} ends on {last_weekday} {clock.label(last_row)}, and its rows "
            "cannot be split into "
            f"weeks that end on a {wanted}."
        )
        remedy = (
            'If each date in the file is its week\'s last day, add dated = "last" to the series and fit it again. '
            'For numbered weeks from Sunday to Saturday, add weeks = "epi".'
        )
        raise InputError.at(place, cause, remedy)


def window_totals(
    series: Series, times: NDArray, samples: NDArray, edges: NDArray, filled: NDArray | None = None
) -> NDArray:
    """Return [sample, window] for the windows between successive ``edges``.

    Counts are added up. A share is its window's counts over their denominators. A level, such as beds in use, cannot be
    added up, so it is read on the window's last day. With ``catch_up``, events count on the day of their report.

    Parameters
    ----------
    times, samples
        The ends of the periods after the series' last value, and [sample, period].
    filled
        [sample, row] for the :func:`rows_within` the windows, as :func:`filled_rows` gives. It is needed only if
        some of those have no exact value.
    """
    past, count = rows_within(series, edges), len(samples)
    if filled is None:
        known = np.broadcast_to(past.as_shown(past.exact_values), (count, len(past.times)))
    else:
        known = filled[np.arange(count) % len(filled)]
    row_edges = np.append(series.observed().times[-1], times)
    starts, ends = np.append(past.starts, row_edges[:-1]), np.append(past.times, times)
    values = np.concatenate([known, samples], axis=1)
    if is_level(series):
        return values[:, np.abs(ends - edges[1:, np.newaxis]).argmin(axis=1)]
    weights = _shares_within(starts, ends, edges)
    if _goes_by_reports(series):
        assert series.catch_up is not None
        weights = _falls_within(np.append(past.times, series.catch_up.report_times(times)), edges)
    if series.out_of is not None:
        coming = series.observed().followed_by(row_edges).out_of
        assert past.out_of is not None and coming is not None
        weights = weights * np.append(past.out_of, coming[len(coming) - len(times) :])
        return values @ (weights / weights.sum(axis=1, keepdims=True)).T
    totals = values @ weights.T
    return totals if np.any(values % 1) else np.round(totals)


def observed_totals(series: Series, edges: NDArray, guess: bool = False) -> NDArray:
    """Return what each window came to, as :func:`window_totals` has it; NaN unless all its rows have exact values.

    With ``guess``, a row has its best guess or else one from its neighbours, and a row of two windows is shared out.
    """
    rows = series.take(~series.is_covered)
    values, lengths = rows.as_shown(rows.best_guesses if guess else rows.exact_values), rows.times - rows.starts
    is_known = ~np.isnan(values)
    if guess and is_known.any():
        scale = lengths if series.counts_events and series.out_of is None else np.ones(len(values))
        between = np.interp(rows.times, rows.times[is_known], (values / scale)[is_known], left=np.nan, right=np.nan)
        values = np.where(is_known, values, between * scale)
    if is_level(series):
        distances = np.abs(rows.times - edges[1:, np.newaxis])
        return np.where(distances.min(axis=1) < _ROUNDING, values[distances.argmin(axis=1)], np.nan)
    if _goes_by_reports(series):
        values = np.where(rows.is_silent & (not guess or rows.times > series.observed().times[-1]), 0.0, values)
        weights = _falls_within(rows.times, edges)
        is_whole = (edges[:-1] > series.starts[0] - _ROUNDING) & (edges[1:] < series.known_until + _ROUNDING)
        return np.where(is_whole & (weights @ np.isnan(values) == 0), weights @ np.nan_to_num(values), np.nan)
    weights = _shares_within(rows.starts, rows.times, edges)
    is_unknown = np.isnan(values) if guess else np.isnan(values) | (weights < 1)
    is_whole = (weights @ lengths > np.diff(edges) * (1 - 1e-4)) & ~np.any((weights > 0) & is_unknown, axis=1)
    if rows.out_of is not None:
        weights = weights * rows.out_of
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), _ROUNDING)
    return np.where(is_whole, weights @ np.nan_to_num(values), np.nan)


def earlier_edges(series: Series, edges: NDArray) -> NDArray:
    """Return the edges of like windows before these, back to the series' start."""
    bounds, earlier = np.append(series.starts[0], series.times), [edges[0]]
    while (edge := earlier[-1] - (edges[1] - edges[0])) > bounds[0] - 0.2 * series.spacing:
        nearest = bounds[np.abs(bounds - edge).argmin()]  # months differ in length
        earlier.append(nearest if abs(nearest - edge) < 0.2 * series.spacing else edge)
    return np.array(earlier[:0:-1])


def _shares_within(starts: NDArray, ends: NDArray, edges: NDArray) -> NDArray:
    """Return [window, row]. Only a long row, such as a weekend's in a running total, can lie partly within one."""
    overlaps = np.minimum(ends, edges[1:, np.newaxis]) - np.maximum(starts, edges[:-1, np.newaxis])
    return np.clip(overlaps / (ends - starts), 0, 1).round(6)


def _goes_by_reports(series: Series) -> bool:
    """Whether a window holds what is reported within it, as the sum of the file's rows does, and a hub's week."""
    return series.catch_up is not None and series.mix is None


def _falls_within(times: NDArray, edges: NDArray) -> NDArray:
    """Return [window, time], of 0 and 1."""
    return np.diff((times < edges[:, np.newaxis] + _ROUNDING).astype(float), axis=0)


def is_level(series: Series) -> bool:
    return not series.counts_events and series.out_of is None


def rows_within(series: Series, edges: NDArray) -> Series:
    return series.take(is_within(series, edges))


def is_within(series: Series, edges: NDArray) -> NDArray:
    """Mark the rows, up to the last value, that the windows need."""
    if is_level(series):
        is_needed = np.abs(series.times - edges[1:, np.newaxis]).min(axis=0) < _ROUNDING
    else:
        is_needed = (series.times > edges[0] + _ROUNDING) & (series.starts < edges[-1] - _ROUNDING)
    return is_needed & ~series.is_covered & (series.times <= series.observed().times[-1])


def window_warnings(series: Series, clock: Clock, edges: NDArray) -> list[str]:
    past, warnings = rows_within(series, edges), []
    if is_level(series) and edges[1] - edges[0] > 1.5 * series.latest_spacing:
        warnings.append(f"{series.name!r} is a level, which cannot be added up. Each window has that of its last day.")
    for is_kind, treatment in (
        (np.isnan(past.values), "is missing, left out or a correction, so it is drawn from the fit"),
        (past.censored, "is suppressed, so it is drawn within its range"),
        (past.incomplete, "is not complete, so what it will come to is drawn"),
    ):
        if is_kind.any():
            warnings.append(
                f"In the windows of {series.name!r}, the value for {_days(past, is_kind, clock)} {treatment}."
            )
    edge_inside = (past.starts + _ROUNDING < edges[:, np.newaxis]) & (edges[:, np.newaxis] < past.times - _ROUNDING)
    if edge_inside.any() and not is_level(series) and not _goes_by_reports(series):
        warnings.append(
            f"The count of {series.name!r} for {_days(past, edge_inside.any(axis=0), clock)} covers days of two "
            "windows, and is shared between them by their number of days."
        )
    return warnings


def _days(series: Series, chosen: NDArray, clock: Clock) -> str:
    labels = [clock.label(time) for time in series.times[chosen]]
    return labels[0] if len(labels) == 1 else f"each of {len(labels)} periods from {labels[0]} to {labels[-1]}"

"""The past times from which a backtest forecasts, and the study as it stood at each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from estimation.diagnostics.baseline import SAME_TIME
from estimation.projection.forecasts import usual_horizon
from estimation.projection.windows import Window, is_dated_by_saturdays, saturdays_warning
from estimation.reading.weeks import weekday
from estimation.sources.moments import read_moments
from estimation.study.study import Study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError, Problems, listed
from simulators.language.sections import Section

_FIRST_SHARE = 0.35


def as_known_at(study: Study, time: float, reported_by: float | None = None) -> Study:
    """Read the study again, with nothing after ``time``: no row, and where there is a history no report either.

    Reports of those rows may be let in up to the later time ``reported_by``.
    """
    reported_by = time if reported_by is None else reported_by
    document = {key: value for key, value in study.document.items() if key not in ("control", "derived")}
    document |= {"model": study.model, "name": study.name}
    if study.clock.origin is not None:
        document["end"] = study.clock.day_ending(time).item()
    is_numbered = any(isinstance(date, float) for date in _first_reports(study))
    is_undated = study.clock.origin is None or is_numbered
    document["as_of"] = reported_by if is_undated else study.clock.day_ending(reported_by).item()
    return StudyReader(Section(document, study.file, Problems()), Path(), {}, dict(study.originals), time).read()


def with_weeks_to_saturday(study: Study) -> tuple[Study, list[str]]:
    """Read the study again if any weeks are dated by Saturdays that it takes for their first days."""
    misdated = [series for series in study.series if is_dated_by_saturdays(study, series)]
    if not misdated:
        return study, []
    sections = dict(study.document["series"])
    for series in misdated:
        sections[series.entry] = {**sections[series.entry], "dated": "last"}
    document = {key: value for key, value in study.document.items() if key not in ("control", "derived")}
    document |= {"model": study.model, "name": study.name, "series": sections}
    reader = StudyReader(Section(document, study.file, Problems()), Path(), {}, dict(study.originals))
    return reader.read(), list(map(saturdays_warning, misdated))


def _first_reports(study: Study) -> list[str | float]:
    return [series.history.facts["first_report"] for series in study.series if series.history is not None]


def default_horizon(study: Study, window: Window | None = None) -> float:
    """An eighth of the data's span, kept from a quarter of a forecast's usual horizon to the whole of it.

    It is rounded up to whole windows, if there are any.
    """
    horizon = min(usual_horizon(study), max(study.end / 8, usual_horizon(study) / 4))
    if window is None:
        return horizon
    return window.span(study) * max(math.ceil(horizon / window.span(study) - 0.15), 1)


def choose_origins(
    study: Study, horizon: float, given: int | Sequence[Any], last_weekday: int | None = None
) -> list[float]:
    """Return the times to forecast from. ``given`` is how many, or their dates.

    Those that it picks itself end a week, if weeks have a ``last_weekday``.
    """
    if not 0 < horizon < study.end:
        cause = f"{horizon:g} is not above 0 and within the data's span."
        raise InputError.at("horizon", cause, "Give a shorter one.")
    earliest, end = max(earliest_origin(study), first_report(study)), study.end
    if any(series.incomplete.any() for series in study.series):  # no forecast is scored against such a row
        end = max(series.times[series.is_complete].max(initial=0.0) for series in study.series)
    latest = end - horizon + SAME_TIME * min(series.spacing for series in study.series)
    if isinstance(given, int | np.integer):
        return _spread_origins(study, int(given), earliest, latest, last_weekday)
    return _read_origins(study, given, earliest, latest)


def earliest_origin(study: Study) -> float:
    """A fit needs three complete rows of each series."""
    return max(series.observed().times[: 3 + series.incomplete_periods][-1] for series in study.series)


def first_report(study: Study) -> float:
    """Return the time by which each series that has a history had its first report; 0 if none has."""
    firsts = _first_reports(study)
    times = [first if isinstance(first, float) else float(study.clock.time(first, day_share=1.0)) for first in firsts]
    return max(times, default=0.0)


def _spread_origins(study: Study, count: int, earliest: float, latest: float, last_weekday: int | None) -> list[float]:
    if count < 1:
        raise InputError.at("origins", f"{count} is not 1 or more.", "Try 8.")
    slowest = max(study.series, key=lambda series: series.latest_spacing)
    ends = slowest.observed().times
    possible = ends[(ends >= max(earliest, _FIRST_SHARE * study.end)) & (ends <= latest)]
    if last_weekday is not None and (ends_a_week := weekday(study.clock.day_ending(possible)) == last_weekday).any():
        possible = possible[ends_a_week]
    if not len(possible):
        raise InputError.at("horizon, origins", "these leave no date to forecast from.", "Give a shorter horizon.")
    if slowest.mix is not None:  # evenly in time, or the daily rows would get most
        wanted = np.linspace(possible[-1], possible[0], count)
        return np.unique(possible[np.abs(possible - wanted[:, np.newaxis]).argmin(axis=1)]).tolist()
    return possible[np.unique(np.linspace(len(possible) - 1, 0, count).round().astype(int))].tolist()


def _read_origins(study: Study, dates: Sequence[Any], earliest: float, latest: float) -> list[float]:
    moments = [dates] if np.ndim(dates) == 0 else list(dates)
    if not moments:
        raise InputError.at("dates", "there is no date to forecast from.", "Give one or more.")
    section = Section({"at": moments}, "dates", Problems())
    times = sorted(set(read_moments(section, "at", study.clock, day_share=1.0)))
    section.problems.raise_if_any()
    outside = [study.clock.label(time) for time in times if not earliest <= time <= latest]
    if outside:
        cause = f"{listed(outside)} leaves too few rows before it, or less than the horizon after."
        remedy = f"Give dates from {study.clock.label(earliest)} to {study.clock.label(latest)}."
        raise InputError.at("dates", cause, remedy)
    return times

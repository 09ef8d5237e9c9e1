"""A forecast as the file that a hubverse hub takes: one target, in weeks that are counted from its reference date."""

from __future__ import annotations

import calendar
import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.projection.fits import Fit, load_fit
from estimation.projection.forecast_samples import Forecast
from estimation.projection.forecasts import forecast, refuse_to_overwrite
from estimation.projection.hub_storage import path_for, write_hub_file
from estimation.projection.hub_tables import HUB_LEVELS
from estimation.projection.series_totals import with_totals
from estimation.projection.windows import SATURDAY, WEEK, check_rows_fit, clock_for_weeks
from estimation.reading.times import DAY, Clock
from estimation.reading.weeks import weekday
from estimation.results.results import ResultsSource, read_results
from estimation.sources.moments import moment_of
from estimation.study.study import Study
from simulators.errors import InputError, listed, suggest
from simulators.language.strata.names import array_of, total_name
from simulators.language.strata.totals import in_brief

_USUAL_WEEKS = 4
_STALE_DAYS, _MOST_DAYS = 14, 366
_MOST_WEEKS = 104


@dataclass(frozen=True)
class HubForecast:
    """A forecast in the form that a hub takes. Get one from :func:`hub_forecast`.

    ``table`` has a hub's columns and no other. ``path`` is its file, if one was written.

    ``forecast`` holds the samples of each week from the first horizon to the last.
    """

    table: pd.DataFrame
    forecast: Forecast
    series: str
    warnings: tuple[str, ...]
    path: Path | None = None


def hub_forecast(
    fit: Fit | ResultsSource,
    reference_date: str | datetime.date,
    target: str,
    location: str,
    horizons: Sequence[int] | None = None,
    *,
    series: str | None = None,
    horizon: float | None = None,
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
    output: str | os.PathLike[str] | None = None,
    append: bool = False,
    model_alone: bool = False,
) -> HubForecast:
    """Forecast one series for the weeks that end on the ``reference_date`` plus 7 days times each horizon.

    Daily counts are added up, with what has been observed of each week. A level is read on the week's last day.

    Parameters
    ----------
    target, location
        As the hub spells them, such as ``"wk inc flu hosp"`` and ``"06"``.
    horizons
        By default 0 to 3; or 1 to 4 if the data already have all of the week that ends on the reference date.
    series
        Needed if the study has several, and none has the target's name. One by stratum stands for its total, and
        ``"cases[0-19]"`` for a band.
    horizon
        In place of ``horizons``: every week that ends within this much model time of the data's end.
    output
        A CSV or Parquet file; or the model's folder in the hub, ``TEAM-MODEL``, where the file gets the hub's name.
    append
        Keep the rows that the file has for other targets and locations.
    seed, values, model_alone
        As for :func:`forecast`.
    """
    reference = _read_date(reference_date)
    target, location = _read_text(target, "target"), _read_text(location, "location")
    path, warnings = (None, list[str]()) if output is None else path_for(Path(output), str(reference))
    if not isinstance(fit, Fit):
        results = read_results(fit)
        refuse_to_overwrite(results.folder, path)
        fit = load_fit(results)
    study = fit.unknowns.study
    chosen = series_for_hub(study, series, target)
    clock, of_dates = clock_for_weeks(study, [chosen], int(weekday(np.array(reference))))
    week, reference_time = WEEK / clock.days_per_unit, float(clock.time(reference, day_share=1.0))
    check_rows_fit(chosen, clock, reference_time + week * np.arange(2), "reference_date")
    if horizons is None:
        weeks = _usual_horizons(chosen, clock, reference, None if horizon is None else study.end + horizon)
    elif horizon is None:
        weeks = _read_horizons(horizons)
    else:
        raise InputError.at("horizon, horizons", "both say which weeks are wanted.", "Give one of them.")
    ends = reference + WEEK * weeks * DAY
    warnings += [*of_dates, *_check_weeks(chosen, clock, reference, ends)]
    edges = reference_time + week * np.arange(weeks[0] - 1, weeks[-1] + 1)
    ahead = forecast(fit, None, seed, values=values, window_edges={chosen.name: edges}, model_alone=model_alone)
    ahead = replace(ahead, study=replace(study, clock=clock))
    quantiles = ahead.quantiles(chosen.name)[:, weeks - weeks[0]]
    if quantiles.min() < 0:
        warnings.append(f"A hub takes no value below zero, so the quantiles of {chosen.name!r} are cut off there.")
    if len(location) == 1 and location.isdigit():
        warnings.append(f"The location is written as {location!r}. A state's code in the US hubs is '0{location}'.")
    quantiles = np.maximum(quantiles, 0.0)
    columns = {
        "reference_date": str(reference),
        "target": target,
        "horizon": np.repeat(weeks, len(HUB_LEVELS)),
        "location": location,
        "target_end_date": np.repeat(ends.astype(str), len(HUB_LEVELS)),
        "output_type": "quantile",
        "output_type_id": np.tile(HUB_LEVELS, len(weeks)),
        "value": quantiles.T.ravel(),
    }
    table = pd.DataFrame(columns)
    if not np.any(quantiles % 1) and quantiles.max() < 2**53:  # a hub whose values are integers cannot read 47.0
        table["value"] = table["value"].astype(np.int64)
    if path is not None:
        write_hub_file(table, path, append)
    return HubForecast(table, ahead, chosen.name, (*ahead.warnings, *warnings), path)


def series_for_hub(study: Study, name: str | None, target: str | None) -> Series:
    by_name = {series.name: series for series in with_totals(study)}
    brief = in_brief(by_name)
    # The name of a series by stratum means its total.
    by_name = {
        array_of(name): series for name, series in by_name.items() if name == total_name(array_of(name))
    } | by_name
    if not by_name:
        raise InputError.at(study.file, "the study has no series to forecast.", "Add a [series.NAME].")
    if study.clock.origin is None:
        cause = "a hub's weeks have dates, and the study has none."
        raise InputError.at(study.file, cause, "Give the study 'start', as a date, and fit it again.")
    if name is None and len(brief) == 1 and target not in by_name:
        return by_name[brief[0]]
    if name is None and target not in by_name:
        cause = f"the study has the series {listed(brief)}, and a hub's target is one of them."
        raise InputError.at("series", cause, f'Say which, as in `series="{brief[0]}"`.')
    if name is not None and name not in by_name:
        raise InputError.at("series", f"the study has no series {name!r}.", suggest(name, by_name))
    return by_name[str(name or target)]


def _read_date(given: object) -> np.datetime64:
    date = moment_of(given)
    if not isinstance(date, np.datetime64):
        cause = "a hub's file needs one." if given is None else f"{given!r} is not a date."
        raise InputError.at("reference_date", cause, "Give the date of the hub's round, as in 2024-01-06.")
    return date


def _read_text(given: object, place: str) -> str:
    if given is None or not str(given).strip():
        example = {"target": "wk inc flu hosp", "location": "06"}[place]
        remedy = f'Give it as the hub spells it, as in `{place}="{example}"`.'
        raise InputError.at(place, "a hub's file needs one.", remedy)
    return str(given).strip()


def _read_horizons(given: Sequence[int]) -> NDArray:
    weeks = np.atleast_1d(given)
    if not weeks.size or weeks.dtype.kind not in "iu" or np.abs(weeks).max() > _MOST_WEEKS:
        cause = f"these must be whole numbers of weeks, from -{_MOST_WEEKS} to {_MOST_WEEKS}."
        raise InputError.at("horizons", cause, "Try `horizons=[0, 1, 2, 3]`.")
    return np.unique(weeks).astype(int)


def _last_complete_day(series: Series, clock: Clock) -> np.datetime64:
    rows = series.complete() if series.is_complete.any() else series
    return clock.day_ending(rows.times[-1:])[0]


def _usual_horizons(series: Series, clock: Clock, reference: np.datetime64, until: float | None) -> NDArray:
    last_day = _last_complete_day(series, clock)
    first_open = int((last_day - reference) / DAY) // WEEK + 1
    if first_open > 1:
        cause = f"the data run to {last_day}, a week or more after {reference}, so this would be no forecast."
        remedy = f"Correct the date, or fit the data up to that round, with `as_of={str(reference - WEEK * DAY)!r}`."
        raise InputError.at("reference_date", cause, remedy)
    if until is None:
        return max(first_open, 0) + np.arange(_USUAL_WEEKS)
    weeks = np.arange(max(first_open, -1), _MOST_WEEKS + 1)
    weeks = weeks[clock.time(reference + WEEK * weeks * DAY, day_share=1.0) <= until + 1e-6]
    if not len(weeks):
        remedy = "It is in the model's unit of time. To give the hub's horizons, use `horizons=[0, 1, 2, 3]`."
        raise InputError.at("horizon", "none of the hub's weeks ends within it.", remedy)
    return weeks


def _check_weeks(series: Series, clock: Clock, reference: np.datetime64, ends: NDArray) -> list[str]:
    """Refuse weeks that are far from the data, and return warnings of those that may not be the ones meant."""
    last_day, warnings = clock.day_ending(series.observed().times[-1]), []
    days_after = int((reference - last_day) / DAY)
    if days_after > _MOST_DAYS:
        cause = f"{reference} is {days_after:,} days after the data's end, {last_day}."
        raise InputError.at("reference_date", cause, "Correct it, or fit newer data.")
    if clock.time(ends[0] - (WEEK - 1) * DAY) < series.starts[0] - 1e-6:
        cause = f"the week that ends on {ends[0]} begins before the data of {series.name!r} do."
        raise InputError.at("reference_date, horizons", cause, "Correct them.")
    if days_after > _STALE_DAYS:
        warnings.append(
            f"The data of {series.name!r} end on {last_day}, {days_after} days before the reference date. Check that "
            "date, or fit newer data."
        )
    if (day := int(weekday(np.array(reference)))) < SATURDAY:
        warnings.append(
            f"The reference date is a {calendar.day_name[day]}, so each week ends on one. At most hubs it is a "
            "Saturday, and not the day on which forecasts are due."
        )
    if len(observed := ends[ends <= _last_complete_day(series, clock)]):
        warnings.append(
            f"The data already have the week to {listed(observed.astype(str))}, so its quantiles are what was "
            "observed, with no allowance for revisions."
        )
    return warnings

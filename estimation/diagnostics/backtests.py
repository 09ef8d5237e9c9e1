"""Refitting at past dates with no sight of later rows, and scoring those forecasts against a no-change baseline."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.executor import Executor
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.methods import estimator_named
from estimation.observations.series.mixed_periods import in_periods_of
from estimation.observations.series.series import Series
from estimation.projection.fits import fit_of
from estimation.projection.forecasts import Forecast, forecast, usual_horizon
from estimation.projection.hub_tables import BAND_ROWS, HUB_LEVELS
from estimation.results.summaries.backtest import BacktestScores, ForecastOrigin, MeanScores, SeriesScores
from estimation.sources.moments import read_moments
from estimation.study.study import Study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError, Problems, listed
from simulators.language.sections import Section

_FIRST_SHARE = 0.35
_LEAST_CHANGES = 10
_SAME_TIME = 0.06  # as a share of a period: months differ in length


@dataclass(frozen=True)
class Backtest:
    """``scores`` has a row for each origin, series and later observation; ``forecasts`` is in the hubs' format."""

    study: Study
    horizon: float
    scores: pd.DataFrame
    forecasts: pd.DataFrame
    origins: list[dict[str, Any]]
    seed: int
    warnings: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return all(origin["converged"] for origin in self.origins)

    def to_dict(self) -> dict[str, Any]:
        """Each series' figures are for its last period within the horizon, which ends ``ahead`` of the origin.

        Under ``all_horizons`` they are for every period up to that one.
        """
        return {"warnings": list(self.warnings), **mean_scores(self).to_dict()}


def mean_scores(backtest: Backtest) -> BacktestScores:
    series = {}
    for name, rows in backtest.scores.groupby("series", sort=False):
        # If the value at the horizon is missing for every origin, the furthest that there are stand in.
        furthest = rows[rows["last"]] if rows["last"].any() else rows[rows["ahead"] == rows["ahead"].max()]
        series[str(name)] = SeriesScores(last_period=_means_of(furthest), all_horizons=_means_of(rows))
    return BacktestScores(
        horizon=backtest.horizon,
        seed=backtest.seed,
        converged=backtest.converged,
        origins=tuple(ForecastOrigin.from_dict(origin) for origin in backtest.origins),
        series=series,
    )


def _means_of(rows: pd.DataFrame) -> MeanScores:
    wis, baseline_wis = float(rows["wis"].mean()), float(rows["baseline_wis"].mean())
    return MeanScores(
        forecasts=len(rows),
        ahead=float(rows["ahead"].mean()),
        wis=wis,
        baseline_wis=baseline_wis,
        relative_wis=wis / baseline_wis if baseline_wis else None,
        coverage_50=float(rows["inside_50"].mean()),
        coverage_95=float(rows["inside_95"].mean()),
    )


def weighted_interval_score(quantiles: NDArray, observed: NDArray) -> NDArray:
    """Score [level, forecast] at the hubs' 23 levels: twice the mean pinball loss (Bracher et al. 2021)."""
    misses = observed - quantiles
    return 2 * np.mean(np.maximum(HUB_LEVELS[:, np.newaxis] * misses, (HUB_LEVELS[:, np.newaxis] - 1) * misses), axis=0)


def no_change(series: Series, times: NDArray) -> NDArray:
    """Return [level, time]: the last value, spread by the series' past changes over as many periods, either way."""
    values = series.as_shown(series.best_guesses)
    if series.cumulative and series.out_of is None:
        values = values * (series.spacing / (series.times - series.starts))
    last, columns = np.flatnonzero(~np.isnan(values))[-1], []
    for steps in np.maximum(np.round((times - series.times[last]) / series.spacing), 1).astype(int):
        lag = max(1, min(steps, len(values) - _LEAST_CHANGES))
        changes = (values[lag:] - values[:-lag]) * np.sqrt(steps / lag)
        changes = changes[~np.isnan(changes)] if np.isfinite(changes).any() else np.zeros(1)
        columns.append(values[last] + np.quantile(np.append(changes, -changes), HUB_LEVELS))
    least, most = 0.0 if np.nanmin(values) >= 0 else -np.inf, np.inf if series.out_of is None else 1.0
    return np.clip(np.transpose(columns), least, most)


def no_change_over(series: Series, times: NDArray, lengths: NDArray) -> NDArray:
    """Like :func:`no_change`, for periods of these ``lengths``: a week should bring what the last 7 days did."""
    quantiles, seen = np.empty((len(HUB_LEVELS), len(times))), series.complete()
    for length in np.unique(lengths):
        even = in_periods_of(series, length)
        # A week that is spread over its days shows no change between them, so only true days give the spread.
        source_rows = np.minimum(np.searchsorted(seen.times, even.times - _SAME_TIME * length), len(seen.times) - 1)
        is_spread = (seen.times - seen.starts)[source_rows] > 1.5 * length
        is_spread[-1] = False
        values = np.where(is_spread, np.nan, even.values) if np.sum(~is_spread) > _LEAST_CHANGES else even.values
        if np.isnan(values).all():  # no such period is known in full
            values = np.full(len(values), length * seen.midpoints.sum() / np.sum(seen.times - seen.starts))
        quantiles[:, lengths == length] = no_change(
            replace(even, values=values, upper=values), times[lengths == length]
        )
    return quantiles


def as_known_at(study: Study, time: float) -> Study:
    """Read the study again, with nothing after ``time``: no row, and where there is a history no report either."""
    document = {key: value for key, value in study.document.items() if key not in ("control", "derived")}
    document |= {"model": study.model, "name": study.name}
    if study.clock.origin is not None:
        document["end"] = study.clock.day_ending(time).item()
    is_numbered = any(isinstance(date, float) for date in _first_reports(study))
    document["as_of"] = time if study.clock.origin is None or is_numbered else document["end"]
    return StudyReader(Section(document, study.file, Problems()), Path(), {}, dict(study.originals), time).read()


def _first_reports(study: Study) -> list[str | float]:
    return [series.history.facts["first_report"] for series in study.series if series.history is not None]


def default_horizon(study: Study) -> float:
    """An eighth of the data's span, kept from a quarter of a forecast's usual horizon to the whole of it."""
    return min(usual_horizon(study), max(study.end / 8, usual_horizon(study) / 4))


def refit_and_score(
    study: Study, horizon: float, times: list[float], method: str, seed: int, executor: Executor
) -> Backtest:
    labels = [study.clock.label(time) for time in times]
    when = labels[0] if len(times) == 1 else f"{len(times)} past times, from {labels[0]}"
    executor.say(f"Fitting the data as they stood at {when}")
    pasts = [as_known_at(study, time) for time in times]
    tasks = [
        (past.without_files(), time, horizon, method, seed, _ends_as_reported(study, time, horizon))
        for past, time in zip(pasts, times, strict=True)
    ]
    forecasts = executor.map(_forecast_from, tasks, "fit", names=[f"the fit up to {label}" for label in labels])
    origins, scores, hub_tables = [], [], []
    for time, label, past, ahead in zip(times, labels, pasts, forecasts, strict=True):
        date = None if study.clock.origin is None else label
        origin = ForecastOrigin(time=time, date=date, converged=ahead.converged, warnings=tuple(ahead.warnings))
        origins.append(origin.to_dict())
        # Two origins within one period of a series share its reference date.
        hub_tables.append(ahead.table().assign(origin=label.removeprefix("t = ")))
        for whole, known in zip(study.series, past.series, strict=True):
            if whole.name in ahead.times:
                rows = _scored(whole, known, ahead.times[whole.name], ahead.quantiles(whole.name), time)
                scores.append(rows.assign(origin=label.removeprefix("t = "), converged=ahead.converged))
    table = pd.concat(scores, ignore_index=True)
    if table.empty:
        raise InputError.at("horizon", "no observation lies within it of any origin.", "Give a longer one.")
    scored = Backtest(study, horizon, table, pd.concat(hub_tables, ignore_index=True), origins, seed, ())
    means = mean_scores(scored)
    return replace(scored, warnings=(*study.warnings, *_forecasts_warnings(study, means), *_doubts(study, means)))


def _ends_as_reported(study: Study, time: float, horizon: float) -> dict[str, NDArray]:
    """Where a series changes its period, a forecast can be scored only for the periods that came."""
    mixed = [series for series in study.series if series.mix is not None]
    return {
        series.name: series.times
        for series in mixed
        if np.any((series.times > time) & (series.times <= time + horizon))
    }


def _forecast_from(
    earlier: Study, time: float, horizon: float, method: str, seed: int, period_ends: dict[str, NDArray]
) -> Forecast:
    seed = int(np.random.SeedSequence([seed, round(time * 1000)]).generate_state(1)[0])
    likelihood = Likelihood(earlier)
    fit = fit_of(likelihood.unknowns, estimator_named(method, seed).estimate(likelihood))
    return forecast(fit, time + horizon - earlier.end, seed, period_ends=period_ends)


def choose_origins(study: Study, horizon: float, given: int | Sequence[Any]) -> list[float]:
    """Return the times to forecast from. ``given`` is how many, or their dates."""
    if not 0 < horizon < study.end:
        cause = f"{horizon:g} is not above 0 and within the data's span."
        raise InputError.at("horizon", cause, "Give a shorter one.")
    earliest = max(series.observed().times[: 3 + series.incomplete_periods][-1] for series in study.series)
    for first in _first_reports(study):
        earliest = max(earliest, first if isinstance(first, float) else float(study.clock.time(first, day_share=1.0)))
    end = study.end
    if any(series.incomplete.any() for series in study.series):  # no forecast is scored against such a row
        end = max(series.times[series.is_complete].max(initial=0.0) for series in study.series)
    latest = end - horizon + _SAME_TIME * min(series.spacing for series in study.series)
    if isinstance(given, int | np.integer):
        return _spread_origins(study, int(given), earliest, latest)
    return _read_origins(study, given, earliest, latest)


def _spread_origins(study: Study, count: int, earliest: float, latest: float) -> list[float]:
    if count < 1:
        raise InputError.at("origins", f"{count} is not 1 or more.", "Try 8.")
    slowest = max(study.series, key=lambda series: series.latest_spacing)
    ends = slowest.observed().times
    possible = ends[(ends >= max(earliest, _FIRST_SHARE * study.end)) & (ends <= latest)]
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


def _scored(whole: Series, known: Series, times: NDArray, quantiles: NDArray, origin: float) -> pd.DataFrame:
    nearest = np.abs(whole.times - times[:, np.newaxis]).argmin(axis=1)
    is_same_period = np.abs(whole.times[nearest] - times) < _SAME_TIME * whole.spacing
    observed = np.where(is_same_period, whole.as_shown(whole.exact_values)[nearest], np.nan)
    if whole.mix is None or whole.out_of is not None:
        is_another_period = (whole.times - whole.starts > 1.5 * whole.spacing)[nearest]
        baseline = no_change(known, times)
    else:
        lengths = np.diff(times, prepend=known.observed().times[-1]).round(9)
        is_another_period = np.abs((whole.times - whole.starts)[nearest] - lengths) > _SAME_TIME * lengths
        baseline = no_change_over(known, times, lengths)
    joined = whole.counts_events & is_another_period
    columns = {
        "series": whole.name,
        "time": times,
        "ahead": times - origin,
        "last": times == times[-1],
        "observed": observed,
    }
    if whole.out_of is not None:
        columns["out_of"] = whole.out_of[nearest]
    bands = {name: quantiles[row] for name, row in BAND_ROWS.items()}
    columns |= {name: bands[name] for name in ("median", "lower", "upper")}
    columns |= {"wis": weighted_interval_score(quantiles, observed)}
    columns |= {"baseline_wis": weighted_interval_score(baseline, observed)}
    if whole.relative_lengths is not None:
        columns["periods"] = whole.relative_lengths[nearest]
    for level, low, high in ((50, "lower_quartile", "upper_quartile"), (95, "lower", "upper")):
        columns[f"inside_{level}"] = (bands[low] <= observed) & (observed <= bands[high])
    return pd.DataFrame(columns)[~np.isnan(observed) & ~joined & (times > origin)]


def _forecasts_warnings(study: Study, scores: BacktestScores) -> list[str]:
    """Warnings that differ only in their numbers are given once, in the words of the latest origin."""
    kinds: dict[str, dict[str, str]] = {}  # for each kind, its text by origin
    for origin in scores.origins:
        for text in origin.warnings:
            kind = re.sub(r"(?<![\w\[])[-+−]?\d[\d.,e+-]*", "#", text)  # but the digit of a name such as I2 stays
            kinds.setdefault(kind, {})[study.clock.label(origin.time)] = text
    warnings = []
    for texts in kinds.values():
        *earlier, latest = texts
        also = f" (and likewise from {listed(earlier)})" if earlier else ""
        warnings.append(f"In the forecast from {latest}{also}: {texts[latest]}")
    return warnings


def _doubts(study: Study, scores: BacktestScores) -> list[str]:
    doubts = []
    unconverged = [study.clock.label(origin.time) for origin in scores.origins if not origin.converged]
    if unconverged:
        doubts.append(f"The fits up to {listed(unconverged)} did not converge. They are scored all the same.")
    for series in study.series:
        if count := series.incomplete_periods:
            doubts.append(
                f"Each past fit is made without the last {'period' if count == 1 else f'{count} periods'} of "
                f"{series.name!r} before its origin, as the file does not say how much had been reported by then."
            )
        if series.name not in scores.series:
            doubts.append(
                f"{series.name!r} is not scored, as none of its values lies within the horizon of an origin. Its "
                f"periods are {series.spacing:.3g} {study.model.time_unit}s long."
            )
    for name, means in scores.series.items():
        relative_wis, coverage = means.last_period.relative_wis, means.all_horizons.coverage_95
        if relative_wis is not None and relative_wis > 1:
            doubts.append(f"For {name!r}, assuming no change would have scored better than the model.")
        if coverage < 0.8:
            doubts.append(
                f"For {name!r}, only {coverage:.0%} of the 95% intervals held what came: they are too narrow."
            )
    return doubts

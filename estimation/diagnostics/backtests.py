"""Refitting at past dates with no sight of later rows, and scoring those forecasts against a no-change baseline."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.executor import Executor
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.observations.series.series import Series
from estimation.projection.fits import check_method, fit_study
from estimation.projection.forecasts import BAND_ROWS, HUB_LEVELS, Forecast, forecast, usual_horizon
from estimation.results.folder import check_destination
from estimation.results.locks import reserved
from estimation.sources.moments import read_moments
from estimation.study.study import Study
from estimation.study.study_file import StudySource, load_study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError, Problems, listed
from simulators.language.sections import Section
from simulators.seeds import chosen_seed

_FIRST_SHARE = 0.35
_LEAST_CHANGES = 10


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
        series = {}
        for name, rows in self.scores.groupby("series", sort=False):
            # If the value at the horizon is missing for every origin, the furthest that there are stand in.
            furthest = rows[rows["last"]] if rows["last"].any() else rows[rows["ahead"] == rows["ahead"].max()]
            series[name] = _summary(furthest) | {"all_horizons": _summary(rows)}
        facts = {"horizon": self.horizon, "seed": self.seed, "converged": self.converged, "origins": self.origins}
        return {"warnings": list(self.warnings), **facts, "series": series}


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    means = {key: float(rows[key].mean()) for key in ("ahead", "wis", "baseline_wis")}
    shares = {f"coverage_{level}": float(rows[f"inside_{level}"].mean()) for level in (50, 95)}
    ratio = means["wis"] / means["baseline_wis"] if means["baseline_wis"] else None
    return {"forecasts": len(rows), **means, "relative_wis": ratio, **shares}


def weighted_interval_score(quantiles: NDArray, observed: NDArray) -> NDArray:
    """Score [level, forecast] at the hubs' 23 levels: twice the mean pinball loss (Bracher et al. 2021)."""
    misses = observed - quantiles
    return 2 * np.mean(np.maximum(HUB_LEVELS[:, np.newaxis] * misses, (HUB_LEVELS[:, np.newaxis] - 1) * misses), axis=0)


def no_change(series: Series, times: NDArray) -> NDArray:
    """Return [level, time]: the last value, spread by the series' own past changes over as many periods, either way."""
    values = (series.values + series.upper) / 2  # a suppressed count is the middle of its range
    values = values * (series.spacing / (series.times - series.starts) if series.cumulative else 1)
    last, columns = np.flatnonzero(~np.isnan(values))[-1], []
    for steps in np.maximum(np.round((times - series.times[last]) / series.spacing), 1).astype(int):
        lag = max(1, min(steps, len(values) - _LEAST_CHANGES))
        changes = (values[lag:] - values[:-lag]) * np.sqrt(steps / lag)
        changes = changes[~np.isnan(changes)] if np.isfinite(changes).any() else np.zeros(1)
        columns.append(values[last] + np.quantile(np.append(changes, -changes), HUB_LEVELS))
    return np.maximum(np.transpose(columns), 0.0 if np.nanmin(values) >= 0 else -np.inf)


def as_known_at(study: Study, time: float) -> Study:
    """Read the study again, with nothing after ``time``."""
    document = {key: value for key, value in study.document.items() if key not in ("control", "derived")}
    document |= {"model": study.model, "name": study.name}
    if study.clock.origin is not None:
        document["end"] = study.clock.day_ending(time).item()
    if "events" in document:
        document["events"] = {**document["events"], "until": min(time, document["events"]["until"])}
    return StudyReader(Section(document, study.file, Problems()), Path(), {}, dict(study.originals), time).read()


def backtest(
    study: StudySource,
    horizon: float | None = None,
    *,
    origins: int | Sequence[Any] = 8,
    method: str = "bayes",
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
    progress: Callable[[str], None] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    dates: Sequence[Any] | None = None,
    region: str | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Backtest:
    """Fit the data up to each origin, forecast ``horizon`` ahead, and score that against what came.

    Parameters
    ----------
    origins
        How many to spread over the later part of the data; or the same as ``dates``.
    dates
        The origins, as dates or model times.
    method
        ``"bayes"``, or ``"mle"`` for the normal approximation.
    workers, scheduler
        How many local Dask workers, or the address of a scheduler. By default the fits run here, in turn.
    region
        Picks one, in a study with ``by``.
    output
        A folder for the tables and plots.
    """
    check_method(method)
    study, folder = load_study(study, values, region), None if output is None else Path(output)
    if not study.series:
        raise InputError.at(study.file, "the study has no series to forecast.", "Add a [series.NAME].")
    seed = chosen_seed(study.seed if seed is None else seed)
    horizon = min(usual_horizon(study), max(study.end / 8, usual_horizon(study) / 4)) if horizon is None else horizon
    times = _origins(study, horizon, origins if dates is None else dates)
    with reserved(folder):
        if folder is not None:
            check_destination(folder)
        with Executor(workers, scheduler, progress) as executor:
            result = _refit_and_score(study, horizon, times, method, seed, executor)
        if folder is not None:
            from estimation.report.small_folders import write_backtest_folder  # matplotlib is slow to import

            write_backtest_folder(result, folder)
    return result


def _refit_and_score(
    study: Study, horizon: float, times: list[float], method: str, seed: int, executor: Executor
) -> Backtest:
    labels = [study.clock.label(time) for time in times]
    when = labels[0] if len(times) == 1 else f"{len(times)} past times, from {labels[0]}"
    executor.say(f"Fitting the data as they stood at {when}")
    pasts = [as_known_at(study, time) for time in times]
    tasks = [(past.without_files(), time, horizon, method, seed) for past, time in zip(pasts, times, strict=True)]
    forecasts = executor.map(_forecast_from, tasks, "fit", names=[f"the fit up to {label}" for label in labels])
    origins, scores, hub_tables = [], [], []
    for time, label, past, ahead in zip(times, labels, pasts, forecasts, strict=True):
        date = None if study.clock.origin is None else label
        origins.append({"time": time, "date": date, "converged": ahead.converged, "warnings": list(ahead.warnings)})
        # Two origins within one period of a series share its reference date.
        hub_tables.append(ahead.table().assign(origin=label.removeprefix("t = ")))
        for whole, known in zip(study.series, past.series, strict=True):
            if whole.name in ahead.times:
                rows = _scored(whole, known, ahead.times[whole.name], ahead.quantiles(whole.name), time)
                scores.append(rows.assign(origin=label.removeprefix("t = "), converged=ahead.converged))
    table = pd.concat(scores, ignore_index=True)
    if table.empty:
        raise InputError.at("--horizon", "no observation lies within it of any origin.", "Give a longer one.")
    result = Backtest(study, horizon, table, pd.concat(hub_tables, ignore_index=True), origins, seed, ())
    return replace(result, warnings=(*study.warnings, *_forecasts_warnings(result), *_doubts(result)))


def _forecast_from(earlier: Study, time: float, horizon: float, method: str, seed: int) -> Forecast:
    seed = int(np.random.SeedSequence([seed, round(time * 1000)]).generate_state(1)[0])
    return forecast(fit_study(Likelihood(earlier), method, seed), time + horizon - earlier.end, seed)


def _origins(study: Study, horizon: float, given: int | Sequence[Any]) -> list[float]:
    if not 0 < horizon < study.end:
        raise InputError.at(
            "--horizon", f"{horizon:g} is not above 0 and within the data's span.", "Give a shorter one."
        )
    ends = max(study.series, key=lambda series: series.spacing).observed().times
    latest = study.end - horizon + 0.06 * min(series.spacing for series in study.series)
    earliest = max(series.observed().times[:3][-1] for series in study.series)
    if isinstance(given, int | np.integer):
        possible = ends[(ends >= max(earliest, _FIRST_SHARE * study.end)) & (ends <= latest)]
        if given < 1:
            raise InputError.at("--origins", f"{given} is not 1 or more.", "Try 8.")
        if not len(possible):
            raise InputError.at(
                "--horizon, --origins", "these leave no date to forecast from.", "Give a shorter horizon."
            )
        return possible[np.unique(np.linspace(len(possible) - 1, 0, given).round().astype(int))].tolist()
    moments = [given] if np.ndim(given) == 0 else list(given)
    if not moments:
        raise InputError.at("--dates", "there is no date to forecast from.", "Give one or more.")
    section = Section({"at": moments}, "--dates", Problems())
    times = sorted(set(read_moments(section, "at", study.clock, day_share=1.0)))
    section.problems.raise_if_any()
    if wrong := [study.clock.label(time) for time in times if not earliest <= time <= latest]:
        cause = f"{listed(wrong)} leaves too few rows before it, or less than the horizon after."
        raise InputError.at(
            "--dates", cause, f"Give dates from {study.clock.label(earliest)} to {study.clock.label(latest)}."
        )
    return times


def _scored(whole: Series, known: Series, times: NDArray, quantiles: NDArray, origin: float) -> pd.DataFrame:
    nearest = np.abs(whole.times - times[:, np.newaxis]).argmin(axis=1)
    observed = np.where(
        np.abs(whole.times[nearest] - times) < 0.06 * whole.spacing, whole.exact_values[nearest], np.nan
    )
    joined = whole.counts_events & (whole.times - whole.starts > 1.5 * whole.spacing)[nearest]
    columns = {
        "series": whole.name,
        "time": times,
        "ahead": times - origin,
        "last": times == times[-1],
        "observed": observed,
    }
    bands = {name: quantiles[row] for name, row in BAND_ROWS.items()}
    columns |= {name: bands[name] for name in ("median", "lower", "upper")}
    columns |= {"wis": weighted_interval_score(quantiles, observed)}
    columns |= {"baseline_wis": weighted_interval_score(no_change(known, times), observed)}
    for level, low, high in ((50, "lower_quartile", "upper_quartile"), (95, "lower", "upper")):
        columns[f"inside_{level}"] = (bands[low] <= observed) & (observed <= bands[high])
    return pd.DataFrame(columns)[~np.isnan(observed) & ~joined & (times > origin)]


def _forecasts_warnings(result: Backtest) -> list[str]:
    """Warnings that differ only in their numbers are given once, in the words of the latest origin."""
    kinds: dict[str, dict[str, str]] = {}  # for each kind, its text by origin
    for origin in result.origins:
        for text in origin["warnings"]:
            kind = re.sub(r"(?<![\w\[])[-+−]?\d[\d.,e+-]*", "#", text)  # but the digit of a name such as I2 stays
            kinds.setdefault(kind, {})[result.study.clock.label(origin["time"])] = text
    warnings = []
    for texts in kinds.values():
        *others, latest = texts
        also = f" (and likewise from {listed(others)})" if others else ""
        warnings.append(f"In the forecast from {latest}{also}: {texts[latest]}")
    return warnings


def _doubts(result: Backtest) -> list[str]:
    doubts = []
    if unsettled := [result.study.clock.label(fit["time"]) for fit in result.origins if not fit["converged"]]:
        doubts.append(f"The fits up to {listed(unsettled)} did not converge. They are scored all the same.")
    scored = result.to_dict()["series"]
    for series in result.study.series:
        if series.name not in scored:
            doubts.append(
                f"{series.name!r} is not scored, as none of its values lies within the horizon of an origin. Its "
                f"periods are {series.spacing:.3g} {result.study.model.time_unit}s long."
            )
    for name, summary in scored.items():
        if (summary["relative_wis"] or 0) > 1:
            doubts.append(f"For {name!r}, assuming no change would have scored better than the model.")
        if summary["all_horizons"]["coverage_95"] < 0.8:
            share = summary["all_horizons"]["coverage_95"]
            doubts.append(f"For {name!r}, only {share:.0%} of the 95% intervals held what came: they are too narrow.")
    return doubts

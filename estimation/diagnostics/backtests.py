"""Refitting at past dates with no sight of later rows, and scoring those forecasts against a no-change baseline."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.diagnostics.baseline import SAME_TIME, no_change, no_change_in_windows, no_change_over
from estimation.diagnostics.model_scores import doubts_of_averaging, model_columns, model_scores
from estimation.diagnostics.origins import as_known_at
from estimation.diagnostics.scores import means_of, score_columns
from estimation.executor import Executor
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.methods import estimator_named
from estimation.observations.series.series import Series
from estimation.projection.fits import fit_of
from estimation.projection.forecast_samples import Forecast
from estimation.projection.forecasts import forecast
from estimation.projection.series_totals import with_totals
from estimation.projection.windows import Window, edges_of_windows, forecast_origin, observed_totals
from estimation.results.summaries.backtest import BacktestScores, ForecastOrigin, HubScores, SeriesScores
from estimation.study.study import Study
from simulators.errors import InputError, listed
from simulators.language.strata.repeats import said_once


@dataclass(frozen=True)
class Backtest:
    """How well a study would have forecast its own past. Get one from :func:`epicalib.backtest`.

    ``scores`` has a row for each origin, series and later observation; ``forecasts`` is in the hubs' format.

    Beside a hub, ``hub_scores`` has a row for each forecast of each of its models, and ``hub`` has their means.
    """

    study: Study
    horizon: float
    scores: pd.DataFrame
    forecasts: pd.DataFrame
    origins: list[dict[str, Any]]
    seed: int
    warnings: tuple[str, ...]
    window: int | None = None
    hub: HubScores | None = None
    hub_scores: pd.DataFrame | None = None

    @property
    def converged(self) -> bool:
        """Whether the fit at every origin converged."""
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
        series[str(name)] = SeriesScores(
            last_period=means_of(furthest), all_horizons=means_of(rows), model_alone=model_scores(furthest, rows)
        )
    return BacktestScores(
        horizon=backtest.horizon,
        seed=backtest.seed,
        converged=backtest.converged,
        origins=tuple(ForecastOrigin.from_dict(origin) for origin in backtest.origins),
        series=series,
        window=backtest.window,
        hub=backtest.hub,
    )


@dataclass(frozen=True)
class Round:
    """One past forecast to make: from the origin ``time``, with the study as it was ``known`` then.

    If it is of windows, each series that is wanted has their ``edges``, and the totals that were ``observed``.
    """

    time: float
    known: Study
    edges: Mapping[str, NDArray] | None = None
    observed: Mapping[str, NDArray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def at(cls, study: Study, time: float, horizon: float, window: Window | None) -> Round:
        known = as_known_at(study, time)
        if window is None:
            return cls(time, known)
        edges, warnings = edges_of_windows(known, window, time + horizon)
        wanted = [series for series in with_totals(study) if series.name in edges]
        observed = {series.name: observed_totals(series, edges[series.name]) for series in wanted}
        return cls(time, known, edges, observed, tuple(warnings))

    @property
    def label(self) -> str:
        return self.known.clock.label(self.time)

    def series(self, name: str) -> Series:
        return self._by_name[name]

    @cached_property
    def _by_name(self) -> dict[str, Series]:
        return {series.name: series for series in with_totals(self.known)}


def refit(
    study: Study, horizon: float, rounds: Sequence[Round], method: str, seed: int, executor: Executor
) -> list[Forecast]:
    when = rounds[0].label if len(rounds) == 1 else f"{len(rounds)} past times, from {rounds[0].label}"
    executor.say(f"Fitting the data as they stood at {when}")
    tasks = []
    for past in rounds:
        period_ends = _ends_as_reported(study, past.time, horizon) if past.edges is None else {}
        tasks.append((past.known.without_files(), past.time, horizon, method, seed, period_ends, past.edges))
    return executor.map(_forecast_from, tasks, "fit", names=[f"the fit up to {past.label}" for past in rounds])


def score(study: Study, horizon: float, rounds: Sequence[Round], forecasts: Sequence[Forecast], seed: int) -> Backtest:
    origins, scores, hub_tables, all_series = [], [], [], with_totals(study)
    for past, ahead in zip(rounds, forecasts, strict=True):
        date, label = None if study.clock.origin is None else past.label, past.label.removeprefix("t = ")
        warnings = (*ahead.warnings, *past.warnings)
        origins.append(
            ForecastOrigin(time=past.time, date=date, converged=ahead.converged, warnings=warnings).to_dict()
        )
        # Two origins within one period of a series share its reference date.
        hub_tables.append(ahead.table().assign(origin=label))
        for whole in all_series:
            if whole.name in ahead.times:
                scores.append(_scored(whole, past, ahead).assign(origin=label, converged=ahead.converged))
    table = pd.concat(scores, ignore_index=True)
    if table.empty:
        raise InputError.at("horizon", "no observation lies within it of any origin.", "Give a longer one.")
    scored = Backtest(study, horizon, table, pd.concat(hub_tables, ignore_index=True), origins, seed, ())
    means = mean_scores(scored)
    wanted = [
        series for series in study.series if any(past.edges is None or series.name in past.edges for past in rounds)
    ]
    doubts = [*_doubts(study, wanted, means), *doubts_of_averaging(table)]
    warnings = (*study.warnings, *_forecasts_warnings(study, means), *doubts)
    return replace(scored, warnings=tuple(said_once(warnings, study.model.strata.dimensions)))


def _ends_as_reported(study: Study, time: float, horizon: float) -> dict[str, NDArray]:
    """Where a series changes its period, a forecast can be scored only for the periods that came."""
    mixed = [series for series in study.series if series.mix is not None]
    return {
        series.name: series.times
        for series in mixed
        if np.any((series.times > time) & (series.times <= time + horizon))
    }


def _forecast_from(
    earlier: Study, time: float, horizon: float, method: str, seed: int, period_ends: dict[str, NDArray],
    edges: Mapping[str, NDArray] | None,
) -> Forecast:  # fmt: skip
    seed = int(np.random.SeedSequence([seed, round(time * 1000)]).generate_state(1)[0])
    likelihood = Likelihood(earlier)
    fit = fit_of(likelihood.unknowns, estimator_named(method, seed).estimate(likelihood))
    return forecast(fit, time + horizon - forecast_origin(earlier), seed, period_ends=period_ends, window_edges=edges)


def _scored(whole: Series, past: Round, ahead: Forecast) -> pd.DataFrame:
    name, times, known = whole.name, ahead.times[whole.name], past.series(whole.name)
    nearest = np.abs(whole.times - times[:, np.newaxis]).argmin(axis=1)
    if past.edges is None:
        observed, baseline = _observed_and_baseline(whole, known, times, nearest)
    else:
        observed, baseline = past.observed[name], no_change_in_windows(known, past.edges[name])
    columns = {"series": name, "time": times, "ahead": times - past.time, "last": times == times[-1]}
    columns["observed"] = observed
    if whole.out_of is not None and past.edges is not None:
        within_rows = whole.times - SAME_TIME * whole.spacing
        columns["out_of"] = np.histogram(within_rows, past.edges[name], weights=whole.out_of)[0]
    elif whole.out_of is not None:
        columns["out_of"] = whole.out_of[nearest]
    columns |= score_columns(ahead.quantiles(name), baseline, observed)
    if ahead.study.averages_forecasts:
        columns |= model_columns(ahead, name, baseline, observed)
    if whole.relative_lengths is not None and past.edges is None:
        columns["periods"] = whole.relative_lengths[nearest]
    return pd.DataFrame(columns)[~np.isnan(observed) & (times > past.time)]


def _observed_and_baseline(whole: Series, known: Series, times: NDArray, nearest: NDArray) -> tuple[NDArray, NDArray]:
    """``nearest`` are the rows of the ``whole`` series that end nearest the ``times``."""
    is_same_period = np.abs(whole.times[nearest] - times) < SAME_TIME * whole.spacing
    if whole.mix is None or whole.out_of is not None:
        is_another_period = (whole.times - whole.starts > 1.5 * whole.spacing)[nearest]
        baseline = no_change(known, times)
    else:
        lengths = np.diff(times, prepend=known.observed().times[-1]).round(9)
        is_another_period = np.abs((whole.times - whole.starts)[nearest] - lengths) > SAME_TIME * lengths
        baseline = no_change_over(known, times, lengths)
    is_joined = whole.counts_events & is_another_period
    return np.where(is_same_period & ~is_joined, whole.as_shown(whole.exact_values)[nearest], np.nan), baseline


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
        if earlier and len(texts) == len(scores.origins):
            also = " (and likewise in all the others)"
        warnings.append(f"In the forecast from {latest}{also}: {texts[latest]}")
    return warnings


def _doubts(study: Study, wanted: Sequence[Series], scores: BacktestScores) -> list[str]:
    doubts = []
    unconverged = [study.clock.label(origin.time) for origin in scores.origins if not origin.converged]
    if unconverged:
        doubts.append(f"The fits up to {listed(unconverged)} did not converge. They are scored all the same.")
    for series in wanted:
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
            ours = "model" if means.model_alone is None else "average"
            doubts.append(f"For {name!r}, assuming no change would have scored better than the {ours}.")
        if coverage < 0.8:
            doubts.append(
                f"For {name!r}, only {coverage:.0%} of the 95% intervals held what came: they are too narrow."
            )
    return doubts

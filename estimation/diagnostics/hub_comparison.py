"""A backtest on a hub's own rounds and targets, with each of its models scored beside the study."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.diagnostics.backtests import Backtest, Round
from estimation.diagnostics.baseline import no_change_in_windows
from estimation.diagnostics.hub_outputs import HubOutputs
from estimation.diagnostics.origins import as_known_at, earliest_origin, first_report
from estimation.diagnostics.scores import means_of, score_columns, weighted_interval_score
from estimation.observations.series.series import Series
from estimation.projection.forecast_samples import Forecast
from estimation.projection.hub_files import series_for_hub
from estimation.projection.hub_tables import BAND_ROWS, HUB_LEVELS
from estimation.projection.windows import check_rows_fit, observed_totals
from estimation.results.summaries.backtest import HubModelScores, HubScores
from estimation.sources.moments import moment_of
from estimation.study.study import Study
from simulators.errors import InputError, listed

_ROUNDING = 1e-6
_LARGE_REVISION = 0.1  # as a share of the truth, over all weeks
_OTHER_SCALE = 3.0


@dataclass(frozen=True)
class HubComparison:
    """One of a study's ``series`` beside a hub's ``outputs``. Each fit ends ``data_lag`` days before its round."""

    study: Study
    series: Series
    outputs: HubOutputs
    data_lag: int

    @classmethod
    def of(cls, study: Study, outputs: HubOutputs, name: str | None, data_lag: int | None) -> HubComparison:
        series = series_for_hub(study, name, outputs.target)
        if re.search(r"\bcum", outputs.target or "") and series.counts_events:
            cause = f"{outputs.target!r} is a running total, but {series.name!r} is forecast as counts per period."
            raise InputError.at("target", cause, "Choose a target of new events.")
        if data_lag is not None and not (isinstance(data_lag, int | np.integer) and 0 <= data_lag <= 366):
            raise InputError.at("data_lag", f"{data_lag!r} is not a number of days, from 0 to 366.", "Try 7.")
        return cls(study, series, outputs, outputs.data_lag if data_lag is None else int(data_lag))

    def rounds(self, horizon: float | None, given: int | Sequence[Any] | None) -> list[Round]:
        """``given`` is how many rounds to spread out, or their dates. By default, all that can be scored."""
        targets = self.outputs.quantiles.index.to_frame(index=False).groupby("round")["end"].unique()
        usable = {}
        for date, ends in zip(targets.index, targets, strict=True):
            if windows := self._windows(self._time(date), self._time(ends), horizon):
                usable[f"{date:%Y-%m-%d}"] = windows
        if not usable:
            first, last = (self.study.clock.label(time) for time in self.series.observed().times[[0, -1]])
            cause = (
                f"none of the hub's rounds, from {targets.index[0]:%Y-%m-%d} to {targets.index[-1]:%Y-%m-%d}, has data "
                f"before it and a whole target after it. {self.series.name!r} runs from {first} to {last}."
            )
            raise InputError.at("against", cause, "Give a study that covers those dates, or a longer horizon.")
        rounds = []
        for date in _chosen_dates(list(usable), given):
            (edges, observed), time, name = usable[date], float(self._time(date)), self.series.name
            known = as_known_at(self.study, time - self._lag, reported_by=time)
            rounds.append(Round(time - self._lag, known, {name: edges}, {name: observed}))
        return rounds

    def furthest(self, rounds: Sequence[Round]) -> float:
        """Return how far the last target of any round is from its origin."""
        return max(float(past.edges[self.series.name][-1]) - past.time for past in rounds if past.edges is not None)

    @property
    def _lag(self) -> float:
        return self.data_lag / self.study.clock.days_per_unit

    def _time(self, dates: Any) -> NDArray:
        return self.study.clock.time(np.asarray(dates, dtype="datetime64[D]"), day_share=1.0)

    def _windows(self, round_time: NDArray, ends: NDArray, horizon: float | None) -> tuple[NDArray, NDArray] | None:
        """Return the edges of a round's targets and what each came to, or None if it cannot be scored."""
        origin, length = round_time - self._lag, self.outputs.window / self.study.clock.days_per_unit
        ends = ends[(ends > origin + _ROUNDING) & (ends <= origin + (horizon or np.inf) + _ROUNDING)]
        has_data = earliest_origin(self.study) <= origin < self.series.observed().times[-1] + length - _ROUNDING
        if not (len(ends) and has_data and first_report(self.study) <= round_time):
            return None
        edges = ends.min() + length * np.arange(-1, round(np.ptp(ends) / length) + 1)
        check_rows_fit(self.series, self.study.clock, edges, "against")
        if not np.all(np.abs(ends[:, np.newaxis] - edges).min(axis=1) < _ROUNDING):
            cause = (
                f"the targets of the round of {self.study.clock.label(float(round_time))} are not whole weeks apart."
            )
            raise InputError.at("against", cause, "Give files with weekly targets, from one hub.")
        truth = self._hubs_truth(edges)
        observed = np.where(np.isnan(truth), observed_totals(self.series, edges), truth)
        observed[np.abs(edges[1:, np.newaxis] - ends).min(axis=1) > _ROUNDING] = np.nan
        return None if np.isnan(observed).all() or edges[0] < self.series.starts[0] - _ROUNDING else (edges, observed)

    def _hubs_truth(self, edges: NDArray) -> NDArray:
        return self.outputs.truth.reindex(pd.DatetimeIndex(self.study.clock.day_ending(edges[1:]))).to_numpy(float)

    def added_to(self, scored: Backtest, rounds: Sequence[Round], forecasts: Sequence[Forecast]) -> Backtest:
        table = pd.concat(map(self._scores, rounds, forecasts, strict=True), ignore_index=True)
        models = {}
        for model, rows in table.groupby("model"):
            means, our_wis = means_of(rows), float(rows["our_wis"].mean())
            our_ratio = our_wis / means.wis if means.wis else None
            models[str(model)] = HubModelScores(means=means, our_wis=our_wis, our_ratio=our_ratio)
        hub = HubScores(
            series=self.series.name,
            target=self.outputs.target,
            location=self.outputs.location,
            data_lag=self.data_lag,
            models=dict(sorted(models.items(), key=lambda entry: entry[1].means.relative_wis or 0.0)),
        )
        warnings = (*scored.warnings, *self.outputs.warnings, *self._doubts(table, rounds))
        return replace(scored, hub=hub, hub_scores=table, warnings=warnings)

    def _scores(self, past: Round, ahead: Forecast) -> pd.DataFrame:
        """Return a row for each of the hub's forecasts in this round. All are scored at the levels that it has."""
        assert past.edges is not None
        name, clock = self.series.name, self.study.clock
        edges, date = past.edges[name], clock.label(past.time + self._lag)
        theirs = self.outputs.quantiles.xs(pd.Timestamp(date), level="round")
        ends = pd.DatetimeIndex(clock.day_ending(edges[1:]))
        windows = ends.get_indexer(theirs.index.get_level_values("end"))
        is_scored = (windows >= 0) & ~np.isnan(past.observed[name][windows])
        theirs, windows = theirs[is_scored], windows[is_scored]
        quantiles, observed = theirs.to_numpy(float).T, past.observed[name][windows]
        has_level, baseline = ~np.isnan(quantiles), no_change_in_windows(past.series(name), edges)[:, windows]
        columns = {
            "model": theirs.index.get_level_values("model"),
            "round": date,
            "origin": past.label,
            "target_end_date": ends[windows].strftime("%Y-%m-%d"),
            "ahead": edges[1:][windows] - past.time,
            "observed": observed,
            **score_columns(quantiles, baseline, observed, has_level),
            "our_wis": weighted_interval_score(ahead.quantiles(name)[:, windows], observed, has_level),
            "our_median": ahead.quantiles(name)[BAND_ROWS["median"], windows],
            "levels": has_level.sum(axis=0),
        }
        return pd.DataFrame(columns)

    def _doubts(self, table: pd.DataFrame, rounds: Sequence[Round]) -> list[str]:
        doubts, name = [], self.series.name
        if self.series.history is None:
            doubts.append(
                f"The hub's models saw the data as they then stood, but the past fits see {name!r} with any later "
                "revisions, which flatters them. To avoid that, give the series its history of reports."
            )
        all_edges = [past.edges[name] for past in rounds if past.edges is not None]
        truth = np.concatenate([self._hubs_truth(edges) for edges in all_edges])
        gaps = np.abs(np.concatenate([observed_totals(self.series, edges) for edges in all_edges]) - truth)
        if np.nansum(gaps) > _LARGE_REVISION * (total := np.abs(truth[~np.isnan(gaps)]).sum()) > 0:
            doubts.append(
                f"The forecasts are scored against the files' column 'truth', from which {name!r} differs by "
                f"{np.nansum(gaps) / total:.0%}. Check that it is of this target, location and week."
            )
        nearest = table[table["ahead"] == table["ahead"].min()]
        medians, observed = nearest["median"].median(), nearest["observed"].median()
        if max(medians, observed) > _OTHER_SCALE * min(medians, observed) and max(medians, observed) not in range(6):
            doubts.append(
                f"The hub's nearest forecasts are about {medians:,.4g}, but what came is about {observed:,.4g}. "
                f"Check that {name!r} is of this target and location, and in the same units."
            )
        if len(partial := table.loc[table["levels"] < len(HUB_LEVELS), "model"].unique()):
            doubts.append(
                f"Some forecasts of {listed(partial)} lack some of the 23 levels, and are scored on the rest."
            )
        return doubts


def _chosen_dates(dates: list[str], given: int | Sequence[Any] | None) -> list[str]:
    if given is None:
        return dates
    if isinstance(given, int | np.integer):
        if given < 1:
            raise InputError.at("origins", f"{given} is not 1 or more.", "Try 8.")
        return [dates[i] for i in np.unique(np.linspace(len(dates) - 1, 0, given).round().astype(int))]
    wanted = {str(moment_of(date) or date) for date in ([given] if np.ndim(given) == 0 else given)}
    if not wanted or wanted - set(dates):
        cause = f"{listed(sorted(wanted - set(dates))) or 'none'} is not a round of the hub's that can be scored."
        raise InputError.at("dates", cause, f"Choose among {listed(dates)}.")
    return sorted(wanted)

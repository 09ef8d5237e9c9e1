"""What changed since the previous fit, as a part of the summary and as tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimation.observations.series.series import Series
from estimation.projection.hub_tables import HUB_LEVELS
from estimation.projection.series_totals import SeriesTotal, series_totals
from estimation.reading.times import Clock
from estimation.results.results import TypedResults
from estimation.results.summaries.changes import Changes, Figure, ReproductionShift, RowCounts, SeriesChanges, Shift
from estimation.results.summaries.fit import FitSummary
from estimation.results.tables import with_dates
from estimation.study.study import Study
from estimation.updates import series_changes
from estimation.updates.differences import differences, why_not_comparable
from estimation.updates.previous import PreviousFit
from simulators.language.strata.names import array_of

_SAME_TIME = 1e-6


def with_changes(
    results: TypedResults[FitSummary], study: Study, previous: PreviousFit | None, why_fresh: str | None
) -> TypedResults[FitSummary]:
    """With no ``previous`` fit, as in the first week, ``changes`` is null."""
    summary = results.summary
    if previous is None:
        return replace(results, summary=replace(summary, null_keys=summary.null_keys | {"changes"}))
    comparison = _Comparison(previous, results, study)
    changes = comparison.changes(why_fresh)
    tables = {
        name: with_dates(pd.concat(parts, ignore_index=True), study.clock) for name, parts in comparison.tables.items()
    }
    summary = replace(summary, changes=changes.as_written(), tables=(*summary.tables, *tables))
    return replace(results, summary=summary, tables={**results.tables, **tables}, previous_access=previous.access)


class _Comparison:
    """Estimates are compared only if both fits converged. ``tables`` gathers the parts of each table."""

    def __init__(self, previous: PreviousFit, results: TypedResults[FitSummary], study: Study) -> None:
        self.previous, self.results, self.study, self.clock = previous, results, study, study.clock
        self.before, self.now = previous.summary, results.summary
        self.tables: dict[str, list[pd.DataFrame]] = {}

    def changes(self, why_fresh: str | None) -> Changes:
        has_times = self.previous.shares_times_with(self.clock)
        has_estimates = self.before.fit_converged and self.now.fit_converged
        series = {series.name: self._series(series) for series in self.study.series if has_times}
        for total in series_totals(self.study):
            if all(series.get(band.name) is not None for band in total.bands) and self._had_the_bands_of(total):
                series[total.name] = self._compared(total.series, total.bands[0].name)
        return Changes(
            previous_name=self.before.study.name,
            previous_end=self.previous.clock.label(self.before.study.end),
            end=self.clock.label(self.study.end),
            warm_start=why_fresh is None,
            why_fresh=why_fresh,
            notes=tuple(self._notes()),
            series={name: changes for name, changes in series.items() if changes is not None},
            records=self._records(),
            reproduction=self._reproduction() if has_times and has_estimates else None,
            parameters=self._parameters() if has_estimates else {},
        )

    def _notes(self) -> Iterator[str]:
        before, now = self.before, self.now
        if before.study.name != now.study.name:
            yield f"The previous study was named “{before.study.name}”."
        if clauses := [difference.text for difference in differences(self.previous, self.study)]:
            yield f"The study changed too, which may account for some of any shift: {'; '.join(clauses)}."
        if (before.posterior is None) != (now.posterior is None):
            yield "One of the fits is by maximum likelihood, and the other a posterior."
        is_later = self.previous.end_on(self.clock) > self.study.end + _SAME_TIME
        if is_later and self.previous.shares_times_with(self.clock):
            yield "The previous fit has later data than this one. Check that the file is the newest."
        if not before.fit_converged:
            yield "The previous fit did not converge, so its estimates are not compared."
        elif not now.fit_converged:
            yield "This fit did not converge, so its estimates are not compared."
        elif before.misfits:
            yield "The previous fit did not follow all of its data, so its figures were not to be relied on."
        if before.study.data.series and "fit" not in self.previous.tables:
            yield "The previous results do not hold their rows, so those are not compared."

    def _series(self, series: Series) -> SeriesChanges | None:
        name = series.name
        if name not in self.before.study.data.series or why_not_comparable(series, self.before.study):
            return None
        return self._compared(series, name)

    def _had_the_bands_of(self, total: SeriesTotal) -> bool:
        earlier = self.before.model.by_entry(self.before.study.data.series).get(array_of(total.name), {})
        return set(earlier.values()) == {band.name for band in total.bands}

    def _compared(self, series: Series, read_as: str) -> SeriesChanges | None:
        """``read_as`` names the series itself, or one of the bands of a total."""
        name = series.name
        fit_table = self.previous.table_on(self.clock, "fit", name)
        if fit_table is None:
            return None
        earlier = series_changes.earlier_rows(fit_table, self.before.study.data.series[read_as].reports is not None)
        rows, scored = series_changes.changed_rows(earlier, series), self._scored_forecast(series, earlier)
        self.tables.setdefault("changed_rows", []).append(rows)
        counts, sums = rows["change"].value_counts(), (rows["current"] - rows["previous"]).groupby(rows["change"]).sum()
        is_share = series.out_of is not None
        return SeriesChanges(
            new_rows=int(counts.get(series_changes.NEW, 0)),
            revised_rows=int(counts.get(series_changes.REVISED, 0)),
            filled_in_rows=int(counts.get(series_changes.FILLED_IN, 0)),
            removed_rows=int(counts.get(series_changes.REMOVED, 0)),
            revised_by=None if is_share else float(sums.get(series_changes.REVISED, 0.0)),
            filled_in_by=None if is_share else float(sums.get(series_changes.FILLED_IN, 0.0)),
            awaiting=None if scored is None else series_changes.outlook(scored, is_share),
            score=None if scored is None else series_changes.mean_score(scored),
            forecast=None if scored is None else self._forecast_shift(series, scored),
        )

    def _scored_forecast(self, series: Series, earlier: pd.DataFrame) -> pd.DataFrame | None:
        bands = self.previous.table_on(self.clock, "forecast_bands", series.name)
        hub_table = self.previous.tables.get("forecast")
        if bands is None or hub_table is None:
            return None
        values = hub_table.loc[hub_table["target"] == series.name, "value"].to_numpy(dtype=float)
        quantiles = values.reshape(len(bands), len(HUB_LEVELS)).T
        scored = series_changes.scored_forecast(bands["time"].to_numpy(), quantiles, earlier, series)
        self.tables.setdefault("previous_forecast", []).append(scored)
        return scored

    def _forecast_shift(self, series: Series, earlier: pd.DataFrame) -> Shift | None:
        bands = self.results.tables.get("forecast_bands")
        if bands is None or not (bands["series"] == series.name).any():
            return None
        bands = bands[bands["series"] == series.name]
        places = series_changes.places_of(earlier["time"].to_numpy(), bands["time"].to_numpy())
        if series.counts_events:  # a day's count is not a week's, though they end together
            lengths = np.diff(bands["time"], prepend=series.observed().times[-1])
            places[np.abs(lengths[places] - earlier["length"].to_numpy()) > _SAME_TIME] = -1
        if places.max() < 0:
            return None
        then, now = earlier.iloc[places.argmax()], bands.iloc[places.max()]
        return _shift(
            *(_dated(row["median"], row["lower"], row["upper"], now["time"], self.clock) for row in (then, now))
        )

    def _reproduction(self) -> ReproductionShift | None:
        earlier, table = self.previous.table_on(self.clock, "reproduction"), self.results.tables.get("reproduction")
        if earlier is None or table is None:
            return None
        self.tables["previous_reproduction"] = [earlier]
        previous, current = self._last_reproduction(self.before, earlier), self._last_reproduction(self.now, table)
        then, times, revised = earlier["time"].iloc[-1], table["time"].to_numpy(), None
        if abs(then - times[-1]) < _SAME_TIME:
            revised = current
        elif times[0] <= then < times[-1]:
            median, lower, upper = (np.interp(then, times, table[column]) for column in ("median", "lower", "upper"))
            revised = _dated(median, lower, upper, then, self.clock)
        shift = current.estimate - previous.estimate
        return ReproductionShift(previous=previous, current=current, shift=shift, revised=revised)

    def _last_reproduction(self, summary: FitSummary, table: pd.DataFrame) -> Figure:
        """Return it as that fit's own report gave it."""
        last, derived = table.iloc[-1], summary.derived.get("R_end")
        if derived is None:
            return _dated(last["median"], last["lower"], last["upper"], last["time"], self.clock)
        return _dated(derived.estimate, derived.lower, derived.upper, last["time"], self.clock)

    def _records(self) -> dict[str, RowCounts]:
        before, now = self.before.study.data.sources, self.now.study.data.sources
        keys = [source.source_key for source in self.study.observations if not isinstance(source, Series)]
        return {
            key: RowCounts(previous=before[key].kept, current=now[key].kept)
            for key in keys
            if key in before and key in now
        }

    def _parameters(self) -> dict[str, Shift]:
        if self.before.model.time_unit != self.now.model.time_unit:
            return {}
        before, now = _estimates(self.before), _estimates(self.now)
        return {name: _shift(before[name], figure) for name, figure in now.items() if name in before}


def _estimates(summary: FitSummary) -> dict[str, Figure]:
    """Return the model's constant parameters, but for those that maximum likelihood leaves undetermined."""
    estimates: dict[str, Any] = dict(summary.rates)
    if summary.posterior is not None:
        fitted: Mapping[str, Any] = summary.posterior.parameters
    else:
        fitted = {name: estimate for name, estimate in summary.mle.parameters.items() if estimate.identifiable}
    estimates |= {name: fitted[name] for name in summary.study.estimated if name in fitted}
    return {
        name: Figure(estimate=each.estimate, lower=each.lower, upper=each.upper) for name, each in estimates.items()
    }


def _dated(estimate: float, lower: float | None, upper: float | None, time: float, clock: Clock) -> Figure:
    date = None if clock.origin is None else clock.label(time)
    return Figure(estimate=estimate, lower=lower, upper=upper, time=time, date=date)


def _shift(previous: Figure, current: Figure) -> Shift:
    return Shift(previous=previous, current=current, shift=current.estimate - previous.estimate)

"""A forecast as samples of each series, and its sums over windows, its average and its totals."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.projection.averages import quantile_average
from estimation.projection.filled_rows import filled_rows
from estimation.projection.fits import Fit
from estimation.projection.hub_tables import BAND_ROWS, HUB_LEVELS, hub_quantiles
from estimation.projection.series_totals import SeriesTotal, series_totals
from estimation.projection.windows import (
    is_within,
    rows_within,
    window_totals,
    window_warnings,
)
from estimation.results.tables import with_dates
from estimation.study.study import Study
from simulators.inputs import Draws


@dataclass(frozen=True)
class Forecast:
    """Samples of what will be reported. Get one from :func:`epicalib.forecast`.

    For each series, ``times`` has the ends of its future periods, and ``samples`` an array of [sample, period].

    ``path_warnings`` are those of the ``warnings`` that are about the model's paths, such as a state below zero. For a
    stochastic study, ``chance_over`` is that nobody is infected at the end of the data, and ``chance_dies_out`` that
    nobody is at the end of the forecast. ``imports`` are the transitions that could then start the outbreak again.
    If the periods are windows, ``window_starts`` has the time at which each series' first one begins.

    Of a series that is ``averaged``, each quantile of the ``samples`` is the mean of that of its ``model_samples`` and
    that of its ``statistical_samples``. ``model_file`` is where the model's own forecast was written, if anywhere.
    """

    study: Study
    times: Mapping[str, NDArray]
    samples: Mapping[str, NDArray]
    seed: int
    converged: bool
    warnings: tuple[str, ...]
    path_warnings: tuple[str, ...] = ()
    location: str | None = None
    chance_over: float | None = None
    chance_dies_out: float | None = None
    imports: tuple[str, ...] = ()
    window_starts: Mapping[str, float] = field(default_factory=dict)
    model_samples: Mapping[str, NDArray] = field(default_factory=dict)
    statistical_samples: Mapping[str, NDArray] = field(default_factory=dict)
    model_file: Path | None = None

    @property
    def averaged(self) -> list[str]:
        """The series whose forecast is an average."""
        return list(self.model_samples)

    def model_alone(self) -> Forecast:
        """Return the model's own forecast of every series."""
        return replace(self, samples={**self.samples, **self.model_samples}, model_samples={}, statistical_samples={})

    def quantiles(self, name: str) -> NDArray:
        """Return [level, period]. Those of counts are whole numbers."""
        return hub_quantiles(self.samples[name])

    def table(self, location: str | None = None) -> pd.DataFrame:
        """Return the hubs' columns.

        A series' ``reference_date`` is the last day of its own last row, and ``horizon`` counts its periods from there.
        With windows, it is the day before the first of them.
        """
        study, parts = self.study, []

        def dated(times: NDArray) -> NDArray:
            return times if study.clock.origin is None else study.clock.day_ending(times).astype(str)

        last_rows = {series.name: series.observed().times[-1:] for series in study.series}
        for total in series_totals(study):
            last_rows[total.name] = np.max([last_rows[band.name] for band in total.bands], axis=0)
        last_rows |= {name: np.array([start]) for name, start in self.window_starts.items()}
        for name, times in self.times.items():
            columns = {
                "reference_date": dated(last_rows[name])[0],
                "target": name,
                "horizon": np.repeat(np.arange(1, len(times) + 1), len(HUB_LEVELS)),
                "location": location or self.location or study.region or study.name,
                "target_end_date": np.repeat(dated(times), len(HUB_LEVELS)),
                "output_type": "quantile",
                "output_type_id": np.tile(HUB_LEVELS, len(times)),
                "value": self.quantiles(name).T.ravel(),
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    def bands(self) -> pd.DataFrame:
        """Return the median and the central 50% and 95% of each period."""
        parts = []
        for name, times in self.times.items():
            quantiles = self.quantiles(name)
            bands = {band: quantiles[row] for band, row in BAND_ROWS.items()}
            parts.append(pd.DataFrame({"series": name, "time": times, **bands}))
        return with_dates(pd.concat(parts, ignore_index=True), self.study.clock)


def in_windows(
    ahead: Forecast, edges: Mapping[str, NDArray], totals: Sequence[SeriesTotal], fit: Fit, rows: NDArray,
    draws: Draws, rng: np.random.Generator,
) -> Forecast:  # fmt: skip
    samples, statistical, filled, warnings = {}, {}, {}, list(ahead.warnings)
    for series in ahead.study.series:
        if (name := series.name) not in edges:
            continue
        filled[name] = filled_rows(fit, rows, draws, series, is_within(series, edges[name]), rng)
        times = ahead.times.get(name, np.empty(0))  # windows may lie wholly within the data
        coming = ahead.samples.get(name, np.empty((len(rows), 0)))
        samples[name] = window_totals(series, times, coming, edges[name], filled[name])
        if name in ahead.statistical_samples:
            statistical[name] = window_totals(series, times, ahead.statistical_samples[name], edges[name], filled[name])
        warnings += window_warnings(series, ahead.study.clock, edges[name])
    for total in totals:
        if total.name in ahead.statistical_samples and total.name in edges:
            within, times = edges[total.name], ahead.times[total.bands[0].name]
            known = [
                rows_within(band, within).exact_values if (drawn := filled[band.name]) is None else drawn
                for band in total.bands
            ]
            if len({values.shape[-1] for values in known}) == 1:
                coming = ahead.statistical_samples[total.name]
                statistical[total.name] = window_totals(total.series, times, coming, within, np.atleast_2d(sum(known)))
    ends, starts = {name: edges[name][1:] for name in samples}, {name: float(edges[name][0]) for name in samples}
    ahead = replace(ahead, samples=samples, statistical_samples=statistical)
    return replace(ahead, times=ends, warnings=tuple(warnings), window_starts=starts)


def averaged(ahead: Forecast) -> Forecast:
    of_model = {name: ahead.samples[name] for name in ahead.statistical_samples if name in ahead.samples}
    averages = {name: quantile_average(of_model[name], ahead.statistical_samples[name]) for name in of_model}
    return replace(ahead, samples={**ahead.samples, **averages}, model_samples=of_model)


def totals_added(ahead: Forecast, totals: Sequence[SeriesTotal]) -> Forecast:
    """Add up each total within each draw.

    An average takes the statistical forecast of the summed data, if there is one. Those of the bands know nothing of
    each other, so in their sum the errors would cancel.
    """
    times, samples, of_model = dict(ahead.times), dict(ahead.samples), dict(ahead.model_samples)
    starts, alone = dict(ahead.window_starts), ahead.model_alone().samples
    for total in totals:
        name, (ends, sums) = total.name, total.added_up(ahead.times, ahead.samples)
        if not len(ends):
            continue
        times[name], samples[name] = ends, sums
        if name in ahead.statistical_samples or any(band.name in of_model for band in total.bands):
            of_model[name] = total.added_up(ahead.times, alone)[1]
        if name in ahead.statistical_samples:
            samples[name] = quantile_average(of_model[name], ahead.statistical_samples[name])
        if starts:
            starts[name] = max(starts[band.name] for band in total.bands)
    return replace(ahead, times=times, samples=samples, model_samples=of_model, window_starts=starts)


def only_of(ahead: Forecast, names: Collection[str]) -> Forecast:
    """Leave out the bands that were forecast only for the sake of their total."""
    tables = ("times", "samples", "window_starts", "model_samples", "statistical_samples")
    kept: dict[str, Any] = {
        table: {name: values for name, values in getattr(ahead, table).items() if name in names} for table in tables
    }
    return replace(ahead, **kept)

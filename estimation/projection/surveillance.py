"""What a study's series will have shown at each review of a plan."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.observations.series.series import Series
from estimation.projection.coming_reports import ComingSeries, SeriesReporter
from estimation.projection.fits import Fit
from estimation.projection.paths import noise_settings, solve_paths
from estimation.projection.series_totals import series_totals
from estimation.study.study import Study
from simulators.control.adaptive.surveillance import Figure, Readings, Reports
from simulators.errors import InputError
from simulators.inputs import Draws

_MOST_BANDS_ALONE = 8  # beyond so many, a series by stratum is looked at only as its total


@dataclass(frozen=True)
class _Window:
    """The total or the mean of the latest ``length`` periods, of one series or of the bands that make up a total."""

    name: str
    members: tuple[int, ...]
    length: int


class SeriesToWatch:
    """The figures that the ``reviews`` could go by. They are the same for any draws."""

    def __init__(self, study: Study, reviews: NDArray) -> None:
        if not study.series:
            cause = "a rule goes by the study's series, and this study has none."
            raise InputError.at("review", cause, "Fit a [series] of what will be reported while the plan runs.")
        # One row, as of a survey, is no sign that more will come.
        going_on = [series for series in study.series if len(series.observed().times) > 1] or study.series
        self.coming = [each for series in going_on if (each := ComingSeries.of(series, study, reviews)) is not None]
        if not self.coming:
            cause = "none of the study's series will have a new row by the last review."
            raise InputError.at("review", cause, "Give a longer horizon, or fit a series that is reported sooner.")
        self.windows = [
            _Window(name, members, length)
            for name, members in _sums_of_series(study, self.coming).items()
            for length in _window_lengths(self.coming[members[0]], reviews[1] - reviews[0], study)
        ]
        self.figures = [self._figure(window, len(reviews)) for window in self.windows]
        self.firsts = [0, *itertools.accumulate(int(each.is_later.sum()) for each in self.coming)]
        self.weights = [self._weights(review) for review in range(len(reviews))]

    def row_weights(self, window: _Window, member: int, review: int) -> NDArray:
        """Return how much each row of a series counts in a figure."""
        coming = self.coming[member]
        weights = np.zeros(len(coming.rows.times))
        weights[coming.window(review, window.length)] = 1.0
        return weights if _is_total(coming) else weights / max(weights.sum(), 1.0)

    def rows_of(self, figure: int, review: int) -> Series:
        """Return the rows behind a figure; for a total over groups, those of the first."""
        window = self.windows[figure]
        rows = self.coming[window.members[0]].rows
        return rows.take(self.row_weights(window, window.members[0], review) > 0)

    def _figure(self, window: _Window, reviews: int) -> Figure:
        coming, spans = self.coming[window.members[0]], np.full((reviews, 2), np.nan)
        for review in range(reviews):
            rows = coming.window(review, window.length)
            if rows.stop > rows.start:
                spans[review] = coming.rows.starts[rows.start], coming.rows.times[rows.stop - 1]
                if not coming.rows.counts_events:
                    spans[review, 0] = coming.rows.times[rows.start]
        statistic = "total" if _is_total(coming) else "mean" if window.length > 1 else "value"
        return Figure(window.name, statistic, spans, coming.rows.counts_events, not coming.rows.allows_negative)

    def _weights(self, review: int) -> scipy.sparse.csr_array:
        weights = np.zeros((len(self.windows), self.firsts[-1]))
        for row, window in zip(weights, self.windows, strict=True):
            for member in window.members:
                coming = self.coming[member]
                reported = self.row_weights(window, member, review) * coming.shares_reported(review)[0]
                shown = coming.rows.as_shown(reported)
                row[self.firsts[member] : self.firsts[member + 1]] = (shown @ coming.readout.weights)[coming.is_later]
        return scipy.sparse.csr_array(weights)


class StudySurveillance:
    """The :class:`Surveillance` of these ``rows`` of a fit, whose futures are the ``draws``."""

    def __init__(self, watched: SeriesToWatch, fit: Fit, rows: NDArray, draws: Draws) -> None:
        self._watched, self.figures, self.weights = watched, watched.figures, watched.weights
        study, thetas, all_rows = fit.unknowns.study, fit.thetas[rows], [each.rows for each in watched.coming]
        # A period that spans the plan's start has its first events in the fitted past.
        starts = [np.minimum(each.readout.starts[each.is_later], study.end) for each in watched.coming]
        times = np.unique(np.concatenate([*starts, [study.end]]))
        past = solve_paths(
            fit.unknowns, thetas, fit.unknowns.model_draws(thetas), all_rows, times, past=fit.paths_of(rows),
            readouts=[each.readout_until(study.end) for each in watched.coming],
        )  # fmt: skip
        self._past_means = [past.means[series.name] for series in all_rows]
        changed = {name: np.full(len(rows), value) for name, value in fit.changed_inputs.items()}
        with_changes = replace(draws, values={**draws.values, **changed})
        self._settings = [noise_settings(fit.unknowns, series, thetas, with_changes) for series in all_rows]
        self.readings = []
        for coming, earliest in zip(watched.coming, starts, strict=True):
            earlier = {
                name: past.states[name][:, -1:] - past.states[name][:, np.searchsorted(times, earliest)]
                for name in study.model.transitions_in(coming.rows.measures)
            }
            readout, expr = coming.readout, study.model.expand(coming.rows.measures.expr)
            later_starts = np.maximum(readout.starts[coming.is_later], study.end)
            self.readings.append(Readings(expr, later_starts, readout.ends[coming.is_later], earlier))

    def reporter(self, rng: np.random.Generator) -> Callable[[int, NDArray], Reports]:
        watched = self._watched
        reporters = [
            SeriesReporter(coming, means, settings, rng)
            for coming, means, settings in zip(watched.coming, self._past_means, self._settings, strict=True)
        ]

        def report(review: int, readings: NDArray) -> Reports:
            parts = np.split(readings, watched.firsts[1:-1], axis=1)
            rows = [np.array(reporter.at(review, part)) for reporter, part in zip(reporters, parts, strict=True)]
            figures = [
                sum(rows[member] @ watched.row_weights(window, member, review) for member in window.members)
                for window in watched.windows
            ]
            return Reports(*np.stack(figures, axis=-1))

        return report


def _is_total(coming: ComingSeries) -> bool:
    return coming.rows.counts_events and coming.rows.out_of is None


def _sums_of_series(study: Study, coming: Sequence[ComingSeries]) -> dict[str, tuple[int, ...]]:
    """Return each series alone; and each total over groups whose rows come in together."""
    places = {each.rows.name: place for place, each in enumerate(coming)}
    sums: dict[str, tuple[int, ...]] = {name: (place,) for name, place in places.items()}
    for total in series_totals(study):
        members = tuple(places[band.name] for band in total.bands if band.name in places)
        new_rows = {(*each.known - each.past, *each.periods) for each in (coming[member] for member in members)}
        if len(members) == len(total.bands) and total.is_aligned and len(new_rows) == 1:
            if len(members) > _MOST_BANDS_ALONE:
                sums = {name: each for name, each in sums.items() if each[0] not in members}
            sums[total.name] = members
    return sums


def _window_lengths(coming: ComingSeries, period: float, study: Study) -> list[int]:
    """A short window is up to date, and a long one has less noise. Daily counts are added up in whole weeks."""
    between_reviews = max(1, round(period / coming.spacing))
    lengths = {1, math.ceil(between_reviews / 4), math.ceil(between_reviews / 2), between_reviews, 2 * between_reviews}
    is_daily = study.clock.origin is not None and math.isclose(coming.spacing * study.clock.days_per_unit, 1.0)
    if is_daily and coming.rows.counts_events:
        lengths = {7 * math.ceil(length / 7) for length in lengths}
    all_periods = int(coming.periods[-1])
    return sorted({min(length, all_periods) for length in lengths} | {all_periods})

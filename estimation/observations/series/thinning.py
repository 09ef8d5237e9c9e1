"""Deciding, from a history of reports, how each of a series' last rows enters the likelihood."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise import NoiseFamily
from estimation.observations.series.history_rows import HistoryRows
from estimation.observations.series.reported_shares import ReportedShares
from estimation.observations.series.series_data import SeriesData
from estimation.parameters.priors import Prior
from estimation.sources.report_history import ReportHistory

_AS_GOOD_AS_COMPLETE, _NEARLY_COMPLETE = 0.005, 0.02  # the share still to come, and its sd
_LEAST_SHARE, _LEAST_SHARE_OF_A_MEASUREMENT = 0.01, 0.3
_LARGEST_RELATIVE_SD, _LARGEST_SHARE_OF_A_BOUND = 0.7, 0.8
_USUAL_SCATTER = 0.05
_FEW_FACTORS, _MANY_FACTORS = 5, 12


def with_history[S: SeriesData](series: S, reports: ReportHistory, ends: NDArray, warnings: list[str]) -> S:
    """Return the series with its incomplete rows marked. ``ends`` are those of the history's periods, in model time.

    Such a row has a share of its final mean. Where too little is known of that share, it is only a lower bound.
    """
    noise, counts = series.noise, np.full(len(ends), np.nan)
    counts[np.searchsorted(ends, series.times)] = series.values
    periods, means, covariance = np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, 0))
    estimate = None
    if series.out_of is None:  # a share of specimens is as good before they are all in
        estimate = reports.estimate
        warnings += reports.doubts()
    if estimate is not None:
        periods, means, covariance = estimate.shares_reported()
    sds = np.sqrt(np.diag(covariance))
    is_open = np.isin(periods, np.flatnonzero(~np.isnan(counts)))
    is_open &= np.maximum(np.abs(1 - means), sds) > (
        _NEARLY_COMPLETE if noise.needs_whole_counts else _AS_GOOD_AS_COMPLETE
    )
    least_share = _LEAST_SHARE if noise.is_discrete else _LEAST_SHARE_OF_A_MEASUREMENT
    is_thinned = is_open & (means >= least_share) & (sds <= _LARGEST_RELATIVE_SD) & (not noise.needs_whole_counts)
    thinned = periods[is_thinned]
    shares = _shares(ends[thinned], counts[thinned], means[is_thinned], covariance[is_thinned][:, is_thinned], noise)
    rows = HistoryRows(reports.facts(), estimate, periods[is_open], ends[periods[is_open]], means[is_open], shares)
    series = replace(series, history=rows, incomplete=np.isin(series.times, rows.times))
    is_bound = series.incomplete & ~np.isin(series.times, shares.times)
    # A count that is nearly complete, read as "this or more", would pull the fit upward.
    is_lost = is_bound & ~(noise.takes_lower_bounds & (rows.shares_at(series.times) < _LARGEST_SHARE_OF_A_BOUND))
    if noise.needs_whole_counts and series.incomplete.any():
        warnings.append(
            f"with {noise}, its {series.incomplete.sum():,} incomplete rows are only lower bounds, or left out. "
            'To use the shares that are in, set noise = "poisson".'
        )
    elif is_lost.any():
        warnings.append(f"{is_lost.sum():,} rows are left out, as the history leaves their final counts too uncertain.")
    upper = np.where(is_lost, np.nan, np.where(is_bound, np.inf, series.upper))
    values = np.where(is_lost, np.nan, series.values)
    return replace(series, values=values, upper=upper, incomplete=series.incomplete & ~is_lost)


def _shares(times: NDArray, counts: NDArray, means: NDArray, covariance: NDArray, noise: NoiseFamily) -> ReportedShares:
    """Noise whose size is estimated hides the shares' small errors, so it needs fewer factors."""
    has_scatter = any(isinstance(setting, Prior) for setting in noise.settings.values())
    variances = np.full(len(times), _USUAL_SCATTER**2 if has_scatter else 1e-6)
    if noise.is_discrete:
        variances += 1 / np.maximum(counts, 1.0)
    return ReportedShares.of(times, means, covariance, variances, _FEW_FACTORS if has_scatter else _MANY_FACTORS)

"""The key ``noise_by_period``: where days and weeks are mixed, the longer rows get noise settings of their own.

A week's count scatters less, for its size, than a day's. How much less depends on whether the errors of successive
days are independent, so it is estimated.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series.series_data import SeriesData
from simulators.errors import InputError
from simulators.language.sections import Section

LONG = "long_"  # before the key of each setting of the longer rows

_LONG_FROM = 2.5  # shortest periods
_LEAST_ROWS = 5  # of each kind, to estimate its scatter
_UNEQUAL_CHANCE, _UNEQUAL_VARIANCES = 0.01, 2.0


def can_differ_by_period(series: SeriesData) -> bool:
    """Whether there is scatter to estimate, in enough rows of each kind."""
    if series.mix is None or series.noise.is_autocorrelated or not series.noise.settings:
        return False
    is_long = _is_long(series.complete())
    return bool(min(is_long.sum(), np.sum(~is_long)) >= _LEAST_ROWS)


def with_noise_by_period[Rows: SeriesData](series: Rows, section: Section) -> Rows:
    """With rows of one kind only, as in a backtest from before the change, the series stays as it is."""
    if series.noise.is_autocorrelated or not series.noise.settings:
        cause = f"{series.noise} has no scatter that could differ between days and weeks."
        remedy = "Remove this key, or choose independent noise with scatter, such as the default."
        raise InputError.at(section.place("noise_by_period"), cause, remedy)
    if series.mix is None or len(set(_is_long(series.observed()))) < 2:
        return series
    return replace(series, mix=replace(series.mix, has_own_noise=True))


def long_rows(series: SeriesData) -> NDArray | None:
    """Mark the rows that have the second settings; None if there are no such settings."""
    return _is_long(series) if series.mix is not None and series.mix.has_own_noise else None


def for_long_rows[Value](settings: Mapping[str, Value]) -> dict[str, Value]:
    return {f"{LONG}{key}": value for key, value in settings.items()}


def by_row(settings: Mapping[str, Any], is_long: NDArray | None) -> dict[str, Any]:
    """Join each pair of settings into one, of [draw, row]."""
    joined = dict(settings)
    if is_long is not None:
        for key in settings:
            if key.startswith(LONG):
                short_key = key.removeprefix(LONG)
                joined[short_key] = np.atleast_2d(np.where(is_long, joined.pop(key), settings[short_key]))
    return joined


def unequal_scatter(series: SeriesData, samples: NDArray) -> list[str]:
    """Warn if the one noise suits the days or the weeks but not both. ``samples`` are predictions, of [draw, row]."""
    if long_rows(series) is not None or not can_differ_by_period(series):
        return []
    from scipy import special

    exact = ~np.isnan(series.exact_values)
    values, samples, is_long = series.values[exact], samples[:, exact], _is_long(series)[exact]
    ranks = ((samples < values).sum(axis=0) + (samples <= values).sum(axis=0) + 1) / (2 * len(samples) + 2)
    squares = special.ndtri(ranks) ** 2
    if min(is_long.sum(), np.sum(~is_long)) < _LEAST_ROWS:
        return []
    ratio = squares[is_long].mean() / max(squares[~is_long].mean(), 1e-9)
    chance = special.fdtr(is_long.sum(), np.sum(~is_long), ratio)
    if 2 * min(chance, 1 - chance) > _UNEQUAL_CHANCE or 1 / _UNEQUAL_VARIANCES < ratio < _UNEQUAL_VARIANCES:
        return []
    longer, shorter = ("wide", "narrow") if ratio < 1 else ("narrow", "wide")
    return [
        f"One noise does not suit all the rows of {series.name!r}: the intervals are too {longer} for its longer "
        f"periods, or too {shorter} for its shorter ones. Give the series noise_by_period = true."
    ]


def _is_long(series: SeriesData) -> NDArray:
    return series.times - series.starts > _LONG_FROM * series.spacing

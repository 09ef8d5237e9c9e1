"""One series then and now: its new and revised rows, and how the previous forecast of it has done."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.diagnostics.backtests import no_change, weighted_interval_score
from estimation.observations.series.series import Series
from estimation.projection.forecasts import BAND_ROWS, HUB_LEVELS
from estimation.results.summaries.changes import ForecastScore

NEW, REVISED, FILLED_IN, REMOVED = "new", "revised", "filled in", "removed"

_SAME_TIME = 1e-6
_ROUNDING = 1e-9


def places_of(times: NDArray, among: NDArray) -> NDArray:
    """Return the place of each time among others that are in order, or −1 if it is not one of them."""
    places = np.minimum(np.searchsorted(among, times - _SAME_TIME), len(among) - 1)
    return np.where(np.abs(among[places] - times) < _SAME_TIME, places, -1)


def earlier_rows(fit_table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that a fit had a value for. ``value`` is NaN for a suppressed one, which has ``at_most``."""
    table = fit_table.reindex(columns=["time", "observed", "reported_so_far", "suppressed_up_to"]).astype(float)
    columns = {
        "time": table["time"],
        "value": table["observed"].fillna(table["reported_so_far"]),
        "at_most": table["suppressed_up_to"],
        "incomplete": table["reported_so_far"].notna(),
    }
    return pd.DataFrame(columns).dropna(how="all", subset=["value", "at_most"]).reset_index(drop=True)


def changed_rows(earlier: pd.DataFrame, series: Series) -> pd.DataFrame:
    """Return a row for each change. A value that is now suppressed or removed is not repeated from the previous fit."""
    seen = series.observed()
    places = places_of(seen.times, earlier["time"].to_numpy())
    then, is_new = earlier.iloc[places], places < 0
    least, most = seen.as_shown(seen.values), seen.as_shown(seen.upper)
    old, value = then["value"].to_numpy(), np.where(seen.censored, np.nan, least)
    is_same = _are_equal(old, value) & _are_equal(then["at_most"], np.where(seen.censored, most, np.nan))
    has_grown = then["incomplete"].to_numpy() & (most >= old) & ~(value < old)
    columns = {
        "time": seen.times,
        "change": np.select([is_new, has_grown], [NEW, FILLED_IN], REVISED),
        "previous": np.where(is_new | seen.censored, np.nan, old),
        "current": value,
    }
    removed = earlier.loc[~earlier.index.isin(places), ["time"]].assign(change=REMOVED, previous=np.nan, current=np.nan)
    table = pd.concat([pd.DataFrame(columns)[is_new | ~is_same], removed]).sort_values("time", ignore_index=True)
    table.insert(0, "series", series.name)
    return table


def _are_equal(first: NDArray | pd.Series, second: NDArray) -> NDArray:
    return np.isclose(first, second, rtol=_ROUNDING, atol=0.0, equal_nan=True)


def scored_forecast(times: NDArray, quantiles: NDArray, earlier: pd.DataFrame, series: Series) -> pd.DataFrame:
    """Set a forecast, as [level, period], beside what came. A period with no final value has no score.

    Nor has one whose row covers another span, as after a gap in a running total.
    """
    places = places_of(times, series.times)
    has_row = places >= 0
    if series.counts_events:
        starts = np.append(earlier["time"].iloc[-1], times[:-1])
        has_row &= np.abs(series.starts[places] - starts) < _SAME_TIME
    observed = np.where(has_row, series.as_shown(series.exact_values)[places], np.nan)
    columns = {
        "series": series.name,
        "time": times,
        **{band: quantiles[row] for band, row in BAND_ROWS.items()},
        "observed": observed,
        "incomplete": has_row & series.incomplete[places],
        "wis": weighted_interval_score(quantiles, observed),
        "baseline_wis": weighted_interval_score(_no_change(earlier, series, times), observed),
    }
    return pd.DataFrame(columns)


def _no_change(earlier: pd.DataFrame, series: Series, times: NDArray) -> NDArray:
    """Return the baseline's quantiles, from the values that were final then and as they were known then."""
    past = series.take(series.times < times[0] - _SAME_TIME)
    places = places_of(past.times, earlier["time"].to_numpy())
    values = np.where(places < 0, np.nan, earlier["value"].mask(earlier["incomplete"]).to_numpy()[places])
    if np.isnan(values).all():
        return np.full((len(HUB_LEVELS), len(times)), np.nan)
    if past.out_of is not None:  # the table has shares, and a series holds counts
        values = values * past.out_of
    return no_change(replace(past, values=values, upper=values, incomplete=np.zeros(len(values), dtype=bool)), times)


def mean_score(scored: pd.DataFrame) -> ForecastScore | None:
    rows = scored.dropna(subset="observed")
    if rows.empty:
        return None
    wis, baseline_wis = float(rows["wis"].mean()), float(rows["baseline_wis"].mean())
    return ForecastScore(
        periods=len(rows),
        inside_50=int(rows["observed"].between(rows["lower_quartile"], rows["upper_quartile"]).sum()),
        inside_95=int(rows["observed"].between(rows["lower"], rows["upper"]).sum()),
        observed=float(rows["observed"].mean()),
        predicted=float(rows["median"].mean()),
        wis=wis,
        baseline_wis=None if np.isnan(baseline_wis) else baseline_wis,
        relative_wis=wis / baseline_wis if baseline_wis > 0 else None,
    )

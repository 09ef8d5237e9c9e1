"""In a backtest of averaged forecasts, the scores of the model's own."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.diagnostics.scores import means_of, score_columns
from estimation.projection.forecast_samples import Forecast
from estimation.results.summaries.backtest import ModelScores

_SCORES = ("wis", "inside_50", "inside_95")
# The model did clearly better if its score is at most this share of the average's, and lower at this share of origins.
_CLEAR_RATIO, _CLEAR_SHARE = 0.8, 0.75
_LEAST_ORIGINS = 4


def model_columns(ahead: Forecast, name: str, baseline: NDArray, observed: NDArray) -> dict[str, NDArray]:
    of_model = score_columns(ahead.model_alone().quantiles(name), baseline, observed)
    columns = {f"model_{key}": of_model[key] for key in ("median", "lower", "upper", *_SCORES)}
    return columns | {"averaged": np.full(len(observed), name in ahead.averaged)}


def model_scores(last_periods: pd.DataFrame, rows: pd.DataFrame) -> ModelScores | None:
    """Return None unless some of a series' ``rows`` of scores are of an average."""
    if "averaged" not in rows or not rows["averaged"].any():
        return None
    last_period, all_horizons = (
        means_of(part.assign(**{key: part[f"model_{key}"] for key in _SCORES})) for part in (last_periods, rows)
    )
    return ModelScores(last_period=last_period, all_horizons=all_horizons)


def doubts_of_averaging(scores: pd.DataFrame) -> list[str]:
    if "averaged" not in scores:
        return []
    doubts = []
    for name, rows in scores[scores["averaged"]].groupby("series", sort=False):
        by_origin = rows.groupby("origin")[["model_wis", "wis"]].sum()
        wins, (alone, average) = int(np.sum(by_origin["model_wis"] < by_origin["wis"])), by_origin.sum()
        if (
            len(by_origin) >= _LEAST_ORIGINS
            and wins >= _CLEAR_SHARE * len(by_origin)
            and alone <= _CLEAR_RATIO * average
        ):
            doubts.append(
                f"For {name!r}, the model alone did better than the average from {wins} of {len(by_origin)} origins, "
                f"with {alone / average:.2f} of its score. To forecast with the model alone, write average = false "
                "under [forecast]."
            )
    return doubts

"""Summaries of many draws or runs: a median, and a central 95% interval."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Z95 = NormalDist().inv_cdf(0.975)
_QUANTILES = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def band(draws: NDArray) -> dict[str, NDArray]:
    """Summarise along the first axis."""
    return dict(zip(_QUANTILES, np.quantile(draws, list(_QUANTILES.values()), axis=0), strict=True))


def spread(draws: ArrayLike) -> dict[str, float]:
    """Summarise the draws of one number."""
    values = np.asarray(draws, dtype=float)
    return {"mean": float(values.mean()), **{key: float(value) for key, value in band(values).items()}}


def standard_error(draws: NDArray) -> float:
    """Return that of their mean."""
    return float(np.std(draws) / np.sqrt(max(len(draws) - 1, 1)))


def band_table(times: NDArray, paths: Mapping[str, NDArray], kind: str) -> pd.DataFrame:
    """Return a row for each name and time, from arrays of [draw, time]. ``kind`` heads the names' column."""
    parts = [pd.DataFrame({kind: name, "time": times, **band(np.atleast_2d(path))}) for name, path in paths.items()]
    return pd.concat(parts, ignore_index=True)


def plotting_times(start: float, end: float) -> NDArray:
    """Return whole steps of model time where they make a smooth curve, and a finer or coarser grid elsewhere."""
    step = 1.0 if 50 <= end - start <= 1000 else 2.0 ** math.floor(math.log2((end - start) / 100))
    return np.append(start + step * np.arange(math.ceil((end - start) / step - 1e-9)), end)

"""The quantiles that forecast hubs ask for."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

HUB_LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
BAND_ROWS = {"lower": 1, "lower_quartile": 6, "median": 11, "upper_quartile": 16, "upper": 21}  # of HUB_LEVELS


def hub_quantiles(samples: NDArray) -> NDArray:
    """Return [level, period] from [sample, period]. Those of counts are whole numbers."""
    return np.quantile(samples, HUB_LEVELS, axis=0, method="inverted_cdf")

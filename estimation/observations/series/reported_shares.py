"""With a history of reports, a recent row's count so far has a share of the mean that its final count has.

A count that is thinned at random is again Poisson, or negative binomial with the same dispersion. So only the mean
changes. The shares are uncertain, and their errors go together. That is carried by a few positive *factors* m, which
have a mean of 1 and are estimated with everything else:

    share[row] = mean share[row] · (1 + Σ weight[row, k] · (m[k] − 1)).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.parameters.priors import Prior

_NEGLIGIBLE_LOADING = 0.002
_NEGLIGIBLE_VARIANCE = 0.25  # beside that of the row's own count


class RowShares(NamedTuple):
    """A row's share is ``fixed`` + Σ ``by_factor[key]`` · m[key], over the keys of the factors' settings."""

    fixed: NDArray
    by_factor: Mapping[str, NDArray]


@dataclass(frozen=True)
class ReportedShares:
    """Of the rows that end at ``times``. ``spreads`` are the factors' standard deviations."""

    times: NDArray
    means: NDArray
    weights: NDArray
    spreads: NDArray

    @classmethod
    def of(
        cls, times: NDArray, means: NDArray, covariance: NDArray, noise_variances: NDArray, most_factors: int
    ) -> ReportedShares:
        """``covariance`` and ``noise_variances`` are relative to the means. The factors come from a pivoted Cholesky
        decomposition, which stops once what is left is small beside the noise.
        """
        left, columns = covariance.copy(), list[NDArray]()
        while len(times) and len(columns) < most_factors:
            pivot = int(np.argmax(np.diag(left) / noise_variances))
            if left[pivot, pivot] < _NEGLIGIBLE_VARIANCE * noise_variances[pivot]:
                break
            column = left[:, pivot] / math.sqrt(left[pivot, pivot])
            column = np.minimum(column, np.sqrt(np.maximum(np.diag(left), 0.0)))
            columns.append(np.where(column > _NEGLIGIBLE_LOADING, column, 0.0))
            left -= np.outer(columns[-1], columns[-1])
        loadings = np.reshape(columns, (len(columns), len(times))).T
        spreads = loadings.max(axis=0, initial=0.0)
        # No row's weights may add up to more than 1, or its share could go below zero.
        spreads = spreads * np.sum(loadings / spreads, axis=1).max(initial=1.0)
        return cls(times, means, loadings / spreads, spreads)

    @property
    def keys(self) -> list[str]:
        return [f"share_error[{k}]" for k in range(len(self.spreads))]

    @property
    def settings(self) -> dict[str, Prior]:
        variances = np.log1p(self.spreads**2)
        return {
            key: Prior("LogNormal", {"mu": round(-variance / 2, 6), "sigma": round(math.sqrt(variance), 6)})
            for key, variance in zip(self.keys, variances.tolist(), strict=True)
        }

    def of_rows(self, times: NDArray) -> RowShares:
        """Any other row is complete."""
        fixed, by_factor = np.ones(len(times)), np.zeros((len(times), len(self.spreads)))
        rows, ours = np.isin(times, self.times), np.isin(self.times, times)
        by_factor[rows] = self.means[ours, np.newaxis] * self.weights[ours]
        fixed[rows] = np.maximum(self.means[ours] - by_factor[rows].sum(axis=1), 0.0)
        return RowShares(fixed, dict(zip(self.keys, by_factor.T, strict=True)))

    def thinned(self, times: NDArray, means: NDArray, settings: Mapping[str, Any]) -> NDArray:
        """Return the means of what has been reported, as [draw, row], from those of the complete counts."""
        fixed, by_factor = self.of_rows(times)
        return means * (fixed + sum(settings[key] * shares for key, shares in by_factor.items()))

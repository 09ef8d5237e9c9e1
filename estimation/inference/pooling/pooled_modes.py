"""The peaks of the posterior of regions with pooled parameters: where to start, and which ones the draws missed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from estimation.inference.density.modes import LEAST_SHARE, find_peaks, is_missed, log_mass, same_peak, weighty_peaks
from estimation.inference.density.objective import Peak, Scale, Surface
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.unknowns import Unknown

_MOST_RIVALS = 4


@dataclass(frozen=True)
class JointPeak:
    """A normal approximation, over the regions' unbounded values and then the typical ones, at the median spreads."""

    regions: list[Peak]
    typical: NDArray
    covariance: NDArray
    log_mass: float

    @property
    def x(self) -> NDArray:
        return np.concatenate([*(peak.x for peak in self.regions), self.typical])


class PooledPeaks:
    """``places`` are the indices of the pooled unknowns in each region, and ``spreads`` their unbounded sds."""

    def __init__(
        self, likelihoods: Sequence[Likelihood], places: list[list[int]], typical: list[Unknown], spreads: NDArray
    ) -> None:
        self.surfaces = [Surface(likelihood, with_priors=True) for likelihood in likelihoods]
        self.places, self.spreads = places, spreads
        quantiles = [item.prior.distribution.ppf([0.16, 0.5, 0.84]) for item in typical if item.prior]
        low, self.prior_mean, high = Scale(typical).unbounded(np.transpose(quantiles))
        self.prior_precision = 4 / (high - low) ** 2
        self._hold_near(self.prior_mean, self._unpooled_sds)
        self.alone = [find_peaks(surface) for surface in self.surfaces]
        # A second peak in one region may be one that all regions share, such as two rates that can be swapped.
        rivals = [peak.x[at] for peaks, at in zip(self.alone, places, strict=True) for peak in weighty_peaks(peaks)[1:]]
        starts = [[peaks[0] for peaks in self.alone]]
        if rivals:
            starts += [self._best_near(values) for values in [starts[0][0].x[places[0]], *rivals[:_MOST_RIVALS]]]
        joint = sorted(map(self._joined, starts), key=lambda peak: -peak.log_mass)
        self.highest = joint[0]
        self.rivals = [peak for peak in joint[1:] if peak.log_mass >= self.highest.log_mass + math.log(LEAST_SHARE)]

    def missed(self, thetas: Sequence[NDArray]) -> list[tuple[int, NDArray]]:
        """Return the region and the values of each weighty peak that none of that region's ``thetas`` comes near."""
        draws = [surface.scale.unbounded(rows) for surface, rows in zip(self.surfaces, thetas, strict=True)]
        # A region's own second peak counts as far as the other regions, as they were drawn, allow it.
        pooled = np.concatenate([rows[:, at] for rows, at in zip(draws, self.places, strict=True)])
        self._hold_near(pooled.mean(axis=0), pooled.std(axis=0))
        missed = []
        for region, (surface, peaks) in enumerate(zip(self.surfaces, self.alone, strict=True)):
            if len(peaks) == 1:
                continue
            given_others = sorted((surface.climb(peak.x) for peak in peaks), key=lambda peak: -log_mass(peak))
            if not all(same_peak(peak, given_others[0]) for peak in given_others) or self.rivals:
                candidates = [*weighty_peaks(given_others), *(joint.regions[region] for joint in self.rivals)]
                missed += [
                    (region, surface.scale.natural(peak.x)[0]) for peak in candidates if is_missed(peak, draws[region])
                ]
        return missed

    @property
    def _unpooled_sds(self) -> NDArray:
        return np.sqrt(self.spreads**2 + 1 / self.prior_precision)

    def _hold_near(self, means: NDArray, sds: NDArray) -> None:
        for surface, at in zip(self.surfaces, self.places, strict=True):
            surface.normal_priors = dict(zip(at, zip(means, sds, strict=True), strict=True))

    def _best_near(self, typical: NDArray) -> list[Peak]:
        """Return the peak that each region would choose, of those that it has alone, given these typical values."""
        self._hold_near(typical, self.spreads)
        return [
            min(peaks, key=lambda peak: surface.depth(peak.x)[0])
            for surface, peaks in zip(self.surfaces, self.alone, strict=True)
        ]

    def _joined(self, peaks: list[Peak]) -> JointPeak:
        """Join one peak of each region, as it is alone; fit each again near the typical values; and join those."""
        typical = self._normal(peaks, self.prior_mean, self._unpooled_sds)[0]
        self._hold_near(typical, self.spreads)
        peaks = [surface.climb(peak.x) for surface, peak in zip(self.surfaces, peaks, strict=True)]
        mass = sum(map(log_mass, peaks)) - self.prior_precision @ (typical - self.prior_mean) ** 2 / 2
        return JointPeak(peaks, *self._normal(peaks, typical, self.spreads), mass)

    def _normal(self, peaks: list[Peak], means: NDArray, sds: NDArray) -> tuple[NDArray, NDArray]:
        """Return the typical values and the joint covariance, from peaks found under Normal(means, sds) priors."""
        firsts = np.cumsum([0, *(len(peak.x) for peak in peaks)])
        typical = firsts[-1] + np.arange(len(means))
        blocks = [np.linalg.inv(peak.covariance(0.25)) for peak in peaks]
        precision = block_diag(*blocks, np.diag(self.prior_precision))
        pull = precision @ np.concatenate([*(peak.x for peak in peaks), self.prior_mean])
        for pooled in firsts[:-1, np.newaxis] + np.array(self.places):  # those priors give way to the hierarchy
            pull[pooled] -= means / sds**2
            precision[pooled, pooled] += 1 / self.spreads**2 - 1 / sds**2
            precision[typical, typical] += 1 / self.spreads**2
            precision[pooled, typical] = precision[typical, pooled] = -1 / self.spreads**2
        covariance = Peak(pull, 0.0, precision, True).covariance(min(0.25, self.prior_precision.min()))
        return (covariance @ pull)[typical], covariance

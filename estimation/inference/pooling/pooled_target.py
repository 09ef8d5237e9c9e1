"""The posterior of regions with pooled parameters, in coordinates that suit the sampler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density import kernel as density_kernel
from estimation.inference.density.objective import Scale
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.coordinates import Coordinates, Steps
from estimation.inference.nuts.reparameterize import in_coordinates
from estimation.inference.nuts.targets import CompiledTarget, entries_of, nutpie_model
from estimation.inference.pooling import pooled_kernel
from estimation.inference.pooling.pooled_modes import PooledPeaks
from estimation.inference.unknowns import Unknown
from estimation.parameters.priors import Prior
from simulators.kernels.runtime.cache import c_function

_STARTS = 16
_NUDGE = 1e-6


class PooledTarget:
    """On its prior's unbounded scale, a region's value is normal about the typical one, with the sd ``spread``."""

    def __init__(self, likelihoods: Sequence[Likelihood]) -> None:
        study = likelihoods[0].study
        self.names = [f"{name}[0]" if name in study.walks else name for name in study.spreads]
        self.places = [[own.unknowns.names.index(name) for name in self.names] for own in likelihoods]
        self.likelihoods = likelihoods
        self.regions = [CompiledTarget(own, pooled) for own, pooled in zip(likelihoods, self.places, strict=True)]
        self.edges = np.cumsum([0, *(len(region.entries) for region in self.regions)])
        typical = [likelihoods[0].unknowns.items[i] for i in self.places[0]]
        self.shared = [
            *typical,
            *(Unknown(f"{name}_spread", own, "") for name, own in study.spreads.items() if isinstance(own, Prior)),
        ]
        self.scale, self.size = Scale(self.shared), int(self.edges[-1]) + len(self.shared)
        self.factors = np.where(self.scale.open, 1 / self.scale.unit, 1.0)[: len(typical)]
        self.spreads = np.array([own.median if isinstance(own, Prior) else own for own in study.spreads.values()])
        self.peaks = PooledPeaks(likelihoods, self.places, typical, np.abs(self.spreads * self.factors))
        self.deviations = self.edges[:-1, np.newaxis] + np.array(self.places)
        self.steps = [
            replace(own, entries=np.arange(len(region.entries))[own.entries] + first, sd_entry=own.sd_entry + first)
            for region, first in zip(self.regions, self.edges, strict=False)
            for own in region.steps
        ]
        links, estimated = [], iter(range(self.edges[-1] + len(typical), self.size))
        for k, spread in enumerate(study.spreads.values()):
            entry = next(estimated) if isinstance(spread, Prior) else -1
            links += [
                (place, self.edges[-1] + k, entry, self.spreads[k], self.factors[k]) for place in self.deviations[:, k]
            ]
            if isinstance(spread, Prior):
                self.steps.append(Steps(self.deviations[:, k], entry, spread.support, self.spreads[k]))
        tables = [own.table.ctypes.data for own in self.regions]
        arrays = (
            np.column_stack([tables, self.edges[:-1], np.diff(self.edges)]).astype(np.int64),
            entries_of(self.shared),
            np.array(links, dtype=float),
        )
        functions = self.regions[0].compiled.compiled_logp_func, self.regions[0].compiled.compiled_expand_func
        table = [
            *(own.address for own in functions),
            *(number for own in arrays for number in (own.ctypes.data, len(own))),
        ]
        self.table = np.array(table, dtype=np.int64)
        joint = (
            c_function(pooled_kernel.log_density, density_kernel.LOG_DENSITY),
            c_function(pooled_kernel.expand, density_kernel.EXPAND),
        )
        self.plain = nutpie_model(self.size, self.table, joint, (arrays, self.regions))

    def compiled(self) -> object:
        """Return nutpie's model, in coordinates in which a normal approximation of the posterior is round."""
        peak, covariance = self.peaks.highest.x, self.peaks.highest.covariance
        points = self._unbounded(peak + np.vstack([np.zeros(len(peak)), _NUDGE * np.eye(len(peak))]))
        slopes = (points[1:] - points[0]) / _NUDGE
        coordinates = Coordinates.around(points[0], slopes.T @ covariance @ slopes, self.steps, whitened=True)
        offsets = np.random.default_rng(0).standard_normal((_STARTS, len(peak))) @ np.linalg.cholesky(covariance).T
        starts = coordinates.of(self._unbounded(peak + 0.7 * offsets))
        return replace(
            in_coordinates(self.plain, coordinates), initial_point_func=lambda seed: starts[seed % _STARTS].copy()
        )

    def _unbounded(self, points: NDArray) -> NDArray:
        """Bring rows of the approximation's values to the joint density's, with each spread at its median."""
        firsts, parts = np.cumsum([0, *(len(own.unknowns) for own in self.likelihoods)]), []
        for region, first, last in zip(self.regions, firsts, firsts[1:], strict=False):
            parts.append(region.unbounded(Scale(region.unknowns.items).natural(points[:, first:last])[0]))
        medians = self.scale.unbounded(np.array([item.prior.median for item in self.shared if item.prior]))
        typical = points[:, firsts[-1] :]
        x = np.hstack([*parts, typical, np.tile(medians[len(self.names) :], (len(points), 1))])
        x[:, self.deviations] = (x[:, self.deviations] - typical[:, np.newaxis]) / self.factors
        return x

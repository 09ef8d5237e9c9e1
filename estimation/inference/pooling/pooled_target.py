"""The posterior of regions with pooled parameters, in coordinates that suit the sampler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.log_density import LogDensity
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.coordinates import Coordinates
from estimation.inference.nuts.sampler import Nuts, linearised
from estimation.inference.nuts.targets import JointPrior
from estimation.inference.pooling.pooled_modes import JointMode
from estimation.inference.unknowns import pooled_blocks
from estimation.parameters.transforms import Transform

_STARTS = 16
_DISPERSION = 0.7  # of the starts, in sds of the normal approximation


class PooledTarget:
    """Its values are each region's unknowns and hyperparameters in turn, then the typical values, then the spreads.

    Attributes
    ----------
    shared
        The typical values and the estimated spreads.
    """

    def __init__(self, likelihoods: Sequence[Likelihood]) -> None:
        self.regions, prior = [likelihood.unknowns for likelihood in likelihoods], JointPrior()
        self._firsts = [prior.add_study(region) for region in self.regions]
        self.blocks = pooled_blocks(self.regions, self._firsts)
        self._first_shared = len(prior.items)
        prior.add_blocks(self.blocks)
        self.shared, self._hierarchies = prior.items[self._first_shared :], prior.hierarchies
        items, priors = list(prior.items), [item.prior for item in prior.items]
        for block in self.blocks:
            for member in block.members:  # its density is from the hierarchy, on the usual scale for its support
                items[member], priors[member] = replace(items[member], sampling_transform=None), None
        functions = {first: likelihood.function for first, likelihood in zip(self._firsts, likelihoods, strict=True)}
        transform = Transform(items, for_sampling=True)
        self.density = LogDensity(transform, functions, priors, prior.dependences)

    def sampler(self, mode: JointMode) -> Nuts:
        """Return NUTS in coordinates in which the normal approximation about the ``mode`` is round."""
        from_deviations = np.eye(self.density.size)  # a region's value is the typical one plus its deviation
        for typical, block in enumerate(self.blocks, start=self._first_shared):
            from_deviations[block.members, block.members] = block.factor
            from_deviations[block.members, typical] = 1.0

        def to_deviations(points: NDArray) -> NDArray:
            return np.linalg.solve(from_deviations, self._from_approximation(points).T).T

        around = Coordinates.around(*linearised(to_deviations, mode.x, mode.covariance), self._hierarchies, True)
        coordinates = replace(around, matrix=from_deviations @ around.matrix, offset=from_deviations @ around.offset)
        normals = np.random.default_rng(0).standard_normal((_STARTS, len(mode.x)))
        starts = self._from_approximation(mode.x + _DISPERSION * normals @ np.linalg.cholesky(mode.covariance).T)
        return Nuts(self.density, starts, coordinates)

    def variables(self, draws: NDArray) -> tuple[list[dict[str, NDArray]], dict[str, NDArray], dict[str, NDArray]]:
        """Name the parts of [chain, draw, value]: each region's; the shared ones; and the pooled ones, by region."""
        values = self.density.transform.constrain(draws)
        regions = [
            region.variables(values[..., first:]) for region, first in zip(self.regions, self._firsts, strict=True)
        ]
        shared = {item.name: values[..., place].copy() for place, item in enumerate(self.shared, self._first_shared)}
        return regions, shared, {block.name: values[..., block.members] for block in self.blocks}

    def _from_approximation(self, points: NDArray) -> NDArray:
        """Bring rows of a :class:`JointMode`'s values to the density's, with each hyperparameter at its median."""
        edges, thetas = np.cumsum([0, *map(len, self.regions)]), []
        for region, first, last in zip(self.regions, edges, edges[1:], strict=False):
            thetas.append(region.with_median_hyperparameters(Transform(region.items).constrain(points[:, first:last])))
        shared_medians = [item.prior.median for item in self.shared if item.prior]
        x = self.density.transform.unconstrain(np.hstack([*thetas, np.tile(shared_medians, (len(points), 1))]))
        x[:, self._first_shared : self._first_shared + len(self.blocks)] = points[:, edges[-1] :]
        return x

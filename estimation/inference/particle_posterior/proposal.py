"""A mixture of Student's t distributions that follows weighted draws, round a bend if need be."""

from __future__ import annotations

import warnings

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

_DEGREES_OF_FREEDOM = 5
_MOST_CLUSTERS = 6
_DRAWS_A_CLUSTER = 12  # effective ones, for each dimension
_WIDE_SHARE, _WIDE_SCALE = 0.2, 1.5  # one component spans all the draws, and keeps the tails covered
_CLUSTER_SCALE = 1.3


class MixtureProposal:
    """``points`` are on an unbounded scale, and their ``weights`` add up to 1."""

    def __init__(self, points: NDArray, weights: NDArray, rng: np.random.Generator) -> None:
        size, dimensions = 1 / (weights @ weights), points.shape[1]
        mean, covariance = _moments(points, weights)
        covariance += np.diag(1e-3 * np.diag(covariance) + 1e-6 * points.var(axis=0) + 1e-300)
        shares, self._components = [_WIDE_SHARE], [_student(mean, _WIDE_SCALE * covariance)]
        cluster_count = int(np.clip(size // (_DRAWS_A_CLUSTER * dimensions), 1, _MOST_CLUSTERS))
        labels = _clusters(np.linalg.solve(np.linalg.cholesky(covariance), points.T).T, weights, cluster_count, rng)
        for label in np.unique(labels[weights > 0]):
            inside = labels == label
            share = weights[inside].sum()
            centre, spread = _moments(points[inside], weights[inside] / share)
            trust = share * size / (share * size + dimensions)  # a small cluster leans on the whole
            shares.append((1 - _WIDE_SHARE) * share)
            self._components.append(_student(centre, _CLUSTER_SCALE * trust * spread + (1 - trust) * covariance))
        self._shares = np.array(shares) / sum(shares)
        self._centres = np.array([component.loc for component in self._components])
        self._whiteners = np.linalg.inv(np.linalg.cholesky([component.shape for component in self._components]))
        self._log_peaks = np.log(self._shares) + [component.logpdf(component.loc) for component in self._components]

    def sample(self, count: int, rng: np.random.Generator) -> NDArray:
        counts = rng.multinomial(count, self._shares)
        parts = [
            np.reshape(component.rvs(size, random_state=rng), (size, component.dim))
            for component, size in zip(self._components, counts, strict=True)
            if size
        ]
        return rng.permutation(np.concatenate(parts))

    def log_density(self, points: NDArray) -> NDArray:
        """The points are rows. SciPy would take ten times as long over a single one."""
        whitened = (np.atleast_2d(points) - self._centres[:, np.newaxis]) @ self._whiteners.swapaxes(1, 2)
        falls = student_log_density(whitened, _DEGREES_OF_FREEDOM)
        return np.logaddexp.reduce(self._log_peaks[:, np.newaxis] + falls, axis=0)


def student_log_density(points: NDArray, freedom: float) -> NDArray:
    """Return that of the standard multivariate t along the last axis, less its value at zero."""
    return -(freedom + points.shape[-1]) / 2 * np.log1p(np.sum(points**2, axis=-1) / freedom)


def _student(centre: NDArray, shape: NDArray) -> scipy.stats.multivariate_t:
    return scipy.stats.multivariate_t(centre, shape, df=_DEGREES_OF_FREEDOM)


def _moments(points: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    mean = weights @ points
    return mean, (points - mean).T * weights @ (points - mean)


def _clusters(whitened: NDArray, weights: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    """Return each point's cluster, by k-means on draws that follow the weights."""
    if count == 1:
        return np.zeros(len(whitened), dtype=int)
    with warnings.catch_warnings(action="ignore"):  # an empty cluster is simply left out
        centres = scipy.cluster.vq.kmeans2(
            whitened[rng.choice(len(whitened), 2000, p=weights)], count, minit="++", seed=rng
        )[0]
    return ((whitened[:, np.newaxis] - centres) ** 2).sum(axis=2).argmin(axis=1)

"""Straightening the curved ridges of a posterior, as earlier draws show them.

Where the data fix a sum of two rates and not each one, the posterior is a thin arc, which a sampler follows slowly. A
bend takes from every value a multiple of one value's squared distance from its centre:

    straight = x − slopes·(x[place] − centre)²,    with slopes[place] = 0.

Its Jacobian is 1, so the change of variables is exact: a bend that is wrong costs speed, never accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.compiled import SIGNATURE, CompiledDensity
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.tables import BoundFunction, Call, Integers, RealMatrix, Reals, reader

_MOST_BENDS = 6
_REACH = 2.0  # in sds: where a bend is put to the test
_LEAST_GAIN = 0.08  # the share of the draws' generalised variance that a bend must remove, beyond what chance would


@dataclass(frozen=True)
class Bends:
    """Each has an entry, or a row of ``slopes``, for each bend, in the order in which they are straightened."""

    places: NDArray
    centres: NDArray
    slopes: NDArray

    @classmethod
    def of(cls, draws: NDArray, centre: NDArray) -> Bends:
        """Fit them to [draw, value]. A value that is NaN is left alone. At ``centre`` they change nothing."""
        known = np.flatnonzero(np.isfinite(draws).all(axis=0))
        straight, places, slopes = draws[:, known], list[int](), list[NDArray]()
        while len(places) < _MOST_BENDS and len(known) > 1:
            gains = _gains(straight)
            column = int(np.argmax(gains))
            if not gains[column] > _LEAST_GAIN + len(known) / len(draws):
                break
            distance = straight[:, column] - centre[known[column]]
            of_known = np.polynomial.polynomial.polyfit(distance, straight, 2)[2]
            of_known[column] = 0.0
            straight = straight - np.outer(distance**2, of_known)
            places.append(known[column])
            slopes.append(np.zeros(len(centre)))
            slopes[-1][known] = of_known
        return cls(np.array(places, dtype=int), centre[places], np.reshape(slopes, (len(places), len(centre))))

    @classmethod
    def none(cls, size: int) -> Bends:
        return cls(np.empty(0, dtype=int), np.empty(0), np.empty((0, size)))

    def that_help(self, density: CompiledDensity, mode: NDArray, covariance: NDArray) -> Bends:
        """Keep those that the ``density`` still has: where it is higher along the arc than along a straight line."""
        kept = np.zeros(len(self.places), dtype=bool)
        for i, place in enumerate(self.places):
            step = _REACH * covariance[place] / np.sqrt(covariance[place, place])
            ends, with_it = mode + np.array([step, -step]), kept | (np.arange(len(kept)) == i)
            height_without, height_with = (
                sum(density(x)[0] for x in self.take(chosen).to_density(ends)) for chosen in (kept, with_it)
            )
            kept[i] = height_with > height_without
        return self.take(kept)

    def take(self, kept: NDArray) -> Bends:
        return Bends(self.places[kept], self.centres[kept], self.slopes[kept])

    def to_sampler(self, x: NDArray) -> NDArray:
        """Straighten the density's values, along the last axis."""
        for place, centre, slopes in zip(self.places, self.centres, self.slopes, strict=True):
            x = x - slopes * (x[..., [place]] - centre) ** 2
        return x

    def to_density(self, straight: NDArray) -> NDArray:
        for place, centre, slopes in zip(self.places[::-1], self.centres[::-1], self.slopes[::-1], strict=True):
            straight = straight + slopes * (straight[..., [place]] - centre) ** 2
        return straight

    def pull_back(self, x: NDArray, gradient: NDArray) -> NDArray:
        """Turn a gradient at the density's values ``x`` into that for the straightened ones."""
        for place, centre, slopes in zip(self.places, self.centres, self.slopes, strict=True):
            distance, gradient = x[..., place] - centre, gradient.copy()
            gradient[..., place] += 2 * distance * (gradient @ slopes)
            x = x - slopes * distance[..., np.newaxis] ** 2
        return gradient

    def push_forward(self, x: NDArray, gradient: NDArray) -> NDArray:
        """Undo :meth:`pull_back`."""
        if len(self.places):
            x, gradient = self.to_sampler(x), gradient.copy()
        for place, centre, slopes in zip(self.places[::-1], self.centres[::-1], self.slopes[::-1], strict=True):
            distance = x[..., place] - centre
            gradient[..., place] -= 2 * distance * (gradient @ slopes)
            x = x + slopes * distance[..., np.newaxis] ** 2
        return gradient

    def straightened(self, density: CompiledDensity) -> CompiledDensity:
        table = _Table(density.call, self.places, self.centres, self.slopes)
        bound = BoundFunction(c_function(_log_density, SIGNATURE), table, density)
        return CompiledDensity(density.size, bound.call, bound)


def _gains(draws: NDArray) -> NDArray:
    """Return for each value how much of its square, beyond a straight line in itself, all the values explain."""
    scaled = (draws - draws.mean(axis=0)) / np.maximum(draws.std(axis=0), 1e-300)
    squares = scaled**2 - 1 - scaled * np.mean(scaled**3, axis=0)
    explained = scaled @ np.linalg.lstsq(scaled, squares)[0]
    return explained.var(axis=0) / np.maximum(squares.var(axis=0), 1e-300)


class _Table(NamedTuple):
    density: Call
    places: Integers
    centres: Reals
    slopes: RealMatrix


_read_table = reader(_Table)


def _log_density(size: int, straight: Any, gradient: Any, value: Any, address: int) -> int:
    table = _read_table(address)
    slopes = table.slopes
    count, n = slopes.shape
    x, distances = np.empty(n), np.empty(count)
    for i in range(n):
        x[i] = straight[i]
    for k in range(count - 1, -1, -1):
        distances[k] = x[table.places[k]] - table.centres[k]
        for i in range(n):
            x[i] += slopes[k, i] * distances[k] ** 2
    status = call_for_integer(table.density.function, (size, x, gradient, value, table.density.table))
    if status:
        return status
    for k in range(count):
        along = 0.0
        for i in range(n):
            along += slopes[k, i] * gradient[i]
        gradient[table.places[k]] += 2 * distances[k] * along
    return 0

"""Evenly spread points, as ``scipy.stats.qmc.Halton`` gives them with a seed of 0. That module is slow to import."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from sympy import sieve

_BITS = 54  # later digits are lost in a float


def halton_points(count: int, dimensions: int) -> NDArray:
    """Return rows in the unit cube. Each column is the row's number in a prime base, reversed, with shuffled digits."""
    rng, points = np.random.default_rng(0), np.zeros((count, dimensions))
    for dimension in range(dimensions):
        base = int(sieve[dimension + 1])
        rest, weight = np.arange(count), 1.0
        for _ in range(math.ceil(_BITS / math.log2(base)) - 1):
            rest, digits = np.divmod(rest, base)
            weight /= base
            points[:, dimension] += rng.permutation(base)[digits] * weight
    return points

"""Where people at known rates will be after a time, for many small intensity matrices at once."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

_SHORT_STEP = 0.25  # as the fastest rate times the step
_TERMS = 11  # 0.5 ** 11 / 12! is 1e-12
_MOST_DOUBLINGS = 200
_LONGEST_SERIES = 8.0  # as the norm of Q·gap
_NEGLIGIBLE = 1e-8


def chances_and_times(matrices: NDArray, gap: ArrayLike) -> tuple[NDArray, NDArray]:
    """Return exp(Q·gap) and its integral, which is the expected time in each state, as [..., from, to].

    SciPy takes one matrix at a time. Here a short step is doubled as exp(Q·h) − I, which keeps slow rates beside fast.
    """
    gaps = np.asarray(gap, dtype=float)[..., np.newaxis, np.newaxis]
    scaled, identity = matrices * gaps, np.eye(matrices.shape[-1])
    fastest = np.abs(scaled[np.isfinite(scaled)]).max(initial=_SHORT_STEP)
    doublings = min(math.ceil(math.log2(fastest / _SHORT_STEP)), _MOST_DOUBLINGS)
    scaled, times = scaled / 2.0**doublings, identity
    for k in range(_TERMS, 1, -1):
        times = identity + scaled @ times / k
    change = scaled @ times
    for _ in range(doublings):
        times = times + change @ times / 2
        change = 2 * change + change @ change
    return np.clip(identity + change, 0.0, 1.0), np.maximum(times * gaps, 0.0)


def moved_on(chances: NDArray, matrices: NDArray, gap: float) -> NDArray:
    """Return each row of ``chances`` times its own exp(Q·gap). Over a short gap, that needs no product of matrices."""
    size = -2 * gap * np.einsum("...ii->...i", matrices).min()
    if not size < _LONGEST_SERIES:
        return np.einsum("...i,...ij->...j", chances, chances_and_times(matrices, gap)[0])
    term, count, bound = chances, 1, size
    while bound > _NEGLIGIBLE:
        term = np.einsum("...i,...ij->...j", term, matrices) * (gap / count)
        chances, count = chances + term, count + 1
        bound *= size / count
    return np.maximum(chances, 0.0)


def shares_ended(matrices: NDArray, weights: NDArray, inside: int, first_entry: float, lengths: NDArray) -> NDArray:
    """Return as [..., length, state] the share of stays that have ended in each state after the first ``inside``.

    The stays begin in the first state, and have lasted until the ``first_entry``. ``matrices`` are [..., person, from,
    to], and ``weights`` says how common each kind of person is.
    """
    times = np.append(first_entry, lengths)
    chances = chances_and_times(matrices[..., np.newaxis, :, :], times)[0][..., 0, :]
    ended = chances[..., 1:, inside:] - chances[..., :1, inside:]
    lasting = np.maximum(chances[..., :1, :inside].sum(axis=-1, keepdims=True), 1e-300)
    return np.average(ended / lasting, axis=-3, weights=weights)


def typical_rows(traits: NDArray, risks: NDArray, most: int) -> tuple[NDArray, NDArray]:
    """Return the indices of rows that stand for all, and how many each stands for.

    They are the distinct rows of ``traits``; or if those are over ``most``, evenly spaced quantiles of the ``risks``.
    """
    frame = pd.DataFrame(traits)
    kinds = frame.groupby(list(frame.columns), sort=False, dropna=False).ngroup()
    _, rows, counts = np.unique(kinds, return_index=True, return_counts=True)
    if len(rows) <= most:
        return rows, counts
    middles = ((np.arange(most) + 0.5) * len(traits) / most).astype(int)
    return np.argsort(risks, kind="stable")[middles], np.full(most, len(traits) / most)

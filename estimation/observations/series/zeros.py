"""Zeros that a file leaves out, and zeros that stand for a missing report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.sources.timelines import Timeline

_SMALL_COUNT = 3.0
_NEIGHBOURS = 7  # on each side
_MOST_ZEROS_TOGETHER = 3
_BEYOND_CHANCE = 1e-5


def doubts_about_gaps(line: Timeline, kept: NDArray, keys: Mapping[str, Any]) -> Iterator[str]:
    """Yield warnings about the absent rows and empty cells among the periods ``kept``, given the series' ``keys``."""
    if line.absent is None or line.empty is None:
        return
    counts = np.where(line.upper > line.lower, np.nan, line.lower)[kept]
    for key, gaps, lack in (("absent", line.absent, "no row"), ("blank", line.empty, "an empty cell")):
        gaps = gaps[kept] & np.isnan(line.lower[kept])
        if key not in keys and gaps_look_like_zeros(counts, gaps):
            mean, mean_with_zeros = np.nanmean(counts), np.nanmean(np.where(gaps, 0.0, counts))
            yield (
                f"{gaps.sum():,} of {len(gaps):,} periods have {lack}, among small counts of which none is 0. They "
                f'are taken as missing. If they are zeros, add {key} = "zero", and the mean is '
                f'{mean_with_zeros:.3g} and not {mean:.3g}. If they are unknown, add {key} = "missing".'
            )
    if keys.get("blank") == "zero" and (unfilled := _unfilled_end(line.empty[kept], counts)):
        yield (
            f"the last {unfilled:,} periods are empty, and count as zeros. If they are yet to be reported, set 'end' "
            "before them."
        )


def _unfilled_end(empty: NDArray, counts: NDArray) -> int:
    """Return the number of empty periods at the end, if the counts before them do not fade into so long a silence."""
    filled = np.flatnonzero(~empty)
    if not len(filled):
        return len(empty)
    length, longest_before = len(empty) - 1 - filled[-1], np.diff(filled).max(initial=1) - 1
    recent_mean = np.nanmean(np.append(counts[: filled[-1] + 1][-4:], 0.0))
    return int(length) if length > 2 * longest_before + 1 and length * recent_mean > 7 else 0


def gaps_look_like_zeros(counts: NDArray, gaps: NDArray) -> bool:
    """Whether no count is 0, though some should be, and the ``gaps`` lie where the counts are small."""
    seen = np.flatnonzero(~np.isnan(counts))
    if gaps.sum() < 2 or len(seen) < 3 or np.any(counts[seen] <= 0) or np.any(counts[seen] % 1):
        return False
    usual = pd.Series(counts[seen]).rolling(5, center=True, min_periods=1).median().to_numpy()
    among_small = np.interp(np.flatnonzero(gaps), seen, usual) <= _SMALL_COUNT
    expected_zeros = np.exp(-usual).sum()
    return bool(among_small.sum() >= 2 and among_small.mean() >= 0.5 and expected_zeros >= 0.5)


def lone_zeros(values: NDArray) -> NDArray:
    """Mark zeros that the values on both sides of them put beyond chance, however much those scatter.

    The first row is judged by what follows it alone: differences of a running total often begin with a false 0.
    """
    lone = np.zeros(len(values), dtype=bool)
    zeros = np.flatnonzero(values == 0)
    if not len(zeros):
        return lone
    padded = np.pad(values, _NEIGHBOURS, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)[zeros]
    positive = windows > 0
    second, third = windows[:, _NEIGHBOURS + 1], windows[:, _NEIGHBOURS + 2]
    abrupt_start = (zeros == 0) & (second > 3 * (third - second).clip(0))  # not the first of several like steps
    surrounded = (positive[:, :_NEIGHBOURS].any(axis=1) | abrupt_start) & positive[:, _NEIGHBOURS:].any(axis=1)
    surrounded &= (np.sum(windows == 0, axis=1) <= _MOST_ZEROS_TOGETHER) & (positive.sum(axis=1) >= 6)
    for row, window in zip(zeros[surrounded], windows[surrounded], strict=True):
        lone[row] = _chance_of_zero(window) < _BEYOND_CHANCE
    return lone


def _chance_of_zero(window: NDArray) -> float:
    """In the middle of the window, for a negative binomial. Its dispersion comes from steps, which a trend spares."""
    before, after = (side[side > 0] for side in (window[:_NEIGHBOURS], window[_NEIGHBOURS:]))
    level = min(before[-3:].mean(), after[:3].mean()) if len(before) else after[:3].min() / 2  # it may be rising
    neighbours = np.append(before, after)
    means, variances = (neighbours[1:] + neighbours[:-1]) / 2, np.diff(neighbours) ** 2 / 2
    # A dozen values give only a rough dispersion, so it is taken generously.
    dispersion = 0.02 + 2 * max(np.mean((variances - means) / means**2), 0.0)
    return float((1 + dispersion * level) ** (-1 / dispersion))

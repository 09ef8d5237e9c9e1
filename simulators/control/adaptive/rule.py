"""A rule as it is printed: for each review, a table or two to look the controls up in."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

VALUE, RATIO, DIFFERENCE = "value", "ratio", "difference"

_QUANTILES = (0.025, 0.2, 0.5, 0.8, 0.975)
_QUANTILES_OF_FEW_DRAWS = (0.1, 0.5, 0.9)
_FEW_DRAWS = 250
_LEAST_SPAN = 1e-3  # of a control's range


@dataclass(frozen=True)
class Signal:
    """A figure's value at a review; or its ratio to, or difference from, the value that it had at the one before."""

    figure: int
    kind: str = VALUE

    def of(self, reported: NDArray, review: int) -> NDArray:
        """``reported`` is [review, draw, figure]. From zero to zero is a ratio of 1."""
        latest, previous = reported[review, :, self.figure], reported[review - 1, :, self.figure]
        if self.kind == VALUE:
            return latest
        if self.kind == DIFFERENCE:
            return latest - previous
        return np.divide(latest, previous, out=np.where(latest > 0, np.inf, 1.0), where=previous > 0)

    def pull_back(self, signal_bar: NDArray, reported: NDArray, review: int, reported_bar: NDArray) -> None:
        """Add to the gradient for the figures what comes of one for the signal."""
        latest, previous = reported[review, :, self.figure], reported[review - 1, :, self.figure]
        if self.kind == RATIO:
            signal_bar = np.divide(signal_bar, previous, out=np.zeros(len(previous)), where=previous > 0)
            reported_bar[review - 1, :, self.figure] -= signal_bar * latest / np.where(previous > 0, previous, 1.0)
        elif self.kind == DIFFERENCE:
            reported_bar[review - 1, :, self.figure] -= signal_bar
        reported_bar[review, :, self.figure] += signal_bar


@dataclass(frozen=True)
class Lookup:
    """``values`` is [knot, control]. They run in straight lines between the ``knots``, and level beyond the outer two.

    With no ``signal`` there is one knot, whose values hold whatever is seen.
    """

    signal: Signal | None
    knots: NDArray
    values: NDArray

    @classmethod
    def constant(cls, values: NDArray) -> Lookup:
        return cls(None, np.zeros(1), values[np.newaxis])

    def seen(self, reported: NDArray, review: int) -> NDArray:
        return np.zeros(reported.shape[1]) if self.signal is None else self.signal.of(reported, review)

    def at(self, signals: NDArray) -> NDArray:
        """Return [draw, control]."""
        return knot_shares(self.knots, signals) @ self.values

    def slopes(self, signals: NDArray) -> NDArray:
        """Return the derivative of :meth:`at`."""
        slopes = np.diff(self.values, axis=0) / np.diff(self.knots)[:, np.newaxis]
        return np.pad(slopes, ((1, 1), (0, 0)))[np.searchsorted(self.knots, signals, side="right")]


@dataclass(frozen=True)
class Rule:
    """At each review the first lookup sets the controls, and a second adds to them. They stay within their bounds."""

    reviews: tuple[tuple[Lookup, ...], ...]
    lower: NDArray
    upper: NDArray

    @property
    def lookups(self) -> list[Lookup]:
        return [lookup for lookups in self.reviews for lookup in lookups]

    @property
    def is_fixed(self) -> bool:
        return all(lookup.signal is None for lookup in self.lookups)

    def unbounded(self, reported: NDArray, review: int) -> NDArray:
        return np.sum([lookup.at(lookup.seen(reported, review)) for lookup in self.reviews[review]], axis=0)

    def controls(self, reported: NDArray, review: int) -> NDArray:
        """Return [draw, control] from the figures of [review, draw, figure]."""
        return np.clip(self.unbounded(reported, review), self.lower, self.upper)

    @property
    def values(self) -> NDArray:
        """The values of all lookups in turn, as [knot, control]."""
        return np.concatenate([lookup.values for lookup in self.lookups])

    def with_values(self, values: NDArray) -> Rule:
        parts = iter(np.split(values, np.cumsum([len(lookup.knots) for lookup in self.lookups])))
        reviews = tuple(tuple(replace(lookup, values=next(parts)) for lookup in each) for each in self.reviews)
        return replace(self, reviews=reviews)

    def places(self) -> Iterator[tuple[int, int, Lookup, slice]]:
        """Yield each lookup after its review and its place in that, and before its rows of ``values``."""
        first = 0
        for review, lookups in enumerate(self.reviews):
            for place, lookup in enumerate(lookups):
                yield review, place, lookup, slice(first, first + len(lookup.knots))
                first += len(lookup.knots)

    def rounded(self, digits: int) -> Rule:
        """Keep so many digits of each control's span, and drop the knots and lookups that then make no difference."""
        spans = np.ptp(np.concatenate([lookups[0].values for lookups in self.reviews]), axis=0)
        spans = np.maximum(spans, _LEAST_SPAN * (self.upper - self.lower))
        decimals = [digits - math.ceil(math.log10(span)) for span in spans]
        values = np.column_stack([np.round(*pair) for pair in zip(self.values.T, decimals, strict=True)]) + 0.0
        reviews = []
        for setting, *additions in self.with_values(values).reviews:
            setting = _trimmed(replace(setting, values=np.clip(setting.values, self.lower, self.upper)))
            reviews.append((setting, *(_trimmed(lookup) for lookup in additions if lookup.values.any())))
        return replace(self, reviews=tuple(reviews))


def knot_shares(knots: NDArray, signals: NDArray) -> NDArray:
    """Return how much each knot counts for each signal, as [draw, knot]."""
    return np.column_stack([np.interp(signals, knots, unit) for unit in np.eye(len(knots))])


def knots_for(signals: NDArray) -> NDArray:
    """Return round numbers that span the usual signals. There are fewer than two if they do not vary."""
    if np.isnan(signals).any():
        return np.empty(0)
    quantiles = _QUANTILES if len(signals) >= _FEW_DRAWS else _QUANTILES_OF_FEW_DRAWS
    knots = np.unique(np.quantile(signals, quantiles, method="inverted_cdf"))
    knots = knots[np.isfinite(knots)]
    if len(knots) < 2 or np.ptp(knots) <= 1e-7 * np.abs(knots).max():
        return knots[:1]
    gaps = np.diff(knots)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    return np.unique([_round_within(*pair) for pair in zip(knots.tolist(), (nearest / 2).tolist(), strict=True)])


def _round_within(number: float, distance: float) -> float:
    return round(number, -math.floor(math.log10(distance))) + 0.0


def _trimmed(lookup: Lookup) -> Lookup:
    changes: Sequence[int] = np.flatnonzero(np.diff(lookup.values, axis=0).any(axis=1)).tolist()
    if not changes:
        return Lookup.constant(lookup.values[0])
    kept = slice(changes[0], changes[-1] + 2)
    return replace(lookup, knots=lookup.knots[kept], values=lookup.values[kept])

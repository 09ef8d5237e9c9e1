"""Whether constant rates describe the stays: their curves beside the Aalen–Johansen estimate, and a test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc, xlogy

from estimation.observations.stays.stays import CENSORED, Stays

_FEWEST_AT_RISK = 5
_EVENTS_A_PIECE = 10
_MOST_PIECES = 5
_MOST_ROWS = 500
_NEWTON_STEPS = 30
_SURPRISING = 0.01
VISIBLE_GAP = 0.03


@dataclass(frozen=True)
class StayCurves:
    """``table`` has the share who have left in each way, by time since admission, as observed and at constant rates."""

    table: pd.DataFrame
    checks: dict[str, dict[str, Any]]
    warnings: list[str]


@dataclass(frozen=True)
class ObservedCurves:
    """The Aalen–Johansen ``shares`` who have left in each way (rows) by each of some recorded ``lengths``.

    Attributes
    ----------
    ends
        The times since admission that those lengths stand for.
    all_lengths, all_shares
        The whole curves, of which the others leave out the end and may be a sample.
    kept, entered, left
        The stays that were used, and their times since admission.
    """

    lengths: NDArray
    ends: NDArray
    at_risk: NDArray
    shares: NDArray
    all_lengths: NDArray
    all_shares: NDArray
    kept: NDArray
    entered: NDArray
    left: NDArray

    @property
    def first_entry(self) -> float:
        """Nothing is known before it, so the shares are of those who lasted so long."""
        return float(self.entered.min())

    def at(self, length: float) -> NDArray:
        """Return the share who had left in each way by then."""
        last = np.searchsorted(self.all_lengths, length * (1 + 1e-9), side="right") - 1
        return self.all_shares[:, last] * (last >= 0)

    def table(self, stays: Stays, **expected: NDArray) -> pd.DataFrame:
        """Each of the ``expected`` curves, laid out as the shares are, becomes a column."""
        parts = []
        for i, ending in enumerate(stays.endings):
            columns = {"length": self.lengths, "at_risk": self.at_risk, "observed": self.shares[i]}
            columns |= {name: curves[i] for name, curves in expected.items()}
            parts.append(pd.DataFrame({"stays": stays.name, "transition": ending, **columns}))
        return pd.concat(parts, ignore_index=True)


def aalen_johansen(
    entered: NDArray, left: NDArray, outcomes: NDArray, kinds: list[int], dated: bool = False
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the times of events, how many were at risk at each, and each kind's cumulative incidence (a row each).

    A late entrant is at risk only after entering, unless the stay ends at that very time. In ``dated`` stays,
    where a time stands for a whole day, a late entrant is at risk for half of the day of entry.
    """
    times, slot = np.unique(left[outcomes != CENSORED], return_inverse=True)
    at_once = dated | (entered == 0) | (entered == left)
    joined = np.where(at_once, np.nextafter(entered, -np.inf), entered)
    at_risk = np.searchsorted(np.sort(joined), times) - np.searchsorted(np.sort(left), times)
    late = np.sort(entered[dated & (entered > entered.min())])
    halves = np.searchsorted(late, times, side="right") - np.searchsorted(late, times)
    ended = outcomes[outcomes != CENSORED]
    hazards = np.array([np.bincount(slot[ended == kind], minlength=len(times)) for kind in kinds])
    hazards = hazards / np.maximum(at_risk - halves / 2, hazards.sum(axis=0))
    staying = np.append(1.0, np.cumprod(1 - hazards.sum(axis=0)))[:-1]
    return times, at_risk, np.cumsum(staying * hazards, axis=1)


def observed_curves(stays: Stays, chosen: NDArray | slice = slice(None)) -> ObservedCurves | None:
    """Return None where too few of the ``chosen`` stays ended for a curve."""
    # Rounded, so that equal numbers of days are equal in any unit of time.
    entered, left = (np.round(times - stays.admitted, 9)[chosen] for times in (stays.enter, stays.leave))
    kinds, outcomes = list(range(len(stays.endings))), stays.outcomes[chosen]
    times, at_risk, _ = aalen_johansen(entered, left, outcomes, kinds)
    if np.sum(at_risk >= _FEWEST_AT_RISK) < 2:
        return None
    # With late entry, one event among the first few at risk would swamp the whole curve, so it starts after those.
    kept = left > times[: np.argmax(at_risk >= _FEWEST_AT_RISK)].max(initial=-np.inf)
    entered, left = np.maximum(entered[kept], left[~kept].max(initial=0.0)), left[kept]
    times, at_risk, shares = aalen_johansen(entered, left, outcomes[kept], kinds, dated=stays.rounding > 0)
    if (left - entered).sum() == 0:
        return None
    shown = np.flatnonzero(at_risk >= _FEWEST_AT_RISK)
    shown = shown[np.unique(np.linspace(0, len(shown) - 1, _MOST_ROWS).round().astype(int))]
    # Stays of d whole days are those that end, on average, by d + 1/2.
    ends = times[shown] + stays.rounding / 2
    return ObservedCurves(times[shown], ends, at_risk[shown], shares[:, shown], times, shares, kept, entered, left)


def stay_curves(stays: Stays) -> StayCurves | None:
    """Return None where too few stays ended for a curve, or where the model does not take the rates for constant."""
    curves = observed_curves(stays) if stays.is_in_one_state else None
    if curves is None:
        return None
    kinds, kept, entered, left = list(range(len(stays.endings))), curves.kept, curves.entered, curves.left
    outcomes = stays.outcomes[kept]
    patterns, pattern_of = np.unique(_design(stays)[kept], axis=0, return_inverse=True)
    exposures = np.bincount(pattern_of, left - entered)
    rates = np.array([_fitted_rates(patterns, np.bincount(pattern_of, outcomes == kind), exposures) for kind in kinds])
    elapsed = curves.ends - curves.first_entry
    constant = _constant_curves(rates, np.bincount(pattern_of) / len(pattern_of), elapsed)
    checks, warnings = {}, []
    for name, kind, seen, expected in zip(stays.endings, kinds, curves.shares, constant, strict=True):
        p_value = _test_constant(entered, left, outcomes == kind, rates[kind, pattern_of])
        worst = np.abs(seen - expected).argmax()
        gap = float(abs(seen[worst] - expected[worst]))
        departs = p_value is not None and p_value < _SURPRISING / len(kinds)
        fits = not departs or gap < VISIBLE_GAP
        checks[name] = {"constant_rate_fits": fits, "departs": departs, "p_value": p_value, "largest_gap": gap}
        if not fits:
            warnings.append(
                f"A constant rate does not fit {name!r} in the stays {stays.name!r}: {seen[worst]:.0%} had left that "
                f"way within {curves.lengths[worst]:.3g} {stays.model.time_unit}s, where constant rates give "
                f"{expected[worst]:.0%}. The estimate is an average over the time at risk; do not read from it how "
                "long a patient has left."
            )
    return StayCurves(curves.table(stays, constant_rates=constant), checks, warnings)


def _design(stays: Stays) -> NDArray:
    """Return a column for each stratum and effect. A mixture of constant rates would look like one that falls."""
    strata = stays.intervals.strata
    return np.column_stack([strata[:, np.newaxis] == np.unique(strata), stays.intervals.covariates])


def _fitted_rates(design: NDArray, events: NDArray, exposures: NDArray) -> NDArray:
    """Return each row's rate by Poisson regression. Newton's steps are kept short, as a level may have no events."""
    rates = np.full(len(design), events.sum() / exposures.sum())
    for _ in range(_NEWTON_STEPS):
        expected = rates * exposures
        step = design @ np.linalg.lstsq(design.T * expected @ design, design.T @ (events - expected))[0]
        rates = rates * np.exp(step / max(np.abs(step).max(), 1.0))
    return rates


def _constant_curves(rates: NDArray, shares: NDArray, elapsed: NDArray) -> NDArray:
    """Return the share who have left in each way by each time, where ``shares`` of them have each column of rates."""
    totals = np.maximum(rates.sum(axis=0), np.finfo(float).tiny)
    return np.column_stack([rates / totals @ (shares * -np.expm1(-totals * time)) for time in elapsed])


def equal_rates_test(events: NDArray, exposures: NDArray) -> float | None:
    """Return the likelihood-ratio test's p-value for one rate in all groups."""
    events, exposures = events[exposures > 0], exposures[exposures > 0]
    if len(events) < 2 or not events.any():
        return None
    statistic = 2 * xlogy(events, events / exposures / (events.sum() / exposures.sum())).sum()
    return float(chdtrc(len(events) - 1, max(statistic, 0.0)))


def _test_constant(entered: NDArray, left: NDArray, ended: NDArray, risks: NDArray) -> float | None:
    """Compare pieces of the stay with about as many events in each, cut halfway between the lengths that occur."""
    if (pieces := min(_MOST_PIECES, ended.sum() // _EVENTS_A_PIECE)) < 2:
        return None
    lengths = np.unique(left[ended])
    below = np.unique(np.searchsorted(lengths, np.quantile(left[ended], np.arange(1, pieces) / pieces, method="lower")))
    below = below[below < len(lengths) - 1]
    edges = np.concatenate([[-1.0], (lengths[below] + lengths[below + 1]) / 2, [left.max()]])
    exposures = np.diff([(np.minimum(left, edge) - np.minimum(entered, edge)) @ risks for edge in edges])
    return equal_rates_test(np.histogram(left[ended], edges)[0], exposures)

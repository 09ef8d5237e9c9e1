"""The noise that a draft gives each series, and how its reports were made."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.drafting.drafted_priors import between
from estimation.drafting.proposal import Proposal
from estimation.observations.series.artefacts import has_weekday_pattern
from estimation.observations.series.mixed_periods import stretches
from estimation.observations.series.series import Series
from estimation.reading.times import Clock
from estimation.study.census import CENSUS, DISPERSION_OF_LEVELS

# The square of the scatter beyond Poisson's, relative to the count. Events are reported, and so scatter more than beds.
_DISPERSION_OF_EVENTS = (0.002, 0.5)


def settle_noise(entry: dict[str, Any], observed: Series, clock: Clock, proposal: Proposal) -> None:
    """Add to the keys of a series, leaving any that the user gave."""
    if observed.out_of is not None:
        return
    path = ("series", observed.name)
    daily = [part for part in stretches(observed, clock) if part.period == "day"]
    if observed.counts_events and any(has_weekday_pattern(_single_days(part)) for part in daily):
        entry.setdefault("weekday", True)
        proposal.comments[*path, "weekday"] = "reports vary with the weekday"
    if not entry.keys() & {"noise", "dispersion", "autocorrelated", "sd", "rho"}:
        entry["dispersion"] = between(_DISPERSION_OF_EVENTS if observed.counts_events else DISPERSION_OF_LEVELS)
        proposal.comments[*path, "dispersion"] = "counts, with negative binomial noise whose size is estimated"


def take_for_census(entry: dict[str, Any], observed: Series, clock: Clock, proposal: Proposal) -> None:
    """Where a rate drifts, errors in a daily count of beds would be mistaken for it unless they persist too."""
    is_daily = observed.latest_spacing * clock.days_per_unit < 1.5
    if is_daily and ("series", observed.name, "dispersion") in proposal.comments:  # and so the user gave no noise
        del entry["dispersion"], proposal.comments["series", observed.name, "dispersion"]
        entry["noise"] = CENSUS
        proposal.comments["series", observed.name, "noise"] = "too many beds today means too many tomorrow"


def _single_days(daily: Series) -> NDArray:
    """Return each day's count, with that of a report that catches up spread over its days."""
    if daily.catch_up is None:
        return daily.best_guesses
    rates = daily.best_guesses * daily.spacing / (daily.times - daily.starts)
    uncovered = np.flatnonzero(~daily.is_covered)
    return rates[uncovered[np.searchsorted(uncovered, np.arange(len(rates)))]]

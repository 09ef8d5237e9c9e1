"""Whether a draft should fit the Markov chain: where few are infected at some time, chance shapes the curve."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from estimation.drafting.model_parts import ModelParts
from estimation.observations.series.series import Series

_SMALL_POPULATION = 10_000
# Mean counts in a period that point to a few dozen infected at most. The closer to infection, the earlier in this list.
_FEW = {"cases": 10.0, "admissions": 1.0, "beds": 5.0, "deaths": 0.3}
_DAILY_WINDOW, _OTHER_WINDOW = 7, 3  # in rows: a quiet weekend, or one low report, is no small outbreak


def why_stochastic(parts: ModelParts, series: Mapping[str, Series], population: float | None) -> str | None:
    """Return the reason, or None if the ODE will do. ``series`` are keyed by their roles."""
    if any(np.any(each.observed().values % 1) for each in series.values()):
        return None  # rates or averages do not say how many people there are
    is_small = population is not None and population <= _SMALL_POPULATION
    # The positives in a sample do not say how many are infected.
    role = next((role for role in _FEW if role in series and series[role].out_of is None), None)
    if role is None:
        return "the population is small" if is_small else None
    counts_the_infectious = role == "beds" and parts.hospital is None
    few = _FEW["cases" if counts_the_infectious else role]
    seen = series[role].complete()
    counts = seen.best_guesses
    if seen.relative_lengths is not None:
        counts = counts * seen.spacing / (seen.times - seen.starts)
    window = min(_DAILY_WINDOW if seen.period.startswith("day") else _OTHER_WINDOW, len(seen.values))
    means = np.convolve(counts, np.full(window, 1 / window), mode="valid")
    if means.max() < few:
        return f"the {role} are few"
    if means[0] < few:
        return f"the {role} start from a few"
    if means.min() < few:
        return f"the {role} fall to a few"
    return "the population is small" if is_small else None

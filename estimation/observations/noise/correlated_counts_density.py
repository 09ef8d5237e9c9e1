"""The likelihood of autocorrelated counts, and its gradient. ``correlated_counts.py`` states the model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise.count_densities import can_give, count_in_range
from estimation.observations.noise.count_tails import count_at_least
from simulators.compiler.marks import helper

MEAN_OFFSET = 0.02  # c: without it, one count where almost none is expected would multiply all that follow

LEAST_GAIN = 0.15  # with none, Poisson counts would fit any ρ

PEOPLE_STAY, LEVEL_DRIFTS = FORMS = (0, 1)
LONGER_MEMORY = (0.0, 0.4)  # φ = ρ + this·(1 − ρ). Real counts have more fresh noise than Poisson's, which hides memory
MOST_PARTS = (8, 1)  # see count_in_range

# What the forward pass keeps of each row: its term; what it took over from the row before; what that became after the
# periods between them; and the term's derivatives.
_TERM, _LAST_ERROR, _LAST_VARIANCE, _LAST_EXPLAINED, _PERIODS, _ERROR, _VARIANCE = range(7)
_BY_MEAN, _BY_VARIANCE, _BY_EXPLAINED, _KEPT = range(7, 11)


@helper
def _decays(form: int, sd: float, rho: float) -> tuple[float, float]:
    """Return by what factor the error shrinks in a period, and how much of its way to sd² the variance goes."""
    return rho + LONGER_MEMORY[form] * (1.0 - rho), (1.0 - rho * rho) / (1.0 + (rho * sd) ** 2)


@helper
def _renewed(renewal: float, periods: int) -> float:
    """Return 1 − (1 − renewal)^periods, precisely even if renewal is tiny."""
    return renewal if periods == 1 else -math.expm1(periods * math.log1p(-renewal))


@helper
def _forward(form: int, least: Any, most: Any, gaps: Any, mean: Any, sd: float, rho: float, kept: NDArray) -> None:
    phi, renewal = _decays(form, sd, rho)
    error, variance, explained, parts = 0.0, sd * sd / (1.0 + sd * sd), 0.0, 1
    for i in range(len(kept)):
        row, periods, model_mean = kept[i], max(round(gaps[i]), 1), max(mean[i], 0.0)
        row[_LAST_ERROR], row[_LAST_VARIANCE], row[_LAST_EXPLAINED], row[_PERIODS] = error, variance, explained, periods
        error *= phi ** (periods - 1)
        variance += _renewed(renewal, periods) * (sd * sd - variance)
        explained *= rho ** (2 * periods)
        mu = model_mean * (1.0 + error)
        counting = (1.0 - 1.0 / parts) / max(mu, 1e-9)
        dispersion = variance + counting * (1.0 - explained)
        if not can_give(least[i], mean[i]):
            term, by_mu, by_dispersion = -math.inf, 0.0, 0.0
        elif most[i] == math.inf:
            term, by_mu, by_dispersion = count_at_least(least[i], mu, dispersion, parts)
        else:
            term, by_mu, by_dispersion = count_in_range(least[i], most[i], mu, dispersion, parts)
        row[_TERM], row[_ERROR], row[_VARIANCE] = term, error, variance
        row[_BY_MEAN] = by_mu - (by_dispersion * counting * (1.0 - explained) / mu if mu > 1e-9 else 0.0)
        row[_BY_VARIANCE], row[_BY_EXPLAINED] = by_dispersion, -by_dispersion * counting
        error *= phi
        if most[i] == least[i]:  # a suppressed count or a lower bound carries nothing over
            unknown = 1.0 / (1.0 + variance * model_mean) if form == LEVEL_DRIFTS else 0.0
            error += rho * (1.0 - (1.0 - LEAST_GAIN) * unknown) * (least[i] - mu) / (model_mean + MEAN_OFFSET)
            variance, explained = unknown * variance, 1.0
            parts = int(min(max(least[i] // 2.0, 1.0), MOST_PARTS[form]))


@helper
def _backward(
    form: int, share: float, least: Any, most: Any, mean: Any, sd: float, rho: float, kept: NDArray,
    mean_bar: Any,
) -> tuple[float, float]:  # fmt: skip
    """Add ``share`` times the gradient of one form's log-likelihood to ``mean_bar``; return those for sd and rho."""
    phi, renewal = _decays(form, sd, rho)
    error_bar, variance_bar, explained_bar = 0.0, 0.0, 0.0
    long_run_bar, rho_bar, phi_bar, renewal_bar = 0.0, 0.0, 0.0, 0.0
    for i in range(len(kept) - 1, -1, -1):
        row, model_mean = kept[i], max(mean[i], 0.0)
        error, variance, periods, mu_bar = row[_ERROR], row[_VARIANCE], int(row[_PERIODS]), share * row[_BY_MEAN]
        if most[i] == least[i]:
            unknown = 1.0 / (1.0 + variance * model_mean) if form == LEVEL_DRIFTS else 0.0
            gain, scale = 1.0 - (1.0 - LEAST_GAIN) * unknown, 1.0 / (model_mean + MEAN_OFFSET)
            surprise = (least[i] - model_mean * (1.0 + error)) * scale
            unknown_bar = variance_bar * variance - error_bar * rho * (1.0 - LEAST_GAIN) * surprise
            rho_bar += error_bar * gain * surprise
            mu_bar -= error_bar * rho * gain * scale
            mean_bar[i] -= error_bar * rho * gain * surprise * scale + unknown_bar * unknown**2 * variance
            variance_bar, explained_bar = variance_bar * unknown - unknown_bar * unknown**2 * model_mean, 0.0
        phi_bar += error_bar * error
        mean_bar[i] += mu_bar * (1.0 + error)
        error_bar = phi * error_bar + mu_bar * model_mean
        variance_bar += share * row[_BY_VARIANCE]
        explained_bar += share * row[_BY_EXPLAINED]
        # Back over the periods since the row before.
        phi_bar += error_bar * row[_LAST_ERROR] * (periods - 1) * phi ** max(periods - 2, 0)
        renewed = _renewed(renewal, periods)
        renewal_bar += variance_bar * (sd * sd - row[_LAST_VARIANCE]) * periods * (1.0 - renewal) ** (periods - 1)
        long_run_bar += variance_bar * renewed
        rho_bar += explained_bar * row[_LAST_EXPLAINED] * 2 * periods * rho ** (2 * periods - 1)
        error_bar *= phi ** (periods - 1)
        variance_bar *= 1.0 - renewed
        explained_bar *= rho ** (2 * periods)
    damping = 1.0 / (1.0 + (rho * sd) ** 2) ** 2
    long_run_bar += variance_bar / (1.0 + sd * sd) ** 2 - renewal_bar * rho * rho * (1.0 - rho * rho) * damping
    rho_bar += phi_bar * (1.0 - LONGER_MEMORY[form]) - renewal_bar * 2.0 * rho * (1.0 + sd * sd) * damping
    return 2.0 * sd * long_run_bar, rho_bar


def correlated_counts_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """The likelihood is the mean of the two forms'."""
    sd, rho, kept = settings[0], settings[1], np.empty((2, count, _KEPT))
    for form in range(len(FORMS)):
        _forward(form, least, most, gaps, mean, sd, rho, kept[form])
    first, second, both = 0.0, 0.0, 0.0
    for i in range(count):
        if not kept[0, i, _TERM] + kept[1, i, _TERM] > -math.inf:
            terms[i] = -math.inf
            continue
        first, second, before = first + kept[0, i, _TERM], second + kept[1, i, _TERM], both
        both = max(first, second) + math.log(0.5 + 0.5 * math.exp(-abs(first - second)))
        terms[i] = both - before
    for form in range(len(FORMS)):
        share = 0.5 * math.exp((second if form == LEVEL_DRIFTS else first) - both)
        by_sd, by_rho = _backward(form, share, least, most, mean, sd, rho, kept[form], mean_bar)
        settings_bar[0] += by_sd
        settings_bar[1] += by_rho

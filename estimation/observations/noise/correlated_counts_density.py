"""The likelihood of autocorrelated counts, and its gradient. ``correlated_counts.py`` states the model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.observations.noise import count_vectors
from estimation.observations.noise.count_densities import can_give, count_in_range
from estimation.observations.noise.count_tails import count_at_least
from estimation.observations.noise.count_vectors import LANES, rows_from
from simulators.compiler.marks import helper, inlined
from simulators.kernels.runtime.vectors import count_true

MEAN_OFFSET = 0.02  # c: without it, one count where almost none is expected would multiply all that follow

LEAST_GAIN = 0.15  # with none, Poisson counts would fit any ρ

PEOPLE_STAY, LEVEL_DRIFTS = FORMS = (0, 1)
LONGER_MEMORY = (0.0, 0.4)  # φ = ρ + this·(1 − ρ). Real counts have more fresh noise than Poisson's, which hides memory
MOST_PARTS = (8, 1)  # see count_in_range

_NEGLIGIBLE_LOG_SHARE = -70.0  # of a form, beside the other

# What the forward pass keeps of each row: what it took over from the row before; what that became after the periods
# between them; the count's distribution; and its term, with that term's derivatives.
_LAST_ERROR, _LAST_VARIANCE, _LAST_EXPLAINED, _PERIODS, _ERROR, _VARIANCE, _EXPLAINED = range(7)
_MEAN, _DISPERSION, _PARTS, _COUNTING, _TERM, _BY_MEAN, _BY_DISPERSION, _KEPT = range(7, 15)


@helper
def _decays(form: int, sd: float, rho: float) -> tuple[float, float]:
    """Return by what factor the error shrinks in a period, and how much of its way to sd² the variance goes."""
    return rho + LONGER_MEMORY[form] * (1.0 - rho), (1.0 - rho * rho) / (1.0 + (rho * sd) ** 2)


@inlined
def _power(base: float, exponent: int) -> float:
    """Most rows are one period apart, and the C library's power would take longer than all the rest."""
    if exponent > 2:
        return base**exponent
    return (base if exponent > 0 else 1.0) * (base if exponent > 1 else 1.0)


@helper
def _renewed(renewal: float, periods: int) -> float:
    """Return 1 − (1 − renewal)^periods, precisely even if renewal is tiny."""
    return renewal if periods == 1 else -math.expm1(periods * math.log1p(-renewal))


@helper
def _forward(form: int, least: Any, most: Any, gaps: Any, mean: Any, sd: float, rho: float, kept: NDArray) -> None:
    """Keep each count's distribution, given the rows before."""
    phi, renewal = _decays(form, sd, rho)
    error, variance, explained, parts = 0.0, sd * sd / (1.0 + sd * sd), 0.0, 1.0
    for i in range(kept.shape[1]):
        periods, model_mean = max(round(gaps[i]), 1), max(mean[i], 0.0)
        kept[_LAST_ERROR, i], kept[_LAST_VARIANCE, i], kept[_LAST_EXPLAINED, i] = error, variance, explained
        error *= _power(phi, periods - 1)
        variance += _renewed(renewal, periods) * (sd * sd - variance)
        explained *= _power(rho, 2 * periods)
        mu = model_mean * (1.0 + error)
        counting = (parts - 1.0) / (parts * max(mu, 1e-9))
        kept[_PERIODS, i], kept[_ERROR, i], kept[_VARIANCE, i] = periods, error, variance
        kept[_EXPLAINED, i], kept[_COUNTING, i], kept[_PARTS, i] = explained, counting, parts
        kept[_MEAN, i], kept[_DISPERSION, i] = mu, variance + counting * (1.0 - explained)
        error *= phi
        if most[i] == least[i]:  # a suppressed count or a lower bound carries nothing over
            unknown = 1.0 / (1.0 + variance * model_mean) if form == LEVEL_DRIFTS else 0.0
            error += rho * (1.0 - (1.0 - LEAST_GAIN) * unknown) / (model_mean + MEAN_OFFSET) * (least[i] - mu)
            variance, explained = unknown * variance, 1.0
            parts = min(max(np.floor(least[i] / 2.0), 1.0), MOST_PARTS[form])


@helper
def _keep_terms(least: Any, most: Any, mean: Any, kept: NDArray) -> None:
    """Keep each row's term and its derivatives. The last vector goes back over some rows, so that it is full."""
    count = kept.shape[1]
    for first_new in range(0, count, LANES):
        if count >= LANES and _keep_vector(min(first_new, count - LANES), least, most, kept):
            continue
        for i in range(first_new, min(first_new + LANES, count)):
            mu, dispersion, parts = kept[_MEAN, i], kept[_DISPERSION, i], int(kept[_PARTS, i])
            if not can_give(least[i], mean[i]):
                found = -math.inf, 0.0, 0.0
            elif most[i] == math.inf:
                found = count_at_least(least[i], mu, dispersion, parts)
            else:
                found = count_in_range(least[i], most[i], mu, dispersion, parts)
            kept[_TERM, i], kept[_BY_MEAN, i], kept[_BY_DISPERSION, i] = found


@helper
def _keep_vector(row: int, least: Any, most: Any, kept: NDArray) -> bool:
    """Say whether the rows from this one on could be taken at once."""
    y, mu = rows_from(least, row)[0], rows_from(kept[_MEAN], row)[0]
    dispersion, parts = rows_from(kept[_DISPERSION], row)[0], rows_from(kept[_PARTS], row)[0]
    is_moderate = (dispersion > count_vectors.LEAST_DISPERSION) & (dispersion < count_vectors.LARGEST)
    if count_true(is_moderate) < LANES or not count_vectors.are_ordinary(y, rows_from(most, row)[0], mu):
        return False
    term, by_mean, by_dispersion = count_vectors.rounded_count_terms(y, mu, dispersion, parts)
    rows_from(kept[_TERM], row)[0], rows_from(kept[_BY_MEAN], row)[0] = term, by_mean
    rows_from(kept[_BY_DISPERSION], row)[0] = by_dispersion
    return True


@helper
def _backward(
    form: int, share: float, least: Any, most: Any, mean: Any, sd: float, rho: float, kept: NDArray,
    mean_bar: Any,
) -> tuple[float, float]:  # fmt: skip
    """Add ``share`` times the gradient of one form's log-likelihood to ``mean_bar``; return those for sd and rho."""
    phi, renewal = _decays(form, sd, rho)
    error_bar, variance_bar, explained_bar = 0.0, 0.0, 0.0
    long_run_bar, rho_bar, phi_bar, renewal_bar = 0.0, 0.0, 0.0, 0.0
    for i in range(kept.shape[1] - 1, -1, -1):
        error, variance, periods = kept[_ERROR, i], kept[_VARIANCE, i], int(kept[_PERIODS, i])
        model_mean, mu, dispersion_bar = max(mean[i], 0.0), kept[_MEAN, i], share * kept[_BY_DISPERSION, i]
        by_explained, mu_bar = -dispersion_bar * kept[_COUNTING, i], share * kept[_BY_MEAN, i]
        if mu > 1e-9:
            mu_bar += by_explained * (1.0 - kept[_EXPLAINED, i]) / mu
        if most[i] == least[i]:
            unknown = 1.0 / (1.0 + variance * model_mean) if form == LEVEL_DRIFTS else 0.0
            gain, scale = 1.0 - (1.0 - LEAST_GAIN) * unknown, 1.0 / (model_mean + MEAN_OFFSET)
            surprise = (least[i] - mu) * scale
            unknown_bar = variance_bar * variance - error_bar * rho * (1.0 - LEAST_GAIN) * surprise
            rho_bar += error_bar * gain * surprise
            mu_bar -= error_bar * rho * gain * scale
            mean_bar[i] -= error_bar * rho * gain * surprise * scale + unknown_bar * unknown**2 * variance
            variance_bar, explained_bar = variance_bar * unknown - unknown_bar * unknown**2 * model_mean, 0.0
        phi_bar += error_bar * error
        mean_bar[i] += mu_bar * (1.0 + error)
        error_bar = phi * error_bar + mu_bar * model_mean
        variance_bar += dispersion_bar
        explained_bar += by_explained
        # Back over the periods since the row before.
        renewed, to_renew = _renewed(renewal, periods), sd * sd - kept[_LAST_VARIANCE, i]
        renewal_bar += variance_bar * to_renew * periods * _power(1.0 - renewal, periods - 1)
        long_run_bar += variance_bar * renewed
        rho_bar += explained_bar * kept[_LAST_EXPLAINED, i] * 2 * periods * _power(rho, 2 * periods - 1)
        variance_bar *= 1.0 - renewed
        explained_bar *= _power(rho, 2 * periods)
        if periods > 1:
            phi_bar += error_bar * kept[_LAST_ERROR, i] * (periods - 1) * _power(phi, periods - 2)
            error_bar *= _power(phi, periods - 1)
    damping = 1.0 / (1.0 + (rho * sd) ** 2) ** 2
    long_run_bar += variance_bar / (1.0 + sd * sd) ** 2 - renewal_bar * rho * rho * (1.0 - rho * rho) * damping
    rho_bar += phi_bar * (1.0 - LONGER_MEMORY[form]) - renewal_bar * 2.0 * rho * (1.0 + sd * sd) * damping
    return 2.0 * sd * long_run_bar, rho_bar


def correlated_counts_density(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, settings: Any, mean: Any, terms: Any, mean_bar: Any,
    settings_bar: Any,
) -> None:  # fmt: skip
    """The likelihood is the mean of the two forms'."""
    sd, rho, kept = settings[0], settings[1], np.empty((2, _KEPT, count))
    for form in range(len(FORMS)):
        _forward(form, least, most, gaps, mean, sd, rho, kept[form])
        _keep_terms(least, most, mean, kept[form])
    first, second, both = 0.0, 0.0, 0.0
    for i in range(count):
        if not kept[0, _TERM, i] + kept[1, _TERM, i] > -math.inf:
            terms[i] = -math.inf
            continue
        first, second, before = first + kept[0, _TERM, i], second + kept[1, _TERM, i], both
        both, log_ratio = max(first, second), -abs(first - second)
        both += math.log(0.5) if log_ratio < _NEGLIGIBLE_LOG_SHARE else math.log(0.5 + 0.5 * math.exp(log_ratio))
        terms[i] = both - before
    for form in range(len(FORMS)):
        log_share = (second if form == LEVEL_DRIFTS else first) - both
        if log_share < _NEGLIGIBLE_LOG_SHARE:
            continue
        share = 0.5 * math.exp(log_share)
        by_sd, by_rho = _backward(form, share, least, most, mean, sd, rho, kept[form], mean_bar)
        settings_bar[0] += by_sd
        settings_bar[1] += by_rho

"""The log-chance that a negative binomial count is at least some number, with its derivatives.

That chance is an incomplete beta function. It comes from a continued fraction, which takes some √count steps at worst,
where a sum would take as many as the count. The fractions are written in the dispersion, so they hold for Poisson too.
"""

from __future__ import annotations

import math

from estimation.observations.noise.count_densities import count_term
from estimation.observations.noise.stirling import stirling_remainder
from simulators.compiler.marks import helper

_TOLERANCE = 1e-14
_MOST_STEPS = 100_000
_TINY = 1e-150


@helper
def _log_chance(count: float, mean: float, dispersion: float) -> tuple[float, float, float]:
    """Return the log-chance of just this count, and its derivatives for the mean and the dispersion."""
    size = 1.0 / dispersion
    term, by_mean, by_size = count_term(count, mean, dispersion, stirling_remainder(size))
    return term - math.lgamma(count + 1.0), by_mean, -by_size * size * size if dispersion >= 1e-100 else 0.0


@helper
def _upper_numerator(step: int, count: float, mean: float, dispersion: float) -> tuple[float, float]:
    """Return a numerator of the fraction for P(X ≥ count) / P(X = count), and its derivative for the dispersion."""
    m, damping = step // 2, 1.0 / (1.0 + dispersion * mean)
    weight, slope = (-(count + m), count + m) if step % 2 else (float(m), -float(m))
    scale = weight * mean * damping / ((count + step - 1.0) * (count + step))
    return scale * (1.0 + slope * dispersion), scale * (slope - mean) * damping


@helper
def _lower_numerator(step: int, count: float, mean: float, dispersion: float) -> tuple[float, float]:
    """The same for P(X < count) / P(X = count − 1), less a factor 1 + (count − 1)·dispersion."""
    m = step // 2
    weight, slope = (m + 1.0 - count, float(m)) if step % 2 else (float(m), count + m - 1.0)
    above, first, second = 1.0 + slope * dispersion, 1.0 + (step - 1) * dispersion, 1.0 + step * dispersion
    numerator = weight * above / (mean * first * second)
    return numerator, numerator * (slope / above - (step - 1) / first - step / second)


@helper
def _log_fraction(is_upper: bool, count: float, mean: float, dispersion: float) -> tuple[float, float]:
    """Return the log of 1 / (1 + a₁ / (1 + a₂ / …)), and its derivative for the dispersion, by Lentz's method."""
    value, log_slope = 1.0, 0.0
    ahead, ahead_slope, behind, behind_slope = 1.0, 0.0, 0.0, 0.0  # each with the derivative of its logarithm
    was_settled = False
    for step in range(1, _MOST_STEPS):
        if is_upper:
            numerator, slope = _upper_numerator(step, count, mean, dispersion)
        else:
            numerator, slope = _lower_numerator(step, count, mean, dispersion)
        next_behind = 1.0 / (1.0 + numerator * behind + _TINY)
        next_ahead = 1.0 + numerator / ahead + _TINY
        behind_slope = -(slope + numerator * behind_slope) * behind * next_behind
        ahead_slope = (slope - numerator * ahead_slope) / (ahead * next_ahead)
        ahead, behind = next_ahead, next_behind
        value *= ahead * behind
        log_slope += ahead_slope + behind_slope
        is_settled = abs(ahead * behind - 1.0) < _TOLERANCE
        is_settled &= abs(ahead_slope + behind_slope) < 100.0 * _TOLERANCE * (abs(log_slope) + abs(ahead_slope) + 1.0)
        if (is_settled and was_settled) or math.isnan(value):  # odd and even steps differ in size
            break
        was_settled = is_settled
    return -math.log(value), -log_slope


@helper
def _at_least(count: float, mean: float, dispersion: float) -> tuple[float, float, float]:
    """Each fraction is quick on its own side of the mean. P(X ≥ count) has the slope P(X = count)·count / mean."""
    term, _, by_dispersion = _log_chance(count, mean, dispersion)
    is_upper = mean * (1.0 + dispersion) < count + 1.0
    log_fraction, by_fraction = _log_fraction(is_upper, count, mean, dispersion)
    if is_upper:
        return term + log_fraction, math.exp(-log_fraction) * count / mean, by_dispersion + by_fraction
    growth = 1.0 + dispersion * mean
    below = math.exp(term + log_fraction) * count * growth / mean
    by_dispersion += by_fraction + mean / growth
    return math.log1p(-below), math.exp(term) * count / mean / (1.0 - below), -by_dispersion * below / (1.0 - below)


@helper
def count_at_least(least: float, mu: float, dispersion: float, parts: int) -> tuple[float, float, float]:
    """Return the log-chance of a count of ``least`` or more, and its derivatives for the mean and the dispersion.

    As in ``count_in_range``, the count is X / parts, rounded at random, where X has the mean parts·mu.
    """
    if least <= 0.0:
        return 0.0, 0.0, 0.0
    if not mu > 0.0:
        return -math.inf, 0.0, 0.0
    mean = parts * mu
    total, by_mean, by_dispersion = _at_least(parts * least, mean, dispersion)
    for short in range(1, parts):  # an X just below may be rounded up
        term, term_by_mean, term_by_dispersion = _log_chance(parts * least - short, mean, dispersion)
        term += math.log(1.0 - short / parts)
        total = max(total, term) + math.log1p(math.exp(-abs(total - term)))
        share = math.exp(term - total)
        by_mean += share * (term_by_mean - by_mean)
        by_dispersion += share * (term_by_dispersion - by_dispersion)
    return total, parts * by_mean, by_dispersion

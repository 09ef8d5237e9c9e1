"""Log-probabilities of negative binomial counts, with their derivatives.

They keep their precision as the dispersion nears zero, where a difference of lgamma would lose it.
"""

from __future__ import annotations

import math

from estimation.observations.noise.stirling import stirling_remainder
from simulators.compiler.marks import helper

_ROUNDING = 1e-9


@helper
def _log1p(x: float) -> float:
    """The C library's takes several times as long as its logarithm. The second term restores what rounding lost."""
    near = 1.0 + x
    return math.log(near) + (x - (near - 1.0)) / near


@helper
def count_term(y: float, mu: float, dispersion: float, remainder: tuple[float, float]) -> tuple[float, float, float]:
    """Return the log-probability without −log(y!), and its derivatives for the mean and for r = 1 / dispersion.

    That is lgamma(y + r) − lgamma(r) + y·log(mu / (r + mu)) + r·log(r / (r + mu)). ``remainder`` is Stirling's, of r.
    """
    term = y * math.log(mu) if y > 0.0 else 0.0
    by_mean = (y / mu if y > 0.0 else 0.0) - (1.0 + dispersion * y) / (1.0 + dispersion * mu)
    if dispersion < 1e-100:
        return term - mu, by_mean, 0.0
    size = 1.0 / dispersion
    total = size + y
    value, slope = stirling_remainder(total)
    log_y, log_mu = _log1p(y * dispersion), _log1p(mu * dispersion)
    term += (total - 0.5) * log_y - y + value - remainder[0] - total * log_mu
    return term, by_mean, log_y - log_mu - (y - mu) / (size + mu) + 0.5 * y / (size * total) + slope - remainder[1]


@helper
def count_in_range(least: float, most: float, mu: float, dispersion: float, parts: int) -> tuple[float, float, float]:
    """Return the log-chance of a count from ``least`` to ``most``, and its derivatives for the mean and dispersion.

    The count is X / parts, rounded up or down at random, where X is negative binomial with the mean parts·mu. The sum
    over X goes by P(x + 1) / P(x) = (1 + dispersion·x) / (x + 1) · mean / (1 + dispersion·mean).
    """
    mean, size = parts * mu, 1.0 / dispersion
    below, above = parts * (least - 1.0), parts * (most + 1.0)
    first = max(below + 1.0, 0.0)
    term, by_mean, by_size = count_term(first, mean, dispersion, stirling_remainder(size))
    term -= math.lgamma(first + 1.0)
    by_dispersion = -by_size * size * size if dispersion >= 1e-100 else 0.0
    if above - first < 2.0:
        return term, parts * by_mean, by_dispersion
    damping = 1.0 / (1.0 + dispersion * mean)
    if mean < 1e-30 and first == 0.0:  # the chance is 1, less the mean if the range holds 0 alone
        return 0.0, -1.0 if most == 0.0 else 0.0, 0.0
    chance, total, sum_of_steps, sum_by_dispersion = 1.0, 0.0, 0.0, 0.0
    for step in range(int(above - first)):
        x = first + step
        weighted = chance * min(x - below, above - x, parts)
        total += weighted
        sum_of_steps += weighted * step
        sum_by_dispersion += weighted * by_dispersion
        growth = 1.0 + dispersion * x
        by_dispersion += (x - mean) * damping / growth
        chance *= growth * mean * damping / (x + 1.0)
        if chance > 1e100:
            term += math.log(chance)
            total, sum_of_steps, sum_by_dispersion = total / chance, sum_of_steps / chance, sum_by_dispersion / chance
            chance = 1.0
    by_mean += sum_of_steps / total * damping / mean
    return term + math.log(total / parts), parts * by_mean, sum_by_dispersion / total


@helper
def can_give(count: float, mean: float) -> bool:
    """A mean of zero, or one that the solver's rounding took just below, gives zeros alone."""
    return mean > (0.0 if count > 0.0 else -_ROUNDING)

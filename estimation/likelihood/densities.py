"""Compiled log-densities of observations, with their derivatives. Every constant is included."""

from __future__ import annotations

import math

from numpy.typing import NDArray

from simulators.kernels.cache import helper

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_ROUNDING = 1e-9


@helper
def _log1p(x: float) -> float:
    """The C library's takes several times as long as its logarithm. The second term restores what rounding lost."""
    near = 1.0 + x
    return math.log(near) + (x - (near - 1.0)) / near


@helper
def _stirling(x: float) -> tuple[float, float]:
    """Return what Stirling's formula leaves of lgamma(x), and its derivative."""
    shifted, product, inverses = x, 1.0, 0.0
    while shifted < 10.0:
        product *= shifted
        inverses += 1.0 / shifted
        shifted += 1.0
    inverse = 1.0 / shifted
    u = inverse * inverse
    value = (1 / 12 - u * (1 / 360 - u * (1 / 1260 - u * (1 / 1680 - u * (1 / 1188))))) * inverse
    slope = -u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * (1 / 240 - u * (1 / 132)))))
    if shifted > x:
        log_shifted, log_x = math.log(shifted), math.log(x)
        value += (shifted - 0.5) * log_shifted - shifted - math.log(product) - (x - 0.5) * log_x + x
        slope += log_shifted - 0.5 * inverse - inverses - log_x + 0.5 / x
    return value, slope


@helper
def _count_term(y: float, mu: float, dispersion: float, remainder: tuple[float, float]) -> tuple[float, float, float]:
    """Return the log-probability without −log(y!), and its derivatives for the mean and for 1 / dispersion."""
    term = y * math.log(mu) if y > 0.0 else 0.0
    by_mean = (y / mu if y > 0.0 else 0.0) - (1.0 + dispersion * y) / (1.0 + dispersion * mu)
    if dispersion < 1e-100:
        return term - mu, by_mean, 0.0
    size = 1.0 / dispersion
    total = size + y
    value, slope = _stirling(total)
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
    term, by_mean, by_size = _count_term(first, mean, dispersion, _stirling(size))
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
def counts(
    y: NDArray, upper: NDArray, constants: NDArray, mean: NDArray, dispersion: float, terms: NDArray, mean_bar: NDArray
) -> float:
    """Negative binomial with variance mean + dispersion·mean², or Poisson at dispersion 0.

    Fill ``terms`` and ``mean_bar``, and return the derivative for the dispersion. The form keeps its precision as the
    dispersion nears zero, where a difference of lgamma would lose it.
    """
    size = 1.0 / dispersion
    remainder, size_bar, dispersion_bar = _stirling(size), 0.0, 0.0
    for i in range(y.size):
        if not mean[i] > (0.0 if y[i] > 0.0 else -_ROUNDING):
            terms[i] = -math.inf
            continue
        if upper[i] > y[i]:
            terms[i], mean_bar[i], by_dispersion = count_in_range(y[i], upper[i], max(mean[i], 0.0), dispersion, 1)
            dispersion_bar += by_dispersion
        else:
            terms[i], mean_bar[i], by_size = _count_term(y[i], max(mean[i], 0.0), dispersion, remainder)
            terms[i] += constants[i]
            size_bar += by_size
    return dispersion_bar - size_bar * size * size if dispersion >= 1e-100 else 0.0


@helper
def _normal_range(low: float, high: float) -> tuple[float, float, float]:
    """Return the log-chance that a standard normal lies in a range, and its derivatives for the two ends."""
    near, far = (low, high) if low + high > 0.0 else (-high, -low)  # mirrored into the upper tail
    if near > 30.0:
        term, by_near, by_far = -0.5 * near * near - math.log(near) - _HALF_LOG_2PI, -near - 1.0 / near, 0.0
    else:
        term = math.log(0.5 * (math.erfc(near / math.sqrt(2.0)) - math.erfc(far / math.sqrt(2.0))))
        by_near = -math.exp(-0.5 * near * near - _HALF_LOG_2PI - term)
        by_far = math.exp(-0.5 * far * far - _HALF_LOG_2PI - term)
    return (term, by_near, by_far) if low + high > 0.0 else (term, -by_far, -by_near)


@helper
def gaussian(
    y: NDArray,
    upper: NDArray,
    constants: NDArray,
    gaps: NDArray,
    mean: NDArray,
    logged: bool,
    shift: float,
    about_mean: float,
    sd: float,
    rho: float,
    terms: NDArray,
    mean_bar: NDArray,
) -> tuple[float, float]:
    """Normal errors whose standardised values follow an AR(1), with correlation rho^gap.

    If ``logged``, ``y`` holds log(value + shift), whose centre is log(mean + shift) − about_mean·sd²/2. Fill ``terms``
    and ``mean_bar``, and return the derivatives for ``sd`` and ``rho``. A value known only to lie from ``y`` to
    ``upper`` is taken alone, as a gap in the AR(1).
    """
    sd_bar, rho_bar = 0.0, 0.0
    before, gap, z_before, by_mean_before, by_sd_before = -1, 0.0, 0.0, 0.0, 0.0
    for i in range(y.size):
        if logged and not (mean[i] + shift > 0.0 and mean[i] > -_ROUNDING):
            terms[i] = -math.inf
            continue
        centre, centre_slope = (math.log(mean[i] + shift), 1.0 / (mean[i] + shift)) if logged else (mean[i], 1.0)
        centre -= about_mean * sd * sd / 2.0
        z = (y[i] - centre) / sd
        by_mean, by_sd = -centre_slope / sd, about_mean - z / sd
        gap += gaps[i]
        if upper[i] > y[i]:
            high = (upper[i] - centre) / sd
            terms[i], by_low, by_high = _normal_range(z, high)
            mean_bar[i] = (by_low + by_high) * by_mean
            sd_bar += by_low * by_sd + by_high * (about_mean - high / sd)
            continue
        phi = 0.0 if before < 0 or not rho > 0.0 else rho if gap == 1.0 else rho**gap
        variance, innovation = 1.0 - phi * phi, z - phi * z_before
        pull = innovation / variance
        terms[i] = constants[i] - _HALF_LOG_2PI - 0.5 * math.log(sd * sd * variance) - 0.5 * innovation * pull
        mean_bar[i] = -pull * by_mean
        sd_bar -= pull * (by_sd - phi * by_sd_before) + 1.0 / sd
        if phi > 0.0:
            mean_bar[before] += pull * phi * by_mean_before
            rho_bar += (phi / variance + pull * z_before - pull * pull * phi) * gap * phi / rho
        before, gap, z_before, by_mean_before, by_sd_before = i, 0.0, z, by_mean, by_sd
    return sd_bar, rho_bar

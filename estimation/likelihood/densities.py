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
def _count_range(
    least: float, most: float, mu: float, dispersion: float, remainder: tuple[float, float]
) -> tuple[float, float, float]:
    """Like :func:`_count_term`, with every constant, for a count known only to lie in a range."""
    top, total, by_mean, by_size = -math.inf, 0.0, 0.0, 0.0
    for y in range(int(least), int(most) + 1 if mu > 0.0 else 1):
        term, own_by_mean, own_by_size = _count_term(float(y), mu, dispersion, remainder)
        term -= math.lgamma(y + 1.0)
        shrink, top = math.exp(min(top - term, 0.0)), max(top, term)
        share = math.exp(term - top)
        total = total * shrink + share
        by_mean, by_size = by_mean * shrink + share * own_by_mean, by_size * shrink + share * own_by_size
    return top + math.log(total), by_mean / total, by_size / total


@helper
def counts(
    y: NDArray, upper: NDArray, constants: NDArray, mean: NDArray, dispersion: float, terms: NDArray, mean_bar: NDArray
) -> float:
    """Negative binomial with variance mean + dispersion·mean², or Poisson at dispersion 0.

    Fill ``terms`` and ``mean_bar``, and return the derivative for the dispersion. The form keeps its precision as the
    dispersion nears zero, where a difference of lgamma would lose it.
    """
    size = 1.0 / dispersion
    remainder, size_bar = _stirling(size), 0.0
    for i in range(y.size):
        if not mean[i] > (0.0 if y[i] > 0.0 else -_ROUNDING):
            terms[i] = -math.inf
            continue
        if upper[i] > y[i]:
            terms[i], mean_bar[i], by_size = _count_range(y[i], upper[i], max(mean[i], 0.0), dispersion, remainder)
        else:
            terms[i], mean_bar[i], by_size = _count_term(y[i], max(mean[i], 0.0), dispersion, remainder)
            terms[i] += constants[i]
        size_bar += by_size
    return -size_bar * size * size if dispersion >= 1e-100 else 0.0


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
    counted: float,
    sd: float,
    rho: float,
    terms: NDArray,
    mean_bar: NDArray,
) -> tuple[float, float]:
    """Normal errors whose standardised values follow an AR(1), with correlation rho^gap.

    If ``logged``, ``y`` holds log(value + shift). Fill ``terms`` and ``mean_bar``, and return the derivatives for
    ``sd`` and ``rho``. A value known only to lie from ``y`` to ``upper`` is taken alone, as a gap in the AR(1).
    """
    sd_bar, rho_bar = 0.0, 0.0
    before, gap, z_before, by_mean_before, by_sd_before = -1, 0.0, 0.0, 0.0, 0.0
    for i in range(y.size):
        if logged and not (mean[i] + shift > 0.0 and mean[i] > -_ROUNDING):
            terms[i] = -math.inf
            continue
        centre, centre_slope = (math.log(mean[i] + shift), 1.0 / (mean[i] + shift)) if logged else (mean[i], 1.0)
        chance = 1.0 / (mean[i] + 1.0) if counted else 0.0
        scale = math.sqrt(sd * sd + chance)
        log_scale_by_mean, log_scale_by_sd = -0.5 * (chance / scale) ** 2, sd / scale**2
        z = (y[i] - centre) / scale
        by_mean, by_sd = -centre_slope / scale - z * log_scale_by_mean, -z * log_scale_by_sd
        gap += gaps[i]
        if upper[i] > y[i]:
            high = (upper[i] - centre) / scale
            terms[i], by_low, by_high = _normal_range(z, high)
            stretch = by_low * z + by_high * high
            mean_bar[i] = -(by_low + by_high) * centre_slope / scale - stretch * log_scale_by_mean
            sd_bar -= stretch * log_scale_by_sd
            continue
        phi = 0.0 if before < 0 or not rho > 0.0 else rho if gap == 1.0 else rho**gap
        variance, innovation = 1.0 - phi * phi, z - phi * z_before
        pull = innovation / variance
        terms[i] = constants[i] - _HALF_LOG_2PI - 0.5 * math.log(scale * scale * variance) - 0.5 * innovation * pull
        mean_bar[i] = -pull * by_mean - log_scale_by_mean
        sd_bar -= pull * (by_sd - phi * by_sd_before) + log_scale_by_sd
        if phi > 0.0:
            mean_bar[before] += pull * phi * by_mean_before
            rho_bar += (phi / variance + pull * z_before - pull * pull * phi) * gap * phi / rho
        before, gap, z_before, by_mean_before, by_sd_before = i, 0.0, z, by_mean, by_sd
    return sd_bar, rho_bar

"""Compiled steps from what the model does to what is reported: delays, and the days of the week."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.kernels.runtime.cache import helper

# The columns of the table of series: the address of its noise's density; its observations; and the indices, in the
# values, of its noise's settings and of its weekday effects, which is −1 if it has none.
DENSITY, FIRST_ROW, END_ROW, SETTINGS, WEEKDAYS = range(5)


@helper
def _weekday_factors(effects: NDArray, factors: NDArray) -> None:
    """Six effects on the log scale, and a seventh that brings their sum to zero, as factors whose mean is 1."""
    sunday = 0.0
    for day in range(6):
        factors[day] = math.exp(effects[day])
        sunday -= effects[day]
    factors[6] = math.exp(sunday)
    mean = 0.0
    for day in range(7):
        mean += factors[day] / 7
    for day in range(7):
        factors[day] /= mean


@helper
def _over_days(factors: NDArray, first: int, count: int) -> float:
    if count == 1:
        return factors[first]
    total = 0.0
    for day in range(first, first + count):
        total += factors[day % 7]
    return total / count


@helper
def report(
    series: NDArray, links: NDArray, weights: NDArray, days: NDArray, values: NDArray, read: NDArray, work: NDArray,
    mean: NDArray,
) -> None:  # fmt: skip
    """Fill ``mean`` with each observation's expected value."""
    for i in range(mean.size):
        mean[i] = 0.0
    total = 0.0  # a delay has dozens of links in a row for one observation
    for k in range(len(links)):
        row, reading, factor = np.uint64(links[k, 0]), np.uint64(links[k, 1]), links[k, 2]
        total += weights[k] * read[reading] * (values[factor] if factor >= 0 else 1.0)
        if k + 1 == len(links) or links[k + 1, 0] != links[k, 0]:
            mean[row] += total
            total = 0.0
    for s in range(len(series)):
        if series[s, WEEKDAYS] >= 0:
            _weekday_factors(values[series[s, WEEKDAYS] :], work[0])
            for i in range(series[s, FIRST_ROW], series[s, END_ROW]):
                mean[i] *= _over_days(work[0], days[i, 0], days[i, 1])


@helper
def pull_back(
    series: NDArray, links: NDArray, weights: NDArray, days: NDArray, values: NDArray, read: NDArray, work: NDArray,
    mean: NDArray, mean_bar: NDArray, read_bar: NDArray, values_bar: NDArray,
) -> None:  # fmt: skip
    """Carry ``mean_bar`` back through :func:`report`. It is overwritten."""
    factors, factors_bar = work[0], work[1]
    for s in range(len(series)):
        if series[s, WEEKDAYS] < 0:
            continue
        _weekday_factors(values[series[s, WEEKDAYS] :], factors)
        for day in range(7):
            factors_bar[day] = 0.0
        for i in range(series[s, FIRST_ROW], series[s, END_ROW]):
            factor = _over_days(factors, days[i, 0], days[i, 1])
            for day in range(days[i, 0], days[i, 0] + days[i, 1]):
                factors_bar[day % 7] += mean_bar[i] * mean[i] / (factor * days[i, 1])
            mean_bar[i] *= factor
        common = 0.0
        for day in range(7):
            common += factors_bar[day] * factors[day] / 7
        for day in range(6):
            own, sunday = factors[day] * (factors_bar[day] - common), factors[6] * (factors_bar[6] - common)
            values_bar[series[s, WEEKDAYS] + day] += own - sunday
    for k in range(len(links)):
        pull, reading, factor = weights[k] * mean_bar[np.uint64(links[k, 0])], np.uint64(links[k, 1]), links[k, 2]
        if factor < 0:
            read_bar[reading] += pull
        else:
            read_bar[reading] += pull * values[factor]
            values_bar[factor] += pull * read[reading]

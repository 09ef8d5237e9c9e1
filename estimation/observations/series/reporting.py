"""Compiled steps from what the model does to what is reported: delays, and the days of the week."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from numpy.typing import NDArray

from estimation.observations.series import banded
from simulators.compiler.marks import helper

ABSENT = -1


class Link(NamedTuple):
    """A reading adds weight·reading to a row's mean; times the value at the place ``factor``, unless that is ABSENT."""

    row: int
    reading: int
    factor: int
    weight: float


class Days(NamedTuple):
    """The weekday on which a row's period starts, with Monday as 0, and how many days it has."""

    first: int
    length: int


class Reports(NamedTuple):
    """Where a delay gives each row many links with no factor, those are in the ``delay`` [row, reading] instead."""

    delay: banded.BandedMatrix
    delay_transposed: banded.BandedMatrix
    links: Annotated[NDArray, Link]
    days: Annotated[NDArray, Days]
    first_effect: int  # the place of the weekdays' effects in the values, or ABSENT


@helper
def weekday_factors(effects: NDArray, factors: NDArray) -> None:
    """factor[d] = exp(effect[d]) / mean(exp(effect)), where Sunday's effect brings the sum of all seven to zero."""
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
def mean_factor(factors: NDArray, first: int, length: int) -> float:
    if length == 1:
        return factors[first]
    total = 0.0
    for day in range(first, first + length):
        total += factors[day % 7]
    return total / length


@helper
def pull_back_mean_factor(first: int, length: int, factor_bar: float, factors_bar: NDArray) -> None:
    if length == 1:
        factors_bar[first] += factor_bar
        return
    for day in range(first, first + length):
        factors_bar[day % 7] += factor_bar / length


@helper
def pull_back_weekdays(factors: NDArray, factors_bar: NDArray, effects_bar: NDArray) -> None:
    common = 0.0
    for day in range(7):
        common += factors_bar[day] * factors[day] / 7
    by_sunday = factors[6] * (factors_bar[6] - common)
    for day in range(6):
        effects_bar[day] += factors[day] * (factors_bar[day] - common) - by_sunday


@helper
def report(reports: Reports, values: NDArray, read: NDArray, factors: NDArray, sums: NDArray, mean: NDArray) -> None:
    """Fill ``mean`` with each row's expected value, and the first seven ``factors`` with the weekdays'.

    ``sums`` are zeros, with room for :func:`banded.multiply`. They become the means before the weekdays' factors.
    """
    links, days = reports.links, reports.days
    banded.multiply(reports.delay, read, sums)
    for k in range(len(links)):
        link = links[k]
        contribution = link.weight * read[link.reading]
        if link.factor != ABSENT:
            contribution *= values[link.factor]
        sums[link.row] += contribution
    for i in range(mean.size):
        mean[i] = sums[i]
    if reports.first_effect != ABSENT:
        weekday_factors(values[reports.first_effect :], factors)
        for i in range(mean.size):
            mean[i] *= mean_factor(factors, days[i].first, days[i].length)


@helper
def pull_back(
    reports: Reports, values: NDArray, read: NDArray, factors: NDArray, sums: NDArray, mean_bar: NDArray,
    read_bar: NDArray, values_bar: NDArray,
) -> None:  # fmt: skip
    """Carry ``mean_bar`` back through :func:`report`. It is overwritten, as are seven zeros after the ``factors``.

    ``read_bar`` are zeros, with room for :func:`banded.multiply`.
    """
    links, days, factors_bar = reports.links, reports.days, factors[7:]
    if reports.first_effect != ABSENT:
        for i in range(mean_bar.size):
            first, length = days[i].first, days[i].length
            pull_back_mean_factor(first, length, mean_bar[i] * sums[i], factors_bar)
            mean_bar[i] *= mean_factor(factors, first, length)
        pull_back_weekdays(factors, factors_bar, values_bar[reports.first_effect :])
    banded.multiply(reports.delay_transposed, mean_bar, read_bar)
    for k in range(len(links)):
        link = links[k]
        reading, by_term = link.reading, link.weight * mean_bar[link.row]
        if link.factor == ABSENT:
            read_bar[reading] += by_term
        else:
            read_bar[reading] += by_term * values[link.factor]
            values_bar[link.factor] += by_term * read[reading]

"""Starting a counter again, or giving a filtered rate its slope up to the next knot; each with its pullback."""

from __future__ import annotations

import math

from numpy.typing import NDArray

from estimation.inference.processes.moments.tables import Moments, MomentTable, Tape
from estimation.inference.processes.schedule import new_slope
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper


@helper
def clear(moments: Moments, column: int) -> None:
    moments.mean[column] = 0.0
    for i in range(len(moments.covariance)):
        moments.covariance[i, column] = moments.covariance[column, i] = 0.0


@helper
def reset(table: MomentTable, operation: int, values: NDArray, moments: Moments, tape: Tape) -> None:
    """The slope s becomes a·z + Normal(0, q), where z is the departure of the rate's logarithm from its level's."""
    entry = table.schedule.resets[table.schedule.operations[operation].item]
    slope, covariance = entry.column, moments.covariance
    clear(moments, slope)
    if entry.rate == ABSENT:
        return
    rate = table.schedule.rates[entry.rate]
    pull, sd = new_slope(rate, entry.length, values)
    departure = tape.means[operation, 0] = moments.mean[rate.column] - math.log(values[rate.level])
    cross = tape.crosses[operation]
    for j in range(len(covariance)):
        cross[j] = covariance[rate.column, j]
    for j in range(len(covariance)):
        covariance[slope, j] = covariance[j, slope] = pull * cross[j]
    moments.mean[slope] = pull * departure
    covariance[slope, slope] = pull * pull * cross[rate.column] + sd * sd


@helper
def pull_back(
    table: MomentTable, operation: int, values: NDArray, tape: Tape, bar: Moments, values_bar: NDArray
) -> None:
    entry = table.schedule.resets[table.schedule.operations[operation].item]
    slope = entry.column
    if entry.rate != ABSENT:
        rate, cross = table.schedule.rates[entry.rate], tape.crosses[operation]
        pull, sd = new_slope(rate, entry.length, values)
        mean_bar, variance_bar = bar.mean[slope], bar.covariance[slope, slope]
        pull_bar = mean_bar * tape.means[operation, 0] + 2.0 * pull * cross[rate.column] * variance_bar
        for j in range(len(bar.covariance)):
            if j != slope:
                pull_bar += 2.0 * bar.covariance[slope, j] * cross[j]
                bar.covariance[rate.column, j] += pull * bar.covariance[slope, j]
                bar.covariance[j, rate.column] += pull * bar.covariance[slope, j]
        bar.covariance[rate.column, rate.column] += pull * pull * variance_bar
        bar.mean[rate.column] += pull * mean_bar
        values_bar[rate.sd] += 2.0 * sd * sd / values[rate.sd] * variance_bar
        if rate.half_life != ABSENT:
            half_life, kept = values[rate.half_life], 1.0 + pull * entry.length  # ρ
            kept_bar = pull_bar / entry.length - 2.0 * kept * (values[rate.sd] / entry.length) ** 2 * variance_bar
            values_bar[rate.half_life] += kept_bar * kept * math.log(2.0) * entry.length / half_life**2
            values_bar[rate.level] -= pull * mean_bar / values[rate.level]
    clear(bar, slope)

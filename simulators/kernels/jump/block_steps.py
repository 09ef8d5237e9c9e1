"""Moving a block of particles of a Markov chain on in time, in one of two ways.

**In continuous time**, each particle fires its events one by one, by Gillespie's direct method. One that expects more
than ``most_events`` in a short step leaps over it instead, by the trapezoidal method of Anderson and Mattingly (2011).
That has two halves, whose counts are Poisson with the means

    a(x)·h/2    and    max(2·a(x½) − a(x), 0)·h/2,

and its error in the means and the variances is of order h². Inputs that change with time are held at their value in
the middle of each step.

**In binomial steps**, as pomp's Euler-multinomial, the number who leave a state is Binomial(x, 1 − exp(−h·Σa / x)),
and is split among its ways out. A transition with no single source is Poisson.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.jump import variates
from simulators.kernels.jump.lane_by_lane import CHOICE, TIME_LEFT, WAIT
from simulators.kernels.jump.variates import LANES
from simulators.kernels.jump.vector_math import exp, log
from simulators.kernels.runtime.pointers import call_forward
from simulators.kernels.runtime.tables import Packed, RealMatrix, Reals, reader, records
from simulators.kernels.runtime.vectors import (
    WIDTH,
    Vectors,
    count_true,
    floor,
    max_of,
    places,
    row_of,
    spread,
    vector_count,
    where,
)

NO_SOURCE = -1

_EVENT_EFFORT, _RATE_EFFORT, _DRAW_EFFORT = 1.2, 0.2, 3.3
_STEPS_AT_ONE_SIZE = 8
_MOST_STEPS_A_PIECE = 20_000
_VECTORS_IN_STEP = 2  # that fire events together, and so wait for the busiest of their lanes
_HALF_STEP = 3  # a row of the work, after those that an event takes


class Move(NamedTuple):
    """A transition, the one column that it takes one from, and its entries among the changes."""

    transition: int
    source: int
    first_change: int
    end_change: int


class Change(NamedTuple):
    column: int
    amount: float


class Drift(NamedTuple):
    """The logarithm of the column ``level`` changes at the rate in the column ``slope``."""

    level: int
    slope: int


class Stepping(NamedTuple):
    rates: int  # the addresses of the block's functions
    event: int
    fastest: int  # gives the fastest rate at which a state acts on a transition
    outputs: int
    moves: Annotated[NDArray, Move]  # those of one source are together, and those with none come last
    changes: Annotated[NDArray, Change]
    drifts: Annotated[NDArray, Drift]
    is_binomial: int
    is_homogeneous: int  # whether no rate changes between events
    step_share: float  # a step in continuous time is at most this over the fastest rate
    most_events: float


class Work(NamedTuple):
    """Arrays of [row, lane], and a tally of the work done, in about nanoseconds."""

    rates: RealMatrix
    counts: RealMatrix
    rows: RealMatrix
    variates: RealMatrix
    effort: Reals


read_work = reader(Work)


def moves_and_changes(changes: NDArray, states: int | None = None) -> tuple[NDArray, NDArray]:
    """Return those two tables of a :class:`Stepping`, from what each transition adds to each column.

    Only the first columns, which are so many ``states``, can be a transition's source.
    """
    moves, entries = [], list[Change]()
    for transition, row in enumerate(changes):
        taken = np.flatnonzero(row[:states] < 0)
        source = taken[0] if row[taken].tolist() == [-1] else NO_SOURCE
        first = len(entries)
        entries += [Change(int(column), row[column]) for column in np.flatnonzero(row).tolist()]
        moves.append(Move(transition, source, first, len(entries)))
    return records(Move, sorted(moves, key=lambda move: -move.source)), records(Change, entries)


def new_work(transitions: int) -> Packed:
    rates, counts = aligned_zeros((2, transitions + 1, LANES))
    rows = aligned_zeros((_HALF_STEP + 1, LANES))
    return Packed(Work(rates, counts, rows, aligned_zeros(variates.WORK_SHAPE), np.zeros(1)))


def aligned_zeros(shape: tuple[int, ...]) -> NDArray:
    """Return an array that starts a line of the cache, since a vector that straddles two takes twice as long."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + size].reshape(shape)


@helper
def _limit(changes: NDArray, move: Move, lanes: int, counts: Vectors, block: NDArray) -> None:
    """Lower the ``counts`` of a transition to what the states allow."""
    for k in range(move.first_change, move.end_change):
        if changes[k].amount < 0.0:
            row, per_event = row_of(block, changes[k].column), -1.0 / changes[k].amount
            for j in range(vector_count(lanes)):
                possible = floor((row[j] + 0.5) * per_event)
                counts[j] = where(counts[j] < possible, counts[j], possible)


@helper
def _apply(changes: NDArray, move: Move, lanes: int, counts: Vectors, block: NDArray) -> None:
    """Fire a transition so many times in each lane."""
    for k in range(move.first_change, move.end_change):
        row, amount = row_of(block, changes[k].column), changes[k].amount
        for j in range(vector_count(lanes)):
            row[j] += amount * counts[j]


@helper
def _leave_source(moves: NDArray, lanes: int, h: float, present: Vectors, generators: Vectors, work: Work) -> None:
    """Draw the counts of ``moves`` that share a source: how many leave it, and then each move's part of the rest."""
    total, hazards, chances = row_of(work.rows, 0), row_of(work.rows, 1), row_of(work.rows, 2)
    leaving = row_of(work.counts, moves[-1].transition)
    for j in range(vector_count(lanes)):
        rate = spread(0.0)
        for k in range(len(moves)):
            rate += row_of(work.rates, moves[k].transition)[j]
        total[j], hazards[j] = rate, where(rate > 0.0, h * rate / present[j], 0.0)
    variates.binomial_of_hazards(lanes, present, hazards, generators, work.variates, leaving)
    for k in range(len(moves) - 1):
        rates, counts = row_of(work.rates, moves[k].transition), row_of(work.counts, moves[k].transition)
        for j in range(vector_count(lanes)):
            chances[j] = where(rates[j] < total[j], rates[j] / total[j], where(rates[j] > 0.0, 1.0, 0.0))
            total[j] = where(rates[j] < total[j], total[j] - rates[j], 0.0)
        variates.binomial(lanes, leaving, chances, generators, work.variates, counts)
        for j in range(vector_count(lanes)):
            leaving[j] -= counts[j]


@helper
def _binomial_step(stepping: Stepping, lanes: int, h: float, block: NDArray, generators: Vectors, work: Work) -> None:
    """The rates at the start are in the ``work``."""
    moves, first = stepping.moves, 0
    work.effort[0] += lanes * len(moves) * _DRAW_EFFORT
    while first < len(moves):
        source, transition, end = moves[first].source, moves[first].transition, first + 1
        if source == NO_SOURCE:
            means, rates = row_of(work.rows, 0), row_of(work.rates, transition)
            for j in range(vector_count(lanes)):
                means[j] = h * rates[j]
            variates.poisson(lanes, means, generators, work.variates, row_of(work.counts, transition))
        else:
            while end < len(moves) and moves[end].source == source:
                end += 1
            _leave_source(moves[first:end], lanes, h, row_of(block, source), generators, work)
        first = end
    for k in range(len(moves)):
        counts = row_of(work.counts, moves[k].transition)
        if moves[k].source == NO_SOURCE:
            _limit(stepping.changes, moves[k], lanes, counts, block)
        _apply(stepping.changes, moves[k], lanes, counts, block)


@helper
def _fire_events(
    stepping: Stepping, lanes: int, t: float, block: NDArray, inputs: NDArray, generators: Vectors, work: Work
) -> None:
    """Go on until no lane has time left."""
    left, waits, choices = row_of(work.rows, TIME_LEFT), row_of(work.rows, WAIT), row_of(work.rows, CHOICE)
    effort_a_vector = WIDTH * (_EVENT_EFFORT + _RATE_EFFORT * len(stepping.moves))
    for first in range(0, vector_count(lanes), _VECTORS_IN_STEP):
        end = min(first + _VECTORS_IN_STEP, vector_count(lanes))
        columns, rows = block[0, first * WIDTH :], work.rows[0, first * WIDTH :]
        while True:
            running = 0
            for j in range(first, end):
                running += count_true(left[j] > 0.0)
                waits[j], choices[j] = -log(variates.uniforms(generators)), variates.uniforms(generators)
            if not running:
                break
            call_forward(stepping.event, (end - first) * WIDTH, t, columns, inputs, rows)
            work.effort[0] += (end - first) * effort_a_vector


@helper
def _half_leap(stepping: Stepping, lanes: int, rates: NDArray, block: NDArray, generators: Vectors, work: Work) -> None:
    halves, means, counts = row_of(work.rows, _HALF_STEP), row_of(work.rows, 0), row_of(work.rows, 1)
    work.effort[0] += lanes * len(stepping.moves) * _DRAW_EFFORT
    for k in range(len(stepping.moves)):
        move = stepping.moves[k]
        for j in range(vector_count(lanes)):
            means[j] = halves[j] * row_of(rates, move.transition)[j]
        variates.poisson(lanes, means, generators, work.variates, counts)
        _limit(stepping.changes, move, lanes, counts, block)
        _apply(stepping.changes, move, lanes, counts, block)


@helper
def _leap(
    stepping: Stepping, lanes: int, t: float, block: NDArray, inputs: NDArray, generators: Vectors, work: Work
) -> None:
    """The ``work`` has the rates at the start, and a row with h/2 in the lanes that leap and 0 in the others."""
    later_rates = work.counts
    _half_leap(stepping, lanes, work.rates, block, generators, work)
    call_forward(stepping.rates, lanes, t, block, inputs, later_rates)
    for transition in range(len(stepping.moves)):
        rates, later = row_of(work.rates, transition), row_of(later_rates, transition)
        for j in range(vector_count(lanes)):
            later[j] = where(2.0 * later[j] > rates[j], 2.0 * later[j] - rates[j], 0.0)
    _half_leap(stepping, lanes, later_rates, block, generators, work)


@helper
def _continuous_step(
    stepping: Stepping, lanes: int, t: float, h: float, most_steps: int, block: NDArray, inputs: NDArray,
    generators: Vectors, work: Work,
) -> int:  # fmt: skip
    """Take one step, or up to ``most_steps`` as one if nothing is lost by that. Return how many were taken."""
    total, halves, leaping = total_rates(work), row_of(work.rows, _HALF_STEP), 0
    call_forward(stepping.rates, lanes, t, block, inputs, work.rates)
    for j in range(vector_count(lanes)):
        leaps = (total[j] * h > stepping.most_events) & (places(j) < lanes)
        halves[j] = where(leaps, 0.5 * h, 0.0)
        leaping += count_true(leaps)
    steps = most_steps if stepping.is_homogeneous and not leaping else 1
    if leaping < lanes:
        for j in range(vector_count(lanes)):
            row_of(work.rows, TIME_LEFT)[j] = where((halves[j] <= 0.0) & (places(j) < lanes), steps * h, 0.0)
        _fire_events(stepping, lanes, t, block, inputs, generators, work)
    if leaping:
        _leap(stepping, lanes, t, block, inputs, generators, work)
    return steps


@helper
def _drift(drifts: NDArray, lanes: int, h: float, block: NDArray) -> None:
    for k in range(len(drifts)):
        levels, slopes = row_of(block, drifts[k].level), row_of(block, drifts[k].slope)
        for j in range(vector_count(lanes)):
            levels[j] *= exp(h * slopes[j])


@helper
def _fastest_rate(function: int, lanes: int, t: float, block: NDArray, inputs: NDArray, rows: NDArray) -> float:
    call_forward(function, lanes, t, block, inputs, rows)
    rates, fastest = row_of(rows, 0), spread(0.0)
    for j in range(vector_count(lanes)):
        fastest = where((rates[j] > fastest) & (rates[j] < math.inf) & (places(j) < lanes), rates[j], fastest)
    return max_of(fastest)


@helper
def total_rates(work: Work) -> Vectors:
    """After :func:`advance`, this is each lane's total rate in the last step."""
    return row_of(work.rates, len(work.rates) - 1)


@helper
def advance(
    stepping: Stepping, lanes: int, start: float, end: float, least_steps: int, block: NDArray, inputs: NDArray,
    generators: Vectors, work: Work,
) -> None:  # fmt: skip
    """Move the ``block`` from ``start`` to ``end``. Binomial steps are just ``least_steps`` in number.

    What lies beyond its first ``lanes`` may be changed too, but has no effect on them.
    """
    longest, t, drifts = (end - start) / least_steps, start, stepping.drifts
    if stepping.is_binomial:
        for step in range(least_steps):
            _drift(drifts, lanes, 0.5 * longest, block)
            call_forward(stepping.rates, lanes, start + step * longest, block, inputs, work.rates)
            _binomial_step(stepping, lanes, longest, block, generators, work)
            _drift(drifts, lanes, 0.5 * longest, block)
        return
    while True:
        fastest = _fastest_rate(stepping.fastest, lanes, t + 0.5 * min(longest, end - t), block, inputs, work.rows)
        h = max(min(longest, stepping.step_share / fastest), (end - start) / _MOST_STEPS_A_PIECE)
        steps_left = max(math.ceil((end - t) / h - 1e-6), 1)
        h, steps, taken = (end - t) / steps_left, min(steps_left, _STEPS_AT_ONE_SIZE), 0
        while taken < steps:
            middle = t + (taken + 0.5) * h
            _drift(drifts, lanes, 0.5 * h, block)
            taken += _continuous_step(stepping, lanes, middle, h, steps - taken, block, inputs, generators, work)
            _drift(drifts, lanes, 0.5 * h, block)
        if steps == steps_left:
            return
        t += steps * h

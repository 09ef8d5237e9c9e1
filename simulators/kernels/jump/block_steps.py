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

from simulators.kernels.jump import variates
from simulators.kernels.jump.block_functions import CHOICE, TIME_LEFT, WAIT
from simulators.kernels.jump.streams import minus_log
from simulators.kernels.jump.variates import LANES
from simulators.kernels.runtime.bits import select
from simulators.kernels.runtime.cache import fused_helper, helper
from simulators.kernels.runtime.pointers import call_forward
from simulators.kernels.runtime.tables import records

NO_SOURCE = -1

_EVENT_EFFORT, _RATE_EFFORT, _DRAW_EFFORT = 2.0, 0.3, 7.0
_STEPS_AT_ONE_SIZE = 8
_MOST_STEPS_A_PIECE = 20_000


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
    outputs: int  # output 0 is the fastest rate at which a state acts on a transition
    moves: Annotated[NDArray, Move]  # those of one source are together, and those with none come last
    changes: Annotated[NDArray, Change]
    drifts: Annotated[NDArray, Drift]
    is_binomial: int
    is_homogeneous: int  # whether no rate changes between events
    step_share: float  # a step in continuous time is at most this over the fastest rate
    most_events: float


class Work(NamedTuple):
    """Arrays of [row, lane], the lanes' random streams, and a tally of the work done, in about nanoseconds."""

    rates: NDArray
    counts: NDArray
    rows: NDArray
    variates: NDArray
    streams: NDArray
    effort: NDArray


def moves_and_changes(changes: NDArray) -> tuple[NDArray, NDArray]:
    """Return those two tables of a :class:`Stepping`, from what each transition adds to each column."""
    moves, entries = [], list[Change]()
    for transition, row in enumerate(changes):
        taken = np.flatnonzero(row < 0)
        source = taken[0] if row[taken].tolist() == [-1] else NO_SOURCE
        first = len(entries)
        entries += [Change(column, row[column]) for column in np.flatnonzero(row)]
        moves.append(Move(transition, source, first, len(entries)))
    return records(Move, sorted(moves, key=lambda move: -move.source)), records(Change, entries)


def new_work(transitions: int) -> Work:
    rates, counts = aligned_zeros((2, transitions + 1, LANES))
    streams = aligned_zeros((4 * LANES,)).view(np.uint64)
    return Work(
        rates, counts, aligned_zeros((6, LANES)), aligned_zeros((variates.WORK_ROWS, LANES)), streams, np.zeros(1)
    )


def aligned_zeros(shape: tuple[int, ...]) -> NDArray:
    """Return an array that starts a line of the cache, since a vector that straddles two takes twice as long."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    first = -room.ctypes.data % 64 // 8
    return room[first : first + size].reshape(shape)


@helper
def _apply(stepping: Stepping, move: Move, lanes: int, counts: NDArray, block: NDArray) -> None:
    """Fire a transition so many times in each lane, or as often as the states allow."""
    for k in range(move.first_change, move.end_change):
        if stepping.changes[k].amount < 0.0 and not (stepping.is_binomial and move.source != NO_SOURCE):
            row, per_event = block[stepping.changes[k].column], -1.0 / stepping.changes[k].amount
            for i in range(lanes):
                possible = np.floor((row[i] + 0.5) * per_event)
                counts[i] = select(counts[i] < possible, counts[i], possible)
    for k in range(move.first_change, move.end_change):
        row, amount = block[stepping.changes[k].column], stepping.changes[k].amount
        for i in range(lanes):
            row[i] += amount * counts[i]


@fused_helper
def _leave_source(stepping: Stepping, first: int, end: int, lanes: int, h: float, block: NDArray, work: Work) -> None:
    """Draw the counts of the moves from ``first`` to ``end``, which share their source."""
    present, total, chances = block[stepping.moves[first].source], work.rows[0], work.rows[1]
    leaving = work.counts[stepping.moves[end - 1].transition]
    for i in range(lanes):
        total[i] = 0.0
    for k in range(first, end):
        rates = work.rates[stepping.moves[k].transition]
        for i in range(lanes):
            total[i] += rates[i]
    for i in range(lanes):
        chances[i] = select(total[i] > 0.0, 1.0 - variates.exp(-h * total[i] / present[i]), 0.0)
    variates.binomial(lanes, present, chances, work.streams, work.variates, leaving)
    for k in range(first, end - 1):
        rates, counts = work.rates[stepping.moves[k].transition], work.counts[stepping.moves[k].transition]
        for i in range(lanes):
            chances[i] = select(rates[i] < total[i], rates[i] / total[i], select(rates[i] > 0.0, 1.0, 0.0))
            total[i] = select(rates[i] < total[i], total[i] - rates[i], 0.0)
        variates.binomial(lanes, leaving, chances, work.streams, work.variates, counts)
        for i in range(lanes):
            leaving[i] -= counts[i]


@helper
def _binomial_step(stepping: Stepping, lanes: int, h: float, block: NDArray, work: Work) -> None:
    moves, first = stepping.moves, 0
    work.effort[0] += lanes * len(moves) * _DRAW_EFFORT
    while first < len(moves):
        end = first + 1
        if moves[first].source == NO_SOURCE:
            means, rates = work.rows[0], work.rates[moves[first].transition]
            for i in range(lanes):
                means[i] = h * rates[i]
            variates.poisson(lanes, means, work.streams, work.variates, work.counts[moves[first].transition])
        else:
            while end < len(moves) and moves[end].source == moves[first].source:
                end += 1
            _leave_source(stepping, first, end, lanes, h, block, work)
        first = end
    for k in range(len(moves)):
        _apply(stepping, moves[k], lanes, work.counts[moves[k].transition], block)


@fused_helper
def _fire_events(stepping: Stepping, lanes: int, t: float, block: NDArray, inputs: NDArray, work: Work) -> None:
    """Go on until no lane has time left."""
    left, waits, running = work.rows[TIME_LEFT], work.rows[WAIT], 1
    while running:
        variates.fill_uniform(lanes, work.streams, waits)
        variates.fill_uniform(lanes, work.streams, work.rows[CHOICE])
        for i in range(lanes):
            waits[i] = minus_log(waits[i])
        call_forward(stepping.event, lanes, t, block, inputs, work.rows)
        work.effort[0] += lanes * (_EVENT_EFFORT + _RATE_EFFORT * len(stepping.moves))
        running = 0
        for i in range(lanes):
            running += left[i] > 0.0


@helper
def _leap(
    stepping: Stepping, lanes: int, t: float, halves: NDArray, block: NDArray, inputs: NDArray, work: Work
) -> None:
    """``halves`` is h/2 in the lanes that leap, and 0 in the others. The rates at the start are in the ``work``."""
    means, counts, later_rates = work.rows[0], work.rows[1], work.counts
    work.effort[0] += 2 * lanes * len(stepping.moves) * _DRAW_EFFORT
    for k in range(len(stepping.moves)):
        rates = work.rates[stepping.moves[k].transition]
        for i in range(lanes):
            means[i] = halves[i] * rates[i]
        variates.poisson(lanes, means, work.streams, work.variates, counts)
        _apply(stepping, stepping.moves[k], lanes, counts, block)
    call_forward(stepping.rates, lanes, t, block, inputs, later_rates)
    for k in range(len(stepping.moves)):
        rates, later = work.rates[stepping.moves[k].transition], later_rates[stepping.moves[k].transition]
        for i in range(lanes):
            means[i] = halves[i] * select(2.0 * later[i] > rates[i], 2.0 * later[i] - rates[i], 0.0)
        variates.poisson(lanes, means, work.streams, work.variates, counts)
        _apply(stepping, stepping.moves[k], lanes, counts, block)


@helper
def _continuous_step(
    stepping: Stepping, lanes: int, t: float, h: float, most_steps: int, block: NDArray, inputs: NDArray, work: Work
) -> int:
    """Take one step, or up to ``most_steps`` as one if nothing is lost by that. Return how many were taken."""
    total, halves, leaping = work.rates[len(stepping.moves)], work.rows[5], 0
    call_forward(stepping.rates, lanes, t, block, inputs, work.rates)
    for i in range(lanes):
        halves[i] = select(total[i] * h > stepping.most_events, 0.5 * h, 0.0)
        leaping += halves[i] > 0.0
    steps = most_steps if stepping.is_homogeneous and not leaping else 1
    if leaping < lanes:
        for i in range(lanes):
            work.rows[TIME_LEFT, i] = select(halves[i] > 0.0, 0.0, steps * h)
        _fire_events(stepping, lanes, t, block, inputs, work)
    if leaping:
        _leap(stepping, lanes, t, halves, block, inputs, work)
    return steps


@fused_helper
def _drift(stepping: Stepping, lanes: int, h: float, block: NDArray) -> None:
    for k in range(len(stepping.drifts)):
        levels, slopes = block[stepping.drifts[k].level], block[stepping.drifts[k].slope]
        for i in range(lanes):
            levels[i] *= variates.exp(h * slopes[i])


@helper
def _fastest_rate(stepping: Stepping, lanes: int, t: float, block: NDArray, inputs: NDArray, work: Work) -> float:
    call_forward(stepping.outputs, 0, t, block, inputs, work.rows)
    fastest = 0.0
    for i in range(lanes):
        if fastest < work.rows[0, i] < math.inf:
            fastest = work.rows[0, i]
    return fastest


@helper
def advance(
    stepping: Stepping, lanes: int, start: float, end: float, least_steps: int, block: NDArray, inputs: NDArray,
    work: Work,
) -> None:  # fmt: skip
    """Move the ``block`` from ``start`` to ``end``. Binomial steps are just ``least_steps`` in number."""
    longest, t = (end - start) / least_steps, start
    if stepping.is_binomial:
        for step in range(least_steps):
            _drift(stepping, lanes, 0.5 * longest, block)
            call_forward(stepping.rates, lanes, start + step * longest, block, inputs, work.rates)
            _binomial_step(stepping, lanes, longest, block, work)
            _drift(stepping, lanes, 0.5 * longest, block)
        return
    while True:
        fastest = _fastest_rate(stepping, lanes, t + 0.5 * min(longest, end - t), block, inputs, work)
        h = max(min(longest, stepping.step_share / fastest), (end - start) / _MOST_STEPS_A_PIECE)
        steps_left = max(math.ceil((end - t) / h - 1e-6), 1)
        h, steps, taken = (end - t) / steps_left, min(steps_left, _STEPS_AT_ONE_SIZE), 0
        while taken < steps:
            _drift(stepping, lanes, 0.5 * h, block)
            taken += _continuous_step(stepping, lanes, t + (taken + 0.5) * h, h, steps - taken, block, inputs, work)
            _drift(stepping, lanes, 0.5 * h, block)
        if steps == steps_left:
            return
        t += steps * h

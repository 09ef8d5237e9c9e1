"""A swarm of weighted particles in compiled code: starting it, weighing it and resampling it."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.schedule import Row, Schedule
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper
from simulators.kernels.jump import streams
from simulators.kernels.jump.block_steps import Stepping, aligned_zeros
from simulators.kernels.jump.variates import LANES, STREAM_WORDS
from simulators.kernels.jump.vector_math import exp
from simulators.kernels.ode.integrate import InitialValueProblem
from simulators.kernels.runtime.bits import ONE, as_word
from simulators.kernels.runtime.pointers import call
from simulators.kernels.runtime.tables import ArrayOf, IntegerMatrix, Integers, Packed, RealMatrix, Reals, reader
from simulators.kernels.runtime.vectors import WIDTH, max_of, row_of, spread, sum_of, vector_count, vectors_of, where

_REMEMBERED_BITS = 10
_MOST_SETTINGS = 16
_RATE_CLASSES = 256
_SORTED_AT_ONCE = 4096  # particles: copying them in a new order is quick only while they fit the processor's cache

_Blocks = Annotated[NDArray, ArrayOf(np.dtype(np.float64), 4)]
_Words = Annotated[NDArray, ArrayOf(np.dtype(np.uint64), 1)]
_WordMatrix = Annotated[NDArray, ArrayOf(np.dtype(np.uint64), 2)]


class ParticleTable(NamedTuple):
    ivp: InitialValueProblem  # its one function gives the initial state, and n_states is the number of columns
    schedule: Schedule
    stepping: Stepping  # its output 1 + s gives the signal and the share of series s
    least_steps: Integers  # for each piece of the grid
    densities: Integers  # the address of each series' noise
    state_columns: Integers
    is_count: Integers
    give_way: int  # the address of the function that a waiting thread calls
    is_guided: int


read_table = reader(ParticleTable)


class Swarm(NamedTuple):
    """A block has a row for each column, and then those named below. ``history`` is empty unless a path is wanted."""

    size: int
    blocks: _Blocks  # [copy, block, row, lane]: resampling goes from one copy to the other
    streams: _WordMatrix  # [block, word]: each block has its own, so it matters not which thread moves it
    stream: _Words  # for all else
    weights: Reals  # they add up to 1, and are 0 in the last block's spare lanes
    log_densities: Reals
    total_rates: Reals  # in each particle's last step
    order: Integers  # the particles, with like rates side by side
    class_starts: Integers
    history: _Blocks  # [point, block, column, lane]
    parents: IntegerMatrix  # [point, particle]: its place at the point before; one row serves if there is no history
    inputs: Reals
    weekdays: RealMatrix
    initial: Reals
    remembered: RealMatrix  # [signal, share or log-density, entry]: many particles have the same signal
    room: Reals
    board: Integers  # for the threads that share its blocks


read_swarm = reader(Swarm)

# After the columns: the fault, the share of the last reading, the first ancestor, a guided proposal's time and the
# log-weight that it has gathered, and each slot.
FAULT_ROW, SHARE_ROW, ANCESTOR_ROW, CLOCK_ROW, LOG_WEIGHT_ROW, FIRST_SLOT_ROW = range(6)


def new_swarm(table: ParticleTable, count: int, points: int) -> Packed:
    """Make room for ``count`` particles, and for their history at so many ``points``."""
    width, blocks = table.ivp.n_states, math.ceil(count / LANES)
    swarm = Swarm(
        size=count,
        blocks=aligned_zeros((2, blocks, width + FIRST_SLOT_ROW + table.schedule.slot_count, LANES)),
        streams=aligned_zeros((blocks, STREAM_WORDS)).view(np.uint64),
        stream=np.zeros(4, np.uint64),
        weights=aligned_zeros((blocks * LANES,)),
        log_densities=aligned_zeros((blocks * LANES,)),
        total_rates=aligned_zeros((blocks * LANES,)),
        order=np.zeros(count, np.int64),
        class_starts=np.zeros(_RATE_CLASSES, np.int64),
        history=np.empty((points, blocks, width, min(LANES, WIDTH * math.ceil(count / WIDTH)))),
        parents=np.zeros((max(points, 1), count), np.int64),
        inputs=np.zeros(table.ivp.n_inputs),
        weekdays=np.zeros((len(table.densities), 7)),
        initial=np.zeros(width),
        remembered=np.zeros((3, min(1 << _REMEMBERED_BITS, 1 << (blocks * LANES - 1).bit_length()))),
        room=np.zeros(8 + 2 * _MOST_SETTINGS),
        board=np.zeros(8, np.int64),
    )
    return Packed(swarm)


@helper
def lanes_in(block: int, count: int) -> int:
    return min(LANES, count - block * LANES)


@helper
def _uniform(stream: NDArray) -> float:
    return streams.uniform(stream, 0, 1)


@helper
def place_first(table: ParticleTable, state: NDArray, blocks: NDArray) -> None:
    """Give the first particle this ``state``, which has the logarithm of each filtered rate."""
    for column in range(table.ivp.n_states):
        blocks[0, column, 0] = state[column]
    for k in range(len(table.stepping.drifts)):
        level = table.stepping.drifts[k].level
        blocks[0, level, 0] = math.exp(state[level])


@helper
def spread_first(table: ParticleTable, count: int, blocks: NDArray, stream: NDArray) -> None:
    """Make every particle a copy of the first, in whole numbers.

    Each rounds the states' running sums up or down by the same uniform draw, which keeps each state's mean, and the
    total if that is whole.
    """
    for column in range(table.ivp.n_states):
        if table.is_count[column]:
            blocks[0, column, 0] = max(blocks[0, column, 0], 0.0)
    for particle in range(count - 1, -1, -1):
        block, lane = particle // LANES, particle % LANES
        carried = 1e-9 + (1.0 - 2e-9) * _uniform(stream)  # so that rounding error moves nobody
        for row in range(blocks.shape[1]):
            blocks[block, row, lane] = blocks[0, row, 0]
        blocks[block, table.ivp.n_states + ANCESTOR_ROW, lane] = particle
        for k in range(len(table.state_columns)):
            column = table.state_columns[k]
            whole = math.floor(blocks[block, column, lane])
            carried += blocks[block, column, lane] - whole
            blocks[block, column, lane] = whole + math.floor(carried)
            carried -= math.floor(carried)
        for column in range(table.ivp.n_states):
            if table.is_count[column]:
                blocks[block, column, lane] = math.floor(blocks[block, column, lane] + 0.5)


@helper
def pick(weights: NDArray, stream: NDArray) -> int:
    """Return a particle, drawn by its weight."""
    left, last = _uniform(stream), 0
    for particle in range(len(weights)):
        if weights[particle] > 0.0:
            left, last = left - weights[particle], particle
            if left <= 0.0:
                break
    return last


@helper
def _fill_log_densities(
    table: ParticleTable, row: Row, factor: float, values: NDArray, blocks: NDArray, swarm: Swarm
) -> None:
    """Give each particle the row's log-density."""
    width, series = table.ivp.n_states, table.schedule.series[row.series]
    signals, shares, known = swarm.remembered[0], swarm.remembered[1], swarm.remembered[2]
    room, settings, settings_bar = swarm.room, swarm.room[8:], swarm.room[8 + _MOST_SETTINGS :]
    room[0], room[1], room[2], room[3] = row.least, row.most, row.constant, 1.0
    arguments = (1, room, room[1:], room[2:], room[3:], settings, room[4:], room[5:], room[6:], settings_bar)
    for i in range(series.setting_count):
        settings[i] = values[row.first_setting + i]
    for j in range(vector_count(len(signals))):
        vectors_of(signals)[j] = math.nan
    for block in range(len(blocks)):
        slots, read_shares = blocks[block, width + FIRST_SLOT_ROW + row.slot], blocks[block, width + SHARE_ROW]
        log_densities = swarm.log_densities[block * LANES :]
        for i in range(lanes_in(block, swarm.size)):
            signal, share = slots[i], read_shares[i]
            scrambled = as_word(signal + math.pi) * np.uint64(0x9E3779B97F4A7C15)
            entry = (scrambled >> np.uint64(64 - _REMEMBERED_BITS)) & np.uint64(len(signals) - 1)
            if signals[entry] != signal or shares[entry] != share:
                room[4] = factor * signal
                if series.share != ABSENT:
                    settings[series.share] = share
                call(table.densities[row.series], arguments)
                signals[entry], shares[entry], known[entry] = signal, share, room[5]
            log_densities[i] = known[entry]


@helper
def _add_proposal_weights(row: int, blocks: NDArray, log_densities: NDArray) -> None:
    for block in range(len(blocks)):
        gathered, first = row_of(blocks[block], row), block * (LANES // WIDTH)
        for j in range(LANES // WIDTH):
            vectors_of(log_densities)[first + j] += gathered[j]
            gathered[j] = 0.0


@helper
def _drop_unsound(fault_row: int, blocks: NDArray, weights: NDArray, log_densities: NDArray) -> float:
    """Give −∞ to each particle with no weight, a fault or no finite log-density. Return the highest that is left."""
    highest = spread(-math.inf)
    for block in range(len(blocks)):
        faults, first = row_of(blocks[block], fault_row), block * (LANES // WIDTH)
        for j in range(LANES // WIDTH):
            log_density = vectors_of(log_densities)[first + j]
            is_sound = (vectors_of(weights)[first + j] > 0.0) & (faults[j] <= 0.0) & (log_density < math.inf)
            log_density = vectors_of(log_densities)[first + j] = where(is_sound, log_density, -math.inf)
            highest = where(log_density > highest, log_density, highest)
    return max_of(highest)


@helper
def weigh(table: ParticleTable, row: Row, factor: float, values: NDArray, blocks: NDArray, swarm: Swarm) -> float:
    """Multiply the weights by the row's density, and return the logarithm of its weighted mean."""
    _fill_log_densities(table, row, factor, values, blocks, swarm)
    if table.is_guided:
        _add_proposal_weights(table.ivp.n_states + LOG_WEIGHT_ROW, blocks, swarm.log_densities)
    highest = _drop_unsound(table.ivp.n_states + FAULT_ROW, blocks, swarm.weights, swarm.log_densities)
    if highest == -math.inf:
        return highest
    weights, log_densities, sums = vectors_of(swarm.weights), vectors_of(swarm.log_densities), spread(0.0)
    for j in range(vector_count(swarm.size)):
        weights[j] *= exp(log_densities[j] - highest)
        sums += weights[j]
    total = sum_of(sums)
    for j in range(vector_count(swarm.size)):
        weights[j] = weights[j] / total
    return highest + math.log(total)


@helper
def sum_of_squares(padded: NDArray) -> float:
    """The array fills whole vectors. For the weights, this is 1 / the effective size."""
    numbers, squares = vectors_of(padded), spread(0.0)
    for j in range(vector_count(len(padded))):
        squares += numbers[j] * numbers[j]
    return sum_of(squares)


@helper
def _rate_class(rate: float) -> np.uint64:
    """Return about 4·log₂(1 + rate), which a float's first bits hold."""
    return ((as_word(1.0 + rate) - ONE) >> np.uint64(50)) % np.uint64(_RATE_CLASSES)


@helper
def _sort_by_rate(swarm: Swarm, first: int, end: int) -> None:
    """Fill in this part of the swarm's ``order``, by a counting sort.

    A vector takes as long as its busiest lane, so like particles move sooner side by side.
    """
    rates, starts = swarm.total_rates, swarm.class_starts
    for k in range(_RATE_CLASSES):
        starts[k] = 0
    for particle in range(first, end):
        starts[_rate_class(rates[particle])] += 1
    earlier = first
    for k in range(_RATE_CLASSES):
        starts[k], earlier = earlier, earlier + starts[k]
    for particle in range(first, end):
        rate_class = _rate_class(rates[particle])
        swarm.order[starts[rate_class]] = particle
        starts[rate_class] += 1


@helper
def choose_parents(swarm: Swarm, parents: NDArray) -> None:
    """Systematic resampling: new particle i descends from the one whose running weight passes (i + u) / count.

    That is unbiased whatever order the particles are taken in.
    """
    count, weights, order, offset = swarm.size, swarm.weights, swarm.order, _uniform(swarm.stream)
    for first in range(0, count, _SORTED_AT_ONCE):
        _sort_by_rate(swarm, first, min(first + _SORTED_AT_ONCE, count))
    for child in range(count):
        parents[child] = 0
    running, first_child = 0.0, 0
    for rank in range(count):  # with no branch on the weights, which a processor could not foresee
        weight = weights[order[rank]]
        if first_child < count:
            parents[first_child] = rank if weight > 0.0 else parents[first_child]
        running += weight * count
        first_child = int(running + 1.0 - offset)
    rank = 0
    for child in range(count):
        rank = max(rank, parents[child])
        parents[child], weights[child] = order[rank], 1.0 / count


@helper
def relative_variance(width: int, blocks: NDArray, swarm: Swarm) -> float:
    """Estimate the variance of the log-likelihood from this one run, as Chan and Lai (2013) do.

    The families that descend from the first particles add up to the likelihood, and are nearly independent. With Wₖ
    the weight of family k, it is Σ (Wₖ − 1/count)². That is sound only while many families are left.
    """
    count, family_weights = swarm.size, swarm.log_densities
    for particle in range(len(family_weights)):
        family_weights[particle] = -1.0 / count if particle < count else 0.0
    for particle in range(count):
        family = blocks[particle // LANES, width + ANCESTOR_ROW, particle % LANES]
        family_weights[int(family)] += swarm.weights[particle]
    return sum_of_squares(family_weights)

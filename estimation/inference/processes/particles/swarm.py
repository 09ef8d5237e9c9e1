"""A swarm of weighted particles in compiled code: starting it, weighing it and resampling it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.schedule import Row, Schedule
from estimation.observations.series.reporting import ABSENT
from simulators.kernels.jump import variates
from simulators.kernels.jump.block_steps import Stepping, aligned_zeros
from simulators.kernels.jump.streams import uniform
from simulators.kernels.jump.variates import LANES
from simulators.kernels.ode.integrate import InitialValueProblem
from simulators.kernels.runtime.bits import as_word, select
from simulators.kernels.runtime.cache import fused_helper, helper
from simulators.kernels.runtime.pointers import call
from simulators.kernels.runtime.tables import Integers, reader

_REMEMBERED_BITS = 10
_MOST_SETTINGS = 16


class ParticleTable(NamedTuple):
    ivp: InitialValueProblem  # its one function gives the initial state, and n_states is the number of columns
    schedule: Schedule
    stepping: Stepping  # its output 1 + s gives the signal and the share of series s
    least_steps: Integers  # for each piece of the grid
    densities: Integers  # the address of each series' noise
    state_columns: Integers
    is_count: Integers


read_table = reader(ParticleTable)


class Swarm(NamedTuple):
    """A block has a row for each column, and then those named below. ``history`` is empty unless a path is wanted."""

    blocks: NDArray  # [copy, block, row, lane]: resampling goes from one copy to the other
    streams: NDArray  # [block, word]: each block has its own, so it matters not which thread moves it
    stream: NDArray  # for all else
    weights: NDArray  # they add up to 1
    log_densities: NDArray
    history: NDArray  # [point, block, column, lane]
    parents: NDArray  # [point, particle]: its place at the point before; one row serves if there is no history
    inputs: NDArray
    weekdays: NDArray
    initial: NDArray
    remembered: NDArray  # [signal, share or log-density, entry]: many particles have the same signal
    room: NDArray
    board: NDArray  # for the threads that share its blocks


# After the columns: the fault, the share of the last reading, the first ancestor, and each slot.
FAULT_ROW, SHARE_ROW, ANCESTOR_ROW, FIRST_SLOT_ROW = range(4)


def new_swarm(table: ParticleTable, count: int, points: int) -> Swarm:
    """Make room for ``count`` particles, and for their history at so many ``points``."""
    width, blocks = table.ivp.n_states, math.ceil(count / LANES)
    return Swarm(
        blocks=aligned_zeros((2, blocks, width + FIRST_SLOT_ROW + table.schedule.slot_count, LANES)),
        streams=np.zeros((blocks, 4 * LANES), np.uint64),
        stream=np.zeros(4, np.uint64),
        weights=np.zeros(count),
        log_densities=np.zeros(count),
        history=np.empty((points, blocks, width, LANES)),
        parents=np.zeros((max(points, 1), count), np.int32),
        inputs=np.zeros(table.ivp.n_inputs),
        weekdays=np.zeros((len(table.densities), 7)),
        initial=np.zeros(width),
        remembered=np.zeros((3, min(1 << _REMEMBERED_BITS, 1 << count.bit_length()))),
        room=np.zeros(8 + 2 * _MOST_SETTINGS),
        board=np.zeros(8, np.int64),
    )


@helper
def lanes_in(block: int, count: int) -> int:
    return min(LANES, count - block * LANES)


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
        carried = 1e-9 + (1.0 - 2e-9) * uniform(stream, 0, 1)  # so that rounding error moves nobody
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
    left, last = uniform(stream, 0, 1), 0
    for particle in range(len(weights)):
        if weights[particle] > 0.0:
            left, last = left - weights[particle], particle
            if left <= 0.0:
                break
    return last


@helper
def _fill_log_densities(
    table: ParticleTable, row: Row, factor: float, values: NDArray, blocks: NDArray, swarm: Swarm
) -> float:
    """Give each particle the row's log-density, and return the highest among those that have weight."""
    width, series = table.ivp.n_states, table.schedule.series[row.series]
    signals, shares, known = swarm.remembered[0], swarm.remembered[1], swarm.remembered[2]
    room, settings, highest = swarm.room, swarm.room[8:], -math.inf
    room[0], room[1], room[2], room[3] = row.least, row.most, row.constant, 1.0
    arguments = (
        1,
        room,
        room[1:],
        room[2:],
        room[3:],
        settings,
        room[4:],
        room[5:],
        room[6:],
        room[8 + _MOST_SETTINGS :],
    )
    for i in range(series.setting_count):
        settings[i] = values[series.first + i]
    for entry in range(len(signals)):
        signals[entry] = math.nan
    for block in range(len(blocks)):
        slots, faults = blocks[block, width + FIRST_SLOT_ROW + row.slot], blocks[block, width + FAULT_ROW]
        weights, log_densities = swarm.weights[block * LANES :], swarm.log_densities[block * LANES :]
        for i in range(lanes_in(block, len(swarm.weights))):
            signal, share = slots[i], blocks[block, width + SHARE_ROW, i]
            scrambled = as_word(signal + math.pi) * np.uint64(0x9E3779B97F4A7C15)
            entry = (scrambled >> np.uint64(64 - _REMEMBERED_BITS)) & np.uint64(len(signals) - 1)
            if signals[entry] != signal or shares[entry] != share:
                room[4] = factor * signal
                if series.share != ABSENT:
                    settings[series.share] = share
                call(table.densities[row.series], arguments)
                signals[entry], shares[entry] = signal, share
                known[entry] = room[5] if room[5] < math.inf else -math.inf
            log_densities[i] = select((weights[i] > 0.0) & (faults[i] == 0.0), known[entry], -math.inf)
            highest = select(log_densities[i] > highest, log_densities[i], highest)
    return highest


@fused_helper
def weigh(table: ParticleTable, row: Row, factor: float, values: NDArray, blocks: NDArray, swarm: Swarm) -> float:
    """Multiply the weights by the row's density, and return the logarithm of its weighted mean."""
    highest = _fill_log_densities(table, row, factor, values, blocks, swarm)
    if highest == -math.inf:
        return highest
    weights, total = swarm.weights, 0.0
    for particle in range(len(weights)):
        weights[particle] *= variates.exp(swarm.log_densities[particle] - highest)
    for particle in range(len(weights)):
        total += weights[particle]
    for particle in range(len(weights)):
        weights[particle] *= 1.0 / total
    return highest + math.log(total)


@helper
def effective_size(weights: NDArray) -> float:
    squares = 0.0
    for particle in range(len(weights)):
        squares += weights[particle] * weights[particle]
    return 1.0 / squares


@helper
def choose_parents(weights: NDArray, parents: NDArray, stream: NDArray) -> None:
    """Systematic resampling: new particle i descends from the one whose running weight passes (i + u) / count."""
    count, offset = len(weights), uniform(stream, 0, 1)
    for particle in range(count):
        parents[particle] = 0
    running, first_child = 0.0, 0
    for particle in range(count):  # with no branch on the weights, which a processor could not foresee
        if first_child < count:
            parents[first_child] = particle if weights[particle] > 0.0 else parents[first_child]
        running += weights[particle] * count
        first_child = int(running + 1.0 - offset)
    parent = 0
    for particle in range(count):
        parent = max(parent, parents[particle])
        parents[particle], weights[particle] = parent, 1.0 / count


@helper
def relative_variance(table: ParticleTable, blocks: NDArray, swarm: Swarm) -> float:
    """Estimate the variance of the log-likelihood from this one run, as Chan and Lai (2013) do.

    The families that descend from the first particles add up to the likelihood, and are nearly independent. With Wₖ
    the weight of family k, it is Σ (Wₖ − 1/count)². That is sound only while many families are left.
    """
    count, family_weights = len(swarm.weights), swarm.log_densities
    for particle in range(count):
        family_weights[particle] = -1.0 / count
    for particle in range(count):
        family = blocks[particle // LANES, table.ivp.n_states + ANCESTOR_ROW, particle % LANES]
        family_weights[int(family)] += swarm.weights[particle]
    return 1.0 / effective_size(family_weights)

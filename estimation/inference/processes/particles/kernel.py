"""The compiled bootstrap particle filter: the schedule's operations on a swarm.

The likelihood's estimate is the product, over the rows, of the weighted mean of each row's density. It is unbiased.
The swarm is resampled only when its effective size has fallen, and otherwise the weights carry over.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.particles import sharing
from estimation.inference.processes.particles import swarm as swarms
from estimation.inference.processes.particles.swarm import (
    FAULT_ROW,
    FIRST_SLOT_ROW,
    SHARE_ROW,
    ParticleTable,
    Swarm,
    lanes_in,
    read_swarm,
    read_table,
)
from estimation.inference.processes.schedule import (
    ADVANCE,
    OBSERVE,
    READ,
    RECORD,
    Operation,
    Reset,
    Schedule,
    deposit_weight,
    fill_weekday_factors,
    first_sd,
    new_slope,
    row_factor,
)
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper
from simulators.kernels.jump import variates
from simulators.kernels.jump.block_steps import Work, read_work
from simulators.kernels.jump.streams import normal
from simulators.kernels.jump.variates import LANES, STREAM_WORDS
from simulators.kernels.ode import integrate
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_for_integer, call_forward
from simulators.kernels.runtime.vectors import max_of, places, row_of, spread, vector_count, where

FROM_INITIAL_STATE = -1
OUTCOME_SIZE = 7
LOG_LIKELIHOOD, VARIANCE, COLLAPSED_AT, FAULTY_TRANSITION, FEWEST_AT, FEWEST, EFFORT = range(OUTCOME_SIZE)

_RESAMPLED_BELOW = 0.75  # of the particles, in effective size
_ROW_EFFORT = 10.0  # to weigh and resample a particle, in the units of ``Work.effort``


@helper
def _read(
    table: ParticleTable, entry: Operation, values: NDArray, count: int, blocks: NDArray, swarm: Swarm, work: Work
) -> None:
    width, reading = table.ivp.n_states, table.schedule.readings[entry.item]
    signals, shares, t = row_of(work.rows, 0), row_of(work.rows, 1), table.ivp.grid[entry.point]
    for block in range((count + LANES - 1) // LANES):
        call_forward(table.stepping.outputs, reading.series, t, blocks[block], swarm.inputs, work.rows)
        for j in range(vector_count(lanes_in(block, count))):
            row_of(blocks[block], width + SHARE_ROW)[j] = shares[j]
        for k in range(reading.first_deposit, reading.end_deposit):
            deposit = table.schedule.deposits[k]
            slots = row_of(blocks[block], width + FIRST_SLOT_ROW + deposit.slot)
            weight = deposit_weight(deposit, values)
            for j in range(vector_count(lanes_in(block, count))):
                slots[j] += weight * signals[j]


@helper
def _clear(row: int, count: int, blocks: NDArray) -> None:
    for block in range((count + LANES - 1) // LANES):
        for j in range(vector_count(lanes_in(block, count))):
            row_of(blocks[block], row)[j] = 0.0


@helper
def _reset(schedule: Schedule, entry: Reset, values: NDArray, count: int, blocks: NDArray, stream: NDArray) -> None:
    _clear(entry.column, count, blocks)
    if entry.rate != ABSENT:
        rate = schedule.rates[entry.rate]
        pull, sd = new_slope(rate, entry.length, values)
        for particle in range(count):
            block, lane = particle // LANES, particle % LANES
            blocks[block, entry.column, lane] = sd * normal(stream)
            if rate.half_life != ABSENT:
                departure = math.log(blocks[block, rate.column, lane] / values[rate.level])
                blocks[block, entry.column, lane] += pull * departure


@helper
def _draw_first_knots(schedule: Schedule, values: NDArray, count: int, blocks: NDArray, stream: NDArray) -> None:
    for k in range(len(schedule.rates)):
        column, sd = schedule.rates[k].column, first_sd(schedule.rates[k], values)
        if sd > 0.0:
            for particle in range(count):
                blocks[particle // LANES, column, particle % LANES] *= math.exp(sd * normal(stream))


@helper
def _highest_fault(fault_row: int, count: int, blocks: NDArray) -> float:
    highest = spread(0.0)
    for block in range((count + LANES - 1) // LANES):
        faults, lanes = row_of(blocks[block], fault_row), lanes_in(block, count)
        for j in range(vector_count(lanes)):
            highest = where((faults[j] > highest) & (places(j) < lanes), faults[j], highest)
    return max_of(highest)


@helper
def _keep(count: int, blocks: NDArray, kept: NDArray) -> None:
    """Copy the first rows of every block."""
    for block in range(len(kept)):
        for row in range(kept.shape[1]):
            for j in range(vector_count(lanes_in(block, count))):
                row_of(kept[block], row)[j] = row_of(blocks[block], row)[j]


@helper
def _trace_back(table: ParticleTable, first: int, swarm: Swarm, path: NDArray) -> None:
    """Fill the ``path`` from the point ``first`` on with the line of one particle, drawn by its weight."""
    particle = swarms.pick(swarm.weights, swarm.stream)
    for point in range(len(path) - 1, first - 1, -1):
        for column in range(table.ivp.n_states):
            path[point, column] = swarm.history[point, particle // LANES, column, particle % LANES]
        for k in range(len(table.stepping.drifts)):
            level = table.stepping.drifts[k].level
            path[point, level] = math.log(path[point, level])
        particle = swarm.parents[point, particle]


@helper
def _start(table: ParticleTable, values: NDArray, seed: np.uint64, swarm: Swarm) -> bool:
    """Get ready for a run, and say whether its initial state can be."""
    ivp = table.ivp
    variates.seed_streams(seed, 0, swarm.stream)
    for block in range(len(swarm.streams)):
        variates.seed_streams(seed, STREAM_WORDS * (1 + block), swarm.streams[block])
    for j in range(ivp.n_inputs):
        swarm.inputs[j] = values[j]
    integrate.load_piece(ivp, 0, values, swarm.inputs)
    fill_weekday_factors(table.schedule, values, swarm.weekdays)
    for row in range(swarm.blocks.shape[2]):
        _clear(row, 1, swarm.blocks[0])
    for particle in range(swarm.size):
        swarm.weights[particle], swarm.total_rates[particle] = 1.0 / swarm.size, 0.0
    call_forward(ivp.functions[0], 0, ivp.grid[0], swarm.initial, swarm.inputs, swarm.initial)
    can_be = True
    for column in range(ivp.n_states):
        can_be &= abs(swarm.initial[column]) < math.inf and not (table.is_count[column] and swarm.initial[column] < 0.0)
    return can_be


@helper
def _filter(
    table: ParticleTable, values: NDArray, start: int, swarm: Swarm, work: Work, path: NDArray, signals: NDArray,
    outcome: NDArray, stop: NDArray,
) -> float:  # fmt: skip
    """Return the log-likelihood of the rows after the point ``start``. Up to there, one particle follows the path."""
    ivp, schedule = table.ivp, table.schedule
    width, count, copy, total, fewest = ivp.n_states, 1, 0, 0.0, float(swarm.size)
    for k in range(len(schedule.operations)):
        entry, blocks = schedule.operations[k], swarm.blocks[copy]
        if entry.kind == ADVANCE:
            integrate.load_piece(ivp, entry.point - 1, values, swarm.inputs)
            if entry.point <= start:
                continue
            if stop[0]:
                return -math.inf
            parents, source = swarm.parents[min(entry.point, len(swarm.parents) - 1)], copy
            if fewest < _RESAMPLED_BELOW * count:
                swarms.choose_parents(swarm, parents)
                copy, fewest = 1 - copy, float(count)
            elif len(path):
                for particle in range(count):
                    parents[particle] = particle
            sharing.move_blocks(table, entry.point, source, copy, swarm, work)
            fault = _highest_fault(width + FAULT_ROW, count, swarm.blocks[copy])
            outcome[FAULTY_TRANSITION] = max(outcome[FAULTY_TRANSITION], fault - 1.0)
            work.effort[0] += count * (_ROW_EFFORT + blocks.shape[1])
        elif entry.kind == RECORD:
            if entry.point <= max(start, 0):
                swarms.place_first(table, swarm.initial if start == FROM_INITIAL_STATE else path[entry.point], blocks)
            if entry.point == max(start, 0):
                count = swarm.size
                swarms.spread_first(table, count, blocks, swarm.stream)
                if start == FROM_INITIAL_STATE:
                    _draw_first_knots(schedule, values, count, blocks, swarm.stream)
            if len(path) and entry.point >= start:
                _keep(count, blocks, swarm.history[entry.point])
        elif entry.kind == READ:
            _read(table, entry, values, count, blocks, swarm, work)
        elif entry.kind == OBSERVE:
            row = schedule.rows[entry.item]
            slot, factor = width + FIRST_SLOT_ROW + row.slot, row_factor(schedule, row, swarm.weekdays)
            if entry.point > start:
                if len(signals):
                    particle = swarms.pick(swarm.weights, swarm.stream)
                    signals[row.place] = factor * blocks[particle // LANES, slot, particle % LANES]
                total += swarms.weigh(table, row, factor, values, blocks, swarm)
                if total == -math.inf:
                    outcome[COLLAPSED_AT] = row.place
                    return total
                fewest = 1.0 / swarms.sum_of_squares(swarm.weights)
                if fewest < outcome[FEWEST]:
                    outcome[FEWEST_AT], outcome[FEWEST] = row.place, fewest
            _clear(slot, count, blocks)
        else:
            _reset(schedule, schedule.resets[entry.item], values, count, blocks, swarm.stream)
    outcome[VARIANCE] = swarms.relative_variance(width, swarm.blocks[copy], swarm)
    if len(path):
        _trace_back(table, max(start, 0), swarm, path)
    return total


@entry_point
def run_filters(
    table_address: int, swarm_address: int, work_address: int, is_helper: bool, values: NDArray, seeds: NDArray,
    starts: NDArray, paths: NDArray, signals: NDArray, outcomes: NDArray, stop: NDArray,
) -> None:  # fmt: skip
    """Run a filter for each row of ``values``, until ``stop[0]`` is set; or help the thread that does so.

    ``paths`` is [run, point, column]. It is given up to the run's start, unless that is FROM_INITIAL_STATE, and is
    filled in after it. ``signals`` gets a draw of each row's, given the rows before. Either may have no second axis.
    """
    table, swarm, work = read_table(table_address), read_swarm(swarm_address), read_work(work_address)
    if is_helper:
        while not (atomics.load(swarm.board, sharing.CLOSED) or atomics.load(stop, 0)):
            sharing.take_tickets(table, swarm, work)
            call_for_integer(table.give_way, ())
        return
    for i in range(len(values)):
        outcome, work.effort[0] = outcomes[i], 0.0
        outcome[LOG_LIKELIHOOD], outcome[VARIANCE], outcome[FEWEST] = -math.inf, math.inf, math.inf
        outcome[COLLAPSED_AT] = outcome[FAULTY_TRANSITION] = outcome[FEWEST_AT] = ABSENT
        if _start(table, values[i], seeds[i], swarm) or starts[i] != FROM_INITIAL_STATE:
            total = _filter(table, values[i], starts[i], swarm, work, paths[i], signals[i], outcome, stop)
            outcome[LOG_LIKELIHOOD] = total
        outcome[EFFORT] = work.effort[0]
    atomics.add(swarm.board, sharing.CLOSED, 1)

"""The compiled bootstrap particle filter: the schedule's operations on a swarm.

The likelihood's estimate is the product, over the rows, of the weighted mean of each row's density. It is unbiased.
The swarm is resampled only when its effective size has fallen, and otherwise the weights carry over.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.particles import swarm as swarms
from estimation.inference.processes.particles.swarm import (
    FAULT_ROW,
    FIRST_SLOT_ROW,
    SHARE_ROW,
    ParticleTable,
    Swarm,
    lanes_in,
    new_swarm,
    read_table,
)
from estimation.inference.processes.schedule import (
    ADVANCE,
    OBSERVE,
    READ,
    RECORD,
    Operation,
    Reset,
    deposit_weight,
    fill_weekday_factors,
    row_factor,
)
from estimation.observations.series.reporting import ABSENT
from simulators.kernels.jump import block_steps, variates
from simulators.kernels.jump.block_steps import Work
from simulators.kernels.jump.streams import normal
from simulators.kernels.jump.variates import LANES
from simulators.kernels.ode import integrate
from simulators.kernels.runtime.cache import entry_point, helper
from simulators.kernels.runtime.pointers import call_forward

FROM_INITIAL_STATE = -1
OUTCOME_SIZE = 6
LOG_LIKELIHOOD, COLLAPSED_AT, FAULTY_TRANSITION, FEWEST_AT, FEWEST, EFFORT = range(OUTCOME_SIZE)

_RESAMPLED_BELOW = 0.75  # of the particles, in effective size
_ROW_EFFORT = 10.0  # to weigh and resample a particle, in the units of ``Work.effort``


class _Run(NamedTuple):
    """The arrays of one run. ``history`` and ``parents`` have a row for each point only if the path is wanted."""

    swarm: Swarm
    work: Work
    inputs: NDArray
    weekdays: NDArray
    initial: NDArray
    stream: NDArray
    history: NDArray  # [point, block, column, lane]
    parents: NDArray  # [point, particle]: its place at the point before


@helper
def _read(table: ParticleTable, entry: Operation, values: NDArray, count: int, blocks: NDArray, run: _Run) -> None:
    width, reading = table.ivp.n_states, table.schedule.readings[entry.index]
    signals, shares, t = run.work.rows[0], run.work.rows[1], table.ivp.grid[entry.point]
    for block in range((count + LANES - 1) // LANES):
        call_forward(table.stepping.outputs, 1 + reading.series, t, blocks[block], run.inputs, run.work.rows)
        for i in range(LANES):
            blocks[block, width + SHARE_ROW, i] = shares[i]
        for k in range(reading.first_deposit, reading.end_deposit):
            deposit = table.schedule.deposits[k]
            slots, weight = blocks[block, width + FIRST_SLOT_ROW + deposit.slot], deposit_weight(deposit, values)
            for i in range(LANES):
                slots[i] += weight * signals[i]


@helper
def _clear(row: int, count: int, blocks: NDArray) -> None:
    for block in range((count + LANES - 1) // LANES):
        for i in range(LANES):
            blocks[block, row, i] = 0.0


@helper
def _reset(entry: Reset, values: NDArray, count: int, blocks: NDArray, stream: NDArray) -> None:
    _clear(entry.column, count, blocks)
    if entry.sd_place != ABSENT:
        sd = values[entry.sd_place] * entry.per_time
        for particle in range(count):
            blocks[particle // LANES, entry.column, particle % LANES] = sd * normal(stream)


@helper
def _note_fault(table: ParticleTable, count: int, blocks: NDArray, outcome: NDArray) -> None:
    for block in range((count + LANES - 1) // LANES):
        faults, faulty = blocks[block, table.ivp.n_states + FAULT_ROW], 0
        for i in range(lanes_in(block, count)):
            faulty += faults[i] != 0.0
        if faulty:
            for i in range(lanes_in(block, count)):
                outcome[FAULTY_TRANSITION] = max(outcome[FAULTY_TRANSITION], faults[i] - 1.0)


@helper
def _trace_back(table: ParticleTable, first: int, run: _Run, path: NDArray) -> None:
    """Fill the ``path`` from the point ``first`` on with the line of one particle, drawn by its weight."""
    particle = swarms.pick(run.swarm.weights, run.work.streams)
    for point in range(len(path) - 1, first - 1, -1):
        for column in range(table.ivp.n_states):
            path[point, column] = run.history[point, particle // LANES, column, particle % LANES]
        for k in range(len(table.stepping.drifts)):
            level = table.stepping.drifts[k].level
            path[point, level] = math.log(path[point, level])
        particle = run.parents[point, particle]


@helper
def _start(table: ParticleTable, values: NDArray, seed: np.uint64, run: _Run) -> bool:
    """Get ready for a run, and say whether its initial state can be."""
    ivp, swarm = table.ivp, run.swarm
    variates.seed_lanes(seed, run.work.streams)
    for j in range(4):
        run.stream[j] = run.work.streams[j * LANES + j] * np.uint64(0xD1342543DE82EF95)
    for j in range(ivp.n_inputs):
        run.inputs[j] = values[j]
    integrate.load_piece(ivp, 0, values, run.inputs)
    fill_weekday_factors(table.schedule, values, run.weekdays)
    for row in range(swarm.blocks.shape[2]):
        _clear(row, 1, swarm.blocks[0])
    for particle in range(len(swarm.weights)):
        swarm.weights[particle] = 1.0 / len(swarm.weights)
    call_forward(ivp.functions[0], 0, ivp.grid[0], run.initial, run.inputs, run.initial)
    can_be = True
    for column in range(ivp.n_states):
        can_be &= abs(run.initial[column]) < math.inf and not (table.is_count[column] and run.initial[column] < 0.0)
    return can_be


@helper
def _filter(
    table: ParticleTable, values: NDArray, start: int, run: _Run, path: NDArray, signals: NDArray, outcome: NDArray
) -> float:
    """Return the log-likelihood of the rows after the point ``start``. Up to there, one particle follows the path."""
    ivp, schedule, swarm, streams = table.ivp, table.schedule, run.swarm, run.work.streams
    width, count, copy, total, fewest = ivp.n_states, 1, 0, 0.0, float(len(swarm.weights))
    for k in range(len(schedule.operations)):
        entry, blocks = schedule.operations[k], swarm.blocks[copy]
        if entry.kind == ADVANCE:
            integrate.load_piece(ivp, entry.point - 1, values, run.inputs)
            if entry.point <= start:
                continue
            parents = run.parents[entry.point if len(path) else 0]
            if fewest < _RESAMPLED_BELOW * count:
                swarms.resample(swarm.weights, blocks, swarm.blocks[1 - copy], parents, streams)
                copy, blocks, fewest = 1 - copy, swarm.blocks[1 - copy], float(count)
            else:
                for particle in range(count):
                    parents[particle] = particle
            since, until, steps = ivp.grid[entry.point - 1], ivp.grid[entry.point], table.least_steps[entry.point - 1]
            for block in range(len(blocks)):
                lanes = lanes_in(block, count)
                block_steps.advance(table.stepping, lanes, since, until, steps, blocks[block], run.inputs, run.work)
            _note_fault(table, count, blocks, outcome)
            run.work.effort[0] += count * (_ROW_EFFORT + blocks.shape[1])
        elif entry.kind == RECORD:
            if entry.point <= max(start, 0):
                swarms.place_first(table, run.initial if start == FROM_INITIAL_STATE else path[entry.point], blocks)
            if entry.point == max(start, 0):
                count = len(swarm.weights)
                swarms.spread_first(table, count, blocks, streams)
            if len(path) and entry.point >= start:
                for block in range(len(blocks)):
                    for column in range(width):
                        for i in range(lanes_in(block, count)):
                            run.history[entry.point, block, column, i] = blocks[block, column, i]
        elif entry.kind == READ:
            _read(table, entry, values, count, blocks, run)
        elif entry.kind == OBSERVE:
            row = schedule.rows[entry.index]
            slot, factor = width + FIRST_SLOT_ROW + row.slot, row_factor(schedule, row, run.weekdays)
            if entry.point > start:
                if len(signals):
                    particle = swarms.pick(swarm.weights, streams)
                    signals[row.place] = factor * blocks[particle // LANES, slot, particle % LANES]
                total += swarms.weigh(table, row, factor, values, blocks, swarm)
                if total == -math.inf:
                    outcome[COLLAPSED_AT] = row.place
                    return total
                fewest = swarms.effective_size(swarm.weights)
                if fewest < outcome[FEWEST]:
                    outcome[FEWEST_AT], outcome[FEWEST] = row.place, fewest
            _clear(slot, count, blocks)
        else:
            _reset(schedule.resets[entry.index], values, count, blocks, run.stream)
    if len(path):
        _trace_back(table, max(start, 0), run, path)
    return total


@entry_point
def run_filters(
    address: int, count: int, values: NDArray, seeds: NDArray, starts: NDArray, paths: NDArray, signals: NDArray,
    outcomes: NDArray, stop: NDArray,
) -> None:  # fmt: skip
    """Run a filter of ``count`` particles for each row of ``values``, until ``stop[0]`` is set.

    ``paths`` is [run, point, column]. It is given up to the run's start, unless that is FROM_INITIAL_STATE, and is
    filled in after it. ``signals`` gets a draw of each row's, given the rows before. Either may have no second axis.
    """
    table = read_table(address)
    swarm, width, points = new_swarm(table, count), table.ivp.n_states, paths.shape[1]
    run = _Run(
        swarm,
        block_steps.new_work(table.stepping),
        np.zeros(table.ivp.n_inputs),
        np.zeros((len(table.densities), 7)),
        np.zeros(width),
        np.zeros(4, np.uint64),
        np.empty((points, swarm.blocks.shape[1], width, LANES)),
        np.zeros((max(points, 1), count), np.int32),
    )
    for i in range(len(values)):
        if stop[0]:
            return
        outcome, run.work.effort[0] = outcomes[i], 0.0
        outcome[LOG_LIKELIHOOD], outcome[FEWEST] = -math.inf, math.inf
        outcome[COLLAPSED_AT] = outcome[FAULTY_TRANSITION] = outcome[FEWEST_AT] = ABSENT
        if _start(table, values[i], seeds[i], run) or starts[i] != FROM_INITIAL_STATE:
            outcome[LOG_LIKELIHOOD] = _filter(table, values[i], starts[i], run, paths[i], signals[i], outcome)
        outcome[EFFORT] = run.work.effort[0]

"""Moving a swarm's blocks from one point of the grid to the next, on as many threads as are at hand.

The filter's thread puts the job on the swarm's board, and raises the number of tickets on offer. Every thread then
takes tickets, each good for one block, until none is left. So a helper that is slow to come holds nobody up.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.particles.swarm import CLOCK_ROW, ParticleTable, Swarm, lanes_in
from simulators.compiler.marks import helper
from simulators.kernels.jump import block_steps
from simulators.kernels.jump.block_steps import Work
from simulators.kernels.jump.variates import LANES
from simulators.kernels.runtime import atomics
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.vectors import row_of, vector_count, vectors_of

# The job is to bring the blocks of the copy FROM to the POINT, in the copy TO. They differ after resampling.
OFFERED, TAKEN, DONE, POINT, FROM, TO, CLOSED = range(7)


@helper
def _copy_parents(parents: NDArray, lanes: int, blocks: NDArray, block: NDArray) -> None:
    for i in range(lanes):
        source, lane = np.uint64(parents[i]) // LANES, np.uint64(parents[i]) % LANES  # quicker with no sign
        for row in range(len(block)):
            block[row, i] = blocks[source, row, lane]


@helper
def _move_block(table: ParticleTable, index: int, swarm: Swarm, work: Work) -> None:
    board, lanes, grid = swarm.board, lanes_in(index, swarm.size), table.ivp.grid
    point, block, generators = board[POINT], swarm.blocks[board[TO], index], row_of(swarm.streams, index)
    if board[FROM] != board[TO]:
        parents = swarm.parents[min(point, len(swarm.parents) - 1)]
        _copy_parents(parents[index * LANES :], lanes, swarm.blocks[board[FROM]], block)
    start, end, steps = grid[point - 1], grid[point], table.least_steps[point - 1]
    if table.is_guided:
        for i in range(LANES):
            block[table.ivp.n_states + CLOCK_ROW, i] = start
    block_steps.advance(table.stepping, lanes, start, end, steps, block, swarm.inputs, generators, work)
    for j in range(vector_count(lanes)):
        vectors_of(swarm.total_rates[index * LANES :])[j] = block_steps.total_rates(work)[j]


@helper
def take_tickets(table: ParticleTable, swarm: Swarm, work: Work) -> None:
    """Move blocks until no ticket is on offer."""
    while True:
        ticket = atomics.load(swarm.board, TAKEN)
        if ticket >= atomics.load(swarm.board, OFFERED):
            return
        if atomics.replace(swarm.board, TAKEN, ticket, ticket + 1):
            _move_block(table, ticket % len(swarm.streams), swarm, work)
            atomics.add(swarm.board, DONE, 1)


@helper
def move_blocks(table: ParticleTable, point: int, source: int, target: int, swarm: Swarm, work: Work) -> None:
    """Bring every block to the ``point``, and return once all are there."""
    board = swarm.board
    board[POINT], board[FROM], board[TO] = point, source, target
    atomics.add(board, OFFERED, len(swarm.streams))
    take_tickets(table, swarm, work)
    while atomics.load(board, DONE) < board[OFFERED]:
        call_for_integer(table.give_way, ())

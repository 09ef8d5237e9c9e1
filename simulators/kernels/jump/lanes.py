"""The direct method for many paths in lockstep.

A *lane* is one position of the processor's vectors, and holds one run at a time. With the running sums of the rates
sₖ = a₁ + ... + aₖ, whose last is a₀, each *pass* fires every lane's picked event, moves its time on by −log(u₁) / a₀,
and picks the first k with sₖ > u₂ a₀. The model's own loop (``lane_loop``) makes passes until a lane is *due*: it has
passed the next row of its path, or met a fault. Then the row is written here, or the lane is given another run.

Each lane does the arithmetic of ``direct_method.steps`` in the same order, so it gives the very same path.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.compiler.types import INTEGER, REALS, WORDS, Signature
from simulators.kernels.jump.small_models import FAILED, Batch
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.bits import as_float, lowest_bit
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.vectors import Vectors, bits_of, row_of

WIDTH, VECTORS = 8, 6
LANES = WIDTH * VECTORS

# event_loop(work, streams, vectors in use, most passes) returns how many passes it made.
EVENT_LOOP = Signature(INTEGER, (REALS, WORDS, INTEGER, INTEGER))

# The work array's rows. After these come the states, their peaks, the peaks' times, and the inputs.
NOW, NEXT_ROW_TIME, WAIT, CHOICE, PICKED, STATES = range(6)  # PICKED holds the bits of an integer
# The rows of the ledger: a lane's run, the next row of its path, and how many passes came before its first.
_RUN, _ROW, _PASSES_BEFORE = range(3)

_BURST = 1 << 12  # passes between looks at every lane


class _Lanes(NamedTuple):
    """Each array has a column for each lane."""

    work: NDArray
    streams: NDArray
    ledger: NDArray


@inlined
def draw(rows: Vectors, generators: Vectors, vectors: int) -> None:
    """Draw each lane's −log(u₁) and u₂. In short loops, the processor can work on several vectors at once."""
    for v in range(vectors):
        rows[VECTORS * WAIT + v] = uniform(generators, v, VECTORS)
        rows[VECTORS * CHOICE + v] = uniform(generators, v, VECTORS)
    for v in range(vectors):
        rows[VECTORS * WAIT + v] = minus_log(rows[VECTORS * WAIT + v])


@helper
def _start_run(lanes: _Lanes, i: int, batch: Batch, run: int, start: float, transitions: int, passes: int) -> None:
    """Start a run in lane ``i``, with no transition picked."""
    work, ledger, width = lanes.work, lanes.ledger, batch.initial.shape[1]
    ledger[_RUN, i], ledger[_ROW, i], ledger[_PASSES_BEFORE, i] = run, 0, passes
    work[NOW, i], work[NEXT_ROW_TIME, i], work[PICKED, i] = start, start, as_float(np.uint64(transitions))
    for m in range(width):
        work[STATES + m, i] = work[STATES + width + m, i] = batch.initial[run, m]
        work[STATES + 2 * width + m, i] = start
    for j in range(batch.inputs.shape[1]):
        work[STATES + 3 * width + j, i] = batch.inputs[run, j]
    for j in range(4):
        lanes.streams[j, i] = batch.streams[run, j]


@helper
def _copy_lane(lanes: _Lanes, origin: int, i: int) -> None:
    for row in lanes.work:
        row[i] = row[origin]
    for words in lanes.streams:
        words[i] = words[origin]
    for entries in lanes.ledger:
        entries[i] = entries[origin]


@inlined
def _write_rows(lanes: _Lanes, i: int, batch: Batch, grid: NDArray) -> bool:
    """Write the rows that lane ``i`` has passed, and say whether its run has ended."""
    work, run, row, width = lanes.work, lanes.ledger[_RUN, i], lanes.ledger[_ROW, i], batch.initial.shape[1]
    # The state is that before the picked event, so it holds at every time until then.
    while row < grid.size and grid[row] < work[NOW, i]:
        for m in range(width):
            batch.paths[run, row, m] = int(work[STATES + m, i])
        row += 1
    if row < grid.size:
        lanes.ledger[_ROW, i], work[NEXT_ROW_TIME, i] = row, grid[row]
        return False
    for m in range(width):
        batch.peaks[run, 0, m], batch.peaks[run, 1, m] = work[STATES + width + m, i], work[STATES + 2 * width + m, i]
    return True


@inlined
def _due_lanes(work: NDArray) -> int:
    """Return a bit for each."""
    return bits_of(~(row_of(work, NOW, LANES)[0] <= row_of(work, NEXT_ROW_TIME, LANES)[0]))


@entry_point
def run_batch(event_loop: int, transitions: int, batch: Batch, grid: NDArray, most_events: int, stop: NDArray) -> None:
    """Make the runs of ``batch``, until one fails or ``stop[0]`` is set.

    The active lanes are kept at the front, so that fewer vectors are needed as the last runs end.
    """
    runs, width = batch.initial.shape
    work = np.zeros((STATES + 3 * width + batch.inputs.shape[1], LANES))
    lanes = _Lanes(work, np.zeros((4, LANES), np.uint64), np.zeros((3, LANES), np.int64))
    passes, active = 0, min(runs, LANES)
    started = active
    for i in range(active):
        _start_run(lanes, i, batch, i, grid[0], transitions, passes)
    while active and not stop[0]:
        vectors = (active + WIDTH - 1) // WIDTH
        for i in range(active, WIDTH * vectors):
            if not work[NOW, i] < work[NEXT_ROW_TIME, i]:  # an idle lane must not be due, so it shadows a sound run
                _copy_lane(lanes, 0, i)
                work[NEXT_ROW_TIME, i] = math.inf
        passes += call_for_integer(event_loop, (work, lanes.streams, vectors, _BURST - passes % _BURST))
        due = (1 << active) - 1
        if passes % _BURST:
            due &= _due_lanes(work)
        while due:
            i = lowest_bit(due)
            due ^= 1 << i
            run, events = lanes.ledger[_RUN, i], passes - lanes.ledger[_PASSES_BEFORE, i] - 1
            if events > most_events or math.isnan(work[NOW, i]):
                batch.events[run] = FAILED if math.isnan(work[NOW, i]) else events
                return
            if not _write_rows(lanes, i, batch, grid):
                continue
            batch.events[run] = events
            if started < runs:
                _start_run(lanes, i, batch, started, grid[0], transitions, passes)
                started += 1
            else:
                active -= 1
                _copy_lane(lanes, active, i)
                work[NOW, active] = math.nan
                if due >> active:  # the lane that moved was due too
                    due ^= (1 << active) | (1 << i)

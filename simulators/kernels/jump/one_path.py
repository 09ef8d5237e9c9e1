"""The direct method for one path of a small model, written out with its states in registers.

The wait is −log(u₁) / a₀, and the event is the first k whose running sum of rates passes u₂ a₀. This is the arithmetic
of ``direct_method.steps`` in the same order, so it gives the very same path.

The processor is quick only if it can begin an event before it has finished the last, and two things let it. The draws
are made a block at a time, with their logarithms in vectors. And the event is guessed, as the one that was last picked
for about the same u₂. The sums then only have to confirm the guess, and one that is wrong is put right.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.compiler.types import INTEGER, REALS, Pointer, Signature
from simulators.kernels.jump.small_models import FAILED, Batch, SmallModel, negative_rates, sum_lines
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.vectors import row_of

# event_loop(work, inputs, moves, draws, guesses, sums, the first unused draw) returns the first that is then unused.
EVENT_LOOP = Signature(INTEGER, (*[REALS] * 4, Pointer(INTEGER), REALS, INTEGER))

_BLOCK, _WIDTH = 256, 8
_BINS = 512  # of u₂, each with its guess

# The work array: these numbers; then the states, their peaks and the peaks' times.
_NOW, _UNTIL, _NEXT, _STATES = range(4)
_WAITS, _CHOICES = range(2)  # the rows of the draws


def event_loop_source(model: SmallModel) -> str:
    """Write ``event_loop``, which fires events until the next would come after UNTIL, or the draws are used up.

    NEXT is left at a time until which the state holds, or at NaN after a fault.
    """
    count, width = model.changes.shape
    cells = {f"x{m}": _STATES + m for m in range(width)} | {"t": _NOW}
    for m in model.rising_states:
        cells[f"peak{m}"] = _STATES + width + m
        cells[f"when{m}"] = _STATES + 2 * width + m

    total = f"s{count - 1}"
    loop = [
        *source.statements([(f"r{k} =", rate) for k, rate in enumerate(model.rates)]),
        *sum_lines(model),
        *(f"sums[{k + 1}] = s{k}" for k in range(count)),
        f"coming = t + draws[{_BLOCK * _WAITS} + draw] / {total}",
        f"if {' | '.join([f'({total} == math.inf)', *negative_rates(model)])}:",
        "    coming = math.nan",
        "if not coming <= until:",
        "    break",
        f"choice = draws[{_BLOCK * _CHOICES} + draw]",
        f"target, place = choice * {total}, int(choice * {_BINS})",
        "picked = guesses[place]",
        "if not sums[picked] <= target < sums[picked + 1]:",
        "    picked = 0",
        f"    for k in range(1, {count}):",
        "        picked += sums[k] <= target",
        "    guesses[place] = picked",
        f"row = {2 * width} * picked",
    ]
    for m in np.flatnonzero(model.needs.any(axis=0)).tolist():
        loop.extend([f"if x{m} < moves[row + {width + m}]:", "    coming = math.nan", "    break"])
    loop.append("t, draw = coming, draw + 1")
    loop.extend(f"x{m} += moves[row + {m}]" for m in range(width))
    for m in model.rising_states:
        loop.append(f"when{m} = select(x{m} > peak{m}, t, when{m})")
        loop.append(f"peak{m} = max(peak{m}, x{m})")

    lines = [
        *(f"{variable} = x[{cell}]" for variable, cell in cells.items()),
        *(f"{variable} = p[{variable.removeprefix('p')}]" for variable in source.inputs_in(model.rates)),
        f"until, coming = x[{_UNTIL}], t",
        f"while draw < {_BLOCK}:",
        *source.indented(loop),
        *(f"x[{cell}] = {variable}" for variable, cell in cells.items()),
        f"x[{_NEXT}] = coming",
        "return draw",
    ]
    imports = "from simulators.kernels.runtime.bits import select\n"
    return imports + source.function("event_loop(x, p, moves, draws, guesses, sums, draw)", [lines])


def moves_table(model: SmallModel) -> NDArray:
    """Return each transition's changes, and then its needs."""
    return np.hstack([model.changes, model.needs]).astype(float)


@helper
def _draw_block(stream: NDArray, draws: NDArray) -> None:
    for j in range(_BLOCK):
        draws[_WAITS, j], draws[_CHOICES, j] = uniform(stream, 0, 1), uniform(stream, 0, 1)
    waits = row_of(draws, _WAITS, _WIDTH)
    for v in range(_BLOCK // _WIDTH):
        waits[v] = minus_log(waits[v])


@helper
def _run(
    event_loop: int, moves: NDArray, batch: Batch, run: int, grid: NDArray, most_events: int, stop: NDArray
) -> bool:
    """Make one run of ``batch``, and say whether it reached the end."""
    width, stream = batch.initial.shape[1], batch.streams[run].copy()
    work, draws = np.zeros(_STATES + 3 * width), np.empty((2, _BLOCK))
    guesses, sums = np.zeros(_BINS, np.int64), np.zeros(len(moves) + 1)
    work[_NOW] = grid[0]
    for m in range(width):
        work[_STATES + m] = work[_STATES + width + m] = batch.initial[run, m]
        work[_STATES + 2 * width + m] = grid[0]
    row, events, draw = 0, 0, _BLOCK
    while row < grid.size:
        if draw == _BLOCK:
            _draw_block(stream, draws)
            draw = 0
        work[_UNTIL], first_draw = grid[row], draw
        draw = call_for_integer(event_loop, (work, batch.inputs[run], moves, draws, guesses, sums, first_draw))
        events += draw - first_draw
        batch.events[run] = FAILED if math.isnan(work[_NEXT]) else events
        if stop[0] or not 0 <= batch.events[run] <= most_events:
            return False
        while row < grid.size and grid[row] < work[_NEXT]:
            for m in range(width):
                batch.paths[run, row, m] = int(work[_STATES + m])
            row += 1
    for m in range(width):
        batch.peaks[run, 0, m], batch.peaks[run, 1, m] = work[_STATES + width + m], work[_STATES + 2 * width + m]
    return True


@entry_point
def run_serially(event_loop: int, moves: NDArray, batch: Batch, grid: NDArray, most_events: int, stop: NDArray) -> None:
    """Like ``lanes.run_batch``, one run after another."""
    for run in range(len(batch.initial)):
        if not _run(event_loop, moves, batch, run, grid, most_events, stop):
            return

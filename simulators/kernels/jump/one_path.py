"""The direct method for one path of a small model, written out with its states in registers.

The wait is −log(u₁) / a₀, and the event is the first k whose running sum of rates passes u₂ a₀. This is the arithmetic
of ``direct_method.steps`` in the same order, so it gives the very same path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.compiler.types import INTEGER, REALS, WORDS, Signature
from simulators.kernels.jump.lanes import FAILED, Batch, rate_lines
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_for_integer

# event_loop(work, inputs, moves, stream, most events) returns how many it fired.
EVENT_LOOP = Signature(INTEGER, (*[REALS] * 3, WORDS, INTEGER))

_BURST = 1 << 17

# The work array: these numbers; then the states, their peaks and the peaks' times.
_NOW, _UNTIL, _NEXT, _WAIT, _STATES = range(5)


def event_loop_source(
    name: str, rates: Sequence[sp.Expr], checked: Sequence[bool], changes: NDArray, needs: NDArray
) -> str:
    """Write an EVENT_LOOP function that fires events until the next would come after UNTIL.

    NEXT is left at that event's time, or at NaN after a fault.
    """
    count, width = changes.shape
    rising = [m for m in range(width) if (changes[:, m] > 0).any()]
    cells = {f"x{m}": _STATES + m for m in range(width)} | {"t": _NOW, "wait": _WAIT}
    for m in rising:
        cells[f"peak{m}"] = _STATES + width + m
        cells[f"when{m}"] = _STATES + 2 * width + m

    total = f"s{count - 1}"
    passed = [f"(s{k} <= target)" for k in range(count)]
    loop = [
        "fault = False",
        *rate_lines(rates, checked),
        f"coming = t + wait / {total}",
        f"if fault | ({total} == math.inf):",
        "    coming = math.nan",
        "if not coming <= until:",
        "    break",
        f"target = uniform(stream, 0, 1) * {total}",
        "wait = minus_log(uniform(stream, 0, 1))",
        f"picked = 0 + {' + '.join(passed)}",
        f"row = picked * {2 * width}",
    ]
    for m in np.flatnonzero(needs.any(axis=0)).tolist():
        loop.extend([f"if x{m} < moves[row + {width + m}]:", "    coming = math.nan", "    break"])
    loop.append(f"t, events = coming, events + (picked < {count})")
    loop.extend(f"x{m} += moves[row + {m}]" for m in range(width))
    for m in rising:
        loop.append(f"when{m} = select(x{m} > peak{m}, t, when{m})")
        loop.append(f"peak{m} = select(x{m} > peak{m}, x{m}, peak{m})")

    lines = [
        *(f"{variable} = x[{cell}]" for variable, cell in cells.items()),
        *(f"{variable} = p[{variable.removeprefix('p')}]" for variable in source.inputs_in(rates)),
        f"until, events, coming = x[{_UNTIL}], 0, t",
        "while events < most:",
        *source.indented(loop),
        *(f"x[{cell}] = {variable}" for variable, cell in cells.items()),
        f"x[{_NEXT}] = coming",
        "return events",
    ]
    imports = (
        "from simulators.kernels.runtime.bits import select\n"
        "from simulators.kernels.jump.streams import minus_log, uniform\n"
    )
    return f"{imports}\n\ndef {name}(x, p, moves, stream, most):\n" + "\n".join(source.indented(lines)) + "\n"


def moves_table(changes: NDArray, needs: NDArray) -> NDArray:
    """Each transition's changes and needs. Rounding can pick none, which gets a row of zeros."""
    return np.pad(np.hstack([changes, needs]).astype(float), ((0, 1), (0, 0)))


@helper
def _run(
    event_loop: int, moves: NDArray, batch: Batch, run: int, grid: NDArray, most_events: int, stop: NDArray,
    work: NDArray,
) -> bool:  # fmt: skip
    """Make one run of ``batch``, and say whether it reached the end."""
    width, row, events, stream = batch.initial.shape[1], 0, 0, batch.streams[run].copy()
    work[_NOW], work[_WAIT] = grid[0], minus_log(uniform(stream, 0, 1))
    for m in range(width):
        work[_STATES + m] = work[_STATES + width + m] = batch.initial[run, m]
        work[_STATES + 2 * width + m] = grid[0]
    while row < grid.size:
        work[_UNTIL] = grid[row]
        events += call_for_integer(event_loop, (work, batch.inputs[run], moves, stream, _BURST))
        batch.events[run] = FAILED if math.isnan(work[_NEXT]) else events
        if stop[0] or not 0 <= batch.events[run] <= most_events:
            return False
        while row < grid.size and grid[row] < work[_NEXT]:
            for m in range(width):
                batch.paths[run, row, m] = int(work[_STATES + m])
            row += 1
    for m in range(2 * width):
        batch.peaks[run, m // width, m % width] = work[_STATES + width + m]
    return True


@entry_point
def run_serially(event_loop: int, moves: NDArray, batch: Batch, grid: NDArray, most_events: int, stop: NDArray) -> None:
    """Like ``lanes.run_batch``, one run after another."""
    work = np.zeros(_STATES + 3 * batch.initial.shape[1])
    for run in range(len(batch.initial)):
        if not _run(event_loop, moves, batch, run, grid, most_events, stop, work):
            return

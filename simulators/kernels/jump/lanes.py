"""The direct method for many paths in lockstep, in loops that LLVM vectorises.

The work array has one row of LANES numbers for each quantity. Each lane does the arithmetic of
``direct_method.steps`` in the same order, so it gives the very same path.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import entry_point, helper
from simulators.kernels.runtime.pointers import call_forward

LANES = 32
FAILED = -1

# After these rows come the states, their peaks, the peaks' times, and the inputs.
_NOW, _WAIT, _CHOICE, _PICKED, _EVENTS, _NEXT_ROW_TIME, _STATES = (LANES * row for row in range(7))


class Batch(NamedTuple):
    """Runs to be made, with a row for each. ``events`` is left at FAILED for a run that could not be finished."""

    initial: NDArray
    inputs: NDArray
    streams: NDArray
    paths: NDArray
    peaks: NDArray
    events: NDArray


def rate_lines(rates: Sequence[sp.Expr], checked: Sequence[bool]) -> list[str]:
    """Write the rates' running sums ``s0``, ``s1``, ..., and set ``fault`` if one that is ``checked`` is negative."""
    lines = source.statements([(f"r{k} =", rate) for k, rate in enumerate(rates)])
    lines += ["s0 = 0.0 + r0" if checked[0] else "s0 = r0"]  # a total of −0 would turn time back
    lines += [f"s{k} = s{k - 1} + r{k}" for k in range(1, len(rates))]
    return lines + [f"fault |= r{k} < 0.0" for k, own in enumerate(checked) if own]


def step_source(name: str, rates: Sequence[sp.Expr], checked: Sequence[bool], changes: NDArray, needs: NDArray) -> str:
    """Write a FORWARD function that, in each lane of ``x``, fires the picked event and then picks the next.

    A lane that meets a fault gets NaN for its time.
    """
    count, width = changes.shape

    def cell(row: int) -> str:
        return f"x[{row} + i]"

    lines = [f"t = {cell(_NOW)}", f"picked = {cell(_PICKED)}", "fault = False"]
    lines += [f"on{k} = picked == {k}.0" for k in range(count)]
    for m in range(width):
        state, peak, when = (cell(_STATES + LANES * (m + block * width)) for block in range(3))
        lines += [f"x{m} = {state}"]
        lines += [f"fault |= on{k} & (x{m} < {needs[k, m]}.0)" for k in range(count) if needs[k, m]]
        terms = [f"select(on{k}, {changes[k, m]}.0, 0.0)" for k in range(count) if changes[k, m]]
        lines += [f"x{m} += {' + '.join(terms or ['0.0'])}", f"{state} = x{m}"]
        if (changes[:, m] > 0).any():
            lines += [f"{when} = select(x{m} > {peak}, t, {when})", f"{peak} = select(x{m} > {peak}, x{m}, {peak})"]
    lines += [f"{p} = {cell(_STATES + LANES * (3 * width + int(p[1:])))}" for p in source.inputs_in(rates)]
    lines += rate_lines(rates, checked)
    total = f"s{count - 1}"
    lines += [f"target = {cell(_CHOICE)} * {total}"]
    lines += ["picked = 0.0", *(f"picked = select(s{k} <= target, {k + 1}.0, picked)" for k in range(count))]
    lines += [f"{cell(_PICKED)} = picked", f"{cell(_EVENTS)} += select(picked < {count}.0, 1.0, 0.0)"]
    lines += [f"{cell(_NOW)} = select(fault | ({total} == math.inf), math.nan, t + {cell(_WAIT)} / {total})"]
    body = "".join(f"        {line}\n" for line in lines)
    imports = "from simulators.kernels.runtime.bits import select\n"
    return f"{imports}\n\ndef {name}(k, start, x, p, out):\n    for i in range({LANES}):\n{body}"


@helper
def _load(batch: Batch, run: int, start: float, i: int, work: NDArray, streams: NDArray) -> None:
    width = batch.initial.shape[1]
    work[_NOW + i], work[_NEXT_ROW_TIME + i], work[_PICKED + i], work[_EVENTS + i] = start, start, -1.0, 0.0
    for m in range(width):
        at = _STATES + LANES * m + i
        work[at] = work[at + LANES * width] = batch.initial[run, m]
        work[at + 2 * LANES * width] = start
    for j in range(batch.inputs.shape[1]):
        work[_STATES + LANES * (3 * width + j) + i] = batch.inputs[run, j]
    for j in range(4):
        streams[LANES * j + i] = batch.streams[run, j]


@helper
def _draw(work: NDArray, streams: NDArray) -> None:
    for i in range(LANES):
        work[_WAIT + i], work[_CHOICE + i] = uniform(streams, i, LANES), uniform(streams, i, LANES)
    for i in range(LANES):
        work[_WAIT + i] = minus_log(work[_WAIT + i])


@entry_point
def run_batch(step: int, transitions: int, batch: Batch, grid: NDArray, most_events: int, stop: NDArray) -> None:
    """Make the runs of ``batch``, until one fails or ``stop[0]`` is set."""
    runs, width = batch.initial.shape
    work, streams = np.zeros(_STATES + LANES * (3 * width + batch.inputs.shape[1])), np.zeros(4 * LANES, np.uint64)
    owners, rows = np.full(LANES, -1), np.zeros(LANES, np.int64)
    started = active = min(runs, LANES)
    for i in range(LANES):
        _load(batch, i % runs, grid[0], i, work, streams)
        owners[i], work[_NEXT_ROW_TIME + i] = (i, grid[0]) if i < runs else (-1, math.inf)
    while active and not stop[0]:
        _draw(work, streams)
        call_forward(step, 0, 0.0, work, work, work)
        due = 0
        for i in range(LANES):
            due += (not work[_NOW + i] <= work[_NEXT_ROW_TIME + i]) | (work[_EVENTS + i] > most_events + 1)
        for i in range(LANES if due else 0):
            now, run = work[_NOW + i], owners[i]
            if (now <= work[_NEXT_ROW_TIME + i] and work[_EVENTS + i] <= most_events + 1) or run < 0:
                continue
            # The state is that before the picked event, so it holds at every time until then.
            while rows[i] < grid.size and grid[rows[i]] < now:
                for m in range(width):
                    batch.paths[run, rows[i], m] = work[_STATES + LANES * m + i]
                rows[i] += 1
            events = int(work[_EVENTS + i]) - (work[_PICKED + i] < transitions)
            if math.isnan(now) or events > most_events:
                batch.events[run] = FAILED if math.isnan(now) else events
                return
            if rows[i] < grid.size:
                work[_NEXT_ROW_TIME + i] = grid[rows[i]]
                continue
            batch.events[run], rows[i] = events, 0
            for m in range(2 * width):
                batch.peaks[run, m // width, m % width] = work[_STATES + LANES * (width + m) + i]
            if started < runs:
                _load(batch, started, grid[0], i, work, streams)
                owners[i], started = started, started + 1
            else:
                owners[i], work[_NEXT_ROW_TIME + i], active = -1, math.inf, active - 1

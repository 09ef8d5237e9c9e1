"""The direct method for many paths in lockstep, in loops that LLVM vectorises.

A *lane* is one position of the processor's vectors, and holds one run at a time. With the running sums of the rates
sₖ = a₁ + ... + aₖ, whose last is a₀, each pass moves every lane's time on by −log(u₁) / a₀ and picks the first k with
sₖ > u₂ a₀. Choices are made with ``select`` and not ``if``, since lanes cannot branch apart.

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

from simulators.compiler.marks import helper, vectorized
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_forward

LANES = 32
FAILED = -1

_IDLE = -1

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
    if checked[0]:
        lines.append("s0 = 0.0 + r0")  # a total of −0 would turn time back
    else:
        lines.append("s0 = r0")
    for k in range(1, len(rates)):
        lines.append(f"s{k} = s{k - 1} + r{k}")
    for k, is_checked in enumerate(checked):
        if is_checked:
            lines.append(f"fault |= r{k} < 0.0")
    return lines


def step_source(name: str, rates: Sequence[sp.Expr], checked: Sequence[bool], changes: NDArray, needs: NDArray) -> str:
    """Write a FORWARD function that, in each lane of ``x``, fires the picked event and then picks the next.

    A lane that meets a fault gets NaN for its time.
    """
    count, width = changes.shape
    lines = [f"t = {_cell(_NOW)}", f"picked = {_cell(_PICKED)}", "fault = False"]
    lines.extend(_firing_lines(changes, needs))
    for variable in source.inputs_in(rates):
        row = 3 * width + int(variable.removeprefix("p"))
        lines.append(f"{variable} = {_cell(_STATES + LANES * row)}")
    lines.extend(rate_lines(rates, checked))
    lines.extend(_picking_lines(count))
    loop = [f"for i in range({LANES}):", *source.indented(lines)]
    imports = "from simulators.kernels.runtime.bits import select\n"
    return imports + source.function(f"{name}(k, start, x, p, out)", [loop], ["vectorized"])


def _cell(row_start: int) -> str:
    return f"x[{row_start} + i]"


def _firing_lines(changes: NDArray, needs: NDArray) -> list[str]:
    """Write the picked event's change to each state, and to its peak."""
    count, width = changes.shape
    lines = [f"on{k} = picked == {k}.0" for k in range(count)]
    for m in range(width):
        state = _cell(_STATES + LANES * m)
        lines.append(f"x{m} = {state}")
        for k in np.flatnonzero(needs[:, m]):
            lines.append(f"fault |= on{k} & (x{m} < {needs[k, m]}.0)")
        terms = [f"select(on{k}, {changes[k, m]}.0, 0.0)" for k in np.flatnonzero(changes[:, m])]
        change = " + ".join(terms) if terms else "0.0"
        lines.append(f"x{m} += {change}")
        lines.append(f"{state} = x{m}")
        if (changes[:, m] > 0).any():
            peak = _cell(_STATES + LANES * (width + m))
            peak_time = _cell(_STATES + LANES * (2 * width + m))
            lines.append(f"{peak_time} = select(x{m} > {peak}, t, {peak_time})")
            lines.append(f"{peak} = select(x{m} > {peak}, x{m}, {peak})")
    return lines


def _picking_lines(count: int) -> list[str]:
    """Write the choice of the next event among ``count`` transitions, and its time."""
    total = f"s{count - 1}"
    return [
        f"target = {_cell(_CHOICE)} * {total}",
        "picked = 0.0",
        *(f"picked = select(s{k} <= target, {k + 1}.0, picked)" for k in range(count)),
        f"{_cell(_PICKED)} = picked",
        f"{_cell(_EVENTS)} += select(picked < {count}.0, 1.0, 0.0)",
        f"{_cell(_NOW)} = select(fault | ({total} == math.inf), math.nan, t + {_cell(_WAIT)} / {total})",
    ]


@helper
def _load(batch: Batch, run: int, start: float, i: int, work: NDArray, streams: NDArray) -> None:
    """Start a run in lane ``i``."""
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


@vectorized
def _draw(work: NDArray, streams: NDArray) -> None:
    """Draw each lane's −log(u₁) and u₂."""
    for i in range(LANES):
        work[_WAIT + i], work[_CHOICE + i] = uniform(streams, i, LANES), uniform(streams, i, LANES)
    for i in range(LANES):
        work[_WAIT + i] = minus_log(work[_WAIT + i])


@entry_point
def run_batch(step: int, transitions: int, batch: Batch, grid: NDArray, most_events: int, stop: NDArray) -> None:
    """Make the runs of ``batch``, until one fails or ``stop[0]`` is set."""
    runs, width = batch.initial.shape
    work = np.zeros(_STATES + LANES * (3 * width + batch.inputs.shape[1]))
    streams = np.zeros(4 * LANES, np.uint64)
    owners = np.empty(LANES, np.int64)  # the run in each lane
    rows = np.zeros(LANES, np.int64)  # the next row of its path
    started = active = min(runs, LANES)
    for i in range(LANES):
        _load(batch, i % runs, grid[0], i, work, streams)
        if i < runs:
            owners[i] = i
        else:
            owners[i], work[_NEXT_ROW_TIME + i] = _IDLE, math.inf
    while active and not stop[0]:
        _draw(work, streams)
        call_forward(step, 0, 0.0, work, work, work)
        due = 0
        for i in range(LANES):
            due += (not work[_NOW + i] <= work[_NEXT_ROW_TIME + i]) | (work[_EVENTS + i] > most_events + 1)
        if not due:  # no lane has reached a row, failed or made too many events
            continue
        for i in range(LANES):
            now, run = work[_NOW + i], owners[i]
            if (now <= work[_NEXT_ROW_TIME + i] and work[_EVENTS + i] <= most_events + 1) or run == _IDLE:
                continue
            # The state is that before the picked event, so it holds at every time until then.
            while rows[i] < grid.size and grid[rows[i]] < now:
                for m in range(width):
                    batch.paths[run, rows[i], m] = int(work[_STATES + LANES * m + i])
                rows[i] += 1
            events = int(work[_EVENTS + i])
            if work[_PICKED + i] < transitions:
                events -= 1  # it has been counted, but not fired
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
                owners[i] = started
                started += 1
            else:
                owners[i], work[_NEXT_ROW_TIME + i] = _IDLE, math.inf
                active -= 1

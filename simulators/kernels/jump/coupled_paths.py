"""Paths of a Markov chain on common random numbers, so that two policies meet nearly the same luck.

A run's generator is seeded afresh in each interval of a grid, from the run's seed and the interval's number. So two
runs with one seed start every interval on the same uniform draws, however many each had used before. With one stream
for the whole path, they would fall out of step at their first difference.

Within an interval, a run fires its events one by one, by Gillespie's direct method, if it expects few. Otherwise it
moves as a block of one particle does: in leaps, or in one binomial step.
"""

from __future__ import annotations

from typing import NamedTuple

from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.jump import block_steps, variates
from simulators.kernels.jump.block_steps import Stepping, Work, read_work
from simulators.kernels.jump.lane_by_lane import CHOICE, TIME_LEFT, WAIT
from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.jump.variates import STREAM_WORDS
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import call_forward
from simulators.kernels.runtime.vectors import WIDTH, row_of

_MOST_EXPECTED_EVENTS = 64  # in an interval that is followed exactly
_MOST_FIRED_EVENTS = 4 * _MOST_EXPECTED_EVENTS  # the rates have then grown, and the rest of the interval may leap


class Batch(NamedTuple):
    """Each array has a row for each run."""

    seeds: NDArray
    initial: NDArray  # [run, column]
    inputs: NDArray  # [run, input]
    levels: NDArray  # [run, interval, curve]
    paths: NDArray  # [run, row, column]
    peaks: NDArray  # [run, value or time, column]
    faults: NDArray  # 0, or 1 + the index of a transition whose rate was negative or not a number


@helper
def _note_peaks(block: NDArray, t: float, peaks: NDArray) -> None:
    for column in range(peaks.shape[1]):
        if block[column, 0] > peaks[0, column]:
            peaks[0, column], peaks[1, column] = block[column, 0], t


@helper
def _fire_events(
    stepping: Stepping, start: float, end: float, block: NDArray, inputs: NDArray, words: NDArray, work: Work,
    peaks: NDArray,
) -> float:  # fmt: skip
    """Return the time reached: the ``end``, or an earlier one if the events are too many to fire."""
    middle, rows = 0.5 * (start + end), work.rows
    call_forward(stepping.rates, 1, middle, block, inputs, work.rates)
    if work.rates[len(stepping.moves), 0] * (end - start) > _MOST_EXPECTED_EVENTS:
        return start
    rows[TIME_LEFT, 0] = end - start
    for _ in range(_MOST_FIRED_EVENTS):
        rows[WAIT, 0] = minus_log(uniform(words, 0, WIDTH))
        rows[CHOICE, 0] = uniform(words, 0, WIDTH)
        call_forward(stepping.event, 1, middle, block, inputs, rows)
        if not rows[TIME_LEFT, 0] > 0.0:
            return end
        _note_peaks(block, end - rows[TIME_LEFT, 0], peaks)
    return end - rows[TIME_LEFT, 0]


@entry_point
def run_coupled(
    stepping: Stepping, grid: NDArray, skipped: int, kept: NDArray, curve_inputs: NDArray, batch: Batch,
    block: NDArray, streams: NDArray, work_address: int,
) -> None:  # fmt: skip
    """Fill the ``batch``. Its paths have a row for each point of the ``grid`` that is listed in ``kept``.

    ``curve_inputs`` says which input each curve's level goes in. ``streams`` has one row, for the generators' words.
    The grid's intervals are numbered on from the ``skipped`` ones of a longer grid.
    """
    width, work, words = batch.initial.shape[1], read_work(work_address), streams[0]
    for run in range(len(batch.seeds)):
        inputs, peaks, row = batch.inputs[run], batch.peaks[run], 0
        for column in range(width):
            block[column, 0] = peaks[0, column] = batch.initial[run, column]
            peaks[1, column] = grid[0]
        block[width, 0] = 0.0
        for point in range(len(grid)):
            if point:
                variates.seed_streams(batch.seeds[run], STREAM_WORDS * (skipped + point), words)
                for curve in range(len(curve_inputs)):
                    inputs[curve_inputs[curve]] = batch.levels[run, point - 1, curve]
                reached = grid[point - 1]
                if not stepping.is_binomial:
                    reached = _fire_events(stepping, reached, grid[point], block, inputs, words, work, peaks)
                if reached < grid[point]:
                    block_steps.advance(stepping, 1, reached, grid[point], 1, block, inputs, row_of(streams, 0), work)
                    _note_peaks(block, grid[point], peaks)
            while row < len(kept) and kept[row] == point:
                for column in range(width):
                    batch.paths[run, row, column] = block[column, 0]
                row += 1
        batch.faults[run] = block[width, 0]

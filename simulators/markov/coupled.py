"""A model's Markov chain on common random numbers, in continuous time or in binomial steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.cores import available_cores
from simulators.inputs import Curve, Draws, InputLayout
from simulators.kernels.jump import block_functions
from simulators.kernels.jump.block_steps import Drift, Stepping, aligned_zeros, moves_and_changes, new_work
from simulators.kernels.jump.coupled_paths import Batch, run_coupled
from simulators.kernels.jump.variates import LANES, STREAM_WORDS
from simulators.kernels.runtime import source
from simulators.kernels.runtime.tables import records
from simulators.language.expressions import TIME
from simulators.language.model import Model
from simulators.markov.chain import Ensemble, bad_rate, tallied_changes
from simulators.markov.speeds import fastest_rate

_RUNS_IN_A_BATCH = 64
_STEP_SHARE = 0.1  # a leap's length, times the fastest rate at which a state acts on a transition
_EVENTS_LIKE_A_LEAP = 6.0  # for each transition
_SAMPLES_IN_AN_INTERVAL = 16


class CoupledChain:
    """Runs with the same seed share their random numbers, whatever their inputs.

    Parameters
    ----------
    grid
        An input that changes with time is held in each interval of it.
    tallies
        Totals to keep along each path: each says how much an event of a transition adds.
    is_binomial
        Whether each interval is one binomial step. If not, the chain moves in continuous time.
    """

    def __init__(self, model: Model, grid: NDArray, tallies: Sequence[Mapping[str, int]], is_binomial: bool) -> None:
        model.require_chain()
        self.model, self.grid = model, np.array(grid, dtype=float)
        self._layout = InputLayout(model, {}, self.grid)
        changes, needs = tallied_changes(model, [*tallies, dict.fromkeys(model.transitions, 1)])
        self._width = changes.shape[1]
        self._stepping = _stepping(model, changes, needs, is_binomial)

    def run(
        self, initial: NDArray, draws: Draws, kept: NDArray, seed: int, threads: int | None = None,
        part: slice = slice(0, None),
    ) -> Ensemble:  # fmt: skip
        """Run from each row of ``initial``, with its draw. Paths have a row for each index of the grid in ``kept``.

        A run over a ``part`` of the grid has the random numbers that a whole run has there.
        """
        skipped, grid = int(part.start), self.grid[part]
        runs, width = len(initial), self._width
        seeds = np.random.SeedSequence(seed, spawn_key=(3,)).generate_state(runs, np.uint64)
        starts = np.hstack([initial, np.zeros((runs, width - initial.shape[1]))])
        inputs = self._layout.values(draws.values, runs)
        paths, peaks, faults = np.empty((runs, len(kept), width)), np.empty((runs, 2, width)), np.zeros(runs)
        curve_inputs = np.array([self._layout.positions[name] for name in draws.curves], dtype=np.int64)
        kept = np.array(kept, dtype=np.int64) - skipped
        shared = {name: _means(curve, grid) for name, curve in draws.curves.items() if curve.values.ndim == 1}
        middles = (grid[1:] + grid[:-1]) / 2

        def run_batch(first: int) -> None:
            rows = slice(first, min(first + _RUNS_IN_A_BATCH, runs))
            levels = np.empty((rows.stop - first, len(middles), len(curve_inputs)))
            for column, (name, curve) in enumerate(draws.take(np.arange(first, rows.stop)).curves.items()):
                levels[..., column] = shared[name] if name in shared else curve.at(middles)
            batch = Batch(seeds[rows], starts[rows], inputs[rows], levels, paths[rows], peaks[rows], faults[rows])
            block, work = aligned_zeros((width + 1, LANES)), new_work(len(self.model.transitions))
            streams = aligned_zeros((1, STREAM_WORDS)).view(np.uint64)
            run_coupled(self._stepping, grid, skipped, kept, curve_inputs, batch, block, streams, work.address)

        with ThreadPoolExecutor(threads or available_cores()) as pool:
            list(pool.map(run_batch, range(0, runs, _RUNS_IN_A_BATCH)))
        if faults.any():
            name, transition = list(self.model.transitions.items())[int(faults.max()) - 1]
            raise bad_rate(name, transition, f"on {np.count_nonzero(faults):,} of {runs:,} paths of the Markov chain")
        return Ensemble(paths[..., :-1], peaks[..., :-1], paths[:, -1, -1].astype(np.int64))


def _means(curve: Curve, grid: NDArray) -> NDArray:
    """Return its mean in each interval, since a schedule may jump inside one."""
    shares = (np.arange(_SAMPLES_IN_AN_INTERVAL) + 0.5) / _SAMPLES_IN_AN_INTERVAL
    return curve.at(grid[:-1, np.newaxis] + np.outer(np.diff(grid), shares)).mean(axis=1)


def step_grid(start: float, end: float, step: float) -> NDArray:
    """Return the edges of binomial steps. The last step is shorter, if the span is no multiple of ``step``."""
    return np.append(start + step * np.arange(max(int(np.ceil((end - start) / step - 1e-3)), 1)), end)


def _stepping(model: Model, changes: NDArray, needs: NDArray, is_binomial: bool) -> Stepping:
    variables = source.Variables(model.states, list(model.inputs))
    rates = tuple(variables.rename(rate) for rate in model.rates.values())
    states = [variables.rename(sp.Symbol(name)) for name in model.states]
    need_rows, change_rows = (tuple(map(tuple, matrix.tolist())) for matrix in (needs, changes))
    moves, entries = moves_and_changes(changes, len(model.states))
    return Stepping(
        rates=block_functions.rates_address(rates, need_rows),
        event=0 if is_binomial else block_functions.event_address(rates, need_rows, change_rows),
        fastest=0 if is_binomial else block_functions.value_address(fastest_rate(rates, states), len(states)),
        outputs=0,
        moves=moves,
        changes=entries,
        drifts=records(Drift, []),
        is_binomial=int(is_binomial),
        is_homogeneous=int(not any(rate.has(TIME) for rate in rates)),
        step_share=_STEP_SHARE,
        most_events=_EVENTS_LIKE_A_LEAP * len(rates),
    )

"""The particle kernel for one state space: its table, and its runs on every core."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.inference.processes.batches import in_batches, on_threads
from estimation.inference.processes.particles import kernel
from estimation.inference.processes.particles.guidance import Guidance
from estimation.inference.processes.particles.swarm import ParticleTable, new_swarm
from estimation.inference.processes.schedule import Schedule
from estimation.inference.processes.state_space import StateSpace
from estimation.observations.series.noise_density import compiled_density
from simulators.cores import available_cores
from simulators.inputs import Draws
from simulators.kernels.jump import block_functions
from simulators.kernels.jump.block_steps import Drift, Stepping, moves_and_changes, new_work
from simulators.kernels.jump.guided_events import guided_event_address
from simulators.kernels.loops import functions
from simulators.kernels.runtime.atomics import yield_address
from simulators.kernels.runtime.tables import Packed, records
from simulators.language.expressions import TIME, evaluate
from simulators.markov.speeds import fastest_rate, fastest_weighted_rate

_EVENTS_LIKE_A_LEAP = 6.0  # for each transition: so many exact events take as long as leaping over them
_FEW = 3  # individuals
_MOST_EXACT_EVENTS = 1e5  # in one step, where all is meant to be exact; more would be growth without limit
_MOST_THREADS_A_SWARM, _LEAST_BLOCKS_A_THREAD = 8, 1
_GUIDED_EFFORT = 2.0  # of a guided event, over that of a plain one
_SAMPLES_A_PIECE = 64
_MOST_CHANGE_A_STEP = 0.1  # in a rate that depends on time, as a share of its highest value in the piece


@dataclass(frozen=True)
class Scheme:
    """How the chain moves: in binomial steps of the length ``step``, or else in continuous time.

    Attributes
    ----------
    is_exact
        Whether every event is fired. If not, a particle with many events leaps.
    step_share
        A leap's length, times the fastest rate at which a state acts on a transition.
    small_step_share
        The same, for a state with only a few individuals. A leap's error is then of first order: one who leaves
        during it has acted for all of its first half.
    is_guided
        Whether the exact events are steered towards the data, and weighted to make up for it.
    """

    step: float | None = None
    is_exact: bool = False
    step_share: float = 0.1
    small_step_share: float = 0.1
    is_guided: bool = False

    @classmethod
    def suiting(cls, step: float | None, is_exact: bool, events_seen: float, seen_in_small_rows: float = 0.0) -> Scheme:
        """A leap's error goes as its length squared, and that of an estimate as 1 / √``events_seen``."""
        step_share = float(np.clip(2.5 * max(events_seen, 1.0) ** -0.25, 0.05, 0.25))
        small_step_share = float(np.clip(1.5 * max(seen_in_small_rows, 1.0) ** -0.5, 0.025, step_share))
        return cls(step, is_exact, _on_ladder(step_share), _on_ladder(small_step_share))

    @property
    def name(self) -> str:
        if self.step is not None:
            return "binomial steps"
        if self.is_guided:
            return "guided"
        return "exact" if self.is_exact else "leaps"


@dataclass(frozen=True)
class Runs:
    """Each array has a row for each run of the filter. Rows are by their place among all observed ones, or −1.

    Attributes
    ----------
    variances
        Of the log-likelihood, from the run's own family tree. Only a small one can be trusted.
    collapsed_at, fewest_at
        The row that no particle could give, and that which left the least effective size.
    faulty_transition
        One whose rate was negative or no number in some particle, which was then dropped; or −1.
    effort
        The work done, in about nanoseconds of one core. Unlike the time, it is the same on every machine.
    paths, signals
        [run, point, column] and [run, observed row], if they were asked for.
    """

    log_likelihoods: NDArray
    variances: NDArray
    collapsed_at: NDArray
    fewest_at: NDArray
    faulty_transition: NDArray
    effort: NDArray
    paths: NDArray
    signals: NDArray


class ChainRunner:
    """``examples`` are some draws of the inputs, which show how fast the rates change with time.

    With ``guidance``, exact events are steered towards the data, and a run's ``signals`` are no fair draws.
    """

    def __init__(
        self, space: StateSpace, schedule: Schedule, scheme: Scheme, examples: Draws, guidance: Guidance | None = None
    ) -> None:
        self.space, self.scheme, self._row_count = space, scheme, len(schedule.rows)
        initial = functions.forward_address((tuple(space.initial_values()),))
        ivp, self.guidance = space.problem([initial], space.width), guidance
        table = ParticleTable(
            ivp=ivp if guidance is None else guidance.added_to(ivp),
            schedule=schedule,
            stepping=_stepping(space, scheme, guidance),
            least_steps=_least_steps(space, scheme, examples),
            densities=np.array([compiled_density(type(each.noise).log_density).address for each in space.measurements]),
            state_columns=np.array(list(space.state_columns.values())),
            is_count=space.counts(),
            give_way=yield_address(),
            is_guided=guidance is not None,
        )
        self._table = Packed(table)

    def run(
        self,
        values: NDArray,
        particles: int,
        rng: np.random.Generator,
        with_paths: bool = False,
        begun: tuple[NDArray, NDArray] | None = None,
        say: Callable[[str], None] | None = None,
    ) -> Runs:
        """Filter once for each row of ``values``. ``begun`` gives paths, and the point up to which each is kept."""
        count, space = len(values), self.space
        if self.guidance is not None:
            values = np.hstack([values, np.tile(self.guidance.constants, (count, 1))])
        if begun is None:
            paths = np.full((count, len(space.grid) if with_paths else 0, space.width), np.nan)
            starts = np.full(count, kernel.FROM_INITIAL_STATE)
        else:
            paths, starts = begun[0].copy(), np.ascontiguousarray(begun[1], dtype=np.int64)
        signals = np.full((count, self._row_count if with_paths else 0), np.nan)
        values, seeds = np.ascontiguousarray(values), rng.integers(2**64, size=count, dtype=np.uint64)
        outcomes = np.empty((count, kernel.OUTCOME_SIZE))

        table, arrays = self._table, (values, seeds, starts, paths, signals, outcomes)

        def run_batch(rows: slice, stop: NDArray) -> None:
            swarm, work = new_swarm(table.table, particles, paths.shape[1]), new_work(len(space.rates))
            batch = [array[rows] for array in arrays]
            self._task(swarm, work, batch, is_helper=False)(stop)

        if count == 1:
            self._run_together(new_swarm(table.table, particles, paths.shape[1]), arrays)
        else:
            in_batches(count, run_batch, say)
        return Runs(
            log_likelihoods=outcomes[:, kernel.LOG_LIKELIHOOD],
            variances=outcomes[:, kernel.VARIANCE],
            collapsed_at=outcomes[:, kernel.COLLAPSED_AT].astype(int),
            fewest_at=outcomes[:, kernel.FEWEST_AT].astype(int),
            faulty_transition=outcomes[:, kernel.FAULTY_TRANSITION].astype(int),
            effort=outcomes[:, kernel.EFFORT] * (1.0 if self.guidance is None else _GUIDED_EFFORT),
            paths=paths,
            signals=signals,
        )

    def _task(self, swarm: Packed, work: Packed, arrays: Sequence[NDArray], is_helper: bool) -> Callable[..., None]:
        """Return the kernel with all its arguments but the flag that stops it."""
        addresses = (self._table.address, swarm.address, work.address)
        return functools.partial(kernel.run_filters, *addresses, is_helper, *arrays)

    def _run_together(self, swarm: Packed, arrays: tuple[NDArray, ...]) -> None:
        """Share one filter's particles among the cores."""
        threads = min(
            available_cores(), _MOST_THREADS_A_SWARM, math.ceil(len(swarm.table.streams) / _LEAST_BLOCKS_A_THREAD)
        )
        works = [new_work(len(self.space.rates)) for _ in range(threads)]
        on_threads([self._task(swarm, work, arrays, is_helper=i > 0) for i, work in enumerate(works)])
        arrays[-1][0, kernel.EFFORT] = sum(work.table.effort[0] for work in works)


def _on_ladder(share: float) -> float:
    """Round to a power of √2. A share is written into compiled code, so other data should seldom give a new one."""
    return float(2.0 ** (round(2 * math.log2(share)) / 2))


def _stepping(space: StateSpace, scheme: Scheme, guidance: Guidance | None) -> Stepping:
    rates = tuple(space.rates)
    needs, changes = (tuple(map(tuple, matrix.tolist())) for matrix in (space.needs, space.changes))
    is_binomial, (moves, entries) = scheme.step is not None, moves_and_changes(space.changes)
    event = 0
    if guidance is not None:
        event = guided_event_address(rates, needs, changes, guidance.guide)
    elif not is_binomial:
        event = block_functions.event_address(rates, needs, changes)
    return Stepping(
        rates=block_functions.rates_address(rates, needs),
        event=event,
        fastest=0 if is_binomial else block_functions.value_address(_speed(space, scheme), space.width),
        outputs=block_functions.outputs_address(tuple(space.signals())),
        moves=moves,
        changes=entries,
        drifts=records(Drift, [Drift(level, slope) for _, level, slope in space.rate_columns]),
        is_binomial=is_binomial,
        is_homogeneous=not (space.rate_columns or any(rate.has(TIME) for rate in rates)),
        step_share=scheme.step_share,
        most_events=_MOST_EXACT_EVENTS if scheme.is_exact else _EVENTS_LIKE_A_LEAP * len(rates),
    )


def _speed(space: StateSpace, scheme: Scheme) -> sp.Expr:
    """Return the largest of each |∂rate/∂state|, and of the slopes of the filtered rates' logarithms.

    A state with a few individuals counts as faster, but not beyond the point at which every event is fired anyway.
    """
    states = [sp.Symbol(f"x{column}") for column in space.state_columns.values()]
    slopes = [2 * sp.Symbol(f"x{columns.slope}") for columns in space.rate_columns]
    if scheme.is_exact or scheme.small_step_share >= scheme.step_share:
        return fastest_rate(space.rates, states, slopes)
    has_few = {state: sp.Min(state, 1) * sp.Max(0, sp.Min(1, _FEW + 1 - state)) for state in states}
    shortened = scheme.step_share / scheme.small_step_share * fastest_weighted_rate(space.rates, has_few)
    all_fired = scheme.step_share * sp.Add(*space.rates) / (_EVENTS_LIKE_A_LEAP * len(space.rates))
    return fastest_rate(space.rates, states, [*slopes, sp.Min(shortened, all_fired, evaluate=False)])


def _least_steps(space: StateSpace, scheme: Scheme, examples: Draws) -> NDArray:
    """Return the steps that each piece of the grid needs, so that no rate changes much with time in one."""
    lengths, model = np.diff(space.grid), space.model
    if scheme.step is not None:  # a step such as 0.142857 means a seventh
        return np.maximum(np.ceil(lengths / scheme.step - 0.01), 1)
    steps = np.ones(len(lengths))
    shares = (np.arange(_SAMPLES_A_PIECE) + 0.5) / _SAMPLES_A_PIECE
    times = (space.grid[:-1, np.newaxis] + np.outer(lengths, shares)).ravel()
    known = {**model.inputs, **examples.at(times), **dict.fromkeys(model.states, 1.0), TIME.name: times}
    for rate, in_kernel_names in zip(model.rates.values(), space.rates, strict=True):
        if in_kernel_names.has(TIME):
            sampled = np.nan_to_num(np.abs(evaluate(rate, known)), posinf=0.0)
            sampled = np.broadcast_to(sampled, (len(examples), len(times))).reshape(-1, len(lengths), len(shares))
            variation = np.abs(np.diff(sampled)).sum(axis=2) / np.maximum(sampled.max(axis=2), math.ulp(0.0))
            steps = np.maximum(steps, np.ceil(variation.max(axis=0) / _MOST_CHANGE_A_STEP))
    return steps

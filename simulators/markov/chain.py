"""A model's Markov chain, compiled, with each run's own inputs and random stream."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.types import Signature
from simulators.errors import SolverError, listed
from simulators.inputs import Draws, InputLayout
from simulators.kernels.jump import direct_method, lane_loop, lanes, one_path, sparse
from simulators.kernels.jump.direct_method import EVENTS, FAULTY_TRANSITION, FINISHED, NOW, PAUSED, RunState
from simulators.kernels.jump.leaping import addresses_of, leap
from simulators.kernels.jump.small_models import FAILED, MOST_TRANSITIONS, Batch, SmallModel
from simulators.kernels.jump.streams import seeded_streams
from simulators.kernels.loops import functions
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function, generated_module
from simulators.language.expressions import TIME, names_in
from simulators.language.model import Model
from simulators.language.parts import Transition
from simulators.language.strata.names import name_for_users
from simulators.language.strata.totals import without_stages
from simulators.markov.rate_forms import RateForms

EventSink = Callable[[int, NDArray, NDArray], None]

_BURST = 1 << 17
_LEAPS = 1 << 12


@dataclass(frozen=True)
class Ensemble:
    """Each array has a row for each run. The columns are the states, then the tallies."""

    paths: NDArray  # [run, time, column]
    peaks: NDArray  # [run, value or time, column]; a tally has one only if it was given a start
    events: NDArray


def too_many_events(model: Model, run: int, most: int) -> SolverError:
    remedy = 'Check for growth without limit. If the model is right, use `method="tau"` or raise `max_events`.'
    return SolverError.at(model.file, f"run {run} passed {most:,} events.", remedy)


def bad_rate(name: str, transition: Transition, when: str) -> SolverError:
    cause = f"the rate of {name_for_users(name)!r} is negative or not a number {when}."
    remedy = "Check its parameters, or write max(0, ...). If it divides by a total that can empty, use max(1, total)."
    return SolverError.at(transition.rate.place, cause, remedy)


def too_few(name: str, transition: Transition, when: str) -> SolverError:
    cause = f"{name_for_users(name)!r} would take from a state that has too few, {when}."
    return SolverError.at(transition.rate.place, cause, "Write a rate that is zero when its source is empty.")


def states_text(model: Model, counts: NDArray) -> str:
    """Any ``counts`` beyond the states' are left out."""
    shown = without_stages(model.strata, dict(zip(model.states, counts, strict=False)))
    return listed(f"{name} = {count:.0f}" for name, count in shown.items())


def tallied_changes(model: Model, tallies: Sequence[Mapping[str, int]]) -> tuple[NDArray, NDArray]:
    """Return what each transition changes and what it needs, with a column more for each tally of transitions."""
    touched, *parts = _touched(model, tallies)
    changes, needs = np.zeros((2, len(touched), len(model.states) + len(tallies)), dtype=np.int64)
    for table, part in zip((changes, needs), parts, strict=True):
        np.put_along_axis(table, touched, part, axis=1)
    return changes, needs


def _touched(model: Model, tallies: Sequence[Mapping[str, int]]) -> NDArray:
    """Like :func:`tallied_changes`, without the zeros: [column, change or need, transition, entry]."""
    columns, rows = {state: i for i, state in enumerate(model.states)}, []
    for name, transition in model.transitions.items():
        states = {*transition.consumes, *transition.produces}
        row = [(columns[state], transition.change(state), transition.consumes.get(state, 0)) for state in states]
        row += [(len(columns) + i, tally.get(name, 0), 0) for i, tally in enumerate(tallies)]
        rows.append(sorted(entry for entry in row if any(entry[1:])))
    longest = max(map(len, rows))
    for row in rows:  # filled up with columns that it leaves alone
        spare = sorted(set(range(longest)) - {entry[0] for entry in row})
        row += [(column, 0, 0) for column in spare[: longest - len(row)]]
    return np.ascontiguousarray(np.array(rows, dtype=np.int64).reshape(len(rows), longest, 3).transpose(2, 0, 1))


def _address(code: str, name: str, signature: Signature) -> int:
    return c_function(getattr(generated_module(source.HEADER + code), name), signature).address


class MarkovChain:
    """Fills ``ensemble`` run by run, from any thread. A run depends on the seed, its number and its draw alone.

    Parameters
    ----------
    initial
        Whole numbers, with a row for each run. Columns beyond the states start the first tallies, which have peaks.
    draws
        One draw for all runs, or one for each.
    tallies
        Totals to keep along each path: each says how much an event of a transition adds.
    """

    def __init__(
        self,
        model: Model,
        grid: NDArray,
        initial: NDArray,
        draws: Draws,
        tallies: Sequence[Mapping[str, int]],
        seed: int,
        max_events: int,
    ) -> None:
        self.model, self.seed, self.max_events, runs = model, seed, max_events, len(initial)
        knots = np.unique(np.concatenate([grid[:1], *(curve.times for curve in draws.curves.values())]))
        knots = knots[knots >= grid[0]]
        layout = InputLayout(model, draws.curves, knots)
        variables = source.Variables(model.states, layout.names)
        self._rates = [variables.rename(rate.xreplace(layout.lines)) for rate in model.rates.values()]
        values, slots = layout.values(draws.columns, len(draws)), layout.slots
        self._forms = None if TIME.name in names_in(*self._rates) else RateForms.of(self._rates, values)
        if self._forms:
            self._rates, values, slots = self._forms.rates, self._forms.values, slots[:0]
        self.is_small = bool(self._forms) and len(self._rates) <= MOST_TRANSITIONS
        self._tallies = tallies
        touched, changes, needs = _touched(model, tallies)
        self._chain = direct_method.Chain(
            rates=0,
            bounds=0,
            touched=touched,
            changes=changes.astype(float),
            needs=needs.astype(float),
            grid=np.array(grid, dtype=float),
            knots=np.append(knots, np.inf),
            slots=slots,
            sources=layout.sources,
        )
        self._values = np.broadcast_to(values, (runs, values.shape[1]))
        self._initial = np.hstack([initial, np.zeros((runs, len(model.states) + len(tallies) - initial.shape[1]))])
        self._columns_with_peaks = initial.shape[1]
        self._streams, width = seeded_streams(seed, runs), self._initial.shape[1]
        self.stop = np.zeros(1, dtype=np.int64)
        paths = np.empty((runs, len(grid), width), dtype=np.int64)
        self.ensemble = Ensemble(paths, np.empty((runs, 2, width)), np.zeros(runs, dtype=np.int64))

    def exact(self, runs: range, on_events: EventSink | None = None) -> None:
        """``on_events`` receives the events in batches: the run's number, their times, and their transitions."""
        size = _BURST if on_events else 0
        times, fired, advance = np.empty(size), np.empty(size, dtype=np.int64), self._advance
        for run in runs:
            state, status = self._start_of(run), PAUSED
            while status == PAUSED and not self.stop[0]:
                before = state.counters[EVENTS]
                status = self._checked(advance(state, _BURST, times, fired), state, run)
                count = state.counters[EVENTS] - before
                if on_events and count:
                    on_events(run + 1, times[:count], fired[:count])

    def leaping(self, runs: range) -> None:
        for run in runs:
            state, status = self._start_of(run), PAUSED
            generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0, run)))
            addresses = addresses_of(generator)
            while status == PAUSED and not self.stop[0]:
                status = self._checked(leap(self._with_rates, state, _LEAPS, self.max_events, addresses), state, run)

    def in_lanes(self, runs: range) -> None:
        """Give the paths of :meth:`exact` for a small model, many at a time."""
        event_loop = _address(lane_loop.event_loop_source(self._small_model()), "event_loop", lanes.EVENT_LOOP)
        self._in_batch(runs, partial(lanes.run_batch, event_loop, len(self._rates)))

    def serially(self, runs: range) -> None:
        """Give the paths of :meth:`exact` for a small model, one at a time."""
        model = self._small_model()
        event_loop = _address(one_path.event_loop_source(model), "event_loop", one_path.EVENT_LOOP)
        self._in_batch(runs, partial(one_path.run_serially, event_loop, one_path.moves_table(model)))

    @cached_property
    def _with_rates(self) -> direct_method.Chain:
        """Compiled only when needed, as the fast kernels have their own rates."""
        rates = tuple(self._rates)
        bounds = 0 if self._forms else functions.bounds_address(rates)
        return self._chain._replace(rates=functions.forward_address((rates,)), bounds=bounds)

    @cached_property
    def _advance(self) -> Callable[..., int]:
        if self.is_small or not self._forms:
            return partial(direct_method.advance, self._with_rates)
        products = sparse.products_among(self._forms.factors)
        other_rates = [rate for k, rate in enumerate(self._rates) if k not in products]
        address = functions.forward_address((tuple(other_rates),)) if other_rates else 0
        entries = zip(self._chain.touched, self._chain.changes, strict=True)
        changed = [states[changes != 0].tolist() for states, changes in entries]
        return partial(sparse.advance, sparse.dependency_graph(products, changed, address), self._chain)

    def _small_model(self) -> SmallModel:
        assert self._forms is not None
        changes, needs = tallied_changes(self.model, self._tallies)
        return SmallModel(
            rates=self._rates,
            checked=[factors is None for factors in self._forms.factors],
            changes=changes,
            needs=self._forms.unproven_needs(needs),
            state_count=self._columns_with_peaks,
        )

    def _in_batch(self, runs: range, kernel: Callable[..., None]) -> None:
        rows = slice(runs.start, runs.stop)
        batch = Batch(
            initial=self._initial[rows],
            inputs=self._values[rows].copy(),
            streams=self._streams[rows],
            paths=self.ensemble.paths[rows],
            peaks=self.ensemble.peaks[rows],
            events=self.ensemble.events[rows],
        )
        kernel(batch, self._chain.grid, self.max_events, self.stop)
        for run, events in zip(runs, batch.events, strict=True):
            if events > self.max_events:
                raise too_many_events(self.model, run + 1, self.max_events)
            if events == FAILED:
                self.exact(range(run, run + 1))  # meets the same fault, and can say what it is
                assert self.stop[0], "a path failed in a fast kernel, but not in the plain one"

    def _start_of(self, run: int) -> RunState:
        start, peaks = self._chain.grid[0], self.ensemble.peaks[run]
        peaks[0], peaks[1] = self._initial[run], start
        return RunState(
            x=self._initial[run].copy(),
            values=self._values[run].copy(),
            clock=np.array([start, 1.0]),
            counters=np.zeros(4, dtype=np.int64),
            stream=self._streams[run].copy(),
            path=self.ensemble.paths[run],
            peaks=peaks,
            work=np.empty((4, 2 * len(self._rates))),
        )

    def _checked(self, status: int, state: RunState, run: int) -> int:
        self.ensemble.events[run] = state.counters[EVENTS]
        if state.counters[EVENTS] > self.max_events:
            raise too_many_events(self.model, run + 1, self.max_events)
        if status in (PAUSED, FINISHED):
            return status
        name, transition = list(self.model.transitions.items())[state.counters[FAULTY_TRANSITION]]
        states = states_text(self.model, state.x)
        when = f"in run {run + 1}, at t = {state.clock[NOW]:.6g} with {states}"
        if status == direct_method.BAD_RATE:
            raise bad_rate(name, transition, when)
        raise too_few(name, transition, when)

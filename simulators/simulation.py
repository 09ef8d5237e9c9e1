"""Simulating a model by any of its four methods, into tables or files."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from simulators.bands import band_table
from simulators.errors import InputError, Problems, suggest
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import Model
from simulators.language.model_file import ModelSource, load_model
from simulators.language.sections import is_number
from simulators.language.strata.names import array_of
from simulators.language.strata.repeats import said_once
from simulators.language.strata.totals import added_up, in_brief, shown_with_totals, totals_among, without_stages
from simulators.markov.chain import Ensemble, MarkovChain
from simulators.markov.coupled import CoupledChain, step_grid
from simulators.markov.event_log import run_logging_to_file, run_logging_to_table
from simulators.markov.gillespy import run_gillespy2
from simulators.markov.outbreaks import Outbreaks
from simulators.markov.tallies import Tallies
from simulators.markov.threads import run_all
from simulators.ode import Solver
from simulators.reproduction import NextGeneration
from simulators.schedules import ScheduleSource, as_schedule
from simulators.seeds import chosen_seed

METHODS = ("ode", "ssa", "tau", "gillespy2")

_MOST_CELLS = 250_000_000
_MAX_EVENTS = 10**9
_MAX_LEAPED_EVENTS = 10**15  # a nation passes a billion in days; whole numbers are exact in floats up to 9e15
_DRAWS_BESIDE = 200
_MOST_EXACT_EVENTS = 1e9  # over all runs: so many take seconds
_MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Simulation:
    """Simulated paths.

    Attributes
    ----------
    states
        An array of [run, time, state], in the order of :attr:`state_names`.
    outbreaks
        Each random path's final size, peaks and extinction; None for the ODE.
    events
        Columns ``run``, ``time`` and ``transition``, if ``events=True`` was given.
    by_stage
        Like ``states``, in the order of ``model.states``, which has each stage apart.
    step
        The length of its binomial steps, if it takes any.
    """

    model: Model
    draws: Draws
    times: NDArray
    states: NDArray
    outbreaks: Outbreaks | None = None
    events: pd.DataFrame | None = None
    seed: int | None = None
    warnings: tuple[str, ...] = ()
    by_stage: NDArray | None = field(default=None, repr=False)
    step: float | None = None

    @property
    def state_names(self) -> list[str]:
        """The states, or their elements such as ``I[0-19]``. One with stages is their sum."""
        return list(self.model.strata.shown(self.model.states))

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Columns ``run`` (from 1), ``time`` and the states."""
        runs = np.arange(1, len(self.states) + 1)
        index = {"run": np.repeat(runs, len(self.times)), "time": np.tile(self.times, len(runs))}
        return pd.DataFrame(index | {name: path.ravel() for name, path in self._by_state(self.states).items()})

    @property
    def event_count(self) -> int:
        """How many events fired, over all runs."""
        return 0 if self.outbreaks is None else sum(self.outbreaks.events.tolist())

    def bands(self) -> pd.DataFrame:
        """Return each state's mean, median and 95% band over the runs, beside the ODE (with draws, its median).

        Each array's total follows, as ``sum(I)``. It is added up within each run.
        """
        runs, ode = self._with_totals(self.states), self._with_totals(self._ode_beside[0])
        table = band_table(self.times, runs, "state")
        table["mean"] = np.concatenate([paths.mean(axis=0) for paths in runs.values()])
        table["ode"] = np.concatenate([np.median(paths, axis=0) for paths in ode.values()])
        return table

    def leading_states(self) -> list[str]:
        """Return those that pass the infection on, or else all. An array's total stands for its elements."""
        strata, shown = self.model.strata, list(shown_with_totals(self.model.strata, self.model.states))
        leading = {strata.levels_of(name)[0] for name in NextGeneration(self.model).infectious}
        return [name for name in in_brief(shown) if not leading or array_of(name) in leading]

    def band_warnings(self) -> list[str]:
        """Return what is wrong with the ODE that :meth:`bands` sets beside random paths."""
        if self.outbreaks is None:
            return []
        return [f"In the ODE beside the bands: {warning}" for warning in self._ode_beside[1]]

    @cached_property
    def _ode_beside(self) -> tuple[NDArray, list[str]]:
        draws = self.draws.take(np.arange(min(len(self.draws), _DRAWS_BESIDE)))
        paths, warnings = _solve_each(self.model, self.times, draws)
        return _shown(self.model, paths), warnings

    def _by_state(self, paths: NDArray) -> dict[str, NDArray]:
        return dict(zip(self.state_names, np.moveaxis(paths, -1, 0), strict=True))

    def _with_totals(self, paths: NDArray) -> dict[str, NDArray]:
        strata, by_state = self.model.strata, self._by_state(paths)
        totals = {name: tuple(strata.shown(parts)) for name, parts in totals_among(strata, self.model.states).items()}
        return by_state | added_up(by_state, totals)


def simulate(
    model: ModelSource,
    until: float,
    every: float = 1.0,
    *,
    method: str = "ode",
    runs: int = 1,
    seed: int | None = None,
    values: Mapping[str, float] | None = None,
    events: bool | str | os.PathLike[str] = False,
    max_events: int | None = None,
    schedule: ScheduleSource | None = None,
    draws: Draws | None = None,
    start: float = 0.0,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
    step: float | None = None,
) -> Simulation:
    """Simulate from ``start``, at which the initial state holds, to ``until``.

    Parameters
    ----------
    every
        The spacing of the rows. The last row is at ``until``, whatever the spacing.
    method
        ``"ode"``; ``"ssa"``, Gillespie's exact method; ``"tau"``, tau-leaping; or ``"gillespy2"``.
    values
        Other numbers for parameters, initial states or controls.
    events
        True keeps the event log in memory. A path streams it to that CSV file.
    max_events
        Stop a path that passes this many: by default a billion, or 1e15 when leaping.
    schedule
        Controls that move: a :class:`Schedule`, or a table or CSV file of ``time`` and controls. Otherwise, and
        outside its times, they stay at their baselines.
    draws
        Inputs for each run, taken in turn. Initial states from draws are rounded at random to whole numbers.
    threads
        By default, one for each core. The paths do not depend on it.
    progress
        Called with a line of text now and then, if the random paths take long.
    step
        With ``method="tau"``, take binomial steps of this length, as pomp's Euler-multinomial does.

    Returns
    -------
    Simulation
        Its ``paths`` is a table of ``run``, ``time`` and the states.
    """
    model = load_model(model).with_values(values)
    schedule = None if schedule is None else as_schedule(schedule)
    counts = {"runs": runs, "max_events": max_events, "threads": threads}
    _check_request(model, start, until, every, counts)
    _check_method(
        method, repeated=runs > 1 and draws is None, logged=bool(events), varied=bool(schedule or draws or start)
    )
    if step is not None:
        if method != "tau":
            raise InputError.at("step", f"the method {method!r} takes no binomial steps.", 'Use `method="tau"`.')
        check_step(until - start, step)
    times = np.append(start + time_grid(until - start, every)[:-1], float(until))
    run_draws = Draws() if draws is None else draws.take(np.arange(runs) % len(draws))
    warnings = list(model.warnings)
    if schedule is not None:
        run_draws = replace(run_draws, curves={**run_draws.curves, **schedule.between_baselines(model).curves()})
        first, last = schedule.times[0], schedule.times[-1]
        if first >= until or last <= start:
            warnings.append(f"The plan runs from t = {first:g} to {last:g}, so it has no effect here.")
    if method == "ode":
        paths, path_warnings = _solve_each(model, times, run_draws)
        return Simulation(
            model, run_draws, times, _shown(model, paths), warnings=(*warnings, *path_warnings), by_stage=paths
        )

    model.require_chain()
    spreading = NextGeneration(model)
    tallies = Tallies(spreading)
    seed = chosen_seed(seed)
    if max_events is None:
        max_events = _MAX_LEAPED_EVENTS if method == "tau" else _MAX_EVENTS
    max_events = min(int(max_events), _MAX_LEAPED_EVENTS)
    log = None
    if draws is None:
        initial = np.tile(model.whole_initial_state(start), (runs, 1))
    else:
        initial = rounded_initial_states(model, run_draws, start, seed)
    initial = tallies.with_sums(initial)
    if method == "gillespy2":
        ensemble = run_gillespy2(model, times, runs, tallies, seed, max_events)
    elif step is not None:
        ensemble = _in_steps(model, times, initial, run_draws, tallies.all, step, seed, threads)
    else:
        chain = MarkovChain(model, times, initial, run_draws, tallies.all, seed, max_events)
        if events is True:
            log = run_logging_to_table(chain)
        elif events:
            run_logging_to_file(chain, Path(events))
        else:
            run_all(chain, method == "tau", threads, progress)
        ensemble = chain.ensemble
    states = ensemble.paths[..., : len(model.states)]
    outbreaks = Outbreaks.of(spreading, tallies, ensemble, fresh=start == 0)
    return Simulation(
        model, run_draws, times, _shown(model, states), outbreaks, log, seed, tuple(warnings), states, step
    )


def _shown(model: Model, paths: NDArray) -> NDArray:
    """Add up each state's stages, along the last axis."""
    if not model.strata.progress:
        return paths
    by_stage = dict(zip(model.states, np.moveaxis(paths, -1, 0), strict=True))
    return np.stack(list(without_stages(model.strata, by_stage).values()), axis=-1)


def method_for(events: float) -> str:
    """Return "ssa", or "tau" where the runs together have more events than can be fired in seconds."""
    return "ssa" if events < _MOST_EXACT_EVENTS else "tau"


def check_step(span: float, step: float) -> None:
    if not (is_number(step) and step >= span / _MOST_STEPS):
        cause = f"{step!r} is not a length that makes at most {_MOST_STEPS:,} steps."
        raise InputError.at("step", cause, "Give a longer step, or a shorter span.")


def time_grid(until: float, every: float) -> NDArray:
    """Return 0, every, 2·every ... and ``until``, rounded so that three tenths are 0.3."""
    steps = max(1, math.ceil(until / every - 1e-9))
    return np.append(np.round(np.arange(steps) * float(every), 14 - math.floor(math.log10(until))), float(until))


def _check_request(model: Model, start: float, until: float, every: float, counts: Mapping[str, Any]) -> None:
    problems = Problems()
    for argument, value, least in (("until", until, start), ("every", every, 0)):
        if not (is_number(value) and value > least):
            problems.add(argument, f"{value!r} is not a number above {least:g}.", "Give a larger, finite number.")
    for argument, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
            problems.add(argument, f"{count!r} is not a count.", "Give a whole number, 1 or more.")
    problems.raise_if_any()
    rows = ((until - start) / every + 1) * counts["runs"]
    if rows * (len(model.states) + 2) > _MOST_CELLS:
        raise InputError.at("every", f"the table would have {rows:.3g} rows.", "Raise `every`, or lower `runs`.")


def _check_method(method: str, repeated: bool, logged: bool, varied: bool) -> None:
    if method not in METHODS:
        raise InputError.at("method", f"{method!r} is not a method.", suggest(method, METHODS))
    if logged and method != "ssa":
        raise InputError.at("events", f"the method {method!r} keeps no log of events.", 'Use `method="ssa"`.')
    if repeated and method == "ode":
        raise InputError.at("runs", "the ODE has one path.", 'Add `method="ssa"`, or simulate from a fit.')
    if varied and method == "gillespy2":
        raise InputError.at("method", "GillesPy2 cannot follow a fit or a schedule.", 'Use `method="ssa"`.')


def _solve_each(model: Model, times: NDArray, draws: Draws) -> tuple[NDArray, list[str]]:
    solver = Solver(model, times, curves=draws.curves, free=draws.values, checked=True)
    paths = np.array([solver.solve(draws.row(i)) for i in range(len(draws))])
    return paths, said_once(solver.warnings(), model.strata.dimensions)


def _in_steps(
    model: Model, times: NDArray, initial: NDArray, draws: Draws, tallies: Sequence[Mapping[str, int]], step: float,
    seed: int, threads: int | None,
) -> Ensemble:  # fmt: skip
    """A row between two steps has the state after the earlier, so that the rows' spacing does not alter the steps."""
    grid = step_grid(times[0], times[-1], step)
    kept = np.searchsorted(grid, times + 1e-3 * step, side="right") - 1
    ensemble = CoupledChain(model, grid, tallies, is_binomial=True).run(initial, draws, kept, seed, threads)
    return replace(ensemble, paths=ensemble.paths.astype(np.int64))


def rounded_initial_states(model: Model, draws: Draws, start: float, seed: int) -> NDArray:
    """Round each running total at one random offset: each state is right on average, and a whole total is kept."""
    model.require_chain()
    known = {**model.inputs, **draws.at(np.array([start])), TIME.name: start}
    exact = np.hstack(
        [np.broadcast_to(evaluate(e, known), (len(draws), 1)) for e in model.initial_expressions.values()]
    )
    is_countable = (exact >= 0) & (exact < 2**53)
    if not is_countable.all():
        run, column = np.argwhere(~is_countable)[0]
        name = list(model.states)[column]
        cause = (
            f"the initial state {model.strata.element_of(name)} is {exact[run, column]:g} in the draw of run {run + 1}."
        )
        raise InputError.at(model.states[name].place, cause, "Check the values behind it.")
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    offsets = rng.uniform(1e-6, 1 - 1e-6, (len(draws), 1))
    return np.diff(np.floor(np.cumsum(exact, axis=1) + offsets), axis=1, prepend=0.0)

"""The same chain in GillesPy2, as a second opinion.

Its names collide with users' (``e``), its C++ solver counts in unsigned integers, and its Python solver knows few
functions. So states get generated names and are made floats, and whatever holds no state becomes one parameter.
So does every number: on Python 3.14 its parser drops them.
"""

from __future__ import annotations

import functools
import os
import shutil
import sysconfig
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.errors import InputError, SolverError, listed
from simulators.language.expressions import TIME
from simulators.language.model import Model
from simulators.markov.chain import Ensemble, bad_rate, tallied_changes, too_few, too_many_events
from simulators.markov.gillespy_rates import LARGEST_COUNT, USE_OURS, RateWriter

_MOST_STEPS = 100_000
_FAULT = "fault"


def to_gillespy2(model: Model, tallies: Sequence[Mapping[str, int]] = (), max_events: int | None = None) -> Any:
    """Return a ``gillespy2.Model`` whose species ``x0``, ``x1`` ... are the states, then the tallies.

    No event takes from a state that has too few, and a rate that is negative or 0/0 counts as zero.

    With ``max_events``, a path stops once the last tally has passed it. It then also stops wherever ours would, and
    a last species says why: 2k + 1 for a bad rate of transition k, and 2k + 2 for a state with too few.
    """
    import gillespy2

    changes, needs = tallied_changes(model, tallies)
    initial = np.append(model.whole_initial_state(), np.zeros(len(tallies)))
    for name in np.array(list(model.states))[initial[: len(model.states)] > LARGEST_COUNT]:
        raise InputError.at(model.states[name].place, f"{name} is too large for GillesPy2's counts.", USE_OURS)
    result = gillespy2.Model(name="model")
    result.add_species([gillespy2.Species(f"x{i}", int(value)) for i, value in enumerate(initial)])

    @functools.cache
    def constant(value: float) -> str:
        result.add_parameter(gillespy2.Parameter(name := f"k{len(result.listOfParameters)}", repr(float(value))))
        return name

    def at_least(count: str, least: str) -> str:
        """Write 1 if one whole number is at least the other, and else 0."""
        one, gap = constant(1), f"({constant(1)} * {count} - {least})"
        return f"((abs({gap} + {one}) - abs({gap}) + {one}) / {constant(2)})"

    running = []
    if max_events is not None:
        result.add_species(gillespy2.Species(_FAULT, 0))
        running = [at_least(constant(max_events), f"x{len(initial) - 1}"), at_least(constant(0), _FAULT)]
    for k, (name, rate) in enumerate(model.rates.items()):
        if rate.has(TIME):
            cause = f"the rate of {name!r} changes with time, which GillesPy2's exact solvers do not follow."
            raise InputError.at(model.transitions[name].rate.place, cause, USE_OURS)
        written, when_bad = RateWriter(model, name, constant).write()
        enough = [at_least(f"x{column}", constant(count)) for column, count in _unproven_needs(model, name).items()]
        sides = ({f"x{i}": int(n) for i, n in enumerate(side) if n} for side in (needs[k], needs[k] + changes[k]))
        result.add_reaction(gillespy2.Reaction(f"r{k}", *sides, " * ".join([written, *enough, *running])))
        when_too_few = f"{written} * ({constant(1)} - {' * '.join(enough)})" if enough else None
        for code, fault_rate in enumerate((when_bad, when_too_few), start=2 * k + 1):
            if running and fault_rate:
                propensity = " * ".join([fault_rate, *running])
                result.add_reaction(gillespy2.Reaction(f"stop{code}", {}, {_FAULT: code}, propensity))
    return result


def _unproven_needs(model: Model, transition: str) -> dict[int, int]:
    """Return how many an event takes from each state's column, unless its rate is plainly zero when there are fewer."""
    rate, columns = model.rates[transition], list(model.states)
    return {
        columns.index(state): count
        for state, count in model.transitions[transition].consumes.items()
        if not all(rate.xreplace({sp.Symbol(state): sp.Integer(fewer)}) == 0 for fewer in range(count))
    }


def run_gillespy2(
    model: Model, times: NDArray, runs: int, tallies: Sequence[Mapping[str, int]], seed: int, max_events: int
) -> Ensemble:
    """Its peaks are the highest of the rows, since it reports nothing between them."""
    import gillespy2

    max_events = min(max_events, LARGEST_COUNT - 1)
    converted = to_gillespy2(model, [*tallies, dict.fromkeys(model.transitions, 1)], max_events)
    steps = Fraction(times[1] / times[-1]).limit_denominator(max(_MOST_STEPS, len(times))).denominator
    rows = np.round(times / times[-1] * steps).astype(int)
    if not np.allclose(rows * times[-1] / steps, times, rtol=1e-9, atol=0):
        raise InputError.at("--every", "GillesPy2 needs evenly spaced times.", "Make --until a multiple of --every.")
    converted.timespan(gillespy2.TimeSpan(np.linspace(0, times[-1], steps + 1)))
    own_seed = int(np.random.default_rng(seed).integers(1, LARGEST_COUNT))  # it rejects 0
    try:
        with _scons_on_path(), warnings.catch_warnings(action="ignore"):
            if shutil.which("g++") and shutil.which("scons"):
                solver = gillespy2.SSACSolver(converted, variable=False)
            else:
                solver = gillespy2.NumPySSASolver(converted)
            results = solver.run(number_of_trajectories=runs, seed=own_seed)
    except Exception as error:  # its errors share no base class
        cause = f"GillesPy2 stopped: {str(error.__cause__ or error).strip().splitlines()[0]}"
        raise SolverError.at(model.file, cause, USE_OURS) from error
    if len(results) < runs or any(result.rc == 33 for result in results):
        raise KeyboardInterrupt  # it catches Ctrl-C, and returns what it has
    paths = np.array([[result[name][rows] for name in converted.listOfSpecies] for result in results]).swapaxes(1, 2)
    paths, fault_codes = paths[..., :-1], paths[..., -1]
    for run in np.flatnonzero(paths[:, -1, -1] > max_events):
        raise too_many_events(model, int(run) + 1, max_events)
    _refuse_faults(model, times, paths, fault_codes)
    columns = paths[..., :-1].astype(np.int64)
    peaks = np.stack([columns.max(axis=1), times[columns.argmax(axis=1)]], axis=1)
    return Ensemble(columns, peaks, paths[:, -1, -1].astype(np.int64))


def _refuse_faults(model: Model, times: NDArray, paths: NDArray, codes: NDArray) -> None:
    """Stop where our own methods do. A path stands still after a fault, so its last row shows the state at the time."""
    for run in np.flatnonzero(codes[:, -1]):
        index, has_too_few = divmod(int(codes[run, -1]) - 1, 2)
        name, transition = list(model.transitions.items())[index]
        states = listed(f"{state} = {value:.0f}" for state, value in zip(model.states, paths[run, -1], strict=False))
        when = f"in run {run + 1}, by t = {times[np.argmax(codes[run] > 0)]:.6g} with {states}"
        raise too_few(name, transition, when) if has_too_few else bad_rate(name, transition, when)
    for column, (name, state) in enumerate(model.states.items()):
        if np.any((paths[..., column] < 0) | (paths[..., column] > LARGEST_COUNT)):
            raise SolverError.at(state.place, f"{name} went beyond GillesPy2's largest count.", USE_OURS)


@contextmanager
def _scons_on_path() -> Iterator[None]:
    """An environment that was not activated has SCons among its scripts, but not on PATH."""
    before = os.environ.get("PATH", "")
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), before])
    try:
        yield
    finally:
        os.environ["PATH"] = before

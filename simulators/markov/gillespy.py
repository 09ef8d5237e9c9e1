"""Running the same chain in GillesPy2, as a second opinion."""

from __future__ import annotations

import os
import shutil
import sysconfig
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from simulators.errors import InputError, SolverError
from simulators.language.export.gillespy import to_gillespy2
from simulators.language.export.gillespy_rates import LARGEST_COUNT, USE_OURS
from simulators.language.model import Model, reaction_network
from simulators.language.strata.names import name_for_users
from simulators.markov.chain import Ensemble, bad_rate, states_text, too_few, too_many_events
from simulators.markov.tallies import Tallies

_MOST_STEPS = 100_000
_INTERRUPTED = 33  # its return code


def run_gillespy2(model: Model, times: NDArray, runs: int, tallies: Tallies, seed: int, max_events: int) -> Ensemble:
    """Its peaks are the highest of the rows, since it reports nothing between them."""
    import gillespy2

    max_events = min(max_events, LARGEST_COUNT - 1)
    converted = to_gillespy2(
        reaction_network(model), [*tallies.counts, dict.fromkeys(model.transitions, 1)], max_events
    )
    steps = Fraction(times[1] / times[-1]).limit_denominator(max(_MOST_STEPS, len(times))).denominator
    rows = np.round(times / times[-1] * steps).astype(int)
    if not np.allclose(rows * times[-1] / steps, times, rtol=1e-9, atol=0):
        raise InputError.at("every", "GillesPy2 needs evenly spaced times.", "Make `until` a multiple of `every`.")
    converted.timespan(gillespy2.TimeSpan(np.linspace(0, times[-1], steps + 1)))
    gillespy_seed = int(np.random.default_rng(seed).integers(1, LARGEST_COUNT))  # it rejects 0
    try:
        with _scons_on_path(), warnings.catch_warnings(action="ignore"):
            if shutil.which("g++") and shutil.which("scons"):
                solver = gillespy2.SSACSolver(converted, variable=False)
            else:
                solver = gillespy2.NumPySSASolver(converted)
            results = solver.run(number_of_trajectories=runs, seed=gillespy_seed)
    except Exception as error:  # its errors share no base class
        cause = f"GillesPy2 stopped: {str(error.__cause__ or error).strip().splitlines()[0]}"
        raise SolverError.at(model.file, cause, USE_OURS) from error
    if len(results) < runs or any(result.rc == _INTERRUPTED for result in results):
        raise KeyboardInterrupt  # it catches Ctrl-C, and returns what it has
    paths = np.array([[result[name][rows] for name in converted.listOfSpecies] for result in results]).swapaxes(1, 2)
    paths, fault_codes = paths[..., :-1], paths[..., -1]
    has_too_many = paths[:, -1, -1] > max_events
    if has_too_many.any():
        raise too_many_events(model, int(has_too_many.argmax()) + 1, max_events)
    _refuse_faults(model, times, paths, fault_codes)
    states, counts = np.split(paths[..., :-1].astype(np.int64), [len(model.states)], axis=-1)
    columns = np.concatenate([tallies.with_sums(states), counts], axis=-1)
    peaks = np.stack([columns.max(axis=1), times[columns.argmax(axis=1)]], axis=1)
    return Ensemble(columns, peaks, paths[:, -1, -1].astype(np.int64))


def _refuse_faults(model: Model, times: NDArray, paths: NDArray, codes: NDArray) -> None:
    """Stop where our own methods do. A path stands still after a fault, so its last row shows the state at the time."""
    faulty_runs = np.flatnonzero(codes[:, -1])
    if faulty_runs.size:
        run = faulty_runs[0]
        index, has_too_few = divmod(int(codes[run, -1]) - 1, 2)
        name, transition = list(model.transitions.items())[index]
        states = states_text(model, paths[run, -1])
        when = f"in run {run + 1}, by t = {times[np.argmax(codes[run] > 0)]:.6g} with {states}"
        raise too_few(name, transition, when) if has_too_few else bad_rate(name, transition, when)
    for column, (name, state) in enumerate(model.states.items()):
        if np.any((paths[..., column] < 0) | (paths[..., column] > LARGEST_COUNT)):
            raise SolverError.at(
                state.place, f"{name_for_users(name)} went beyond GillesPy2's largest count.", USE_OURS
            )


@contextmanager
def _scons_on_path() -> Iterator[None]:
    """An environment that was not activated has SCons among its scripts, but not on PATH."""
    before = os.environ.get("PATH", "")
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), before])
    try:
        yield
    finally:
        os.environ["PATH"] = before

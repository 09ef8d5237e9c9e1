"""The same chain in GillesPy2, as a second opinion.

Its names collide with users' (``e``), its C++ solver counts in unsigned integers, and its Python solver knows few
functions. So states get generated names and are made floats, and whatever holds no state becomes one parameter.
So does every number: on Python 3.14 its parser drops them.
"""

from __future__ import annotations

import functools
import math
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

from simulators.errors import InputError, SolverError
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.markov.chain import Ensemble, tallied_changes, too_many_events

_LARGEST_COUNT = 2**31 - 1
_LARGEST_NUMBER = 1e100  # min and max square it
_MOST_STEPS = 100_000
_USE_OURS = "Use --method ssa."


def to_gillespy2(model: Model, tallies: Sequence[Mapping[str, int]] = (), max_events: int | None = None) -> Any:
    """Return a ``gillespy2.Model`` whose species ``x0``, ``x1`` ... are the states, then the tallies.

    With ``max_events``, every rate falls to zero once the last tally has passed it.
    """
    import gillespy2

    changes, needs = tallied_changes(model, tallies)
    initial = np.append(model.whole_initial_state(), np.zeros(len(tallies)))
    for name in np.array(list(model.states))[initial[: len(model.states)] > _LARGEST_COUNT]:
        raise InputError.at(model.states[name].place, f"{name} is too large for GillesPy2's counts.", _USE_OURS)
    result, gate = gillespy2.Model(name="model"), ""
    result.add_species([gillespy2.Species(f"x{i}", int(value)) for i, value in enumerate(initial)])

    @functools.cache
    def constant(value: float) -> str:
        result.add_parameter(gillespy2.Parameter(name := f"k{len(result.listOfParameters)}", repr(float(value))))
        return name

    if max_events is not None:
        room = f"({constant(max_events + 1)} - x{len(initial) - 1})"
        gate = f" * (abs({room}) - abs({room} - {constant(1)}) + {constant(1)}) / {constant(2)}"
    for k, (name, rate) in enumerate(model.rates.items()):
        if rate.has(TIME):
            cause = f"the rate of {name!r} changes with time, which GillesPy2's exact solvers do not follow."
            raise InputError.at(model.transitions[name].rate.place, cause, _USE_OURS)
        sides = ({f"x{i}": int(n) for i, n in enumerate(side) if n} for side in (needs[k], needs[k] + changes[k]))
        result.add_reaction(gillespy2.Reaction(f"r{k}", *sides, _written(rate, model, constant) + gate))
    return result


def _written(expr: sp.Expr, model: Model, constant: Any) -> str:
    if not names_in(expr) & model.states.keys():
        if abs(value := float(evaluate(expr, model.inputs))) > _LARGEST_NUMBER:
            raise InputError.at(model.file, f"a rate holds {value:g}, which is too large for GillesPy2.", _USE_OURS)
        return constant(value)
    if expr.is_Symbol:
        return f"({constant(1)} * x{list(model.states).index(expr.name)})"
    parts = [_written(argument, model, constant) for argument in expr.args]
    if expr.is_Add or expr.is_Mul:
        return "(" + (" + " if expr.is_Add else " * ").join(parts) + ")"
    if isinstance(expr, sp.Min | sp.Max):
        return functools.reduce(lambda a, b: _chosen(a, b, isinstance(expr, sp.Max), constant), parts)
    if expr.is_Pow or expr.func is sp.exp:
        return f"pow({parts[0] if expr.is_Pow else constant(math.e)}, {parts[-1]})"
    return f"{expr.func.__name__}({parts[0]})"


def _chosen(a: str, b: str, larger: bool, constant: Any) -> str:
    """Weigh each side by exactly 0 or 1, since (a + b ± |a − b|) / 2 loses a small side beside a huge one."""
    one, two, gap = constant(1), constant(2), f"({a} - {b})"
    sign = f"({gap} / (pow(pow({gap}, {two}), {constant(0.5)}) + {constant(1e-300)}))"
    a, b = (a, b) if larger else (b, a)
    return f"(({a} * ({one} + {sign}) + {b} * ({one} - {sign})) / {two})"


def run_gillespy2(
    model: Model, times: NDArray, runs: int, tallies: Sequence[Mapping[str, int]], seed: int, max_events: int
) -> Ensemble:
    """Its peaks are the highest of the rows, since it reports nothing between them."""
    import gillespy2

    max_events = min(max_events, _LARGEST_COUNT - 1)
    converted = to_gillespy2(model, [*tallies, dict.fromkeys(model.transitions, 1)], max_events)
    steps = Fraction(times[1] / times[-1]).limit_denominator(max(_MOST_STEPS, len(times))).denominator
    rows = np.round(times / times[-1] * steps).astype(int)
    if not np.allclose(rows * times[-1] / steps, times, rtol=1e-9, atol=0):
        raise InputError.at("--every", "GillesPy2 needs evenly spaced times.", "Make --until a multiple of --every.")
    converted.timespan(gillespy2.TimeSpan(np.linspace(0, times[-1], steps + 1)))
    own_seed = int(np.random.default_rng(seed).integers(1, _LARGEST_COUNT))  # it rejects 0
    try:
        with _scons_on_path(), warnings.catch_warnings(action="ignore"):
            if shutil.which("g++") and shutil.which("scons"):
                solver = gillespy2.SSACSolver(converted, variable=False)
            else:
                solver = gillespy2.NumPySSASolver(converted)
            results = solver.run(number_of_trajectories=runs, seed=own_seed)
    except Exception as error:  # its errors share no base class
        cause = f"GillesPy2 stopped: {str(error.__cause__ or error).strip().splitlines()[0]}"
        raise SolverError.at(model.file, cause, _USE_OURS) from error
    if len(results) < runs or any(result.rc == 33 for result in results):
        raise KeyboardInterrupt  # it catches Ctrl-C, and returns what it has
    paths = np.array([[result[name][rows] for name in converted.listOfSpecies] for result in results]).swapaxes(1, 2)
    for run in np.flatnonzero(paths[:, -1, -1] > max_events):
        raise too_many_events(model, int(run) + 1, max_events)
    _refuse_nonsense(model, paths)
    columns = paths[..., :-1].astype(np.int64)
    peaks = np.stack([columns.max(axis=1), times[columns.argmax(axis=1)]], axis=1)
    return Ensemble(columns, peaks, paths[:, -1, -1].astype(np.int64))


def _refuse_nonsense(model: Model, paths: NDArray) -> None:
    """GillesPy2 runs on through a negative rate or state, so look for them in what it returns."""
    states = dict(zip(model.states, np.moveaxis(paths, -1, 0), strict=False))
    for name, path in states.items():
        if np.any((path < 0) | (path > _LARGEST_COUNT)):
            cause = f"in GillesPy2, {name} went below zero or beyond its largest count."
            raise SolverError.at(model.states[name].place, cause, "Use --method ssa, which names the cause.")
    for name, rate in model.rates.items():
        if not np.all(evaluate(rate, {**model.inputs, **states}) >= 0):
            cause = f"the rate of {name!r} is negative or not a number."
            raise SolverError.at(
                model.transitions[name].rate.place, cause, "Check its parameters, or write max(0, ...)."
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

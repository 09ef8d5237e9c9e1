"""One number read off a model, such as ``peak(I)``, at many values of its inputs."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from simulators.analysis import roots
from simulators.analysis.system import System
from simulators.errors import InputError, Problems, SolverError, suggest
from simulators.language import entries
from simulators.language.expressions import TIME, evaluate, parse
from simulators.language.model import Model
from simulators.language.parts import Quantity
from simulators.language.strata.names import arrays_first, split_name
from simulators.ode import Solver
from simulators.reproduction import NextGeneration

KINDS = ("peak", "peak_time", "final", "total", "equilibrium")


def highest(times: NDArray, values: NDArray) -> tuple[float, float]:
    """Return the time and the value of a smooth curve's maximum, between its points too."""
    best = int(np.argmax(values))
    near = slice(max(0, best - 3), best + 4)
    if not np.isfinite(values).all():
        return np.nan, np.nan
    spline = CubicSpline(times[near], values[near])
    turns = [
        t
        for t in spline.derivative().roots(extrapolate=False)
        if times[max(0, best - 1)] <= t <= times[min(best + 1, len(times) - 1)]
    ]
    when = max([times[best], *turns], key=spline)
    return float(when), float(spline(when))


def inputs_for[Value](model: Model, values: Mapping[str, Value]) -> dict[str, Value]:
    """An array's name stands for all its elements, unless one is named too. A state's stands for its first stage."""
    ordered = arrays_first(values)
    return {model.strata.parts(element)[0]: values[name] for name in ordered for element in model.strata.elements(name)}


def with_inputs(model: Model, values: Mapping[str, float], place: str) -> Model:
    """Make an input of each parameter, state or entry of a matrix that is none yet, with this value."""
    entries = {}
    for name, value in values.items():
        if split_name(name)[0] in model.strata.arrays.matrices:
            elements = model.strata.elements(name)
            if len(elements) > 1:
                remedy = f"Name one entry, such as {elements[0]}; or vary a parameter that multiplies it."
                raise InputError.at(f"{place} {name}", f"{name} is a whole matrix.", remedy)
            entries[elements[0]] = Quantity(float(value), place=place)
    if entries:
        model = model.rewritten(replace(model.written, parameters={**model.written.parameters, **entries}))
    return model.with_values(
        {name: x for name, x in inputs_for(model, values).items() if name not in model.inputs}, place
    )


class Outcome:
    """``R0``, or one of KINDS around an expression of states, transitions and parameters, over [0, ``until``].

    ``total`` is the integral, which for a transition is its number of events. ``equilibrium`` is the value at which the
    path from the initial state settles. ``warnings`` says what was wrong with the paths of the last call of :meth:`at`.
    """

    def __init__(self, model: Model, text: str, until: float, place: str = "outcome") -> None:
        self.model, self.text, self.until = model, text.strip(), until
        self.kind, self.expr = "R0", sp.S.Zero
        self.warnings: list[str] = []
        if self.text == "R0":
            if not NextGeneration(model).exists:
                raise InputError.at(place, "the model has no transmission, so it has no R0.", "Try peak(STATE).")
            return
        match = re.fullmatch(r"(\w+)\s*\((.*)\)", self.text, re.DOTALL)
        if not match or match[1] not in KINDS:
            remedy = "Write R0, or for example peak(I). " + suggest(match[1] if match else self.text, KINDS)
            raise InputError.at(place, f"{text!r} is not an outcome.", remedy)
        formula, problems = parse(match[2], place), Problems()
        formula = entries.checked_measure(formula, model, problems)
        problems.raise_if_any()
        self.kind, self.expr = match[1], model.expand_flows(formula)

    def at(self, values: Mapping[str, NDArray]) -> NDArray:
        """Return the outcome for each row of the inputs' ``values``; NaN where it has none."""
        count, values = len(next(iter(values.values()), [0])), inputs_for(self.model, values)
        if self.kind == "R0":
            return np.broadcast_to(NextGeneration(self.model).basic(values), count).copy()
        # Fine at the start too, where states often move fastest.
        times = self.until * np.concatenate([[0], np.geomspace(1e-5, 0.1, 300)[:-1], np.linspace(0.1, 1, 361)])
        if self.kind not in ("peak", "peak_time"):
            times = times[[0, -1]]
        counters = {"the total": self.expr} if self.kind == "total" else {}
        solver = Solver(
            self.model, times, counters=counters, free=values, tolerance=1e-9, most_steps=200_000, checked=True
        )
        results = np.full(count, np.nan)
        for i in range(count):
            row = {name: float(column[i]) for name, column in values.items()}
            with suppress(SolverError):
                if self.kind == "equilibrium":
                    results[i] = self._settled(row)
                else:
                    results[i] = self._read(times, solver.solve(row), row)
        self.warnings = solver.warnings("points")
        return results

    def _read(self, times: NDArray, path: NDArray, row: Mapping[str, float]) -> float:
        if self.kind == "total":
            return float(path[-1, -1])
        known = {**self.model.inputs, **row, **dict(zip(self.model.states, path.T, strict=False)), TIME.name: times}
        curve = np.broadcast_to(evaluate(self.expr, known), times.shape)
        if self.kind == "final":
            return float(curve[-1])
        peak_time, peak = highest(times, curve)
        return peak if self.kind == "peak" else peak_time

    def _settled(self, row: Mapping[str, float]) -> float:
        with suppress(InputError):
            system = System(self.model.with_values(row))
            point = roots.settled(system, roots.long_run(system))
            sinks = dict.fromkeys(system.sinks, np.nan) | roots.settled_sinks(system, point)
            return float(evaluate(self.expr, system.known(point) | sinks))
        return np.nan

"""Everything that is derived from a model at its given values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from simulators.analysis.deadline import Deadline
from simulators.analysis.equilibria import Equilibrium, find_equilibria
from simulators.analysis.indices import Indices, indices_of_equilibrium, indices_of_threshold
from simulators.analysis.invariance import Bound, Positivity, check_positivity, find_bounds
from simulators.analysis.latex import aligned, control_latex, equations_latex
from simulators.analysis.notation import Notation
from simulators.analysis.system import System
from simulators.analysis.threshold import Threshold, find_threshold
from simulators.errors import InputError, listed
from simulators.language.expressions import TIME
from simulators.language.model import Model
from simulators.language.model_file import ModelSource, load_model
from simulators.language.sections import is_number


@dataclass(frozen=True)
class Analysis:
    """``sensitivity`` has the indices of R0, and of each state at the stable equilibrium, to each parameter."""

    system: System
    R0: Threshold | None
    equilibria: list[Equilibrium]
    sensitivity: Mapping[str, Indices]
    positivity: Positivity
    bounds: list[Bound]
    warnings: tuple[str, ...]

    @property
    def model(self) -> Model:
        return self.system.model

    @property
    def globally_stable(self) -> bool | None:
        """For a linear model, whether every path ends at its equilibrium. For others it is not examined."""
        return any(e.stability == "stable" for e in self.equilibria) if self.system.linear else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "warnings": list(self.warnings),
            "R0": self.R0 and self.R0.to_dict(),
            "equilibria": [equilibrium.to_dict() for equilibrium in self.equilibria],
            "globally_stable": self.globally_stable,
            "sensitivity": dict(self.sensitivity),
            "positivity": asdict(self.positivity),
            "bounds": [asdict(bound) for bound in self.bounds],
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        points = [
            (i, e.kind, e.stability, *entry)
            for i, e in enumerate(self.equilibria, start=1)
            for entry in e.state.items()
        ]
        indices = [(target, *entry) for target, own in self.sensitivity.items() for entry in own.items()]
        return {
            "equilibria": pd.DataFrame(points, columns=["equilibrium", "kind", "stability", "state", "value"]),
            "sensitivity": pd.DataFrame(indices, columns=["target", "parameter", "index"]),
        }

    def solution(self) -> pd.DataFrame | None:
        """For a linear model, return each state's coefficient of exp(λ·t), with a column for each λ, 0 first.

        None if the model is not linear, or has no solution of that form, as when two rates of decay are equal.
        """
        if not (self.system.linear and self.equilibria):
            return None
        point = self.equilibria[0].point
        rates, modes = np.linalg.eig(self.equilibria[0].jacobian)
        if np.linalg.cond(modes) > 1e7:
            return None
        order = np.argsort(-rates.real)
        parts = (modes * np.linalg.solve(modes, self.system.initial - point))[:, order]
        parts = np.where(np.abs(parts) > 1e-12 * np.abs(parts).max(initial=0.0), parts, 0)
        return pd.DataFrame(np.column_stack([point, parts]), index=self.system.states, columns=[0, *rates[order]])

    def latex(self) -> dict[str, str]:
        """Return blocks of mathematics: the equations and R0; and with an objective, Pontryagin's conditions."""
        notation = Notation(self.model)
        blocks = {"equations": equations_latex(self.model, notation)}
        if self.R0 and self.R0.formula is not None:
            blocks["R0"] = aligned([f"R_0 &= {notation.of(self.R0.formula)}"])
        if self.model.objective and self.model.controls:
            blocks |= control_latex(self.model, notation)
        return blocks


def analyze(model: ModelSource, *, values: Mapping[str, float] | None = None, time_limit: float = 5.0) -> Analysis:
    """Derive R0, the equilibria and their stability, sensitivity indices, positivity and bounds.

    Parameters
    ----------
    values
        Other numbers for parameters, initial states or controls, which are otherwise at their baselines.
    time_limit
        The seconds allowed for each piece of symbolic work. The numbers do not depend on it.
    """
    if not (is_number(time_limit) and 0 <= time_limit <= 1e6):
        raise InputError.at("--time-limit", f"{time_limit!r} is not a time.", "Give seconds, from 0 to a million.")
    model, deadline = load_model(model).with_values(values), Deadline(time_limit)
    system, warnings = System(model), []
    if any(rate.has(TIME) for rate in model.rates.values()):
        warnings.append("Some rates change with time. R0 and the equilibria are for those rates held as at t = 0.")
    threshold, notes = find_threshold(system, deadline)
    equilibria, more = find_equilibria(system, deadline)
    warnings += [*notes, *more]
    stable = sorted((e for e in equilibria if e.stability == "stable"), key=lambda e: not e.reached)
    sensitivity = indices_of_equilibrium(system, stable[0]) if stable else {}
    if threshold:
        sensitivity = {"R0": indices_of_threshold(model, threshold.value)} | {
            k: v for k, v in sensitivity.items() if k != "R0"
        }
    if len(stable) > 1:
        which = equilibria.index(stable[0]) + 1
        warnings.append(
            f"There are {len(stable)} stable equilibria. The sensitivity indices are those of number {which}."
        )
    positivity, bounds = check_positivity(model, deadline), find_bounds(system, deadline)
    if deadline.missed:
        warnings.append(
            f"Symbolic work on {listed(dict.fromkeys(deadline.missed))} passed {time_limit:g} s, so that went on "
            "numerically. --time-limit allows it longer."
        )
    return Analysis(system, threshold, equilibria, sensitivity, positivity, bounds, tuple(warnings))

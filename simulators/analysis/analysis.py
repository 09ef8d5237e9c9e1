"""Everything that is derived from a model at its given values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from simulators.analysis import roots
from simulators.analysis.equilibria import Equilibrium, find_equilibria
from simulators.analysis.indices import Indices, indices_of_equilibrium, indices_of_threshold
from simulators.analysis.invariance import Positivity, check_positivity, find_bounds
from simulators.analysis.latex import aligned, control_latex, equations_latex
from simulators.analysis.latex_by_level import control_latex_by_level, flows_latex
from simulators.analysis.notation import Notation
from simulators.analysis.symbolic.bounds import Bound
from simulators.analysis.symbolic.deadline import Deadline
from simulators.analysis.system import System
from simulators.analysis.threshold import Threshold, find_threshold
from simulators.errors import InputError, listed
from simulators.language.expressions import TIME
from simulators.language.model import Model
from simulators.language.model_file import ModelSource, load_model
from simulators.language.sections import is_number


@dataclass(frozen=True)
class Analysis:
    """What :func:`analyze` finds: ``R0``, the ``equilibria``, ``positivity`` and ``bounds``.

    ``sensitivity`` has the indices of R0, and of each state at the stable equilibrium, to each parameter.
    """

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
        if not self.system.linear:
            return None
        return any(equilibrium.stability == "stable" for equilibrium in self.equilibria)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``epicalib analyze``."""
        return {
            "warnings": list(self.warnings),
            "R0": None if self.R0 is None else self.R0.to_dict(),
            "equilibria": [equilibrium.to_dict() for equilibrium in self.equilibria],
            "globally_stable": self.globally_stable,
            "sensitivity": dict(self.sensitivity),
            "positivity": asdict(self.positivity),
            "bounds": [asdict(bound) for bound in self.bounds],
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the equilibria and the sensitivity indices, by the names of their CSV files."""
        points = [
            (number, equilibrium.kind, equilibrium.stability, state, value)
            for number, equilibrium in enumerate(self.equilibria, start=1)
            for state, value in equilibrium.state.items()
        ]
        indices = [
            (target, parameter, index)
            for target, by_parameter in self.sensitivity.items()
            for parameter, index in by_parameter.items()
        ]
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
        if not rates.imag.any():  # NumPy gives complex numbers even then
            rates, modes = rates.real, modes.real
        if np.linalg.cond(modes) > 1e7:
            return None
        order = np.argsort(-rates.real)
        parts = (modes * np.linalg.solve(modes, self.system.initial - point))[:, order]
        parts = np.where(np.abs(parts) > 1e-12 * np.abs(parts).max(initial=0.0), parts, 0)
        return pd.DataFrame(np.column_stack([point, parts]), index=self.system.states, columns=[0, *rates[order]])

    def latex(self) -> dict[str, str]:
        """Return blocks of mathematics: the equations and R0; and with an objective, Pontryagin's conditions."""
        notation = Notation(self.model)
        has_levels = bool(self.model.strata.dimensions)
        blocks = {"equations": (flows_latex if has_levels else equations_latex)(self.model, notation)}
        if self.R0 and self.R0.formula is not None:
            blocks["R0"] = aligned([f"R_0 &= {notation.of(self.R0.formula)}"])
        if self.model.objective and self.model.controls:
            blocks |= (control_latex_by_level if has_levels else control_latex)(self.model, notation)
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
        raise InputError.at("time_limit", f"{time_limit!r} is not a time.", "Give seconds, from 0 to a million.")
    model = load_model(model).with_values(values)
    with Deadline(time_limit) as deadline:
        # The numerical work comes first, while the deadline's worker starts.
        system = System(model)
        long_run = roots.settled(system, roots.long_run(system)) if system.states else np.empty(0)
        threshold, threshold_warnings = find_threshold(system, deadline)
        equilibria, equilibrium_warnings = find_equilibria(system, long_run, deadline)
        positivity = check_positivity(model, deadline)
        bounds = find_bounds(system, deadline)

    warnings = list(system.model.warnings)
    if any(rate.has(TIME) for rate in model.rates.values()):
        warnings.append("Some rates change with time. R0 and the equilibria are for those rates held as at t = 0.")
    if model.signed_states:
        warnings.append(f"Equilibria were sought only where {listed(model.signed_states)} is zero or above.")
    warnings += [*threshold_warnings, *equilibrium_warnings]

    sensitivity: dict[str, Indices] = {}
    if threshold is not None:
        sensitivity["R0"] = indices_of_threshold(model, threshold.value)
    stable = [equilibrium for equilibrium in equilibria if equilibrium.stability == "stable"]
    if stable:
        chosen = next((equilibrium for equilibrium in stable if equilibrium.reached), stable[0])
        for state, indices in indices_of_equilibrium(system, chosen).items():
            sensitivity.setdefault(state, indices)  # a state may be named R0
        if len(stable) > 1:
            number = equilibria.index(chosen) + 1
            warnings.append(
                f"There are {len(stable)} stable equilibria. The sensitivity indices are those of number {number}."
            )
    warnings += _deadline_warnings(deadline)
    return Analysis(system, threshold, equilibria, sensitivity, positivity, bounds, tuple(warnings))


def _deadline_warnings(deadline: Deadline) -> list[str]:
    warnings = []
    if deadline.missed:
        warnings.append(
            f"Symbolic work on {listed(dict.fromkeys(deadline.missed))} passed {deadline.seconds:g} s, so that went "
            "on numerically. `time_limit` allows it longer."
        )
    if deadline.lost:
        warnings.append(
            f"The process for symbolic work on {listed(dict.fromkeys(deadline.lost))} could not start or was ended, "
            "so that went on numerically. Check that Python may start a process here, and that there is enough memory."
        )
    return warnings

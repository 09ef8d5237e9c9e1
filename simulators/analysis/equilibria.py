"""A model's equilibria, with their stability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.analysis import roots
from simulators.analysis.formulas import formula_text
from simulators.analysis.linearisation import Controllability, RouthHurwitz
from simulators.analysis.symbolic.deadline import Deadline
from simulators.analysis.symbolic.elimination import closed_forms
from simulators.analysis.system import System
from simulators.errors import listed
from simulators.language.expressions import evaluate
from simulators.reproduction import NextGeneration
from simulators.reproduction.balance import run_to_balance

_ZERO = 1e-11  # as a share of the largest eigenvalue
_ORDER = ("disease-free", "boundary", "endemic", "interior")


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A point at which nothing changes but the pure sinks.

    Attributes
    ----------
    kind
        "disease-free"; "endemic", or without transmission "interior", if no state is empty; or else "boundary".
    eigenvalues
        Largest real part first, without the zeros that conserved totals bring.
    stability
        "stable" or "unstable"; "neutral" for one of a continuum that attracts; "undecided" where the eigenvalues
        cannot tell.
    point
        Its value of each of the system's states. Unlike ``state``, it has each stage apart.
    reached
        Whether the path from the initial state ends here.
    """

    state: Mapping[str, float]
    point: NDArray
    kind: str
    jacobian: NDArray
    eigenvalues: NDArray
    stability: str
    isolated: bool
    reached: bool
    routh_hurwitz: RouthHurwitz | None
    controllability: Controllability | None
    formulas: Mapping[str, sp.Expr] | None

    @property
    def stable(self) -> bool:
        return self.stability in ("stable", "neutral")

    def to_dict(self) -> dict[str, Any]:
        formulas = rank = controllability = None
        if self.formulas is not None:
            formulas = {name: formula_text(expr) for name, expr in self.formulas.items()}
        if self.controllability is not None:
            rank = self.controllability.rank
            controllability = {"of": self.controllability.of, "singular_values": self.controllability.singular_values}
        return {
            "kind": self.kind,
            "state": dict(self.state),
            "formulas": formulas,
            "stable": self.stable,
            "stability": self.stability,
            "isolated": self.isolated,
            "reached": self.reached,
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues.tolist()],
            "routh_hurwitz": None if self.routh_hurwitz is None else asdict(self.routh_hurwitz),
            "controllability_rank": rank,
            "controllability": controllability,
        }


def find_equilibria(system: System, long_run: NDArray, deadline: Deadline) -> tuple[list[Equilibrium], list[str]]:
    """The numbers come from Newton's method. A closed form is given only where it agrees with them.

    ``long_run`` is the point at which the path from the initial state settles, or NaN.
    """
    if not system.states:
        return [], ["No rate depends on a state, so there is no equilibrium to find."]
    spreading = NextGeneration(system.model)
    special = [_disease_free_point(system, spreading), long_run]
    forms = []
    if system.has_formulas:
        forms = deadline.collect("the equilibria", closed_forms, system.model, system.states, system.totals)
    at_forms = [_numbers(form, system) for form in forms]
    points = roots.polished(system, np.vstack([*special, *at_forms, roots.random_starts(system)]))

    def closed_form(point: NDArray) -> dict[str, sp.Expr] | None:
        for form, numbers in zip(forms, at_forms, strict=True):
            if np.allclose(numbers, point, rtol=1e-7, atol=1e-13 * system.size):
                return form
        return None

    equilibria: list[Equilibrium] = []
    has_continuum = False
    for i, point in enumerate(points):
        if np.isnan(point).any() or any(roots.same(point, earlier.point) for earlier in equilibria):
            continue
        isolated = _is_isolated(system, point)
        if not isolated:
            has_continuum = True
        if isolated or i < len(special):
            reached = roots.same(point, points[1])
            equilibria.append(_described(system, spreading, point, isolated, reached, closed_form(point)))

    warnings = []
    if system.is_large:
        warnings.append(
            f"With {len(system.states):,} states, the model is analysed in numbers alone. Only the disease-free "
            "equilibrium and the one that the initial state leads to were looked for, and there may be others."
        )
    elif has_continuum:
        warnings.append(
            "The model has a continuum of equilibria. Of those, only the disease-free point and the one that the "
            "initial state leads to are listed."
        )
    elif not equilibria:
        warnings.append("No equilibrium was found. The states may grow without limit, or a fixed flow may empty one.")
    sinks = system.model.strata.shown(system.sinks)
    growing = [sink for sink in sinks if any(sink not in equilibrium.state for equilibrium in equilibria)]
    if growing:
        warnings.append(f"No rate depends on {listed(growing)}, so where that gives no fixed value it is left out.")
    equilibria.sort(key=lambda equilibrium: (_ORDER.index(equilibrium.kind), -equilibrium.point[0]))
    return equilibria, warnings


def _disease_free_point(system: System, spreading: NextGeneration) -> NDArray:
    """Return R0's population once vaccination and ageing have settled, or NaN if nothing spreads.

    Newton's method alone could end anywhere on a continuum, even where nobody is left.
    """
    if not spreading.exists:
        return np.full(len(system.states), np.nan)
    state = spreading.disease_free_state(system.values)
    point = np.array([state.get(name, np.nan) for name in system.states], dtype=float)
    uninfected = [name for name in system.states if name not in spreading.infected]
    if not uninfected or roots.is_equilibrium(system, point, 1e-6):
        return point
    flows = list(spreading.disease_free.transitions)
    balanced = state | run_to_balance(system.model, flows, uninfected, {**system.values, **state})[0]
    settled = np.array([balanced[name] for name in system.states], dtype=float)
    settled[np.abs(settled) < 1e-12 * system.size] = 0.0
    return settled if np.all(settled >= 0) and roots.is_equilibrium(system, settled, 1e-6) else point


def _numbers(form: Mapping[str, sp.Expr], system: System) -> NDArray:
    try:
        return np.array([evaluate(form[state], system.values) for state in system.states], dtype=float)
    except KeyError, TypeError:  # a function that the model language lacks
        return np.full(len(system.states), np.nan)


def _reduced(system: System, point: NDArray) -> NDArray:
    return system.free.T @ system.jacobian(point) @ system.free


def _is_isolated(system: System, point: NDArray) -> bool:
    """A zero eigenvalue may be a threshold, as at R0 = 1. On a continuum, a step along it is an equilibrium again."""
    jacobian = _reduced(system, point)
    if not jacobian.size or not np.isfinite(jacobian).all():
        return True
    values, vectors = np.linalg.eig(jacobian)
    nearest = np.abs(values).argmin()
    if abs(values[nearest]) > 1e-7 * np.abs(values).max():
        return True
    step = 0.02 * (np.abs(point).max() or system.size) * system.free @ vectors[:, nearest].real
    moved = roots.polished(system, np.maximum([point + step, point - step], 0.0))
    return not np.any(np.linalg.norm(moved - point, axis=1) > np.linalg.norm(step) / 2)


def _described(
    system: System,
    spreading: NextGeneration,
    point: NDArray,
    isolated: bool,
    reached: bool,
    form: Mapping[str, sp.Expr] | None,
) -> Equilibrium:
    state, jacobian = dict(zip(system.states, point.tolist(), strict=True)), system.jacobian(point)
    if spreading.exists and not any(state.get(name, 0) for name in spreading.infected):
        kind = "disease-free"
    elif not point.all():
        kind = "boundary"
    elif spreading.exists:
        kind = "endemic"
    else:
        kind = "interior"
    values, hurwitz, control, stability = np.empty(0, dtype=complex), None, None, "undecided"
    if np.isfinite(jacobian).all():
        reduced = _reduced(system, point)
        values = _eigenvalues(reduced)
        stability = _stability(values, isolated)
        if values.real.all():
            hurwitz = RouthHurwitz.of(reduced)
        steering = system.derivatives(list(system.model.controls), point)
        if steering.size and np.isfinite(steering).all() and not system.is_large:
            control = Controllability.at(jacobian, steering)
    state |= roots.settled_sinks(system, point)
    state, form = _whole_states(system, state), form and _whole_states(system, form)
    return Equilibrium(state, point, kind, jacobian, values, stability, isolated, reached, hurwitz, control, form)


def _whole_states(system: System, values: Mapping[str, Any]) -> dict[str, Any]:
    """Add up each state's stages, and put the states in the model's order."""
    states = system.model.strata.shown(system.model.states)
    return {name: sum(values[part] for part in parts) for name, parts in states.items() if values.keys() >= set(parts)}


def _eigenvalues(jacobian: NDArray) -> NDArray:
    """Return them largest real part first, with each part that is only rounding set to zero."""
    values = np.linalg.eigvals(jacobian).astype(complex)
    rounding = _ZERO * np.abs(values).max(initial=0.0)
    real = np.where(np.abs(values.real) > rounding, values.real, 0)
    imaginary = np.where(np.abs(values.imag) > rounding, values.imag, 0)
    return (real + 1j * imaginary)[np.lexsort((imaginary, -real))]


def _stability(eigenvalues: NDArray, isolated: bool) -> str:
    if (eigenvalues.real > 0).any():
        return "unstable"
    if (eigenvalues.real < 0).all():
        return "stable"
    oscillates = eigenvalues[eigenvalues.real == 0].any()
    return "undecided" if isolated or oscillates else "neutral"

"""A model's equilibria, with their stability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.analysis import roots
from simulators.analysis.deadline import Deadline
from simulators.analysis.elimination import closed_forms
from simulators.analysis.formulas import formula_text
from simulators.analysis.linearisation import Controllability, RouthHurwitz
from simulators.analysis.system import System
from simulators.errors import listed
from simulators.language.expressions import evaluate
from simulators.reproduction import NextGeneration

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
        control = self.controllability
        return {
            "kind": self.kind,
            "state": dict(self.state),
            "formulas": self.formulas and {name: formula_text(expr) for name, expr in self.formulas.items()},
            "stable": self.stable,
            "stability": self.stability,
            "isolated": self.isolated,
            "reached": self.reached,
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues.tolist()],
            "routh_hurwitz": self.routh_hurwitz and asdict(self.routh_hurwitz),
            "controllability_rank": control and control.rank,
            "controllability": control and {"of": control.of, "singular_values": control.singular_values},
        }


def find_equilibria(system: System, deadline: Deadline) -> tuple[list[Equilibrium], list[str]]:
    """The numbers come from Newton's method. A closed form is given only where it agrees with them."""
    if not system.states:
        return [], ["No rate depends on a state, so there is no equilibrium to find."]
    spreading = NextGeneration(system.model)
    free_of_disease = spreading.disease_free_state(system.values) if spreading.exists else {}
    special: list[Any] = [
        [float(free_of_disease.get(state, np.nan)) for state in system.states],
        roots.settled(system, roots.long_run(system)),
    ]
    forms: list[dict[str, sp.Expr]] = []
    deadline.attempt("the equilibria", lambda: forms.extend(closed_forms(system)))  # keeps those found in time
    at_forms = [_numbers(form, system) for form in forms]
    points = roots.polished(system, np.vstack([*special, *at_forms, roots.random_starts(system)]))
    found: list[Equilibrium] = []
    seen: list[NDArray] = []
    continuum = False
    for i, point in enumerate(points):
        if np.isnan(point).any() or any(roots.same(point, other) for other in seen):
            continue
        isolated = _is_isolated(system, point)
        continuum |= not isolated
        if isolated or i < len(special):
            seen.append(point)
            form = next(
                (
                    form
                    for form, at in zip(forms, at_forms, strict=True)
                    if np.allclose(at, point, 1e-7, 1e-13 * system.size)
                ),
                None,
            )
            reached = roots.same(point, points[1])
            found.append(_described(system, spreading, point, isolated, reached, form))
    warnings = []
    if continuum:
        warnings.append(
            "The model has a continuum of equilibria. Of those, only the disease-free point and the one that the "
            "initial state leads to are listed."
        )
    elif not found:
        warnings.append("No equilibrium was found. The states may grow without limit, or a fixed flow may empty one.")
    if growing := [sink for sink in system.sinks if any(sink not in e.state for e in found)]:
        warnings.append(f"No rate depends on {listed(growing)}, so where that gives no fixed value it is left out.")
    return sorted(found, key=lambda e: (_ORDER.index(e.kind), -e.point[0])), warnings


def _numbers(form: Mapping[str, sp.Expr], system: System) -> NDArray:
    try:
        return np.array([evaluate(form[state], system.values) for state in system.states], dtype=float)
    except (KeyError, TypeError):  # a function that the model language lacks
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
    else:
        kind = "boundary" if not point.all() else "endemic" if spreading.exists else "interior"
    values, hurwitz, control, stability = np.empty(0, dtype=complex), None, None, "undecided"
    if np.isfinite(jacobian).all():
        values = np.linalg.eigvals(_reduced(system, point)).astype(complex)
        small = _ZERO * np.abs(values).max(initial=0.0)
        values = np.where(np.abs(values.real) > small, values.real, 0) + 1j * np.where(
            np.abs(values.imag) > small, values.imag, 0
        )
        values = values[np.lexsort((values.imag, -values.real))]
        if (values.real > 0).any() or (values.real < 0).all():
            stability = "unstable" if (values.real > 0).any() else "stable"
        elif not isolated and not values[values.real == 0].any():
            stability = "neutral"
        hurwitz = RouthHurwitz.of(_reduced(system, point)) if values.real.all() else None
        steering = system.derivatives(list(system.model.controls), point)
        control = Controllability.at(jacobian, steering) if steering.size and np.isfinite(steering).all() else None
    state |= roots.settled_sinks(system, point)
    state = {name: state[name] for name in system.model.states if name in state}
    return Equilibrium(state, point, kind, jacobian, values, stability, isolated, reached, hurwitz, control, form)

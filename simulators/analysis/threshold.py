"""R0 as a value and as a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from simulators.analysis.formulas import formula_text
from simulators.analysis.symbolic.deadline import Deadline
from simulators.analysis.symbolic.r0_formula import r0_formula
from simulators.analysis.system import System
from simulators.errors import listed
from simulators.language.expressions import evaluate, names_in
from simulators.language.model import Model
from simulators.reproduction import NextGeneration
from simulators.reproduction.cautions import basic_reproduction_warnings


@dataclass(frozen=True)
class Threshold:
    """``value`` is the next-generation matrix's spectral radius: new infections in one generation.

    Where infection passes through ``vectors``, ``host_to_host`` counts the hosts infected from one host. If it always
    alternates between the two, that is the value's square, and is ``squared`` as well. ``where`` gives the disease-free
    value of any state that is left in ``formula``.
    """

    value: float
    formula: sp.Expr | None
    squared: float | None
    where: Mapping[str, float]
    host_to_host: float | None = None
    vectors: tuple[str, ...] = ()

    @property
    def meaning(self) -> str:
        if self.host_to_host is None:
            return "New infections from one infection, with nobody immune from an earlier one."
        cycle = "The host-to-host figure" if self.squared is None else "Its square, the host-to-host figure,"
        return (
            f"The value is per generation: from host to vector ({listed(self.vectors)}), or back. {cycle} counts a "
            "whole cycle, the hosts infected from one host; many papers call that R0. Both pass 1 together."
        )

    def to_dict(self) -> dict[str, Any]:
        formula = None if self.formula is None else formula_text(self.formula)
        return {
            "value": self.value,
            "formula": formula,
            "squared": self.squared,
            "host_to_host": self.host_to_host,
            "vectors": list(self.vectors),
            "where": dict(self.where),
            "meaning": self.meaning,
        }


def find_threshold(system: System, deadline: Deadline) -> tuple[Threshold | None, list[str]]:
    spreading = NextGeneration(system.model)
    if not spreading.exists:
        return None, [_why_no_transmission(system.model)]
    value = float(spreading.basic())
    if not np.isfinite(value):
        return None, ["There is no finite R0: the infected never leave, or a rate has no limit as they become few."]
    state = {name: float(level) for name, level in spreading.disease_free_state(system.values).items()}
    known = {**system.values, **state}
    formula = deadline.attempt("R0", r0_formula, spreading, system.states, known) if system.has_formulas else None
    if formula is not None and not np.isclose(evaluate(formula, known), value, rtol=1e-8, atol=0):
        formula = None
    where = {}
    if formula is not None:
        where = {name: level for name, level in state.items() if name in names_in(formula)}
    warnings = [*basic_reproduction_warnings(spreading), *_left_out(system, spreading, value)]
    host_to_host = float(spreading.invasion(known, host_to_host=True)) if spreading.vectors else np.nan
    if not host_to_host > 0:
        return Threshold(value, formula, None, where), warnings
    squared = value**2 if np.isclose(host_to_host, value**2, rtol=1e-9, atol=0) else None
    return Threshold(
        value, formula, squared, where, host_to_host, tuple(system.model.strata.shown(spreading.vectors))
    ), warnings


def _why_no_transmission(model: Model) -> str:
    if model.net_flows:
        return (
            f"No R0 is given, since a net flow ({listed(model.net_flows)}) does not say which part of it is new "
            "infections. Write each flow as a transition of its own."
        )
    inflows = [model.rates[name] for name, transition in model.transitions.items() if not transition.consumes]
    if model.infected or names_in(*inflows).isdisjoint(model.states):
        return "The model has no transmission, so it has no R0."
    return (
        "The model has no transmission from a susceptible state, so it has no R0. If infection is written as an "
        "inflow, as in beta * I * (N - I) / N, list the infected states in the model's 'infected'."
    )


def _left_out(system: System, spreading: NextGeneration, value: float) -> list[str]:
    """Say what the initial state's own path has that R0 has not, and the reverse."""
    warnings = []
    if importing := spreading.importing({**system.values, **system.model.initial_state()}):
        warnings.append(
            f"R0 leaves out the imported infections in {listed(importing)}: the part of the flow that remains when "
            "nobody is infected. With those, infection persists even if R0 is below 1."
        )
    if value == 0 and (at_start := float(spreading.effective(0.0, system.model.initial_state()))) > 0:
        warnings.append(
            "R0 is 0 because transmission per infected person vanishes as the infected become few. At the initial "
            f"state the reproduction number is {at_start:.4g}."
        )
    if (seeded := float(spreading.basic(seeded_only=True))) < value * (1 - 1e-6):
        warnings.append(
            "R0 is that of a strain or a group with nobody infected at the start. "
            f"For those present it is {seeded:.4g}."
        )
    return warnings

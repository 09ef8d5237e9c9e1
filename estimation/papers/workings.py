"""The scenarios of one paper, each worked out once, and the numbers that its claims ask of them."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray

import simulators
from estimation.inference.closed_form.multipliers import closed_form_rates
from estimation.inference.closed_form.rates import printed_rates
from estimation.study.study_file import load_study
from simulators import Analysis, Model, Plan
from simulators.analysis.equilibria import Equilibrium
from simulators.analysis.outcome import highest
from simulators.analysis.pontryagin import Pontryagin
from simulators.language.expressions import TIME, evaluate, parse

BASELINE = "none"

_TIMES = 4001
_PATHS = 1000


class Scenario:
    """``spec`` may ``set`` values, free some ``controls``, and give a ``horizon`` and a ``label``.

    A claim calls the public methods by name, with texts for arguments. Those that take an expression evaluate it.
    """

    def __init__(self, model: Model, spec: Mapping[str, Any], horizon: float, seed: int) -> None:
        self.model, self.label, self.seed = model.with_values(spec.get("set")), spec.get("label", ""), seed
        self.controls, self.horizon = spec.get("controls", []), spec.get("horizon", horizon)

    @cached_property
    def plan(self) -> Plan:
        return simulators.optimal_plan(self.model, self.horizon, only=self.controls)

    @cached_property
    def analysis(self) -> Analysis:
        return simulators.analyze(self.model, time_limit=60)

    @cached_property
    def path(self) -> dict[str, Any]:
        """The time, the states and the controls, each as an array, beside the parameters."""
        schedule = self.plan.schedule if self.controls else None
        simulation = simulators.simulate(self.model, self.horizon, self.horizon / (_TIMES - 1), schedule=schedule)
        controls = {name: np.full(_TIMES, control.baseline) for name, control in self.model.controls.items()}
        if schedule is not None:
            controls |= {name: curve.at(simulation.times) for name, curve in schedule.curves().items()}
        return {
            **self.model.inputs,
            **controls,
            **dict(zip(self.model.states, simulation.states[0].T, strict=True)),
            TIME.name: simulation.times,
        }

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The relative bias of both estimators over simulated paths, and the coverage of the right one's interval."""
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "events.csv")
            simulators.simulate(
                self.model, self.horizon, self.horizon, method="ssa", runs=_PATHS, seed=self.seed, events=log
            )
            study = load_study(
                {"model": self.model, "events": {"file": str(log), "until": self.horizon, "runs": _PATHS}}
            )
        printed, right = printed_rates(study).runs, closed_form_rates(study).runs
        assert printed is not None and right is not None
        rows = {}
        for name, as_printed in printed.groupby("parameter", sort=False):
            true, unbiased = self.model.inputs[str(name)], right[right["parameter"] == name]
            means = {
                "printed": as_printed["estimate"].replace(np.inf, np.nan).mean(),
                "mle": unbiased["estimate"].mean(),
            }
            covered = ((unbiased["lower"] <= true) & (true <= unbiased["upper"])).mean()
            rows[name] = {"true": true, **means, "coverage": covered}
        return pd.DataFrame(rows).T

    def curve(self, text: str) -> NDArray:
        return np.broadcast_to(evaluate(self.model.expand_flows(parse(text)), self.path), _TIMES)

    def of_kind(self, kind: str) -> Equilibrium:
        """Return the first equilibrium of this kind, or the first that is "stable"."""
        for equilibrium in self.analysis.equilibria:
            if equilibrium.kind == kind or (kind == "stable" and equilibrium.stable):
                return equilibrium
        raise KeyError(kind)

    def value(self, text: str) -> float:
        return float(self.curve(text)[0])

    def final(self, text: str) -> float:
        return float(self.curve(text)[-1])

    def at(self, time: str, text: str) -> float:
        return float(np.interp(float(time), self.path[TIME.name], self.curve(text)))

    def peak(self, text: str) -> float:
        return highest(self.path[TIME.name], self.curve(text))[1]

    def peak_time(self, text: str) -> float:
        return highest(self.path[TIME.name], self.curve(text))[0]

    def objective(self) -> float:
        return self.plan.objective

    def R0(self) -> float:
        return self.analysis.R0.value if self.analysis.R0 else np.nan

    def equilibrium(self, kind: str, text: str) -> float:
        return float(evaluate(self.model.expand_flows(parse(text)), {**self.model.inputs, **self.of_kind(kind).state}))

    def eigenvalue(self, kind: str) -> float:
        """The largest real part."""
        return float(self.of_kind(kind).eigenvalues[0].real)

    def jacobian(self, kind: str, row: str, column: str) -> float:
        return float(self.of_kind(kind).jacobian[tuple(map(self.analysis.system.states.index, (row, column)))])

    def rank(self, kind: str) -> float:
        controllability = self.of_kind(kind).controllability
        return np.nan if controllability is None else controllability.rank

    def index(self, target: str, parameter: str) -> float:
        index = self.analysis.sensitivity[target][parameter]
        return np.nan if index is None else index

    def estimate(self, estimator: str, parameter: str) -> float:
        return float(self.estimates.loc[parameter, estimator])

    def formula(self, text: str) -> float:
        """A printed formula, at the test point."""
        return self._at_test_point(parse(text).expr)

    def slope(self, text: str) -> float:
        """The derivative of an expression of the states along a path, at the test point."""
        expr, slopes = parse(text).expr, self.analysis.system.all_slopes
        return self._at_test_point(sum(sp.diff(expr, sp.Symbol(state)) * slope for state, slope in slopes.items()))

    def adjoint(self, state: str) -> float:
        return self._at_test_point(Pontryagin(self.model).adjoint_slope(state))

    def law(self, control: str) -> float:
        return self._at_test_point(Pontryagin(self.model).law(control))

    def _at_test_point(self, expr: sp.Expr) -> float:
        """The test point is the initial state, with the adjoints l1, l2 ... at 1, 4 ... and each control at 0.3."""
        known = {
            **self.model.inputs,
            **self.model.initial_state(),
            **dict.fromkeys(self.model.controls, 0.3),
            TIME.name: 0,
        }
        for i, state in enumerate(self.model.states, start=1):
            known[f"l{i}"] = known[f"adjoint of {state}"] = i**2
        return float(evaluate(expr, known))


class Workings:
    def __init__(self, model: Model, specs: Mapping[str, Mapping[str, Any]], horizon: float, seed: int) -> None:
        self.scenarios = {name: Scenario(model, spec, horizon, seed) for name, spec in {BASELINE: {}, **specs}.items()}

    def number(self, text: str) -> float:
        """Evaluate arithmetic on measures in braces, such as ``{all: peak(I)} / {peak(I)}``."""
        known: dict[str, float] = {}

        def measured(match: re.Match[str]) -> str:
            measure = getattr(self.scenarios[match[1] or BASELINE], match[2])
            arguments = [part.strip() for part in match[3].split(";") if part.strip()]
            name = f"m{len(known)}"
            try:
                known[name] = measure(*arguments)
            except KeyError:  # with other values than the paper's, an equilibrium may not exist
                known[name] = np.nan
            return name

        return float(evaluate(parse(re.sub(r"\{(?:([\w+]+): )?(\w+)\((.*?)\)\}", measured, text)).expr, known))

    @property
    def unconverged(self) -> list[str]:
        """The scenarios whose plans were asked for, and did not converge."""
        return [
            name
            for name, scenario in self.scenarios.items()
            if "plan" in vars(scenario) and scenario.controls and not scenario.plan.converged
        ]

"""Closed-form maximum likelihood: events over exposure, with Garwood's exact Poisson interval."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp
from numpy.typing import NDArray
from scipy.special import gammaincinv

from estimation.inference.closed_form.group_rates import (
    COLUMNS,
    poisson_interval,
    publishable_rates_by_group,
    rates_by_group,
    rates_by_run,
)
from estimation.inference.closed_form.rate_ratios import closed_form_ratios
from estimation.inference.hazard_ratios import HazardRatio, effects_table
from estimation.observations.events.event_log import EventLog
from estimation.observations.hazards import Hazard
from estimation.observations.records import Records
from estimation.observations.stays.lengths_of_stay import stay_curves
from estimation.observations.stays.stays import Stays
from estimation.parameters.priors import Prior
from estimation.study.study import Study
from estimation.study.study_file import StudySource, load_study
from simulators.errors import listed
from simulators.language.expressions import TIME, Formula, names_in
from simulators.language.model import Model

if TYPE_CHECKING:
    from estimation.inference.mle.maximum_likelihood import MaximumLikelihood


@dataclass(frozen=True)
class GammaPosterior:
    prior: str
    shape: float
    rate: float
    mean: float
    lower: float
    upper: float

    @classmethod
    def after(cls, events: int, exposure: float, prior: Prior | None) -> GammaPosterior:
        """Update the study's prior if it is a Gamma, and otherwise Jeffreys' prior, which has no unit of time."""
        wording, shape, rate = "Jeffreys", 0.5, 0.0
        if prior and prior.name in ("Gamma", "Exponential", "ChiSquared"):
            mean, variance = map(float, prior.distribution.in_scipy.stats())
            wording, shape, rate = str(prior), mean**2 / variance, mean / variance
        shape, rate = shape + events, rate + exposure
        return cls(wording, shape, rate, shape / rate, *(gammaincinv(shape, [0.025, 0.975]) / rate).tolist())


@dataclass(frozen=True)
class Rate:
    """``exposure`` is the integral of the rate divided by the parameter: person-time, for a rate per person.

    The estimate takes the parameters in ``assumes`` at their values in the model. Only the closed form has them all.
    """

    estimate: float
    lower: float | None
    upper: float | None
    events: int | None
    exposure: float | None
    method: str
    transitions: tuple[str, ...]
    assumes: Mapping[str, float] = field(default_factory=dict)
    posterior: GammaPosterior | None = None


@dataclass(frozen=True)
class Rates:
    """Estimates from individual records.

    Attributes
    ----------
    tangled
        The parameters that multiply a rate but have no closed form, as other unknowns or hidden states bear on it.
    groups, runs
        The same estimates for each group of stays, and for each run of an event log.
    published_groups
        The ``groups`` without those that would reveal fewer than five people. Only these are printed or written.
    curves, stay_checks
        The stays' Aalen–Johansen curves beside those of constant rates, and whether the two agree.
    numerical_study
        The study as the numerical fit took it.
    mle
        The numerical fit, if any parameter needed one, or there are effects.
    effects
        The hazard ratios. A rate that has any is that at the records' mean covariates.
    """

    rates: Mapping[str, Rate]
    warnings: tuple[str, ...] = ()
    tangled: tuple[str, ...] = ()
    groups: pd.DataFrame | None = None
    runs: pd.DataFrame | None = None
    curves: pd.DataFrame | None = None
    stay_checks: Mapping[str, Any] = field(default_factory=dict)
    mle: MaximumLikelihood | None = None
    published_groups: pd.DataFrame | None = None
    effects: tuple[HazardRatio, ...] = ()
    numerical_study: Study | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {name: asdict(rate) for name, rate in self.rates.items()}

    def table(self) -> pd.DataFrame:
        """Return a row for each rate, with its 95% interval, its events and its time at risk."""
        rows = [
            (name, *(getattr(rate, column) for column in COLUMNS), rate.method) for name, rate in self.rates.items()
        ]
        return pd.DataFrame(rows, columns=["parameter", *COLUMNS, "method"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that have rows, by the names of their files."""
        tables = {"rates": self.table(), "rates_by_group": self.published_groups, "stay_curves": self.curves}
        tables["effects"] = effects_table(self.effects)
        return {name: table for name, table in tables.items() if table is not None and len(table)}


def closed_form_rates(study: StudySource) -> Rates:
    """Estimate each parameter that multiplies the rates of its transitions, from stays and event logs.

    Returns
    -------
    Rates
        Events ÷ exposure, per unit of model time, with exact 95% intervals. Zero events give 0 and an upper limit.
    """
    study = load_study(study)
    model, warnings, flows = study.model, [], observed_flows(study)
    multiplied = choose_multipliers(study, flows)
    unknown = {*study.estimated, *multiplied}
    hidden = {name for records in study.records for name in records.transitions if not records.counted_transitions}
    hazards: dict[str, list[Hazard]] = {}
    for name, transitions in multiplied.items():
        cofactors = {transition: _cofactor(flows[transition], name) for transition in transitions}
        others = names_in(*cofactors.values(), *map(model.expand, cofactors.values()))
        if unknown.isdisjoint(others) and hidden.isdisjoint(transitions):
            hazards[name] = [Hazard(t, model.expand(cofactor), sp.Symbol(name)) for t, cofactor in cofactors.items()]
    totals = [_totals(records, model, hazards) for records in study.records]
    rates, effects, tangled = {}, list[HazardRatio](), [name for name in multiplied if name not in hazards]
    affected = {name for source in study.histories for name in source.affected_transitions}
    for name, group in hazards.items():
        events, exposure = np.hstack([source[name] for source in totals if name in source]).sum(axis=1).tolist()
        if exposure == 0:
            warnings.append(
                f"{name} cannot be estimated: nobody was at risk of {listed(multiplied[name])} for any time."
            )
            continue
        assumed = sorted(names_in(*(hazard.known for hazard in group)) & model.parameters.keys())
        rivals = [p for p in assumed if p not in study.fixed and all(_multiplies(p, hazard.known) for hazard in group)]
        if rivals:
            held = listed(f"{rival} = {model.inputs[rival]:g}" for rival in rivals)
            warnings.append(f"The records determine only {' × '.join([name, *rivals])}. {name} is given for {held}.")
        lower, upper = map(float, poisson_interval(events, exposure))
        rates[name] = Rate(
            estimate=events / exposure,
            lower=lower,
            upper=upper,
            events=int(events),
            exposure=exposure,
            method="closed form",
            transitions=tuple(multiplied[name]),
            assumes={parameter: model.inputs[parameter] for parameter in assumed},
            posterior=GammaPosterior.after(int(events), exposure, study.priors.get(name)),
        )
        if not affected.isdisjoint(multiplied[name]):
            crude, solved = rates.pop(name), closed_form_ratios(study, group)
            if solved is None:
                tangled.append(name)
            else:
                (estimate, lower, upper), ratios = solved
                rates[name] = replace(
                    crude, estimate=estimate, lower=lower, upper=upper, exposure=events / estimate, posterior=None
                )
                effects += ratios
    groups, published_groups, runs, curves = [], [], [], {}
    for records, its_totals in zip(study.records, totals, strict=True):
        if isinstance(records, EventLog):
            runs += rates_by_run(records, its_totals)
        elif isinstance(records, Stays):
            groups += rates_by_group(records, its_totals)
            published_groups += publishable_rates_by_group(records, its_totals, warnings)
            if (its_curves := stay_curves(records)) is not None:
                curves[records.name] = its_curves
    for its_curves in curves.values():
        warnings += its_curves.warnings
    return Rates(
        rates=rates,
        warnings=tuple(warnings),
        tangled=tuple(tangled),
        effects=tuple(effects),
        groups=_joined(groups),
        runs=_joined(runs),
        curves=_joined([its_curves.table for its_curves in curves.values()]),
        stay_checks={name: its_curves.checks for name, its_curves in curves.items()},
        published_groups=_joined(published_groups),
    )


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame | None:
    return pd.concat(tables, ignore_index=True) if tables else None


def _totals(records: Records, model: Model, hazards: Mapping[str, list[Hazard]]) -> dict[str, NDArray]:
    """Return the events and the exposure in each group of the records, for each parameter that they bear on."""
    observed = [
        (name, hazard)
        for name, group in hazards.items()
        for hazard in group
        if hazard.transition in records.counted_transitions
    ]
    totals: dict[str, NDArray] = {}
    for (name, _), tally in zip(observed, records.tally(model, [hazard for _, hazard in observed], {}), strict=True):
        totals[name] = totals.get(name, 0.0) + np.array([tally.events, tally.exposures])
    return totals


def observed_flows(study: Study) -> dict[str, sp.Expr]:
    """Return the observed rates, with controls at their baselines.

    A parameter that is an expression stays whole if it can move alone: in ``beta = R0 * gamma``, R0 frees beta of
    gamma. Otherwise, as in ``mu_old = 2 * mu``, it is written out, and its events count towards the shared parameter.
    """
    model = study.model
    observed = dict.fromkeys(name for records in study.records for name in records.transitions)
    baselines = model.exact_baselines
    flows = {
        name: model.without_definitions(model.transitions[name].rate).expr.xreplace(baselines) for name in observed
    }
    formulas = {
        name: model.without_definitions(q.value) for name, q in model.parameters.items() if isinstance(q.value, Formula)
    }
    order = TopologicalSorter({name: sorted(formula.names) for name, formula in formulas.items()}).static_order()
    for name in reversed([name for name in order if name in formulas]):
        roots = names_in(model.definitions[name])
        elsewhere = [model.expand(flow.xreplace({sp.Symbol(name): sp.Dummy()})) for flow in flows.values()]
        elsewhere += [hazard for visits in study.visits for hazard in visits.chain.hazards]
        unshared = roots - names_in(*elsewhere) - study.fixed - model.controls.keys()
        if roots & set(study.estimated):
            unshared &= set(study.estimated)
        moves_alone = bool(unshared)
        if not moves_alone or roots & {TIME.name, *study.step_lengths}:
            written_out = {sp.Symbol(name): formulas[name].expr.xreplace(baselines)}
            flows = {transition: flow.xreplace(written_out) for transition, flow in flows.items()}
    return flows


def _cofactor(flow: sp.Expr, parameter: str) -> sp.Expr:
    return sp.factor_terms(flow) / sp.Symbol(parameter)


def _multiplies(parameter: str, flow: sp.Expr) -> bool:
    return parameter in names_in(flow) and parameter not in names_in(_cofactor(flow, parameter))


def choose_multipliers(study: Study, flows: Mapping[str, sp.Expr]) -> dict[str, list[str]]:
    """Return the transitions behind each parameter's estimate.

    A parameter that is one transition's own can match that transition whatever the others are, so the transition
    says nothing of them. Those go first; shared parameters take what is left.
    """
    model = study.model

    def is_estimated(name: str) -> bool:
        return bool(names_in(model.expand(sp.Symbol(name))) & study.priors.keys())

    in_initial_state = names_in(*model.initial_expressions.values())
    candidates = [name for name in model.parameters if name not in {*study.fixed, *study.step_lengths}]
    uses = {name: [t for t, flow in flows.items() if name in names_in(flow)] for name in candidates}
    chosen: dict[str, list[str]] = {}
    taken: set[str] = set()
    for name in sorted(candidates, key=lambda n: (not is_estimated(n), n in in_initial_state, len(uses[n]))):
        left = [transition for transition in uses[name] if transition not in taken]
        if left and all(_multiplies(name, flows[transition]) for transition in left):
            chosen[name] = left
            taken.update(left)
    return {name: chosen[name] for name in model.parameters if name in chosen}

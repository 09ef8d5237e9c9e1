"""Rates from individual records: in closed form where there is one, and otherwise numerically."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import sympy as sp

from estimation.inference.baseline_rates import rates_at_defaults
from estimation.inference.closed_form import as_printed
from estimation.inference.closed_form.multipliers import (
    Rate,
    Rates,
    choose_multipliers,
    closed_form_rates,
    observed_flows,
)
from estimation.inference.hazard_ratios import HazardRatio, effect_warnings, fitted_hazard_ratios
from estimation.inference.unknowns import Unknowns
from estimation.parameters.pooled_levels import PooledLevel, TypicalLevel
from estimation.parameters.priors import Prior
from estimation.study.study import Study
from estimation.study.study_file import StudySource, load_study
from simulators.errors import InputError, listed
from simulators.language.expressions import TIME, evaluate, names_in


def estimate_rates(study: StudySource, *, everything: bool = False) -> Rates:
    """Estimate what a study's stays, event log and visits say of the rates. Its series are not used.

    Parameters
    ----------
    everything
        Also estimate the parameters that shape a rate, such as a half-saturation constant or a share, though the
        study gives them no prior. Those that it fixes, or that set the initial state, are held.
    """
    study = load_study(study)
    if not (study.records or study.visits):
        remedy = "Add [stays.NAME], [events] or [visits.NAME], or fit the series with `run`."
        raise InputError.at(study.file, "rates need stays, an event log or visits, and this has none.", remedy)
    study = _unpooled(replace(study, series=(), other_observations=()))
    free = _other_parameters(study) if everything else []
    unbounded = [name for name in free if name not in study.priors]
    hazards = [
        hazard for source in study.histories if source.needs_forward_algorithm for hazard in source.chain.hazards
    ]
    free += [name for name in study.model.constants if _is_unknown_hazard(name, hazards, study)]
    study = replace(study, priors={**{name: _around(study.model.inputs[name]) for name in free}, **study.priors})
    closed = closed_form_rates(study)
    with_hidden_states, exact = names_in(*hazards), closed.rates
    flows = observed_flows(study)
    # A rate such as mu = 1 / L is estimated through L, if that has a prior.
    formulas = study.model.definitions
    wanted = [name for name in closed.tangled if name not in formulas or not names_in(formulas[name]) & {*study.priors}]
    wanted += [name for name in (*study.priors, *exact) if name in with_hidden_states]
    unsolved = [flow for name, flow in flows.items() if not any(name in rate.transitions for rate in exact.values())]
    wanted += [
        name for name in study.priors if name in names_in(*map(study.model.expand, unsolved)) and name not in exact
    ]
    if varying := sorted(study.step_lengths.keys() & names_in(*map(study.model.expand, unsolved))):
        note = f"{listed(varying)} varies with time, so only `run` estimates it and what is tied up with it."
        return replace(closed, warnings=(*closed.warnings, note))
    if not (wanted or any(source.effects for source in study.histories)):
        return replace(closed, warnings=(*closed.warnings, *_left_at_defaults(study, unsolved)))
    return _with_numerical(study, closed, list(dict.fromkeys(wanted)), unbounded)


def printed_rates(study: StudySource) -> Rates:
    """Apply the estimators of Anggara and Aryani (2026) as printed, to an event log. They are badly biased."""
    study = load_study(study)
    estimates = as_printed.printed_estimates(study)
    log = study.event_log
    assert log is not None
    counts, rates, parts = log.counts, {}, []
    for name, (transition, numerators, integrals) in estimates.items():
        with np.errstate(divide="ignore"):
            pooled, each = numerators.sum() / integrals.sum(), numerators / integrals
        rates[name] = Rate(
            float(pooled), None, None, counts[transition], float(integrals.sum()), "as printed", (transition,)
        )
        runs = [group["run"] for group in log.groups]
        parts.append(pd.DataFrame({"run": runs, "parameter": name, "estimate": each, "exposure": integrals}))
    return Rates(rates, (as_printed.WARNING,), runs=pd.concat(parts, ignore_index=True))


def _left_at_defaults(study: Study, flows: list[sp.Expr]) -> list[str]:
    """Warn of recorded transitions whose parameters neither multiply their rates nor have a prior."""
    model = study.model
    names = names_in(*map(model.expand, flows)) - {*study.fixed, *names_in(*model.initial_expressions.values())}
    multipliers = choose_multipliers(study, observed_flows(study))
    left = [name for name in model.parameters if name in names and name not in multipliers]
    if not left:
        return []
    return [
        f"No estimate is given for {listed(left)}, as only a parameter that multiplies a rate is estimated unasked. "
        f"Give it a range under [parameters], as in {left[0]} = {{ between = [1, 30] }}."
    ]


def _unpooled(study: Study) -> Study:
    """Pooling is a prior, so here each level rests on its own records, as it does in the closed form."""
    priors, blocks = dict(study.priors), []
    for block in study.other_blocks:
        if isinstance(block, PooledLevel):
            priors[block.name] = block.typical.prior
        elif not isinstance(block, TypicalLevel):
            blocks.append(block)
    return replace(study, priors=priors, other_blocks=tuple(blocks))


def _with_numerical(study: Study, closed: Rates, wanted: list[str], unbounded: list[str]) -> Rates:
    """Nobody said that those in ``unbounded`` are positive: that is only the better scale to search on first."""
    from estimation.inference.mle.maximum_likelihood import (
        maximum_likelihood,  # brings the kernels, which closed forms do not need
    )

    model = study.model
    # The closed-form ones move too, since a profile must let every other unknown follow.
    names = list(dict.fromkeys([*wanted, *closed.rates]))
    values = {name: float(evaluate(model.expand(sp.Symbol(name)), {**model.inputs, TIME.name: 0.0})) for name in names}
    values |= {name: rate.estimate for name, rate in closed.rates.items() if rate.estimate > 0}
    model = model.with_values(values)
    priors = {name: study.priors.get(name) or _around(values[name]) for name in names}
    # Hazard ratios would make up for a rate that is held too high or too low, so it is estimated, whatever its form.
    baselines = rates_at_defaults(replace(study, model=model, priors=priors))
    priors |= {name: _around(model.inputs[name]) for name in baselines}
    wanted = [*wanted, *baselines]
    study = replace(study, model=model, priors=priors, walks={})
    mle = maximum_likelihood(study)
    if at_zero := [name for name in unbounded if name in names and not mle.parameters[name].lower]:
        wider_study = replace(study, priors=priors | {name: _around(values[name], positive=False) for name in at_zero})
        wider = maximum_likelihood(wider_study)
        if wider.log_likelihood > mle.log_likelihood + 1e-3:
            mle, study = wider, wider_study
    # A parameter that stands in the tangled rates too learns from them.
    for name, rate in closed.rates.items():
        assert rate.upper is not None and rate.lower is not None
        if abs(mle.parameters[name].estimate - rate.estimate) > 1e-3 * (rate.upper - rate.lower):
            wanted = [*wanted, name]
    linked = [name for source in study.histories if source.needs_forward_algorithm for name in source.chain.transitions]
    observed = [*(name for records in study.records for name in records.transitions), *linked]
    effects = fitted_hazard_ratios(Unknowns(study), mle.parameters)
    adrift = {name for effect in effects if not effect.determined for name in effect.transitions}
    rates = dict(closed.rates)
    for name in wanted:
        estimate = mle.parameters[name]
        transitions = tuple(t for t in dict.fromkeys(observed) if name in names_in(model.rates[t]))
        bearing = set(transitions)
        if bearing & set(linked):  # where states are hidden, each record depends on every rate
            bearing |= set(linked)
        held = names_in(*(model.rates[t] for t in bearing)) & model.parameters.keys() - priors.keys()
        assumes = {parameter: model.inputs[parameter] for parameter in sorted(held)}
        value, lower, upper = estimate.estimate, estimate.lower, estimate.upper
        # A hazard ratio that runs off to 0 or infinity takes the rate at the mean covariates with it.
        # Events in a group with no time at risk leave no peak at all, and the search stops just anywhere.
        is_dragged = not adrift.isdisjoint(transitions) and not (lower and upper and mle.converged)
        if is_dragged or not estimate.identifiable:
            value, lower, upper = math.nan, None, None
        rates[name] = Rate(value, lower, upper, None, None, "numerical", transitions, assumes)
    ordered = {name: rates[name] for name in model.parameters if name in rates}
    warnings = (*closed.warnings, *mle.warnings, *effect_warnings(study, effects))
    effects = tuple(_closed_if_same(effect, closed, wanted, study) for effect in effects)
    return replace(closed, rates=ordered, warnings=warnings, mle=mle, effects=effects, numerical_study=study)


def _closed_if_same(effect: HazardRatio, closed: Rates, numerical: list[str], study: Study) -> HazardRatio:
    """A closed form stands, unless other data bear on its rate too."""
    if names_in(*(study.model.rates[name] for name in effect.transitions)).isdisjoint(numerical):
        return next((other for other in closed.effects if other.parameter == effect.parameter), effect)
    return effect


def _other_parameters(study: Study) -> list[str]:
    """Return what the records can tell beyond the multipliers: the shapes of rates, and shares that split them."""
    model, flows = study.model, observed_flows(study)
    moving = [*map(sp.Symbol, [*model.states, *(n for n, e in model.definitions.items() if e.has(TIME))]), TIME]
    parts = [sp.factor_terms(flow).as_independent(*moving, as_Add=False) for flow in flows.values()]
    held = {*study.fixed, *names_in(*model.initial_expressions.values())}
    candidates = [name for name in model.parameters if name in model.inputs and name not in held]
    shaping = names_in(*(model.expand(shape) for _, shape in parts))
    point = dict(zip(model.parameters, np.random.default_rng(0).uniform(0.1, 0.4, len(model.parameters)), strict=True))

    sizing = list(choose_multipliers(study, flows))
    written_out = {sp.Symbol(name): expr for name, expr in model.definitions.items() if name not in sizing}
    sizes = [size.xreplace(written_out) for size, _ in parts]
    point |= {name: control.baseline for name, control in model.controls.items()}

    def rank(names: list[str]) -> int:
        slopes = [[evaluate(sp.diff(size, sp.Symbol(name)) / size, point) for size in sizes] for name in names]
        return int(np.linalg.matrix_rank(np.nan_to_num(slopes), tol=1e-8)) if names else 0

    further = [name for name in candidates if name in shaping]
    for name in candidates:
        if name not in {*sizing, *further} and rank([*sizing, name]) > rank(sizing):
            sizing.append(name)
            further.append(name)
    return further


def _is_unknown_hazard(name: str, hazards: list[sp.Expr], study: Study) -> bool:
    """As with stays, a parameter that by itself sets a rate per person, as L does in 1 / L, needs no prior."""
    baselines = study.model.exact_baselines
    alone = any(names_in(hazard.xreplace(baselines)) == {name} for hazard in hazards)
    return alone and name not in {*study.fixed, *study.estimated}


def _around(value: float, positive: bool = True) -> Prior:
    """Only the support matters to the estimate. The spread places the starts of the search."""
    if positive and value > 0:
        return Prior.between(value / 10, value * 10)
    return Prior("Normal", {"mu": value, "sigma": abs(value) or 1.0})

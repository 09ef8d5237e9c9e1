"""Describing a model, so that a report can be made without it."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import replace

from estimation.results.evidence import Evidence, weigh_evidence
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.model import ModelDescription
from simulators.language.model import Model


def describe_model(model: Model, observed: Collection[str] = ()) -> ModelDescription:
    """The states and transitions in the objective are highlighted first, and then those that are ``observed``."""
    formulas = model.objective.formulas if model.objective else ()
    costed = {name for formula in formulas for name in model.without_definitions(formula).names}
    quantities = [*model.states, *model.transitions]
    highlighted = [name for name in quantities if name in costed]
    highlighted += [name for name in quantities if name in observed]
    strata = model.strata
    arrays = {name: strata.by(name) for name in strata.arrays.axes}
    return ModelDescription(
        name=model.name,
        time_unit=model.time_unit,
        states={name: model.states[parts[0]].description for name, parts in strata.shown(model.states).items()},
        transitions={
            name: model.transitions[parts[0]].description for name, parts in strata.shown(model.transitions).items()
        },
        parameters={name: parameter.description for name, parameter in model.parameters.items()},
        highlighted=tuple(strata.shown(highlighted)),
        counts_individuals=_counts_individuals(model),
        strata=dict(strata.dimensions) or None,
        by=arrays or None,
    )


def _counts_individuals(model: Model) -> bool:
    """Whether the states are numbers of people, and not shares or percentages of a population."""
    sizes = list(model.initial_state().values())
    are_shares = 0 < sum(sizes) < 1.5
    are_percentages = math.isclose(sum(sizes), 100, rel_tol=0.01) and any(size % 1 for size in sizes)
    return not (are_shares or are_percentages)


def with_evidence(description: ModelDescription, evidence: Evidence) -> ModelDescription:
    return replace(
        description,
        assumed={name: tuple(parameters) for name, parameters in evidence.assumed.items()},
        scaled={name: tuple(parameters) for name, parameters in evidence.scaled.items()},
    )


def brought_up_to_date(summary: FitSummary, model: Model | None) -> FitSummary:
    """Return a fit's summary with what the first release did not write of its model."""
    if model is None or summary.model.assumed is not None:
        return summary
    current = describe_model(model)
    description = replace(summary.model, parameters=current.parameters, counts_individuals=current.counts_individuals)
    study = summary.study
    if study.data.has_only_series:
        measured = [re.findall(r"\w+", series.measures) for series in study.data.series.values()]
        estimated = [name for name in model.inputs if name not in study.assumed]
        description = with_evidence(description, weigh_evidence(model, measured, estimated))
    return replace(summary, model=description)

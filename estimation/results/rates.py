"""Rates from individual records, as results."""

from __future__ import annotations

from collections.abc import Iterable

from estimation.inference.closed_form.multipliers import Rates
from estimation.inference.hazard_ratios import HazardRatio
from estimation.results.clinical import with_clinical_parts
from estimation.results.json_objects import JsonObject
from estimation.results.model_description import describe_model
from estimation.results.results import TypedResults
from estimation.results.summaries.mle import MleSummary
from estimation.results.summaries.rates import ConstantRateCheck, EffectEstimate, RateEstimate, RatesSummary
from estimation.sources.extracts import SMALLEST_GROUP
from estimation.study.study import Study


def rate_estimates(rates: Rates) -> dict[str, RateEstimate]:
    return {name: RateEstimate.from_dict(rate) for name, rate in rates.to_dict().items()}


def effect_estimates(effects: Iterable[HazardRatio]) -> tuple[EffectEstimate, ...]:
    return tuple(EffectEstimate.from_dict(effect.to_dict()) for effect in effects)


def constant_rate_checks(rates: Rates) -> dict[str, dict[str, ConstantRateCheck]]:
    """Return the checks by stays, then by transition."""
    checks = {}
    for stays, by_transition in rates.stay_checks.items():
        checks[stays] = {name: ConstantRateCheck.from_dict(check) for name, check in by_transition.items()}
    return checks


def rates_results(study: Study, rates: Rates) -> TypedResults[RatesSummary]:
    tables = rates.tables()
    log = study.event_log
    if rates.runs is not None and log is not None:
        # A run may be one patient or one household, and its label an id.
        sizes = zip(log.groups, log.people_by_run, strict=True)
        large = [group["run"] for group, people in sizes if people >= SMALLEST_GROUP]
        if large:
            tables["rates_by_run"] = rates.runs[rates.runs["run"].isin(large)]
    groups = [] if rates.published_groups is None else rates.published_groups.to_dict("records")
    summary = RatesSummary(
        warnings=(*study.warnings, *rates.warnings),
        rates=rate_estimates(rates),
        groups=tuple(JsonObject.from_dict(row) for row in groups),
        stay_checks=constant_rate_checks(rates),
        effects=effect_estimates(rates.effects),
        mle=None if rates.mle is None else MleSummary.from_dict(rates.mle.to_dict()),
        converged=rates.mle is None or rates.mle.converged,
        model=describe_model(study.model),
    )
    return with_clinical_parts(TypedResults(summary.as_written(), tables, model=study.model, study=study), study, rates)

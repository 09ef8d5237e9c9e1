"""The forms of a study's stays and the prognosis from its stays and visits, as results."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from estimation.inference.closed_form.multipliers import Rates
from estimation.inference.unknowns import Unknowns
from estimation.observations.multistate.histories import Histories
from estimation.observations.stays.stays import Stays
from estimation.prognosis.fitted_rates import FitPoints, FittedRates
from estimation.prognosis.outlook import CHANCE, MEAN_STAY, TIME_IN_STATE
from estimation.prognosis.prognosis import Prognosis, check_stages, prognosis_of
from estimation.results.results import TypedResults
from estimation.results.summaries.clinical import (
    FormFit,
    PrognosisSummary,
    StageFit,
    StageLinesSummary,
    StayFormsSummary,
)
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.rates import RatesSummary
from estimation.stay_forms.comparison import FormComparison, compare_forms
from estimation.stay_forms.lines import stage_lines
from estimation.study.study import Study
from simulators.errors import InputError
from simulators.language.expressions import names_in

_LISTS = {"mean_stays": MEAN_STAY, "chances": CHANCE, "times_in_states": TIME_IN_STATE}


def with_clinical_parts[Kind: (FitSummary, RatesSummary)](
    results: TypedResults[Kind], study: Study, rates: Rates, points: FitPoints | None = None
) -> TypedResults[Kind]:
    """``points`` are those of the whole study's fit, if there is one that converged."""
    if not study.histories:
        return results
    summary: Kind = results.summary
    tables = dict(results.tables)
    warnings: list[str] = []
    comparisons = list(_comparisons(study, rates))
    if comparisons:
        tables["stay_curves"] = _with_best_curves(tables["stay_curves"], comparisons)
        forms = {comparison.stays.name: _forms_summary(comparison) for comparison in comparisons}
        rows = [
            {"stays": name, **form.to_dict()}
            for name, comparison_summary in forms.items()
            for form in comparison_summary.forms
        ]
        tables["stay_forms"] = pd.DataFrame(rows)
        summary = replace(summary, stay_forms=forms, stage_lines=_lines(study, rates, comparisons, warnings))
    prognoses, stage_checks = {}, {}
    for fitted in _fitted_rates(study, rates, points):
        source = fitted.source
        if (prognosis := prognosis_of(fitted)) is not None:
            prognoses[source.name] = _with_misfit_noted(prognosis, source, rates)
        if isinstance(source, Stays) and len(source.chain.states) > 1 and (check := check_stages(source, fitted)):
            stage_checks[source.name] = {
                ending: StageFit.from_dict(stage_fit) for ending, stage_fit in check.checks.items()
            }
            tables["stay_curves"] = pd.concat([tables.get("stay_curves"), check.curves], ignore_index=True)
            warnings += check.warnings
    for table, part in (("prognosis", "outlook"), ("prevalence", "prevalence")):
        if rows := [{"source": name, **row} for name, findings in prognoses.items() for row in getattr(findings, part)]:
            tables[table] = pd.DataFrame(rows)
    summary = replace(
        summary,
        warnings=(*summary.warnings, *warnings),
        stage_checks=stage_checks or None,
        prognosis={name: _prognosis_summary(prognosis) for name, prognosis in prognoses.items()} or None,
    )
    if isinstance(summary, FitSummary):
        summary = replace(summary, tables=tuple(tables))
    return replace(results, summary=summary.as_written(), tables=tables)


def _rejects_constant_rates(source: Histories, rates: Rates) -> bool:
    return not all(check["constant_rate_fits"] for check in rates.stay_checks.get(source.name, {}).values())


def _comparisons(study: Study, rates: Rates) -> Iterator[FormComparison]:
    for stays in study.stays:
        if _rejects_constant_rates(stays, rates) and (comparison := compare_forms(stays)) is not None:
            yield comparison


def _forms_summary(comparison: FormComparison) -> StayFormsSummary:
    forms = [
        FormFit(
            form=form.name,
            stages=form.stages,
            parameters=form.parameter_count,
            log_likelihood=form.log_likelihood,
            aic=form.aic,
            settled=form.is_settled,
            best=form is comparison.best,
        )
        for form in comparison.forms
    ]
    largest_gap = float(np.abs(comparison.curves - comparison.observed.shares).max())
    return StayFormsSummary(forms=tuple(forms), largest_gap=largest_gap)


def _with_best_curves(curves: pd.DataFrame, comparisons: list[FormComparison]) -> pd.DataFrame:
    curves = curves.assign(best_form=np.nan)
    for comparison in comparisons:
        curves.loc[curves["stays"] == comparison.stays.name, "best_form"] = comparison.curves.ravel()
    return curves


def _lines(
    study: Study, rates: Rates, comparisons: list[FormComparison], warnings: list[str]
) -> StageLinesSummary | None:
    forms = [(comparison.stays, comparison.best) for comparison in comparisons if comparison.best.stages > 1]
    if not forms:
        return None
    transitions = {name for stays, _ in forms for name in stays.transitions}
    without_priors = {
        name: rate.estimate if rate.estimate > 0 else rate.upper or 1.0
        for name, rate in rates.rates.items()
        if name not in study.estimated and transitions.intersection(rate.transitions)
    }
    try:
        return StageLinesSummary.from_dict(asdict(stage_lines(study, forms, without_priors)))
    except InputError as error:
        warnings.append(f"Stages would fit the stays better, but the model cannot take them: {error.problems[0].cause}")
        return None


def _fitted_rates(study: Study, rates: Rates, points: FitPoints | None) -> Iterator[FittedRates]:
    """A whole fit keeps the model's default for a rate with no prior. The records' own estimate is used for that."""
    records_points = None
    for source in study.histories:
        recorded = set(source.chain.transitions)
        recorded_rates = {name: rate for name, rate in rates.rates.items() if recorded.intersection(rate.transitions)}
        estimated = names_in(*source.chain.hazards) & set(study.estimated)
        has_defaults = any(name in study.model.inputs and name not in study.estimated for name in recorded_rates)
        if points is not None and (estimated or source.effects) and not has_defaults:
            yield FittedRates.at_points(source, Unknowns(study), points)
        elif rates.mle is not None and rates.numerical_study is not None:
            from estimation.prognosis.fit_points import points_of_records  # closed forms do without the kernels

            if rates.mle.converged and estimated <= set(rates.numerical_study.estimated):
                records_points = records_points or points_of_records(rates.numerical_study, rates.mle)
                yield FittedRates.at_points(source, Unknowns(rates.numerical_study), records_points)
        elif recorded_rates and not (source.effects or source.needs_forward_algorithm):
            fitted = FittedRates.in_closed_form(source, recorded_rates)
            if names_in(*fitted.chain.hazards).isdisjoint({*estimated, *rates.tangled} - recorded_rates.keys()):
                yield fitted


def _with_misfit_noted(prognosis: Prognosis, source: Histories, rates: Rates) -> Prognosis:
    if not _rejects_constant_rates(source, rates):
        return prognosis
    note = "These figures take the rates for constant, which does not fit the stays. Give the model stages first."
    return replace(prognosis, notes=[note, *prognosis.notes])


def _prognosis_summary(prognosis: Prognosis) -> PrognosisSummary:
    lists = {
        name: [
            {key: value for key, value in row.items() if key != "measure"}
            for row in prognosis.outlook
            if row["measure"] == measure
        ]
        for name, measure in _LISTS.items()
    }
    keys = {"method": prognosis.method, "times": prognosis.times, "notes": prognosis.notes}
    return PrognosisSummary.from_dict(keys | lists | {"prevalence": prognosis.prevalence})

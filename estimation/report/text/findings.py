"""What a run found, and whether it can be trusted, in plain sentences."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from estimation.number_text import chance, is_missing, with_interval
from estimation.report.text.clinical_text import stay_sentences
from estimation.report.text.late_reports_text import late_report_findings
from estimation.report.text.level_text import entry_description, who_sentences
from estimation.report.text.plan_findings import plan_findings
from estimation.report.text.process_text import extinction_sentences
from estimation.report.text.rule_findings import worth_of_reviewing
from estimation.report.text.wording import BASELINE, described, forecast_text, joined, marked, when
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.mle import DerivedEstimate
from estimation.results.summaries.posterior import MarginalSummary
from estimation.results.summaries.rates import ConstantRateCheck, RateEstimate
from simulators.language.strata.names import split_name
from simulators.language.strata.repeats import levels_text
from simulators.language.strata.totals import in_brief

_MOST_SENTENCES = 4


def verdict(summary: FitSummary) -> str:
    if not summary.converged:
        if summary.control is not None and summary.fit_converged:
            return "Do not rely on the plan: the fit converged, but no plan was found that passes its checks."
        if summary.correction is not None and summary.correction.method == "failed":
            return (
                "Do not rely on these results: they rest on an approximation that could not be corrected. "
                "The warnings say what to try."
            )
        return "Do not rely on these results: the computation did not converge. The warnings say what to try."
    if summary.misfits:
        missed = joined(_misfits(summary))
        return f"Do not rely on these results: the computation converged, but the model does not follow {missed}."
    sentences = [_what_converged(summary)]
    fitted = [check for check in summary.checks.values() if check.fitted]
    if fitted:
        inside, points = sum(check.inside for check in fitted), sum(check.points for check in fitted)
        bands = "bands, one step ahead," if summary.is_filtered else "bands"
        sentences.append(f"Its 95% {bands} hold {inside:,} of the {points:,} observations.")
    if len(summary.warnings) > 1:
        sentences.append(f"Read the {len(summary.warnings)} warnings before you rely on the results.")
    elif summary.warnings:
        sentences.append("Read the warning before you rely on the results.")
    else:
        sentences.append("The results hold as far as the model and its assumed values do.")
    return " ".join(sentences)


def _misfits(summary: FitSummary) -> list[str]:
    """A series by stratum is named once, with the groups that are missed."""
    phrases = {name: summary.checks[name].description or name for name in summary.misfits}
    for entry, bands in summary.model.by_entry(summary.misfits).items():
        for name in bands.values():
            del phrases[name]
        levels = levels_text(list(bands), summary.model.strata or {})
        phrases[entry] = f"{entry_description(summary, entry)} in {levels}"
    return list(phrases.values())


def _what_converged(summary: FitSummary) -> str:
    if summary.posterior is not None:
        return "The fit converged: its independent chains agree."
    if summary.mle.parameters:
        draws = summary.mle.draws
        rest = "curves show only that one fit" if draws is None else f"bands come from the {draws.method}"
        return f"The search for the best fit converged. No posterior was drawn, so {rest}."
    return "Only the rates were estimated." if summary.rates else "Nothing was fitted."


def constant_rate_verdict(check: ConstantRateCheck) -> str:
    if check.p_value is None:
        return "too few events can test a constant rate"
    if not check.departs:
        return "no clear departure from a constant rate shows"
    if check.constant_rate_fits:
        return "the stays depart from a constant rate, but by under 3 percentage points"
    return "a constant rate does not fit"


def findings(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What was fitted leads: transmission, estimates and the forecast of the data. A plan's figures follow."""
    if not summary.fit_converged:
        return []
    parameters = tables["parameters"].set_index("parameter")
    estimates = [*_counted_rates(summary, parameters), *stay_sentences(summary), *_quantities(summary, parameters)]
    sentences = [*who_sentences(summary, tables), *_transmission(summary, tables), *estimates[:_MOST_SENTENCES]]
    sentences += late_report_findings(summary, tables.get("fit"))
    sentences += _forecasts(summary, tables)
    sentences += _extinction(summary)
    sentences += _left_open(summary, parameters)
    if summary.control is not None and summary.control.converged:
        sentences += plan_findings(summary.control, summary.model, tables)
        if summary.control.adaptive is not None:
            sentences.append(worth_of_reviewing(summary.control, summary.model))
    return sentences


def _with_interval(quantity: MarginalSummary | DerivedEstimate | RateEstimate) -> str:
    return with_interval(quantity.estimate, quantity.lower, quantity.upper)


def _transmission(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    sentences, derived = [], summary.derived
    if "R0" in derived:
        sentences.append(
            f"At the start the basic reproduction number was {_with_interval(derived['R0'])}, under the measures then "
            f"in force and with any immunity that the model leaves out.{_host_to_host(summary, 'R0')}"
        )
    if "reproduction" not in tables:
        return sentences
    last = tables["reproduction"].iloc[-1]
    if is_missing(last["chance_above_1"]):
        return sentences
    meaning = "where infections grow"
    if "R_end" in derived:  # as in the table of parameters
        value = _with_interval(derived["R_end"])
        if "imported" in (derived["R_end"].description or ""):
            value += ", leaving out imported infections"
            meaning = "where infections would grow even with none imported"
    else:
        value = with_interval(last["median"], last["lower"], last["upper"])
    sentences.append(
        f"At the end of the data ({when(last)}) the effective reproduction number was {value}."
        f"{_host_to_host(summary, 'R_end')} The chance that it was above 1, {meaning}, is "
        f"{chance(last['chance_above_1'])}."
    )
    return sentences


def _host_to_host(summary: FitSummary, name: str) -> str:
    whole_cycle = summary.derived.get(f"{name}_host_to_host")
    if whole_cycle is None:
        return ""
    return (
        " That counts one generation, from host to vector or back; from host to host it was "
        f"{_with_interval(whole_cycle)}."
    )


def _of_the_model(parameters: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the model's constant parameters. The earliest folders do not say which those are."""
    if "kind" not in parameters:
        return parameters.iloc[:0].assign(determined_by="")
    return parameters[parameters["kind"] == "model"]


def _counted_rates(summary: FitSummary, parameters: pd.DataFrame) -> list[str]:
    model, sentences = summary.model, []
    for name, rate in summary.rates.items():
        if rate.events is None:
            continue
        description = parameters["description"].get(name) or model.parameters.get(name)
        subject = f"The {description}" if description else name
        sentences.append(
            f"{subject} was {_with_interval(rate)} a {model.time_unit}, from {rate.events:,} recorded events."
        )
    return sentences


def _quantities(summary: FitSummary, parameters: pd.DataFrame) -> list[str]:
    """Give the study's derived quantities; or else, with no transmission to tell of, what the data determine."""
    model, sources = summary.model, summary.study.derived_from
    names = [name for name in summary.study.derived if name in parameters.index]
    names.sort(key=lambda name: any(model.is_assumed(source) for source in sources.get(name, ())))
    if not (names or summary.stage_checks) and "reproduction" not in summary.tables:
        constants = _of_the_model(parameters)
        names = [name for name in constants.index[constants["determined_by"] == "data"] if name not in summary.rates]
    by_level = {name for levels in model.by_entry(names).values() for name in levels.values()}
    names = [name for name in names if name not in by_level]  # they have a table and a plot
    columns = ("median", "lower", "upper") if "median" in parameters else ("mle_estimate", "mle_lower", "mle_upper")
    sentences = []
    for name in names:
        description = parameters["description"][name] or ""
        label = description or name
        if re.match("[a-z]{2,}( |$)", description):  # a word, and not a name such as gamma_h
            label = label[0].upper() + label[1:]
        value = with_interval(*(parameters.loc[name].get(column) for column in columns))
        sentences.append(f"{marked(model, label, sources.get(name, ()))}: {value}.")
    return sentences


def _left_open(summary: FitSummary, parameters: pd.DataFrame) -> list[str]:
    constants = _of_the_model(parameters)
    is_determined = constants["determined_by"] == "data"
    if is_determined.all():
        return []
    descriptions = {name: text for name, text in constants["description"].items() if not split_name(name)[1]}
    model = replace(summary.model, parameters={**summary.model.parameters, **descriptions})
    determined = described(model, list(constants.index[is_determined]))
    left_open = described(model, list(constants.index[~is_determined]))
    if summary.posterior is None:
        ending = "wholly or partly open"
    else:
        ending = "wholly or partly to the priors, which are assumptions"
    if not determined:
        return [f"The data leave {left_open} {ending}."]
    kind = "constant parameters" if (parameters["kind"] == "walk").any() else "parameters"
    return [
        f"Of {len(constants)} {kind}, and given the values that were fixed, the data determine only {determined}. "
        f"They leave {left_open} {ending}."
    ]


def _is_what_if(summary: FitSummary) -> bool:
    """Whether the plan was made with other values, and so has another future than the fit's forecast."""
    return summary.control is not None and bool(summary.control.changes)


def _extinction(summary: FitSummary) -> list[str]:
    process = summary.process
    if process is None or summary.draws is None:
        return []
    return extinction_sentences(
        process.chance_over,
        None if _is_what_if(summary) else process.chance_dies_out,
        horizon=process.horizon,
        unit=summary.model.time_unit,
        imports=list(dict.fromkeys(summary.model.transitions.get(name) or name for name in process.imports or ())),
        draws=summary.draws.count,
    )


def _forecasts(summary: FitSummary, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    if "forecast_bands" not in tables or _is_what_if(summary):
        return []
    last = tables["forecast_bands"].groupby("series", sort=False).tail(1)
    last = last[last["series"].isin(in_brief(last["series"])) & last["series"].isin(summary.checks)][
        : _MOST_SENTENCES - 1
    ]
    averaged = set(tables["forecast_model_bands"]["series"]) if "forecast_model_bands" in tables else set()
    sentences = []
    for _, row in last.iterrows():
        check = summary.checks[row["series"]]
        period = check.unit.partition("number a ")[2]
        if period == "day" and row.get("date"):
            moment = f"on {when(row)}"
        elif period:
            moment = f"in the {period} ending {when(row)}"
        else:
            moment = f"at {when(row)}"
        kind = "averaged forecast" if row["series"] in averaged else "forecast"
        sentences.append(f"If {BASELINE}, the {kind} of {check.description} {moment} is {forecast_text(check, row)}.")
    return sentences

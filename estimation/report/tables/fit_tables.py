"""Estimates and their diagnostics."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from estimation.inference.thresholds import DIVERGENT_SHARE, LEAST_ESS, MOST_R_HAT, MOST_SOLVER_ERROR
from estimation.number_text import estimate, exact, figure, is_missing, with_interval
from estimation.report.tables.level_tables import assumed_arrays, folded_rows, range_cell, tally_cell
from estimation.report.tables.text_table import TextTable
from estimation.report.text.wording import when
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.model import ModelDescription
from estimation.results.summaries.posterior import PosteriorSummary
from estimation.results.summaries.process import CorrectionSummary
from estimation.results.summaries.rates import EffectEstimate, RateEstimate
from estimation.results.summaries.study import AssumedValue
from simulators.language.strata.names import split_name
from simulators.language.strata.repeats import shared_words

_RATE_HEADERS = ("Estimate", "95% interval", "Events", "Exposure")


def rates_table(rates: Mapping[str, RateEstimate]) -> TextTable:
    rows = [
        [name, *_rate_cells(rate.estimate, rate.lower, rate.upper, rate.events, rate.exposure)]
        for name, rate in rates.items()
    ]
    return TextTable(["Rate", *_RATE_HEADERS], rows)


def effects_table(effects: Iterable[EffectEstimate]) -> TextTable:
    rows = []
    for effect in effects:
        compared = "one unit more" if effect.level is None else f"{effect.level} against {effect.reference}"
        cells = (
            estimate(effect.hazard_ratio, effect.lower, effect.upper) if effect.determined else ("–", "not determined")
        )
        rows.append([", ".join(effect.on), effect.of, compared, *cells])
    return TextTable(["Effect on", "Of", "For", "Hazard ratio", "95% interval"], rows, words=3)


def groups_table(groups: pd.DataFrame) -> TextTable:
    """The rate's name and the p-value stand once for each way of splitting."""
    are_repeats = groups.duplicated(["stays", "parameter", "by"])
    rows = []
    for is_repeat, group in zip(are_repeats, groups.to_dict("records"), strict=True):
        cells = _rate_cells(group["estimate"], group["lower"], group["upper"], group["events"], group["exposure"])
        if is_repeat:
            rows.append(["", "", group["group"], *cells, ""])
        else:
            rows.append([group["parameter"], group["by"], group["group"], *cells, figure(group["p_value"], 2)])
    return TextTable(["Rate", "By", "Group", *_RATE_HEADERS, "p, if all equal"], rows, words=3)


def _rate_cells(
    rate: float, lower: float | None, upper: float | None, events: int | None, exposure: float | None
) -> list[str]:
    value, interval = estimate(rate, lower, upper)
    if is_missing(events):
        return [value, "not determined" if is_missing(rate) else interval, "–", "–"]
    return [value, interval, f"{events:,}", exact(float(f"{exposure:.8g}"))]


def parameters_table(
    summary: FitSummary, parameters: pd.DataFrame, kinds: Collection[str], with_priors: bool = True
) -> TextTable:
    """Set the three estimators side by side, for the rows of these ``kinds``."""
    rows = []
    for name, levels in folded_rows(summary.model, parameters[_kinds_of(parameters).isin(kinds)]):
        row = levels.iloc[0]
        if "weekday[" in name:  # the factors that these give say the same more plainly
            continue
        is_later_knot = row["time"] > 0
        shows_prior = with_priors and not is_later_knot and row["prior"] != "derived"
        label = name if is_missing(row["time"]) else f"{name} at {when(row)}"
        if len(levels) > 1:
            rows.append(_many_levels(label, levels, with_description=not is_later_knot, with_prior=shows_prior))
            continue
        rows.append(
            [
                label,
                "" if is_later_knot else row["description"],
                row["prior"] if shows_prior else "",
                row.get("determined_by") or "",
                _closed_form_cell(summary.rates.get(name)),
                _mle_cell(row),
                with_interval(row["median"], row["lower"], row["upper"]) if "median" in row else "–",
            ]
        )
    headers = ["Name", "Meaning", "Prior", "Determined by", "Closed form", "MLE", "Posterior"]
    return TextTable(headers, rows, words=4).without_empty_columns()


def _many_levels(label: str, levels: pd.DataFrame, with_description: bool, with_prior: bool) -> list[str]:
    """Return one row of :func:`parameters_table` for them all."""
    priors = levels["prior"].unique() if with_prior else [""]
    is_determined = levels.get("mle_identifiable", pd.Series(False, levels.index)).eq(True)
    return [
        f"{label}, in {len(levels)} levels",
        shared_words(list(levels["description"].fillna(""))) if with_description else "",
        priors[0] if len(priors) == 1 else "by level",
        tally_cell(levels.get("determined_by", ())),
        "–",
        range_cell(levels["mle_estimate"][is_determined]) if is_determined.any() else "–",
        range_cell(levels.get("median", ())),
    ]


def _kinds_of(parameters: pd.DataFrame) -> pd.Series:
    """Return "model", "walk", "observation", "extension", "derived" or "reporting" for each row."""
    if "kind" in parameters:
        kinds = parameters["kind"]
    else:  # the earliest folders
        kinds = parameters["time"].isna().map({True: "model", False: "walk"})
        kinds = kinds.mask(parameters["prior"] == "derived", "derived")
    is_reporting = parameters["parameter"].astype(str).str.contains(r"(?:weekday|share_error)\[\d+\]$|_on_\w+day$")
    return kinds.mask(is_reporting & (kinds != "model"), "reporting")


def _closed_form_cell(rate: RateEstimate | None) -> str:
    if rate is None or not rate.events:
        return "–"
    return with_interval(rate.estimate, rate.lower, rate.upper)


def _mle_cell(row: pd.Series) -> str:
    if is_missing(row.get("mle_estimate")):
        return "–"
    if not row["mle_identifiable"]:
        return "not determined"
    return with_interval(row["mle_estimate"], row.get("mle_lower"), row.get("mle_upper"))


def combinations_table(summary: FitSummary) -> TextTable:
    posteriors = {} if summary.posterior is None else summary.posterior.combinations
    rows = []
    for name, at_mle in summary.mle.combinations.items():
        spread = posteriors.get(name)
        posterior = "–" if spread is None else with_interval(spread.median, spread.lower, spread.upper)
        rows.append([name, figure(at_mle), posterior])
    return TextTable(["Combination", "MLE", "Posterior"], rows).without_empty_columns()


def assumed_table(assumed: Mapping[str, AssumedValue], model: ModelDescription) -> TextTable:
    arrays, by_name = assumed_arrays(model, assumed), {}
    for name, entry in assumed.items():
        array, value = split_name(name)[0], exact(entry.value)
        if array in arrays:
            name, levels = array, f"{len(arrays[array])} levels"
            value = (
                f"{value}, in each of {levels}" if len(set(arrays[array].values())) == 1 else f"differs among {levels}"
            )
        by_name[name] = [name, entry.description, value]
    rows = list(by_name.values())
    return TextTable(["Name", "Meaning", "Value"], rows, words=3).without_empty_columns()


def diagnostics_table(posterior: PosteriorSummary, correction: CorrectionSummary | None = None) -> TextTable:
    # NumPy's extremes are NaN if any value is, as they should be where one chain is stuck.
    r_hat = np.max([marginal.r_hat for marginal in posterior.parameters.values()])
    ess = np.min([marginal.ess_bulk for marginal in posterior.parameters.values()])
    draws = posterior.sampler.chains * posterior.sampler.draws
    rows = [
        ["Agreement of the chains (largest R-hat)", figure(r_hat, 5), f"at most {MOST_R_HAT}"],
        ["Effective draws (least bulk ESS)", figure(ess), f"at least {LEAST_ESS}"],
    ]
    is_by_nuts = correction is None or not correction.has_new_draws  # which cannot diverge
    if is_by_nuts:
        rows.append(["Divergent draws", f"{posterior.divergences:,} of {draws:,}", f"under {DIVERGENT_SHARE:.1%}"])
    rows.append(
        ["Solver's error in the log-likelihood", figure(posterior.solver_error, 2), f"at most {MOST_SOLVER_ERROR}"]
    )
    if is_by_nuts and posterior.solver_failures is not None:
        rows.append(["Points tried where the solver failed, tuning included", f"{posterior.solver_failures:,}", "–"])
    if correction is not None:
        rows += [[check, found, "–"] for check, found in _particle_checks(correction).items()]
    return TextTable(["Check", "Found", "Needed"], rows)


def _particle_checks(correction: CorrectionSummary) -> dict[str, str]:
    """Those of the weights are left out where particle MCMC took their place."""
    checks = {}
    if correction.particles is not None:
        checks["Particles"] = f"{correction.particles:,}"
    if correction.log_likelihood_sd is not None:
        checks["Particle filter's sd of the log-likelihood"] = figure(correction.log_likelihood_sd, 2)
    if correction.acceptance is not None:
        checks["Proposals that particle MCMC accepted"] = f"{correction.acceptance:.0%}"
    elif correction.effective_share is not None:
        checks["Effective share of the weighted draws"] = f"{correction.effective_share:.0%}"
        checks["Pareto k of the weights"] = figure(correction.pareto_k, 2)
    return checks

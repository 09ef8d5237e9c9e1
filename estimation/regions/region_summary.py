"""One region's row of the overview, from the summary of its fit."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from estimation.reading.times import Clock
from estimation.report.text.findings import verdict
from estimation.results.summaries.fit import FitSummary
from estimation.results.summaries.mle import DerivedEstimate, ParameterEstimate
from estimation.results.summaries.posterior import MarginalSummary
from estimation.results.summaries.regions import RegionEstimate, RegionSummary
from estimation.sources.extracts import SMALLEST_GROUP
from estimation.study.derived import name_beside
from simulators.language.model import DAYS_PER_UNIT

_NO_ESTIMATE = RegionEstimate(estimate=None, lower=None, upper=None)


def unfinished_region(status: str, cause: str = "") -> RegionSummary:
    return RegionSummary(
        status=status,
        converged=False,
        fits=None,
        folder="",
        verdict=cause or "Not fitted yet.",
        cause=cause,
        warnings=None,
        seed=None,
        estimates={},
    )


def fitted_region(summary: FitSummary, folder: str) -> RegionSummary:
    data, derived = summary.study.data, _derived_quantities(summary)
    estimates = _estimates(summary, derived)
    if has_too_few_people(summary):
        estimates = dict.fromkeys(estimates, _NO_ESTIMATE)
    causes = [] if summary.converged else list(filter(_is_cause_of_doubt, summary.warnings))
    clock = Clock(None if data.start is None else np.datetime64(data.start), DAYS_PER_UNIT[data.time_unit])
    return RegionSummary(
        status="converged" if summary.converged else "not converged",
        converged=summary.converged,
        fits=not summary.misfits,
        folder=folder,
        verdict=verdict(summary),
        cause=" ".join(causes),
        warnings=len(summary.warnings),
        seed=summary.seed,
        start=data.start or "t = 0",
        end=clock.label(summary.study.end),
        estimates=estimates,
        derived=tuple(derived),
        process=summary.process,
    )


def _is_cause_of_doubt(warning: str) -> bool:
    return "converge" in warning or "could not correct" in warning


def has_too_few_people(summary: FitSummary) -> bool:
    """Whether its estimates could reveal someone."""
    return any(size < SMALLEST_GROUP for size in summary.study.data.group_sizes)


def _derived_quantities(summary: FitSummary) -> dict[str, MarginalSummary | DerivedEstimate]:
    """Return the reproduction numbers and what the study asked for, under names that no parameter has."""
    parameters = [*(summary.posterior or summary.mle).parameters, *summary.rates]
    return {
        name_beside(name, parameters): quantity
        for name, quantity in summary.derived.items()
        if name in ("R_end", "R0", *summary.study.derived)
    }


def _estimates(
    summary: FitSummary, derived: Mapping[str, MarginalSummary | DerivedEstimate]
) -> dict[str, RegionEstimate]:
    parameters = (summary.posterior or summary.mle).parameters
    quantities: dict[str, MarginalSummary | DerivedEstimate | ParameterEstimate] = dict(derived)
    quantities |= {name: parameters[name] for name in summary.study.estimated}
    estimates = {}
    for name, quantity in quantities.items():
        is_undetermined = isinstance(quantity, ParameterEstimate) and not quantity.identifiable
        if summary.fit_converged and not is_undetermined:
            estimates[name] = RegionEstimate(estimate=quantity.estimate, lower=quantity.lower, upper=quantity.upper)
        else:
            estimates[name] = _NO_ESTIMATE
    for name, rate in summary.rates.items():
        estimates.setdefault(name, RegionEstimate(estimate=rate.estimate, lower=rate.lower, upper=rate.upper))
    return {name: estimate.as_written() for name, estimate in estimates.items()}

"""Ranking fits of the same data by leave-one-out cross-validation (PSIS-LOO; Vehtari et al. 2017)."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.diagnostics.filtered_scores import approximation_doubts, approximation_error, sharply_predicted
from estimation.inference.libraries import leave_one_out, most_pareto_k
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.observations.kinds import readers
from estimation.observations.path_observation import PathObservation
from estimation.projection.fits import Fit, load_fit
from estimation.results.results import ResultsSource, TypedResults, read_results
from estimation.results.summaries.common import Summary
from estimation.results.summaries.fit import FitSummary
from estimation.study.study import Study
from simulators.errors import InputError, listed

_MOST_DRAWS = 4000


@dataclass(frozen=True)
class Ranking:
    """Fits of the same data in order of merit. Get one from :func:`compare_fits`.

    ``rows`` come best first, by the ``criterion`` "loo" or "aic". Do not act on them unless ``reliable``.
    """

    criterion: str
    rows: list[dict[str, Any]]
    reliable: bool
    converged: bool
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        """Return a row for each fit, the best first."""
        return pd.DataFrame(self.rows)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON of ``epicalib compare``."""
        verdict = {"criterion": self.criterion, "reliable": self.reliable, "converged": self.converged}
        return {"warnings": list(self.warnings), **verdict, "fits": self.rows}


def compare_fits(folders: Sequence[ResultsSource]) -> Ranking:
    """Rank results, or their folders. Without a posterior for each, or with records among the data, AIC ranks them.

    Parameters
    ----------
    folders
        Two or more, all fitted to the same observations.
    """
    named = _named(folders)
    if len(named) < 2:
        raise InputError.at("compare_fits", "there is nothing to compare with.", "Give two results folders or more.")
    candidates = [_Candidate(name, load_fit(results), results.as_fit().summary) for name, results in named.items()]
    _refuse_other_data(candidates)
    warnings = [f"{candidate.name} did not converge." for candidate in candidates if not candidate.fit.converged]
    converged = not warnings
    study = candidates[0].study
    have_posteriors = all(candidate.summary.posterior is not None for candidate in candidates)
    if have_posteriors and len(study.path_observations) == len(study.observations):
        criterion = "loo"
        rows, doubts = _by_loo(candidates)
    else:
        criterion = "aic"
        rows, doubts = _by_aic(candidates), []
        warnings.append("LOO needs a posterior for each fit and no data but series, so AIC ranks these.")
    filtered = [candidate.name for candidate in candidates if candidate.study.is_filtered]
    if filtered:
        doubts += _doubts_of_filters(candidates, rows, criterion)
    if filtered and criterion == "loo":
        warnings.append(
            f"For {listed(filtered)}, LOO scores each row's prediction from the rows before it, with the parameters "
            "fitted to the others. So it judges forecasts one step ahead; `backtest` judges longer ones."
        )
    rows = [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)]
    misfits = {candidate.name: _not_fitted(candidate.summary) for candidate in candidates}
    for row in rows:
        missed = misfits[row["folder"]]
        row["fits_the_data"] = not missed
        if missed and row["rank"] == 1:
            doubts.append(
                f"Even the first, {row['folder']}, does not fit {listed(missed)}, and scores take it that a model "
                "holds. Mend the fits before you rank them: see the warnings in their reports."
            )
        elif missed:
            warnings.append(f"{row['folder']} does not fit {listed(missed)}: see the warnings in its report.")
    return Ranking(criterion, rows, converged and not doubts, converged, (*warnings, *doubts))


@dataclass(frozen=True)
class _Candidate:
    name: str
    fit: Fit
    summary: FitSummary

    @property
    def study(self) -> Study:
        return self.fit.unknowns.study

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.study)

    @property
    def best(self) -> NDArray:
        """The MLE of the likelihood's unknowns."""
        return np.array([self.summary.mle.parameters[name].estimate for name in self.likelihood.unknowns.names])


def _named(sources: Sequence[ResultsSource]) -> dict[str, TypedResults[Summary]]:
    """Results that have no folder are named by their place in the list."""
    named = {}
    for place, source in enumerate(sources, start=1):
        results = read_results(source)
        if isinstance(source, str | os.PathLike):
            named[os.fspath(source)] = results
        else:
            named[str(results.folder or f"fit {place}")] = results
    return named


def _refuse_other_data(candidates: list[_Candidate]) -> None:
    first, *rest = candidates
    for candidate in rest:
        if difference := _difference(first.study, candidate.study):
            cause = f"this is a fit of other data than {first.name}: {difference}."
            remedy = "Scores compare only on the same observations. Fit both to the same rows."
            raise InputError.at(candidate.name, cause, remedy)


def _not_fitted(summary: FitSummary) -> list[str]:
    stays = [
        f"the stays {name}"
        for name, checks in summary.stay_checks.items()
        if not all(check.constant_rate_fits for check in checks.values())
    ]
    for name, stage_checks in (summary.stage_checks or {}).items():
        if not all(check.fits for check in stage_checks.values()):
            stays.append(f"the stays {name}")
    return [*summary.misfits, *stays]


def _by_aic(candidates: list[_Candidate]) -> list[dict[str, Any]]:
    """Return the rows, best first."""
    rows: list[dict[str, Any]] = []
    for candidate in candidates:
        aic = candidate.summary.mle.aic
        if aic is None:
            cause = "LOO needs posteriors and series alone, and a penalised fit has no AIC."
            raise InputError.at("compare_fits", cause, 'Run each with `method="bayes"`, or judge them with `backtest`.')
        if not _have_same_discreteness(candidates):  # a density is no probability
            aic += 2 * _density_less_probability(candidate)
        rows.append({"folder": candidate.name, "aic": aic})
    rows.sort(key=lambda row: row["aic"])
    return [row | {"difference": row["aic"] - rows[0]["aic"]} for row in rows]


def _density_less_probability(candidate: _Candidate) -> float:
    """Return the log-likelihood at the MLE as it was fitted, less that of the data as whole numbers."""
    if candidate.study.is_filtered:
        return 0.0
    as_fitted = candidate.likelihood(candidate.best).terms.sum()
    return as_fitted - pointwise(replace(candidate.fit, thetas=candidate.best[np.newaxis])).sum()


def _doubts_of_filters(candidates: list[_Candidate], rows: list[dict[str, Any]], criterion: str) -> list[str]:
    """A filter's score is an approximation, and under continuous noise it is a density."""
    errors, doubts = {}, []
    # Densities compare well with each other, as long as no fit's have been turned into probabilities.
    are_all_densities = _have_same_discreteness(candidates) and (
        criterion == "aic" or all(candidate.study.is_filtered for candidate in candidates)
    )
    for candidate in candidates:
        likelihood, fit = candidate.likelihood, candidate.fit
        thetas = candidate.best[np.newaxis]
        if criterion == "loo":
            thetas = likelihood.unknowns.without_knots(fit.thetas, fit.step_sds)
        errors[candidate.name] = approximation_error(likelihood, thetas)
        if not are_all_densities and (names := sharply_predicted(likelihood, candidate.best)):
            doubts.append(
                f"{candidate.name} scores {listed(names)} by a density, which for counts so small or so sharply "
                "predicted cannot be set beside a probability. Give every fit a noise for counts."
            )
    scores = {row["folder"]: row["elpd_loo"] if criterion == "loo" else -row["aic"] / 2 for row in rows}
    return [*doubts, *approximation_doubts(scores, errors)]


def _have_same_discreteness(candidates: list[_Candidate]) -> bool:
    return len({tuple(source.is_discrete for source in _in_order(candidate.study)) for candidate in candidates}) == 1


def _by_loo(candidates: list[_Candidate]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows, best first, and the reasons to doubt them."""
    rows: list[dict[str, Any]] = []
    doubts, elpd_by_fit = [], {}
    for candidate in candidates:
        is_complete = np.concatenate([observation.is_complete for observation in _in_order(candidate.study)])
        log_likelihood = pointwise(candidate.fit)[:, is_complete]
        if candidate.study.is_filtered and not np.isfinite(log_likelihood).all():
            cause = "the moment filter gives some of its draws no likelihood, so LOO cannot score it."
            raise InputError.at(candidate.name, cause, "Compare such fits by their forecasts, with `backtest`.")
        elpd, pareto_k = leave_one_out(log_likelihood)
        lppd = np.logaddexp.reduce(log_likelihood, axis=0) - np.log(len(log_likelihood))
        pareto_limit = most_pareto_k(len(log_likelihood))
        unreliable = int(np.sum(pareto_k > pareto_limit))
        elpd_by_fit[candidate.name] = elpd
        rows.append(
            {
                "folder": candidate.name,
                "aic": candidate.summary.mle.aic,
                "elpd_loo": elpd.sum(),
                "se": np.sqrt(len(elpd)) * elpd.std(),
                "p_loo": np.sum(lppd - elpd),
                "pareto_warnings": unreliable,
            }
        )
        if unreliable:
            doubts.append(
                f"In {candidate.name}, {unreliable} of {len(elpd)} points have a Pareto k above "
                f"{pareto_limit:.2g}: each sways the fit too much for its score to be trusted."
            )
        if dependence := _serial_dependence(candidate.study):
            doubts.append(
                f"LOO misleads for {candidate.name}, which has {' and '.join(dependence)}: a point that is left out is "
                "given away by its neighbours. Compare such fits by their forecasts, with `backtest`."
            )
    rows.sort(key=lambda row: -row["elpd_loo"])
    for row in rows:
        gaps = elpd_by_fit[row["folder"]] - elpd_by_fit[rows[0]["folder"]]
        row |= {"difference": gaps.sum(), "difference_se": np.sqrt(len(gaps)) * gaps.std()}
    return rows, doubts


def _serial_dependence(study: Study) -> list[str]:
    """A filter integrates a walk out, so later rows do not enter a row's prediction."""
    sources = []
    if any(observation.is_autocorrelated for observation in study.path_observations):
        sources.append("autocorrelated errors")
    if study.step_lengths.keys() - study.filtered_rates:
        sources.append("a random walk")
    return sources


def pointwise(fit: Fit) -> NDArray:
    """Return the log-likelihood as [draw, observed value], in an order and a form that all fits of the data share.

    A filter's is that of each value given the earlier ones. Its spread is more than the noise's, so it stays as fitted.
    """
    likelihood = Likelihood(fit.unknowns.study)
    thetas = likelihood.unknowns.without_knots(fit.thetas, fit.step_sds)[:: math.ceil(len(fit.thetas) / _MOST_DRAWS)]
    evaluations = [likelihood(theta) for theta in thetas]
    parts = []
    for observation in _in_order(likelihood.study):
        rows = likelihood.rows[observation.name]
        as_fitted = np.array([evaluation.terms[rows] for evaluation in evaluations])
        if likelihood.study.is_filtered:
            parts.append(as_fitted)
            continue
        means = np.array([evaluation.means[rows] for evaluation in evaluations])
        settings = fit.unknowns.settings_of(observation, thetas)
        parts.append(observation.comparable_log_likelihood(as_fitted, means, settings))
    return np.hstack(parts)


def _content(observation: PathObservation) -> tuple[list[float], list[float]]:
    return observation.values.tolist(), observation.upper.tolist()


def _in_order(study: Study) -> list[PathObservation]:
    """Two fits may name and order the same series differently."""
    return sorted((observation.observed() for observation in study.path_observations), key=_content)


def _difference(first: Study, second: Study) -> str:
    """Say how two studies' data differ. Names, units and the date of t = 0 may."""
    first_series, second_series = _in_order(first), _in_order(second)
    first_sizes = [len(series.values) for series in first_series]
    second_sizes = [len(series.values) for series in second_series]
    if sorted(first_sizes) != sorted(second_sizes):
        return f"its series have {listed(second_sizes) or 'no'} values, against {listed(first_sizes) or 'none'}"
    have_dates = first.clock.origin is not None and second.clock.origin is not None
    for reference, series in zip(first_series, second_series, strict=True):
        if _content(reference) != _content(series):
            return f"the values of {series.name!r} differ"
        if reference.out_of is not None and series.out_of is not None and np.any(reference.out_of != series.out_of):
            return f"the denominators of {series.name!r} differ"
        if have_dates and np.any(first.clock.day_ending(reference.times) != second.clock.day_ending(series.times)):
            return f"the dates of {series.name!r} differ"
    if _facts_without_path(first) != _facts_without_path(second):
        *kinds, last_kind = (kind for kind, reader in readers().items() if not reader.observes_path)
        return f"its {', '.join(kinds)} or {last_kind} differ"
    return ""


def _facts_without_path(study: Study) -> list[str]:
    return sorted(repr(source.facts()) for source in study.observations if not isinstance(source, PathObservation))

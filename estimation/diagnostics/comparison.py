"""Ranking fits of the same data by leave-one-out cross-validation (PSIS-LOO; Vehtari et al. 2017)."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.libraries import leave_one_out
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.observations.series.series import Series
from estimation.projection.fits import Fit, load_fit
from estimation.results.results import Results, ResultsSource, load_results, misfits
from estimation.study.study import Study
from simulators.errors import InputError, listed

_MOST_DRAWS = 4000
_PARETO_LIMIT = 0.7


@dataclass(frozen=True)
class Ranking:
    """``rows`` come best first, by the ``criterion`` "loo" or "aic". Do not act on them unless ``reliable``."""

    criterion: str
    rows: list[dict[str, Any]]
    reliable: bool
    converged: bool
    warnings: tuple[str, ...]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)

    def to_dict(self) -> dict[str, Any]:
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
        raise InputError.at("compare", "there is nothing to compare with.", "Give two results folders or more.")
    names, fits = list(named), [load_fit(results) for results in named.values()]
    summaries = [results.summary for results in named.values()]
    studies = [fit.unknowns.study for fit in fits]
    for name, study in zip(names[1:], studies[1:], strict=True):
        if difference := _difference(studies[0], study):
            cause = f"this is a fit of other data than {names[0]}: {difference}."
            raise InputError.at(name, cause, "Scores compare only on the same observations. Fit both to the same rows.")
    rows = [{"folder": name, "aic": summary["mle"]["aic"]} for name, summary in zip(names, summaries, strict=True)]
    warnings = [f"{name} did not converge." for name, fit in zip(names, fits, strict=True) if not fit.converged]
    converged = not warnings
    if all("posterior" in summary for summary in summaries) and not (studies[0].records or studies[0].visits):
        criterion, doubts = "loo", _by_loo(fits, rows)
    elif None in [row["aic"] for row in rows]:
        cause = "LOO needs posteriors and series alone, and a penalised fit has no AIC."
        raise InputError.at("compare", cause, "Run each with the method bayes, or judge them with 'epicalib backtest'.")
    else:
        criterion, doubts = "aic", []
        warnings.append("LOO needs a posterior for each fit and no data but series, so AIC ranks these.")
        if len({tuple(own.noise.is_discrete for own in _in_order(study)) for study in studies}) > 1:
            for row, fit, summary in zip(rows, fits, summaries, strict=True):  # a density is no probability
                best = np.array([summary["mle"]["parameters"][name]["estimate"] for name in fit.unknowns.names])
                densities = Likelihood(fit.unknowns.study)(best).terms.sum()
                row["aic"] += 2 * (densities - pointwise(replace(fit, thetas=best[np.newaxis])).sum())
        rows.sort(key=lambda row: row["aic"])
        rows = [row | {"difference": row["aic"] - rows[0]["aic"]} for row in rows]
    rows = [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)]
    for row in rows:
        missed = _not_fitted(named[row["folder"]].summary)
        row["fits_the_data"] = not missed
        if missed and row["rank"] == 1:
            doubts.append(
                f"Even the first, {row['folder']}, does not fit {listed(missed)}, and scores take it that a model "
                "holds. Mend the fits before you rank them: see the warnings in their reports."
            )
        elif missed:
            warnings.append(f"{row['folder']} does not fit {listed(missed)}: see the warnings in its report.")
    return Ranking(criterion, rows, converged and not doubts, converged, (*warnings, *doubts))


def _named(sources: Sequence[ResultsSource]) -> dict[str, Results]:
    """Results that have no folder are named by their place in the list."""
    named = {}
    for place, source in enumerate(sources, start=1):
        if isinstance(source, Results):
            named[str(source.folder or f"fit {place}")] = source
        else:
            named[os.fspath(source)] = load_results(source)
    return named


def _not_fitted(summary: Mapping[str, Any]) -> list[str]:
    stays = [
        f"the stays {name}"
        for name, checks in summary.get("stay_checks", {}).items()
        if not all(check["constant_rate_fits"] for check in checks.values())
    ]
    return [*misfits(summary), *stays]


def _by_loo(fits: list[Fit], rows: list[dict[str, Any]]) -> list[str]:
    """Fill in and sort the rows, and return the reasons to doubt them."""
    doubts, points = [], {}
    for fit, row in zip(fits, rows, strict=True):
        study, terms = fit.unknowns.study, pointwise(fit)
        points[row["folder"]], shapes = own = leave_one_out(terms)
        fitted = np.logaddexp.reduce(terms, axis=0) - np.log(len(terms))
        row |= {"elpd_loo": own[0].sum(), "se": np.sqrt(len(shapes)) * own[0].std(), "p_loo": np.sum(fitted - own[0])}
        row["pareto_warnings"] = int(np.sum(shapes > _PARETO_LIMIT))
        if row["pareto_warnings"]:
            doubts.append(
                f"In {row['folder']}, {row['pareto_warnings']} of {len(shapes)} points have a Pareto k above "
                f"{_PARETO_LIMIT}: each sways the fit too much for its score to be trusted."
            )
        linked = ["autocorrelated errors"] * any(series.noise.is_autocorrelated for series in study.series)
        if linked := [*linked, *["a random walk"] * bool(study.walks)]:
            doubts.append(
                f"LOO misleads for {row['folder']}, which has {' and '.join(linked)}: a point that is left out is "
                "given away by its neighbours. Compare such fits by their forecasts, with 'epicalib backtest'."
            )
    rows.sort(key=lambda row: -row["elpd_loo"])
    for row in rows:
        gaps = points[row["folder"]] - points[rows[0]["folder"]]
        row |= {"difference": gaps.sum(), "difference_se": np.sqrt(len(gaps)) * gaps.std()}
    return doubts


def pointwise(fit: Fit) -> NDArray:
    """Return [draw, observation], in an order that all fits of these data share.

    Under continuous noise a whole number gets the chance of all that rounds to it, as it does under noise for counts.
    """
    likelihood, thetas = Likelihood(fit.unknowns.study), fit.thetas[:: -(-len(fit.thetas) // _MOST_DRAWS)]
    found, parts = [likelihood(theta) for theta in thetas], []
    for series in sorted(likelihood.series, key=_content):
        rows, noise = likelihood.rows[series.name], series.noise
        terms = np.array([own.terms[rows] for own in found])
        if not noise.is_discrete and not np.any(series.values % 1):
            means = np.array([evaluation.means[rows] for evaluation in found])
            settings, gaps = fit.unknowns.noise_settings(series.name, thetas), series.periods_between()
            rounded = noise.rounded_log_probability(series.values, series.upper, gaps, means, settings)
            terms = np.where(np.isfinite(rounded), rounded, terms)
        parts.append(terms)
    return np.hstack(parts)


def _content(series: Series) -> tuple[list[float], list[float]]:
    return series.values.tolist(), series.upper.tolist()


def _in_order(study: Study) -> list[Series]:
    """Two fits may name and order the same series differently."""
    return sorted((own.observed() for own in study.series), key=_content)


def _difference(first: Study, second: Study) -> str:
    """Say how two studies' data differ. Names, units and the date of t = 0 may."""
    contents = [_in_order(first), _in_order(second)]
    sizes = [[len(own.values) for own in series] for series in contents]
    if sorted(sizes[0]) != sorted(sizes[1]):
        return f"its series have {listed(sizes[1]) or 'no'} values, against {listed(sizes[0]) or 'none'}"
    for a, b in zip(*contents, strict=True):
        if _content(a) != _content(b):
            return f"the values of {b.name!r} differ"
        if (
            first.clock.origin is not None
            and second.clock.origin is not None
            and np.any(first.clock.day_ending(a.times) != second.clock.day_ending(b.times))
        ):
            return f"the dates of {b.name!r} differ"
    records = [
        sorted([repr(own.facts()) for own in study.records] + [repr(own.facts()) for own in study.visits])
        for study in (first, second)
    ]
    return "its stays, events or visits differ" if records[0] != records[1] else ""

"""Departures that show in the draws: a prior that the data fight, chains that disagree, and a trade-off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.diagnostics.failures import advice
from estimation.diagnostics.failures.changes import Change, Edit
from estimation.diagnostics.failures.departure import Departure
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.nuts.posterior import Posterior
from estimation.inference.thresholds import LEAST_ESS, MOST_R_HAT
from estimation.results.summaries.posterior import PosteriorSummary
from estimation.study.study import Sampling, Study

OF_SAMPLING = ("few draws", "chains disagree", "trade-off")

_APART = 1.1  # an R-hat from which chains are in different places, and not merely slow
_DRAWS_A_CHAIN = 30
_TRADE_OFF = 0.9


def has_too_few_draws(sampling: Sampling) -> bool:
    return sampling.chains * sampling.draws < 2 * LEAST_ESS


def too_few_draws(study: Study) -> Departure:
    count, usual = study.sampling.chains * study.sampling.draws, Sampling()
    edits = [Edit(("sampler",), key, None) for key in ("draws", "tune") if key in study.document.get("sampler", {})]
    change = Change(f"take the usual {usual.draws:,} a chain", tuple(edits), is_testable=False)
    return Departure("few draws", f"The study asks for {count:,} draws in all, which seldom converge.", (change,))


def fought_priors(study: Study, posterior: PosteriorSummary, mle: MaximumLikelihood) -> Departure | None:
    """Return one departure for them all, since widening one alone may only move the strain to another."""
    findings, edits = [], []
    for name, prior in study.priors.items():
        marginal = posterior.parameters.get(name)
        if marginal is None or not marginal.conflict:
            continue
        low, high = prior.distribution.ppf([0.025, 0.975])
        wanted = marginal.median
        if name in mle.parameters and mle.parameters[name].identifiable:
            wanted = mle.parameters[name].estimate
        if low <= wanted <= high:
            continue
        findings.append(f"{name} towards {wanted:.2g} (its prior is {prior})")
        margin = abs(wanted) / 2
        low, high = min(low, wanted - margin), max(high, wanted + 2 * margin)
        if prior.support == (0, 1):  # a share stays one
            edits.append(Edit(advice.PARAMETERS, name, {"prior": "Uniform", "lower": 0, "upper": 1}))
        else:
            edits += advice.with_range(study, name, low, high, "").edits
    if not edits:
        return None
    change = Change("check the unit, or widen the prior", tuple(edits))
    return Departure("prior", f"The data fight a prior: they pull {' and '.join(findings)}.", (change,))


def terms_by_chain(posterior: Posterior) -> NDArray:
    """Return the mean log-likelihood of each observed row, as [chain, row]."""
    likelihood, thetas = posterior.likelihood, posterior.chains.thetas
    means = []
    for chain in thetas.reshape(posterior.sampling.chains, -1, thetas.shape[1]):
        terms = np.array([likelihood(theta).terms for theta in chain[:: max(1, len(chain) // _DRAWS_A_CHAIN)]])
        is_finite = np.isfinite(terms).all(axis=1)
        means.append(terms[is_finite].mean(axis=0) if is_finite.any() else np.zeros(terms.shape[1]))
    return np.array(means)


def chains_disagree(study: Study, posterior: Posterior) -> Departure | None:
    """Name the parameter on which they differ most, and the rows that the two furthest chains fit most differently."""
    variables = posterior.chains.variables
    apart = {name: marginal.r_hat for name, marginal in posterior.parameters.items() if marginal.r_hat > _APART}
    if not apart:
        return None
    name = max(apart, key=lambda name: (name in study.priors, apart[name]))
    stem, _, index = name.rpartition("[")
    draws = variables[name] if name in variables else variables[stem][..., int(index[:-1])]
    medians, terms = np.median(draws, axis=1), terms_by_chain(posterior)
    better, worse = sorted([medians.argmin(), medians.argmax()], key=lambda chain: -terms[chain].sum())
    finding = f"The chains disagree: one puts {name} at {medians[better]:.3g}, and another at {medians[worse]:.3g}."
    changes: tuple[Change, ...] = ()
    if name in study.priors:
        low, high = np.quantile(draws[better], [0.001, 0.999])
        if advice.rounded(low) < advice.rounded(high) and not low <= medians[worse] <= high:
            purpose = "if other knowledge rules out the second, say so"
            changes = (replace(advice.with_range(study, name, low, high, purpose), is_testable=False),)
    departure = Departure("chains disagree", finding, changes)
    return _with_rows_in_dispute(departure, posterior, terms[better] - terms[worse])


def _with_rows_in_dispute(departure: Departure, posterior: Posterior, gaps: NDArray) -> Departure:
    """Add the shortest run of rows that holds half of a series' ``gaps`` in log-likelihood."""
    likelihood = posterior.likelihood
    if not likelihood.series:
        return departure
    series = max(likelihood.series, key=lambda series: np.abs(gaps[likelihood.rows[series.name]]).sum())
    series_gaps = gaps[likelihood.rows[series.name]]
    if np.abs(series_gaps).sum() < max(2.0, 0.05 * len(series_gaps)):
        return replace(departure, finding=f"{departure.finding} They fit every row alike, so the data cannot choose.")
    totals = np.append(0.0, np.cumsum(np.abs(series_gaps)))
    stops = np.searchsorted(totals, totals + totals[-1] / 2)
    first = int(np.where(stops < len(totals), stops - np.arange(len(totals)), len(totals)).argmin())
    last, clock = int(stops[first]) - 1, likelihood.study.clock
    gap = series_gaps[first : last + 1].sum()
    finding = (
        f"{departure.finding} They differ most on {series.name!r} from {clock.label(series.times[first])} to "
        f"{clock.label(series.times[last])}, which the {'first' if gap > 0 else 'second'} fits better by {abs(gap):.1f}"
        " in log-likelihood."
    )
    span = float(series.times[first]), float(series.times[last])
    return replace(departure, finding=finding, series=series.name, span=span)


def trade_off(study: Study, posterior: Posterior) -> Departure | None:
    """Find the parameter that moves most closely with one that mixes badly, within each chain."""
    variables = {name: draws for name, draws in posterior.chains.variables.items() if draws.ndim == 2}
    ranks = {
        name: scipy.stats.rankdata(draws, axis=1).ravel() for name, draws in variables.items() if np.ptp(draws) > 0
    }
    marginals = posterior.parameters
    slow = [name for name in ranks if marginals[name].r_hat > MOST_R_HAT or marginals[name].ess_bulk < LEAST_ESS]
    pairs = {
        (one, other): float(np.corrcoef(ranks[one], ranks[other])[0, 1])
        for one in slow or ranks  # where none is slow, the draws diverged
        for other in ranks
        if other != one and {one, other} & study.priors.keys()
    }
    pair = max(pairs, key=lambda pair: abs(pairs[pair]), default=None)
    if pair is None or not abs(pairs[pair]) >= _TRADE_OFF:
        return None
    # The one whose prior is the narrower, for its size, is the better known from elsewhere.
    priors = {name: study.priors[name] for name in pair if name in study.priors}
    known = min(priors, key=lambda name: priors[name].spread / max(abs(priors[name].median), 1e-300))
    edit = Edit(advice.PARAMETERS, known, advice.rounded(priors[known].median))
    change = Change(f"fix {known} from another source, or at its prior's median", (edit,), is_testable=False)
    finding = (
        f"{pair[0]} and {pair[1]} trade off: their draws correlate by {pairs[pair]:.2f}, so the data hardly tell them "
        "apart, and the chains creep along the ridge."
    )
    return Departure("trade-off", finding, (change,))

"""How far the data moved each prior, and where the two conflict."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.unknowns import Unknowns
from estimation.parameters.priors import Prior
from estimation.results.summaries.posterior import MarginalSummary
from simulators.errors import listed

_LEVELS = np.linspace(0.005, 0.995, 199)
_SAME = 0.12  # the largest gap between the two distribution functions
_BINS = 40
_PRIOR_QUANTILES = 4000


def priors_of(unknowns: Unknowns) -> dict[str, Prior]:
    return {item.name: item.prior for item in (*unknowns.items, *unknowns.hyperparameters) if item.prior}


def _is_users_prior(unknowns: Unknowns, name: str) -> bool:
    """Whether the study gave this prior. The others are weak defaults, on the noise and the sizes of steps."""
    return not {name, name.rpartition("[")[0]}.isdisjoint(unknowns.study.estimated)


def scalar_draws(variables: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """Return all chains' draws of each scalar, and of each element of a vector as ``name[k]``."""
    scalars = {}
    for name, draws in variables.items():
        if draws.ndim == 2:
            scalars[name] = draws.ravel()
        else:
            for k, element in enumerate(np.concatenate(draws).T):
                scalars[f"{name}[{k}]"] = element
    return scalars


def compare_with_priors(
    marginals: Mapping[str, MarginalSummary], unknowns: Unknowns, draws: Mapping[str, NDArray], mle: MaximumLikelihood
) -> dict[str, MarginalSummary]:
    """Return the marginals, with each that has a prior marked.

    It is ``prior_only`` if its posterior is nearly its prior. There is a ``conflict`` if the posterior's median lies
    in the prior's outer 1%, or the whole likelihood interval lies in its outer 0.2%.
    """
    marked = dict(marginals)
    for name, prior in priors_of(unknowns).items():
        # The posterior's distribution function, at the prior's quantiles.
        posterior_cdf = np.searchsorted(np.sort(draws[name]), prior.distribution.ppf(_LEVELS)) / len(draws[name])
        is_above, is_below = posterior_cdf[-1] < 0.5, posterior_cdf[0] > 0.5
        if _is_users_prior(unknowns, name):
            conflict = is_above or is_below or _is_far_outside(prior, mle, name)
        else:  # a weak default has no opinion to be in conflict with, least of all near zero
            conflict = is_above and np.isinf(prior.support[1])
        marked[name] = replace(
            marginals[name],
            identifiable=name not in mle.parameters or mle.parameters[name].identifiable,
            prior_only=bool(np.abs(posterior_cdf - _LEVELS).max() < _SAME),
            conflict=bool(conflict),
        )
    return marked


def _is_far_outside(prior: Prior, mle: MaximumLikelihood, name: str) -> bool:
    """Whether the whole likelihood interval lies in the prior's outer 0.2%."""
    estimate = mle.parameters[name]
    low, high = prior.distribution.ppf([0.001, 0.999])
    is_above = estimate.lower is not None and estimate.lower > high
    is_below = estimate.upper is not None and estimate.upper < low
    return is_above or is_below


def _conflict_warning(name: str, value: float, prior: Prior) -> str:
    if any(math.isclose(value, limit, rel_tol=1e-3) for limit in prior.support):
        finding = f"press {name} against {value:.3g}, the limit of its prior"
    else:
        finding = f"put {name} at {value:.3g}, far outside its prior"
    return (
        f"Prior and data conflict: the data {finding} ({prior}). Check its unit, the prior, and the values that were "
        "fixed."
    )


def mle_conflict_warnings(priors: Mapping[str, Prior], mle: MaximumLikelihood) -> list[str]:
    """Warn of prior-data conflict where there is no posterior."""
    return [
        _conflict_warning(name, mle.parameters[name].estimate, prior)
        for name, prior in priors.items()
        if _is_far_outside(prior, mle, name)
    ]


def prior_warnings(unknowns: Unknowns, marginals: Mapping[str, MarginalSummary], mle: MaximumLikelihood) -> list[str]:
    """Warn of prior-data conflict, and of priors that the data did not move. See :func:`compare_with_priors`."""
    warnings, held_by_prior = [], []
    for name, prior in priors_of(unknowns).items():
        marginal = marginals[name]
        if not marginal.conflict:
            continue
        low, high = prior.distribution.ppf([0.01, 0.99])
        if low <= marginal.median <= high:
            held_by_prior.append(f"{name} = {mle.parameters[name].estimate:.3g}")
        elif name in mle.parameters and _is_far_outside(prior, mle, name):
            warnings.append(_conflict_warning(name, mle.parameters[name].estimate, prior))
        else:
            warnings.append(_conflict_warning(name, marginal.median, prior))
    if held_by_prior:
        warnings.append(_held_by_prior_warning(held_by_prior, mle))
    unmoved = [name for name in unknowns.study.priors if marginals[name].prior_only]
    if unmoved:
        warnings.append(
            f"The posterior of {listed(unmoved)} is just the prior: read it as an assumption, not a finding."
        )
    return warnings


def _held_by_prior_warning(best_values: list[str], mle: MaximumLikelihood) -> str:
    where = "each far outside its prior" if len(best_values) > 1 else "far outside its prior"
    warning = (
        f"Prior and data conflict: the data alone fit best at {listed(best_values)}, {where}. The posterior follows "
        "the priors. If they are sound, the model lacks something that such values stand in for."
    )
    if mle.ridges:
        warning += " What the data can separate was judged at that best fit, and may differ within the priors."
    return warning


def density_table(unknowns: Unknowns, draws: Mapping[str, NDArray]) -> pd.DataFrame:
    """Return the prior's and the posterior's share of each bin. Wide ranges get log bins."""
    levels = (np.arange(_PRIOR_QUANTILES) + 0.5) / _PRIOR_QUANTILES
    parts = []
    for name, prior in priors_of(unknowns).items():
        if not _is_users_prior(unknowns, name):
            continue
        posterior_ends = np.quantile(draws[name], [0.001, 0.999])
        ends = np.concatenate([prior.distribution.ppf([0.01, 0.99]), posterior_ends])
        log_scale = ends.min() > 0 and ends.max() > 20 * ends.min()
        spaced = np.geomspace if log_scale else np.linspace
        # The posterior may be far narrower than the prior, so they do not share bins.
        for kind, values, edges in (
            ("prior", prior.distribution.ppf(levels), spaced(ends.min(), ends.max(), _BINS + 1)),
            ("posterior", draws[name], spaced(posterior_ends[0], posterior_ends[1], _BINS // 2 + 1)),
        ):
            shares = np.histogram(values, edges)[0] / len(values)
            columns = {"parameter": name, "kind": kind, "from": edges[:-1], "to": edges[1:], "share": shares}
            parts.append(pd.DataFrame(columns | {"log_scale": log_scale}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

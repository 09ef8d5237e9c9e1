"""What the data added to each prior."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.unknowns import Unknowns
from estimation.parameters.priors import Prior
from simulators.errors import listed

_SHARES = np.linspace(0.005, 0.995, 199)
_SAME = 0.12  # the largest gap between the two distribution functions
_SHARE = re.compile(r"(?i)(the )?(share|fraction|proportion|probability)\b(?!.*\b(a|per) (day|week|month|year))")
_BINS = 40


def priors_of(unknowns: Unknowns) -> dict[str, Prior]:
    found = {item.name: item.prior for item in unknowns.items if item.prior}
    return found | {own.sd_name: sd for own in unknowns.walks.values() if isinstance(sd := own.walk.step_sd, Prior)}


def scalar_draws(variables: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """Return all chains' draws of each scalar, and of each element of a vector as ``name[k]``."""
    found: dict[str, NDArray] = {}
    for name, draws in variables.items():
        found |= (
            {name: draws.ravel()}
            if draws.ndim == 2
            else {f"{name}[{k}]": own for k, own in enumerate(np.concatenate(draws).T)}
        )
    return found


def lessons(unknowns: Unknowns, draws: Mapping[str, NDArray], mle: MaximumLikelihood) -> dict[str, dict[str, Any]]:
    """Mark each unknown that has a prior.

    It is ``prior_only`` if its posterior is nearly its prior. There is a ``conflict`` if the posterior's median lies
    in the prior's outer 1%, or the whole likelihood interval lies in its outer 0.2%.
    """
    found = {}
    for name, prior in priors_of(unknowns).items():
        below = np.searchsorted(np.sort(draws[name]), prior.distribution.ppf(_SHARES)) / len(draws[name])
        estimate = mle.parameters.get(name)
        # A weak default prior on the noise has no opinion to be in conflict with, least of all near zero.
        opinionated = name in unknowns.study.priors or name.partition("[")[0] in unknowns.walks
        high = below[-1] < 0.5 and (opinionated or np.isinf(prior.support[1]))
        found[name] = {
            "identifiable": estimate.identifiable if estimate else True,
            "prior_only": bool(np.abs(below - _SHARES).max() < _SAME),
            "conflict": bool(high or (opinionated and (below[0] > 0.5 or far_outside(prior, mle, name)))),
        }
    return found


def far_outside(prior: Prior, mle: MaximumLikelihood, name: str) -> bool:
    own, (low, high) = mle.parameters[name], prior.distribution.ppf([0.001, 0.999])
    return (own.lower is not None and own.lower > high) or (own.upper is not None and own.upper < low)


def conflict_warning(name: str, value: float, prior: Prior) -> str:
    if any(math.isclose(value, limit, rel_tol=1e-3) for limit in prior.support):
        finding = f"press {name} against {value:.3g}, the limit of its prior"
    else:
        finding = f"put {name} at {value:.3g}, far outside its prior"
    return (
        f"Prior and data conflict: the data {finding} ({prior}). Check its unit, the prior, and the values that were "
        "fixed."
    )


def lesson_warnings(
    unknowns: Unknowns, parameters: Mapping[str, Mapping[str, Any]], mle: MaximumLikelihood
) -> list[str]:
    """``parameters`` are the posterior's summaries with their marks."""
    found, held_back = [], []
    for name, prior in priors_of(unknowns).items():
        low, high = prior.distribution.ppf([0.01, 0.99])
        if parameters[name]["conflict"] and low <= parameters[name]["median"] <= high:
            held_back.append(f"{name} = {mle.parameters[name].estimate:.3g}")
        elif parameters[name]["conflict"]:
            by_mle = name in mle.parameters and far_outside(prior, mle, name)
            found.append(
                conflict_warning(name, mle.parameters[name].estimate if by_mle else parameters[name]["median"], prior)
            )
    if held_back:
        found.append(
            f"Prior and data conflict: the data alone fit best at {listed(held_back)}, "
            f"{'each ' * (len(held_back) > 1)}far outside its prior. The posterior follows the priors. If they are "
            "sound, the model lacks something that such values stand in for."
            + " What the data can separate was judged at that best fit, and may differ within the priors."
            * bool(mle.ridges)
        )
    if unmoved := [name for name in unknowns.study.priors if parameters[name]["prior_only"]]:
        found.append(f"The posterior of {listed(unmoved)} is just the prior: read it as an assumption, not a finding.")
    return found


def walk_warnings(unknowns: Unknowns, thetas: NDArray) -> list[str]:
    """A walk's prior holds its first knot alone, so a share can walk past 1."""
    found = []
    for name, block in unknowns.walks.items():
        lower, upper = block.walk.first.support
        lows, highs = np.quantile(thetas[:, block.entries], [0.025, 0.975], axis=0)
        remedy = f"let another parameter walk, and write {name} as a bounded formula of it, such as x / (1 + x)."
        if highs.max() > upper or lows.min() < lower:
            reached = highs.max() if highs.max() > upper else lows.min()
            found.append(
                f"{name} walks out of its prior's range, {lower:g} to {upper:g}, which holds at the start alone: it "
                f"may reach {reached:.3g}. If that cannot be, {remedy}"
            )
        elif highs.max() > 1 and _SHARE.match(unknowns.items[block.entries.start].description):
            found.append(
                f"{name} is described as a share, yet it may reach {highs.max():.3g}. Check the fixed values that set "
                f"its scale; or {remedy}"
            )
    return found


def density_table(unknowns: Unknowns, draws: Mapping[str, NDArray]) -> pd.DataFrame:
    """Return the prior's and the posterior's share of each bin. Wide ranges get log bins."""
    parts = []
    for name, prior in priors_of(unknowns).items():
        if name in unknowns.study.priors or name.partition("[")[0] in unknowns.walks:
            ends = np.concatenate([prior.distribution.ppf([0.01, 0.99]), np.quantile(draws[name], [0.001, 0.999])])
            logged = ends.min() > 0 and ends.max() > 20 * ends.min()
            space = np.geomspace if logged else np.linspace
            # The posterior may be far narrower than the prior, so each has bins of its own.
            for kind, edges in (
                ("prior", space(ends.min(), ends.max(), _BINS + 1)),
                ("posterior", space(ends[2], ends[3], _BINS // 2 + 1)),
            ):
                fine = (np.arange(4000) + 0.5) / 4000
                values = prior.distribution.ppf(fine) if kind == "prior" else draws[name]
                shares = np.histogram(values, edges)[0] / len(values)
                columns = {"parameter": name, "kind": kind, "from": edges[:-1], "to": edges[1:], "share": shares}
                parts.append(pd.DataFrame(columns | {"log_scale": logged}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

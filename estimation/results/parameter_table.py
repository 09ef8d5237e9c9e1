"""The table ``parameters``: each estimated or derived number, by each estimator, and what determines it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from estimation.inference.unknowns import Unknowns
from estimation.results.summaries.mle import DerivedEstimate, MleSummary, ParameterEstimate
from estimation.results.summaries.posterior import MarginalSummary, PosteriorSummary
from estimation.study.derived import name_beside

_WIDEST_RATIO = 20  # of the ends of an interval that says much of a parameter


@dataclass(frozen=True)
class _Unknown:
    """``kind`` is "model", "observation", "effect", "walk" or "extension". A walk's knots have a ``time``."""

    kind: str
    description: str
    prior: str
    time: float = math.nan
    support: Collection[float] = ()


def parameter_table(unknowns: Unknowns, mle: MleSummary, posterior: PosteriorSummary | None) -> pd.DataFrame:
    described = _describe_unknowns(unknowns)
    if posterior is not None:  # any others were added to the PyMC model
        described |= {name: _Unknown("extension", "", "") for name in posterior.parameters if name not in described}
    rows, measured = [], {unknown.name for unknown in unknowns.items if unknown.is_measured}
    for name, unknown in described.items():
        estimate = mle.parameters.get(name)
        marginal = posterior.parameters.get(name) if posterior else None
        row = {
            "parameter": name,
            "kind": unknown.kind,
            "description": unknown.description,
            "prior": unknown.prior,
            "time": unknown.time,
        }
        if marginal is not None:
            row |= marginal.to_dict()
        if estimate is not None:
            row |= _mle_columns(estimate, estimate.identifiable)
        row["determined_by"] = "data" if name in measured else _determined_by(unknown, estimate, marginal)
        rows.append(row)
    rows += _derived_rows(mle, posterior, taken=[*described, *unknowns.study.estimated])
    if not rows:
        return pd.DataFrame(columns=["parameter", "description", "prior", "time"])
    return pd.DataFrame(rows)


def _describe_unknowns(unknowns: Unknowns) -> dict[str, _Unknown]:
    described = {}
    for block, _ in unknowns.estimated_blocks:
        for i, unknown in enumerate(block.unknowns):
            prior = str(unknown.prior or block.dependence_name)
            time = math.nan if block.knot_times is None else block.knot_times[i]
            described[unknown.name] = _Unknown(block.role, unknown.description, prior, time, unknown.support)
    for block, _ in unknowns.estimated_blocks:
        for unknown in block.hyperparameters:
            described[unknown.name] = _Unknown(block.role, unknown.description, str(unknown.prior))
    return described


def _derived_rows(mle: MleSummary, posterior: PosteriorSummary | None, taken: list[str]) -> list[dict[str, Any]]:
    quantities: Mapping[str, MarginalSummary | DerivedEstimate] = mle.derived
    if posterior is not None and posterior.derived:
        quantities = posterior.derived
    rows = []
    for name, quantity in quantities.items():
        row = {
            "parameter": name_beside(name, taken),
            "kind": "derived",
            "prior": "derived",
            "description": quantity.description,
            "time": math.nan,
            "determined_by": "",
        }
        if isinstance(quantity, MarginalSummary):
            row |= quantity.to_dict()
        if name in mle.derived:
            row |= _mle_columns(mle.derived[name], identifiable=True)
        rows.append(row)
    return rows


def _mle_columns(estimate: ParameterEstimate | DerivedEstimate, identifiable: bool) -> dict[str, Any]:
    return {
        "mle_estimate": estimate.estimate,
        "mle_lower": estimate.lower,
        "mle_upper": estimate.upper,
        "mle_identifiable": identifiable,
    }


def _determined_by(unknown: _Unknown, estimate: ParameterEstimate | None, marginal: MarginalSummary | None) -> str:
    """Say "data" only if the likelihood alone closes an interval that is much like the posterior's."""
    if unknown.kind == "extension":
        return ""
    if marginal is not None and marginal.prior_only:
        return "prior"
    if marginal is None and estimate is not None and not estimate.identifiable:
        return "nothing"
    if estimate is None or unknown.kind == "walk":  # a knot leans on its neighbours, even in the MLE
        return "data and prior"
    lower, upper = estimate.lower, estimate.upper
    if lower is None or upper is None or lower in unknown.support or upper in unknown.support:
        return "data, on one side" if marginal is None else "data and prior"
    if marginal is None:
        return "data, roughly" if 0 < _WIDEST_RATIO * lower < upper else "data"
    are_alike = lower <= marginal.median <= upper and upper - lower <= 2 * (marginal.upper - marginal.lower)
    return "data" if are_alike else "data and prior"

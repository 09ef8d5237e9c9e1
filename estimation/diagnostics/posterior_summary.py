"""What a posterior's summary gains from the priors, the derived quantities and the likelihood's ridges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import NDArray

from estimation.diagnostics.prior_sensitivity import compare_with_priors
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.unknowns import Unknowns
from estimation.projection.quantities import Quantity
from estimation.results.summaries.common import Spread
from estimation.results.summaries.posterior import PosteriorSummary
from simulators.bands import spread


def beside_priors_and_mle(
    summary: PosteriorSummary,
    unknowns: Unknowns,
    draws: dict[str, NDArray],
    mle: MaximumLikelihood,
    quantities: Mapping[str, Quantity],
) -> PosteriorSummary:
    """Its ``combinations`` are the posterior of what the data determine along each ridge of the likelihood."""
    known, combinations = unknowns.study.model.inputs | draws, {}
    for ridge in mle.ridges:
        for name, values in ridge.values(known).items():
            combinations[name] = Spread.from_dict(spread(values))
    return replace(
        summary,
        parameters=compare_with_priors(summary.parameters, unknowns, draws, mle),
        derived={
            name: replace(marginal, description=quantities[name].description)
            for name, marginal in summary.derived.items()
        },
        combinations=combinations,
    )

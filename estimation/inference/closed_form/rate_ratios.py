"""Hazard ratios in closed form. With one column of levels on a rate, each is a ratio of events over exposure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from estimation.inference.hazard_ratios import HazardRatio
from estimation.inference.unknowns import Unknowns
from estimation.observations.hazards import Hazard
from estimation.study.study import Study
from simulators.bands import Z95

type WithEnds = tuple[float, float, float]


def closed_form_ratios(study: Study, hazards: Sequence[Hazard]) -> tuple[WithEnds, list[HazardRatio]] | None:
    """Return one parameter's rate at the mean covariates and its hazard ratios; or None if they have no closed form.

    They have one if a single file of stays records the parameter's ``hazards``, its effects act on all of those and on
    no others, and the covariates leave each group of stays a rate of its own.
    """
    transitions = {hazard.transition for hazard in hazards}
    sources = [records for records in study.records if transitions & set(records.transitions)]
    stays = next((stays for stays in study.stays if stays is sources[0]), None)
    if stays is None or len(sources) > 1 or len(stays.intervals) > len(stays.enter):
        return None
    acting = [i for i, effect in enumerate(stays.effects) if transitions & set(stays.transitions_of(effect))]
    if not acting or any(set(stays.transitions_of(stays.effects[i])) != transitions for i in acting):
        return None
    patterns, group_of = np.unique(stays.intervals.covariates[:, acting], axis=0, return_inverse=True)
    design = np.column_stack([np.ones(len(patterns)), patterns])
    if design.shape[0] != design.shape[1] or np.linalg.matrix_rank(design) < len(design):
        return None
    tallies = replace(stays, group_of=group_of, groups=[{}] * len(patterns)).tally(study.model, hazards, {})
    events, exposures = np.sum([(tally.events, tally.exposures) for tally in tallies], axis=0)
    if not (events.all() and exposures.all()):
        return None
    rate, *ratios = (_product_of_rates(powers, events, exposures) for powers in np.linalg.inv(design))
    unknowns = Unknowns(study)
    return rate, [
        HazardRatio.of_effect(unknowns, stays, stays.effects[i], fitted, "closed form")
        for i, fitted in zip(acting, ratios, strict=True)
    ]


def _product_of_rates(powers: NDArray, events: NDArray, exposures: NDArray) -> WithEnds:
    """Return the product of the groups' rates to these ``powers``, with its 95% profile-likelihood interval.

    Where the product is held at some value, the best rates are (events + λ·powers) ÷ exposures, for a multiplier λ.
    """

    def excess_deviance(multiplier: float) -> float:
        shifts = multiplier * powers
        return 2 * np.sum(shifts - events * np.log1p(shifts / events)) - Z95**2

    multipliers = [0.0]
    for side in (-1, 1):
        falling = side * powers < -1e-12
        limit = np.min(events[falling] / np.abs(powers[falling]), initial=1e3 * events.sum())
        multipliers.append(scipy.optimize.brentq(excess_deviance, 0.0, side * limit * (1 - 1e-12)))
    estimate, lower, upper = (np.prod(((events + shift * powers) / exposures) ** powers) for shift in multipliers)
    return float(estimate), float(lower), float(upper)

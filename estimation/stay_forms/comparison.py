"""The forms of some stays side by side, and the curve that the best of them gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from estimation.observations.multistate.chances import shares_ended, typical_rows
from estimation.observations.stays.lengths_of_stay import VISIBLE_GAP, ObservedCurves, observed_curves
from estimation.observations.stays.stays import Stays
from estimation.stay_forms.form import StayForm

_MOST_KINDS_OF_PEOPLE = 100


@dataclass(frozen=True)
class FormComparison:
    """The ``best`` has the least AIC of the settled ``forms``. Its ``curves`` are laid out as the ``observed`` ones."""

    stays: Stays
    forms: list[StayForm]
    best: StayForm
    observed: ObservedCurves
    curves: NDArray


def compare_forms(stays: Stays) -> FormComparison | None:
    """Return None where the stays have stages already, or too few ended for a curve."""
    from estimation.stay_forms.search import fitted_forms  # the kernels are slow to import

    observed = observed_curves(stays) if stays.is_in_one_state else None
    if observed is None:
        return None
    forms = fitted_forms(stays, partial(_follows, stays, observed))
    best = min((form for form in forms if form.is_settled), key=lambda form: form.aic)
    return FormComparison(stays, forms, best, observed, _curves(stays, observed, best))


def _follows(stays: Stays, observed: ObservedCurves, form: StayForm) -> bool:
    return bool(np.abs(_curves(stays, observed, form) - observed.shares).max() < VISIBLE_GAP)


def _curves(stays: Stays, observed: ObservedCurves, form: StayForm) -> NDArray:
    """Return as [ending, length] the share of these people whose stays would have ended so."""
    intervals = stays.intervals
    rates = form.rates[intervals.strata] * np.exp(intervals.covariates * form.log_ratios @ stays.affected_moves)
    rows, weights = typical_rows(rates, rates.sum(axis=1), _MOST_KINDS_OF_PEOPLE)
    ended = shares_ended(form.matrices(rates[rows]), weights, form.stages, observed.first_entry, observed.ends)
    return stays.ending_moves @ ended.T

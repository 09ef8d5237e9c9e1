"""Widening the uncertainty of what is pending, where the delay model's own past predictions missed by more."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from estimation.late_reports.delay_fit import DelayFit
from estimation.late_reports.pending import Pending, pending_odds
from estimation.late_reports.triangle import Triangle

_FIRST_AGES_OF_GROUPS = (2, 6, 14, 30)
_LARGEST_SQUARED_SCORE = 16.0
_TRUST_IN_THE_MODEL = 6.0  # as a number of past errors
_LEAST_EXPECTED = 3.0


def widened_by_past_errors(pending: Pending, triangle: Triangle, fit: DelayFit) -> Pending:
    """The model takes its drifts to go on as they have, but an office's ways can change at once.

    So what it predicted in some earlier rounds is set beside what has come since, for groups of ages.
    """
    so_far, excess, weight = np.cumsum(triangle.added, axis=1), 0.0, _TRUST_IN_THE_MODEL
    for then, earlier_fit in fit.earlier.items():
        past = pending_odds(triangle, earlier_fit, since=then)
        ages = then - past.rows
        known = so_far[past.rows, ages] * (triangle.watched_from[past.rows] <= then)
        came = so_far[past.rows, np.minimum(triangle.ages[past.rows], triangle.last_age)] - known
        odds = np.exp(past.mean)
        groups = np.digitize(ages - triangle.first_age, _FIRST_AGES_OF_GROUPS)
        for group in np.unique(groups):
            rows = (groups == group) & (known > 0)
            due = known[rows] * odds[rows]
            if due.sum() < _LEAST_EXPECTED:
                continue
            of_model = due @ past.covariance[np.ix_(rows, rows)] @ due / due.sum() ** 2
            variance = of_model + due @ (1 + odds[rows]) / due.sum() ** 2
            squared_score = np.log((came[rows].sum() + 0.5) / (due.sum() + 0.5)) ** 2 / variance
            # Only the model's part of the variance is to be scaled, so an error counts as far as that is all of it.
            excess += of_model / variance * (min(squared_score, _LARGEST_SQUARED_SCORE) - 1)
            weight += (of_model / variance) ** 2
    return replace(pending, covariance=pending.covariance * (1 + max(excess, 0.0) / weight))

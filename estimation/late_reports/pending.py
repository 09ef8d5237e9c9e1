"""The odds that an event of each recent period has yet to be reported."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.delay_fit import DelayFit, expit
from estimation.late_reports.delay_model import SCATTER
from estimation.late_reports.triangle import Triangle

_LARGEST_SD = 1.5  # of a log odds. Beyond it the normal approximation has a tail that the data do not support
_LARGEST_LOGIT = 40.0


@dataclass(frozen=True)
class Pending:
    """The log odds of the triangle's ``rows`` are normal, with this ``mean`` and ``covariance``.

    Those rows have some reports in, or could have, and more to come.
    """

    rows: NDArray
    mean: NDArray
    covariance: NDArray

    @property
    def shares_reported(self) -> NDArray:
        return expit(-self.mean)


def pending_odds(triangle: Triangle, fit: DelayFit, since: int | None = None) -> Pending:
    """Carry the hazards on through the coming rounds. The covariance is by the delta method, and has three parts: the
    states as they are now, their drift from now on, and each cell's own scatter.

    For the ``fit`` of an earlier round, ``since``, they are the odds of being reported from then to the last round.
    """
    model, last = fit.model, triangle.last_round if since is None else since
    present_ages = last - np.arange(len(triangle.added))
    rows = np.flatnonzero((present_ages >= triangle.first_age) & (present_ages < triangle.last_age))
    age_count, persistence = len(model.usual), model.persistence
    long_run = model.state_variances(fit.variances)
    next_ages = present_ages[rows] - triangle.first_age
    step_count = age_count if since is None else min(triangle.last_round - since, age_count)

    def design_after(steps: int) -> NDArray:
        return model.in_round(last + steps)[np.minimum(next_ages + steps - 1, age_count - 1)]

    oldest_seen = triangle.oldest_seen_age - (triangle.last_round - last)
    largest = _largest_logits(triangle.first_age + 1 + np.arange(age_count), oldest_seen)
    logits = np.full((step_count, len(rows)), -np.inf)
    for steps in range(1, step_count + 1):
        ages, design = next_ages + steps - 1, design_after(steps)
        is_open = ages < age_count
        middle = model.usual[ages[is_open]] + design[is_open] @ (persistence**steps * fit.mean)
        drift = design[is_open] ** 2 @ (long_run * (1 - persistence ** (2 * steps)))
        # A sum over many cells is near the sum of their means, which lie above their medians.
        at_the_mean = middle + np.minimum(drift, 1.0) * (0.5 - expit(middle))
        logits[steps - 1, is_open] = np.clip(at_the_mean, -_LARGEST_LOGIT, largest[ages[is_open]])
    log_growth = np.logaddexp(0.0, logits).sum(axis=0)
    slopes = expit(logits) / -np.expm1(-log_growth)

    covariance = np.diag(fit.variances[SCATTER] * np.sum(slopes**2, axis=0))
    reach = np.zeros((len(rows), len(persistence)))
    for steps in range(step_count, 0, -1):
        reach = reach + slopes[steps - 1, :, np.newaxis] * design_after(steps)
        covariance += (reach * (long_run * (1 - persistence**2))) @ reach.T
        reach = reach * persistence
    covariance += reach @ fit.covariance @ reach.T
    scales = np.minimum(_LARGEST_SD / np.sqrt(np.diag(covariance)), 1.0)
    covariance *= np.outer(scales, scales)
    log_odds = log_growth + np.log(-np.expm1(-log_growth))
    return Pending(rows, log_odds - np.diag(covariance) * (0.5 - expit(log_odds)), covariance)


def _largest_logits(ages: NDArray, oldest_seen: int) -> NDArray:
    """Bound the hazards at ages that no period has reached, where a curve that was still rising would go on for ever.

    The bound is an exponential tail, which holds as many reports again as all the ages that were seen.
    """
    largest, is_unseen = np.full(len(ages), _LARGEST_LOGIT), ages > oldest_seen
    decay = 2 / max(oldest_seen, 1)
    log_tail = -decay * (ages[is_unseen] - 1 - oldest_seen)
    largest[is_unseen] = np.maximum(log_tail + np.log(-np.expm1(-decay) / (2 - np.exp(log_tail))), -_LARGEST_LOGIT)
    return largest

"""Draws of what is still to be added to each recent period.

A count so far is Poisson about its period's level times the share reported. The log level is a Gaussian process: a
trend that bends, a random walk, the day of the week and the period's own scatter. So a period with few reports, or with
an uncertain share, leans on those before it. The posterior is Laplace's approximation (Rasmussen and Williams 2006,
section 3.4), for each of a grid of settings, which are weighted by their marginal likelihoods.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.pending import Pending
from estimation.late_reports.triangle import Triangle

_COMPLETE_ROWS = 28
_LEAST_ROWS = 60
_SCATTER_SDS = (0.01, 0.04, 0.1, 0.2, 0.4, 0.8)
_WALK_SDS = (0.01, 0.05, 0.2)
_DAILY_GROWTH_SDS, _LONGER_GROWTH_SDS = (0.03, 0.1), (0.08, 0.3)
_DAILY_TURN, _LONGER_TURN = 21.0, 5.0  # the periods over which a rate of growth is forgotten
_WEEKDAY_SDS = (0.02, 0.2, 0.8)
_LARGEST_LOG = 40.0


class _Posterior(NamedTuple):
    """Of the log expected counts so far: ``weighted`` is their prior's precision times the mode's distance from it."""

    log_evidence: float
    prior: NDArray
    weighted: NDArray
    expected: NDArray
    variance: NDArray


def draw_additions(
    triangle: Triangle, pending: Pending, rows: NDArray, count: int, rng: np.random.Generator
) -> NDArray:
    """Return [draw, row] for ``rows``, which are the triangle's last, from the oldest that is not complete."""
    first = max(min(rows[0] - _COMPLETE_ROWS, len(triangle.added) - _LEAST_ROWS), 0)
    ages, so_far = triangle.ages[first:], triangle.added[first:].sum(axis=1)
    size, wanted = len(ages), rows - first
    is_open = pending.rows - first
    shares, odds_covariance = np.where(ages < triangle.first_age, 0.0, 1.0), np.zeros((size, size))
    shares[is_open], odds_covariance[np.ix_(is_open, is_open)] = pending.shares_reported, pending.covariance
    log_unreported = np.zeros(size)
    log_unreported[is_open] = -np.logaddexp(0.0, -pending.mean)
    seen = np.flatnonzero(triangle.is_watched[first:] & (shares > 0))
    centre = np.log((so_far[seen].sum() + 0.5) / shares[seen].sum())

    # With e the error in the log odds, the log of the share reported falls by (1 − share)·e, and that of the rest
    # rises by share·e.
    of_seen = (odds_covariance * np.outer(1 - shares, 1 - shares))[np.ix_(seen, seen)]
    across = -(odds_covariance * np.outer(shares, 1 - shares))[np.ix_(wanted, seen)]
    of_wanted = (odds_covariance * np.outer(shares, shares))[np.ix_(wanted, wanted)]
    offsets = centre + np.log(shares[seen])
    posteriors = _posteriors(size, triangle.is_daily, seen, of_seen, offsets, so_far[seen])

    evidence = np.array([posterior.log_evidence for posterior in posteriors])
    weights = np.exp(evidence - evidence.max())
    draws = []
    for posterior, number in zip(posteriors, rng.multinomial(count, weights / weights.sum()), strict=True):
        if not number:
            continue
        cross = posterior.prior[np.ix_(wanted, seen)] + across
        precision = np.linalg.inv(posterior.variance)
        # The log of a small count's mean is skewed, so its mean is below its mode.
        skew = (1 - np.diag(precision) / posterior.expected) / posterior.expected
        mean = centre + log_unreported[wanted] + cross @ (posterior.weighted - precision @ np.minimum(skew, 2.0) / 2)
        covariance = posterior.prior[np.ix_(wanted, wanted)] + of_wanted - cross @ precision @ cross.T
        draws.append(rng.multivariate_normal(mean, covariance, number, check_valid="ignore", method="eigh"))
    return rng.poisson(np.exp(np.minimum(rng.permutation(np.vstack(draws)), _LARGEST_LOG))).astype(float)


def _posteriors(
    size: int, is_daily: bool, seen: NDArray, of_shares: NDArray, offsets: NDArray, counts: NDArray
) -> list[_Posterior]:
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    before_the_end = np.triu(np.ones((size, size)), 1)
    turn, growth_sds = (_DAILY_TURN, _DAILY_GROWTH_SDS) if is_daily else (_LONGER_TURN, _LONGER_GROWTH_SDS)
    trend, walk = before_the_end @ np.exp(-lags / turn) @ before_the_end.T, before_the_end @ before_the_end.T
    weekdays = np.where(lags % 7 == 0, 0.998**lags, 0.0)
    grid = itertools.product(_SCATTER_SDS, _WALK_SDS, growth_sds, _WEEKDAY_SDS if is_daily else (0.0,))
    logs, posteriors = np.log(counts + 0.5), []
    logs = np.where(counts > 0, logs, np.minimum(logs, offsets))
    for scatter_sd, walk_sd, growth_sd, weekday_sd in grid:
        prior = 9.0 + growth_sd**2 * trend + walk_sd**2 * walk + weekday_sd**2 * weekdays + scatter_sd**2 * np.eye(size)
        covariance = prior[np.ix_(seen, seen)] + of_shares
        for _ in range(30):
            expected = np.exp(logs)
            variance = covariance + np.diag(1 / expected)
            weighted = np.linalg.solve(variance, logs - offsets + counts / expected - 1)
            step = offsets + covariance @ weighted - logs
            if np.abs(step).max() < 0.02:
                break
            logs = logs + np.clip(step, -3.0, 1.0)
        mode = logs + step
        log_evidence = counts @ mode - np.exp(mode).sum() - weighted @ (mode - offsets) / 2
        log_evidence -= (np.linalg.slogdet(variance)[1] + logs.sum()) / 2
        posteriors.append(_Posterior(float(log_evidence), prior, weighted, expected, variance))
    return posteriors

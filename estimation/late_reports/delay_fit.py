"""Fitting the delay model to a triangle, round by round, with an extended Kalman filter.

The effects' variances maximise the filter's approximate likelihood, by the update of Wood and Fasiolo (2017). Its sums
come from the disturbance smoother (Durbin and Koopman 2012, section 7.3.3).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy  # its parts load at first use, so checking a study does not wait for them
from numpy.typing import NDArray

from estimation.late_reports.delay_model import ROUND, SCATTER, DelayModel
from estimation.late_reports.triangle import Triangle

_PASSES = 5
_ROUGH_PASSES, _ROUGH_ROUNDS = 2, 42  # the first passes need only the last rounds to bring the variances near
_SETTLED = 0.15  # the change in any log variance below which the passes end
_USUAL_WEIGHT = 0.5  # in degrees of freedom, of a variance's usual value
_LONGER_STEP = 1.5  # the plain update creeps towards a variance of zero
_LARGEST_RATIO, _LARGEST_VARIANCE = 20.0, 9.0
_NEWTON_STEPS, _SHORT_STEP = 6, 0.3
_LARGEST_LOGIT = 25.0
_FIRST_ROUNDS, _ROUNDS_BACK = 7, (4, 7, 10, 15, 20, 26, 32, 45)
_RARE, _LARGEST_RARITY = 3.0, 100.0  # the first is a squared normal score


class _Round(NamedTuple):
    """Of a period's ``totals`` so far, ``news`` came since the last publication. That covers these cells of hazards.

    Each cell has its ``owner`` among the periods, and a row of the model's ``design`` and ``usual`` logit.
    """

    number: int
    news: NDArray
    totals: NDArray
    owner: NDArray
    design: NDArray
    usual: NDArray


class _Update(NamedTuple):
    """With S the variance of the residuals v, ``weighted`` is S⁻¹v and ``precision`` is S⁻¹.

    ``mode`` has the logits, from which the next pass starts its search. ``rarity`` is as in :func:`_rarity`.
    """

    design: NDArray
    gain: NDArray
    weighted: NDArray
    precision: NDArray
    mode: NDArray
    rarity: float


@dataclass(frozen=True)
class DelayFit:
    """The states' ``mean`` and ``covariance`` in the last round, and in some ``earlier`` ones by their numbers."""

    model: DelayModel
    variances: Mapping[str, float]
    mean: NDArray
    covariance: NDArray
    earlier: Mapping[int, DelayFit] = field(default_factory=dict)


def fit_delays(triangle: Triangle) -> DelayFit | None:
    """Return None if no period has been seen at two ages, so that nothing is known of the delays."""
    if triangle.last_age <= triangle.first_age:
        return None
    model = DelayModel.of(triangle.last_age - triangle.first_age, triangle.is_daily)
    rounds = _rounds(triangle, model)
    if not rounds:
        return None
    variances = dict(model.usual_variances)
    updates: list[_Update | None] = [None] * len(rounds)
    for number in range(1, _PASSES + 1):
        first = max(len(rounds) - _ROUGH_ROUNDS, 0) if number <= _ROUGH_PASSES else 0
        fit, updates[first:] = _filter(model, variances, rounds[first:], updates[first:])
        if number == _PASSES:
            break
        variances = _better_variances(model, variances, updates[first:])
        if not first and max(abs(math.log(variances[name] / fit.variances[name])) for name in variances) < _SETTLED:
            break
    return fit


def _rounds(triangle: Triangle, model: DelayModel) -> list[_Round | None]:
    """Return what each round shows, from the first that shows anything to the last publication."""
    so_far, youngest, oldest = np.cumsum(triangle.added, axis=1), triangle.first_age, triangle.last_age
    rounds: list[_Round | None] = []
    previous = None
    for number in range(triangle.last_round + 1):
        shown = None
        if triangle.published[number] and previous is not None and number >= triangle.first_round:
            rows = np.arange(max(previous - oldest + 1, 0), previous - youngest + 1)
            before, after = previous - rows, np.minimum(number - rows, oldest)
            kept = (triangle.watched_from[rows] <= previous) & (so_far[rows, after] > 0)
            rows, before, after = rows[kept], before[kept], after[kept]
            if len(rows):
                owner, steps = np.nonzero(np.arange(number - previous) < (after - before)[:, np.newaxis])
                ages, weekdays = before[owner] + steps - youngest, (previous + 1 + steps) % len(model.design)
                totals = so_far[rows, after]
                news = totals - so_far[rows, before]
                shown = _Round(number, news, totals, owner, model.design[weekdays, ages], model.usual[ages])
        if shown is not None or rounds:
            rounds.append(shown)
        if triangle.published[number]:
            previous = number
    return rounds


def _filter(
    model: DelayModel, variances: Mapping[str, float], rounds: list[_Round | None], last_pass: list[_Update | None]
) -> tuple[DelayFit, list[_Update | None]]:
    persistence, long_run, luck = model.persistence, model.state_variances(variances), model.states[ROUND]
    kept, fresh = np.outer(persistence, persistence), np.diag((1 - persistence**2) * long_run)
    mean, covariance = np.zeros(len(long_run)), np.diag(long_run)
    updates: list[_Update | None] = []
    earlier_fits, rounds_to_keep = {}, _past_rounds(rounds)
    for shown, before in zip(rounds, last_pass, strict=True):
        mean, covariance = persistence * mean, kept * covariance + fresh
        update = None
        if shown is not None:
            logits, design = _linearised(shown, mean)
            cross = covariance @ design.T
            spread = design @ cross
            start = _rough_mode(shown, logits, np.diag(spread) + variances[SCATTER]) if before is None else before.mode
            weighted, whitening, mode = _at_the_mode(shown, start, logits, spread, variances[SCATTER])
            rarity = _rarity(design[:, luck.start], weighted, whitening)
            if rarity > 1:
                covariance[luck, luck] *= rarity
                cross = covariance @ design.T
                weighted, whitening, mode = _at_the_mode(shown, mode, logits, design @ cross, variances[SCATTER])
            whitened = cross @ whitening.T
            update = _Update(design, whitened @ whitening, weighted, whitening.T @ whitening, mode, rarity)
            mean, covariance = mean + cross @ weighted, covariance - whitened @ whitened.T
            if shown.number in rounds_to_keep:
                earlier_fits[shown.number] = DelayFit(model, variances, mean, covariance)
        updates.append(update)
    return DelayFit(model, variances, mean, covariance, earlier_fits), updates


def _past_rounds(rounds: list[_Round | None]) -> set[int]:
    """Choose those whose predictions are to be scored. The first few rest on too little to be like today's."""
    numbers = [shown.number for shown in rounds if shown is not None][_FIRST_ROUNDS:-1]
    if not numbers:
        return set()
    return {min(numbers, key=lambda number: abs(numbers[-1] + 1 - back - number)) for back in _ROUNDS_BACK}


def _rarity(shared: NDArray, weighted: NDArray, whitening: NDArray) -> float:
    """Return the factor for the variance of a round's luck: more than 1 if all its reports are high or low together.

    A holiday is such a round, and it must not be taken for the start of a drift.
    """
    squared_score = (shared @ weighted) ** 2 / np.sum((whitening @ shared) ** 2)
    return min(max(squared_score / _RARE, 1.0) ** 2, _LARGEST_RARITY)


def _linearised(shown: _Round, mean: NDArray) -> tuple[NDArray, NDArray]:
    """Return the logit of each period's share of news, and its slopes in the states.

    After days with no publication, that share is 1 − Π (1 − h) over several cells.
    """
    logits = _within(shown.usual + shown.design @ mean, _LARGEST_LOGIT)
    if len(logits) == len(shown.totals):
        return logits, shown.design
    log_growth = np.bincount(shown.owner, np.logaddexp(0.0, logits))
    shares = -np.expm1(-log_growth)
    slopes = expit(logits) / shares[shown.owner]
    firsts = np.flatnonzero(np.diff(shown.owner, prepend=-1))
    return np.log(shares) + log_growth, np.add.reduceat(slopes[:, np.newaxis] * shown.design, firsts)


def _rough_mode(shown: _Round, expected: NDArray, variances: NDArray) -> NDArray:
    """Return the logits of the shares, after a few made-up reports have been added at the ``expected`` odds."""
    news, older = shown.news, shown.totals - shown.news
    weight, odds = 1 + 1 / variances, np.exp(_within(expected, _LARGEST_LOGIT))
    logits = np.log(news + weight * np.minimum(odds, 1)) - np.log(older + weight * np.minimum(1 / odds, 1))
    logits = np.where(news == 0, np.minimum(logits, expected), logits)
    return np.where(older == 0, np.maximum(logits, expected), logits)


def _at_the_mode(
    shown: _Round, logits: NDArray, expected: NDArray, covariance: NDArray, scatter: float
) -> tuple[NDArray, NDArray, NDArray]:
    """Search from the ``logits`` by reweighted least squares, given their ``expected`` values and ``covariance``.

    Return S⁻¹v, the inverse of S's Cholesky factor, and the mode.
    """
    news, totals = shown.news, shown.totals
    for _ in range(_NEWTON_STEPS):
        shares = expit(logits)
        noise = 1 / np.maximum(totals * shares * (1 - shares), 1e-12)
        # One stray batch of reports must not carry the curve with it.
        limit = 3 + 3 * math.sqrt(scatter) + 3 * noise
        residuals = logits - expected + _within((news - totals * shares) * noise, limit)
        factor, weighted, _ = scipy.linalg.lapack.dposv(covariance + np.diag(noise + scatter), residuals, lower=True)
        step = expected + covariance @ weighted - logits
        logits = _within(logits + _within(step, 2.0), _LARGEST_LOGIT)
        if np.abs(step).max() < _SHORT_STEP:
            break
    return weighted, np.tril(scipy.linalg.lapack.dtrtri(factor, lower=True)[0]), logits


def _within(values: NDArray, limit: NDArray | float) -> NDArray:
    """NumPy's clip takes several times as long on short arrays."""
    return np.minimum(np.maximum(values, -limit), limit)


def _better_variances(
    model: DelayModel, variances: Mapping[str, float], updates: list[_Update | None]
) -> dict[str, float]:
    """Scale each variance by its smoothed disturbances' sum of squares, over the sum that it leads one to expect."""
    persistence, size = model.persistence, len(model.persistence)
    kept, fresh_share = np.outer(persistence, persistence), 1 - persistence**2
    score, information = np.zeros(size), np.zeros((size, size))
    squares, expected, scatter_squares, scatter_expected = np.zeros(size), np.zeros(size), 0.0, 0.0
    for update in reversed(updates):
        if update is not None:
            errors, carried = update.weighted - update.gain.T @ score, information @ update.gain
            error_variance = update.precision + update.gain.T @ carried
            scatter_squares += errors @ errors
            scatter_expected += np.trace(error_variance)
            score = score + update.design.T @ errors
            half = (update.design.T @ error_variance / 2 - carried) @ update.design
            information = information + half + half.T
        shares = fresh_share.copy()
        shares[model.states[ROUND]] = 1.0 if update is None else update.rarity
        squares += shares * score**2
        expected += shares * np.diag(information)
        score, information = persistence * score, kept * information
    squares, expected = squares + score**2, expected + np.diag(information)
    sums = {SCATTER: (scatter_squares, scatter_expected)}
    sums |= {name: (squares[states].sum(), expected[states].sum()) for name, states in model.states.items()}
    better = {}
    for name, variance in variances.items():
        seen, due = sums[name]
        towards_usual = _USUAL_WEIGHT * math.sqrt(model.usual_variances[name] / variance)
        ratio = ((variance * seen + towards_usual) / (variance * max(due, 0.0) + _USUAL_WEIGHT)) ** _LONGER_STEP
        better[name] = min(variance * min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO), _LARGEST_VARIANCE)
    return better


def expit(logits: NDArray) -> NDArray:
    return 1 / (1 + np.exp(-logits))

"""Choosing what a rule looks at: the signal that best tells which draws would gain from more effort."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray

from simulators.control.adaptive.rule import DIFFERENCE, RATIO, VALUE, Lookup, Rule, Signal, knot_shares, knots_for
from simulators.control.adaptive.trials import Trial

_SIGNIFICANCE = 1e-3
_SMALL_ADDITION = 0.1
_MOST_STEP = 2.0  # in typical gradients, so that a few runaway draws do not make the choice


def with_signal(rule: Rule, trial: Trial, gradients: NDArray, is_addition: bool) -> Rule:
    """Give each review a lookup on the best signal, where that tells anything. The controls stay as they are.

    ``gradients`` are each draw's, for its own controls. The signal sets the controls, or else ``is_addition`` to them.
    """
    figures, reviews = range(trial.reported.shape[2]), range(1, len(rule.reviews))
    kinds = (VALUE, RATIO, DIFFERENCE) if is_addition else (VALUE,)
    wishes = {review: _wished_changes(rule, trial.controls[review], gradients[review]) for review in reviews}
    told = {}
    for each in (Signal(figure, kind) for kind in kinds for figure in figures):
        told[each] = {review: _explained(rule, each, trial, review, wishes[review]) for review in reviews}
    ranked = sorted(told, key=lambda signal: -sum(told[signal].values()))
    changed = list(rule.reviews)
    for review in reviews:
        # One signal throughout is easier to follow, so another stands in only where the best has no value.
        signal = next((each for each in ranked if _is_available(rule, each, trial, review)), None)
        if signal is None or not told[signal][review]:
            continue
        knots, (setting, *_) = knots_for(signal.of(trial.reported, review)), rule.reviews[review]
        if setting.signal is None:
            changed[review] = (Lookup(signal, knots, np.repeat(setting.values, len(knots), axis=0)),)
        else:
            changed[review] = (setting, Lookup(signal, knots, np.zeros((len(knots), len(rule.lower)))))
    return replace(rule, reviews=tuple(changed))


def with_new_knots(rule: Rule, trial: Trial) -> Rule:
    """Spread the knots over the signals that the rule itself leads to."""
    reviews: list[list[Lookup]] = [[] for _ in rule.reviews]
    for review, _, lookup, _ in rule.places():
        knots = knots_for(lookup.seen(trial.reported, review))
        reviews[review].append(lookup if len(knots) < 2 else replace(lookup, knots=knots, values=lookup.at(knots)))
    return replace(rule, reviews=tuple(map(tuple, reviews)))


def by_second_signal_alone(rule: Rule, trial: Trial) -> Rule:
    """Return the rule with one lookup a review, on its last signal, that comes nearest to this one."""
    reviews = []
    for review, lookups in enumerate(rule.reviews):
        shares = knot_shares(lookups[-1].knots, lookups[-1].seen(trial.reported, review))
        values = np.linalg.lstsq(shares, rule.controls(trial.reported, review))[0]
        reviews.append((replace(lookups[-1], values=np.clip(values, rule.lower, rule.upper)),))
    return replace(rule, reviews=tuple(reviews))


def without_small_additions(rule: Rule) -> Rule:
    """Drop each addition that moves the controls far less than its review's setting does."""

    def reach(lookup: Lookup) -> float:
        return float(np.max(np.ptp(lookup.values, axis=0) / (rule.upper - rule.lower)))

    reviews = [
        (setting, *(lookup for lookup in additions if reach(lookup) > _SMALL_ADDITION * reach(setting)))
        for setting, *additions in rule.reviews
    ]
    return replace(rule, reviews=tuple(reviews))


def _wished_changes(rule: Rule, controls: NDArray, gradients: NDArray) -> NDArray:
    """Return a step down each draw's gradient that stays within the bounds, in units of cost."""
    ranges = rule.upper - rule.lower
    slopes, shares = gradients * ranges, (controls - rule.lower) / ranges
    typical = np.abs(slopes).mean(axis=0) + np.finfo(float).tiny
    steps = np.clip(-slopes / typical, -_MOST_STEP, _MOST_STEP) / (2 * _MOST_STEP)
    return np.clip(steps, -shares, 1 - shares) * np.sqrt(typical)


def _is_available(rule: Rule, signal: Signal, trial: Trial, review: int) -> bool:
    signals = signal.of(trial.reported, review)
    is_new = not any(np.array_equal(lookup.seen(trial.reported, review), signals) for lookup in rule.reviews[review])
    has_previous = signal.kind == VALUE or np.ptp(trial.reported[review - 1, :, signal.figure]) > 0
    return bool(is_new and has_previous and len(knots_for(signals)) > 1)


def _explained(rule: Rule, signal: Signal, trial: Trial, review: int, wishes: NDArray) -> float:
    """Return the sum of squares that a regression on the signal explains, beyond the review's own lookups.

    It is 0 unless an F-test finds that significant.
    """
    if not _is_available(rule, signal, trial, review):
        return 0.0
    signals, setting = signal.of(trial.reported, review), rule.reviews[review][0]
    before = knot_shares(setting.knots, setting.seen(trial.reported, review))
    after = np.hstack([before, knot_shares(knots_for(signals), signals)[:, 1:]])
    left_before, left_after = (_residual_squares(design, wishes) for design in (before, after))
    added, spare = after.shape[1] - before.shape[1], len(wishes) - after.shape[1]
    gain = left_before - left_after
    if spare < 1 or gain <= 1e-12 * np.sum(wishes**2):
        return 0.0
    critical = scipy.special.fdtri(added, spare, 1 - _SIGNIFICANCE)
    return gain if gain * spare > critical * added * left_after else 0.0


def _residual_squares(design: NDArray, values: NDArray) -> float:
    return float(np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2))

"""The estimators that a user can name as the ``method``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from estimation.inference.estimator import Estimator
from estimation.inference.mle.estimator import MleEstimator
from estimation.inference.nuts.estimator import NutsEstimator
from simulators.errors import InputError, suggest

_METHODS: dict[str, Callable[[int], Estimator]] = {
    "bayes": NutsEstimator,
    "mle": lambda seed: MleEstimator(np.random.default_rng(seed)),
}


def check_method(method: str) -> None:
    if method not in _METHODS:
        raise InputError.at("method", f"{method!r} is not a method.", suggest(method, _METHODS))


def estimator_named(method: str, seed: int) -> Estimator:
    """Return the method with its usual settings."""
    check_method(method)
    return _METHODS[method](seed)

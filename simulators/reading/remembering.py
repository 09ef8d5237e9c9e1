"""Drafting and checking a study read the same columns many times, and each step of pandas has a fixed cost."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

_MOST_TEXTS = 5_000
_MOST_COLUMNS = 256


def remembered_by_texts[Result](function: Callable[..., Result]) -> Callable[..., Result]:
    """Keep what a function makes of a short array of texts, its first argument. No caller may change the result."""

    @functools.lru_cache(_MOST_COLUMNS)
    def of_tuple(texts: tuple[str, ...], *others: Hashable) -> Result:
        return function(np.array(texts, dtype=object), *others)

    @functools.wraps(function)
    def of_array(texts: Any, *others: Hashable) -> Result:
        if len(texts) > _MOST_TEXTS:
            return function(texts, *others)
        return of_tuple(tuple(np.asarray(texts, dtype=object).tolist()), *others)

    return of_array

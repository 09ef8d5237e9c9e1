"""Labels that ``where`` leaves out, though they seem to be other spellings of one that it asks for."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from simulators.reading.columns import Column
from simulators.reading.texts import tidy, unaccented

_MOST_LABELS = 20_000
_MOST_SLIPS = 3


def near_misses(labels: Column, wanted: str, kept: NDArray, times: Callable[[], NDArray | None] | None) -> NDArray:
    """Mark the rows whose label is like ``wanted``, among those that are not ``kept``.

    Accents, spaces and punctuation never tell two places apart. A letter or a word may, as in Iran and Iraq, so such
    a label must also stand in for the wanted one at some ``times``, or be a rare slip. With no ``times`` at all, only
    the first kind is looked for.
    """
    wanted = tidy(wanted)
    bare = _bare(wanted)
    if not re.search(r"[^\W\d_]{2}", wanted) or len(labels.texts) > _MOST_LABELS:
        return np.zeros(len(labels), dtype=bool)
    dropped_counts = np.bincount(labels.codes[~kept], minlength=len(labels.texts)) * ~labels.missing_texts
    candidates = {code: text for code, text in enumerate(labels.texts.tolist()) if dropped_counts[code]}
    if times is None:  # one of many regions, so the work is kept small
        candidates = {code: text for code, text in candidates.items() if abs(len(text) - len(wanted)) <= 2}
    missed = [code for code, text in candidates.items() if _bare(text) == bare]
    alike = [code for code, text in candidates.items() if times and code not in missed and _is_alike(text, wanted)]
    row_times = times() if alike and times else None
    for code in alike:
        stands_in = False
        if row_times is not None:
            its_times, kept_times = np.unique(row_times[labels.codes == code]), np.unique(row_times[kept])
            stands_in = not np.isin(its_times, kept_times).any() and len(kept_times) > 1
        is_rare = (
            dropped_counts[code] <= min(_MOST_SLIPS, kept.sum() / 10)
            and dropped_counts[code] == dropped_counts[dropped_counts > 0].min()
        )
        is_slip = is_rare and len(bare) >= 5 and _likeness(_bare(candidates[code]), bare) >= 0.8
        if stands_in or is_slip:
            missed.append(code)
    return np.isin(labels.codes, missed) & ~kept


def _bare(text: str) -> str:
    """Drop what carries no meaning. A sign does, as in 65+ and Rh-, and so does a mark between two numbers."""
    return re.sub(r"(?<!\d)[\s.,_/]|[\s.,_/](?!\d)|(?<=[^\W\d])-(?=\w)|[;:*†‡!?'’\"()\[\]]", "", unaccented(text))


def _is_alike(text: str, wanted: str) -> bool:
    """Whether one has a letter or two changed, a word added or shortened, and no other number."""
    if re.findall(r"\d+|[+<>≤≥]|-$", text) != re.findall(r"\d+|[+<>≤≥]|-$", wanted):
        return False
    its_words, wanted_words = (set(re.findall(r"\w+", unaccented(label))) for label in (text, wanted))
    if its_words and (its_words >= wanted_words or its_words <= wanted_words):
        return True
    if _abbreviates(text, wanted) or _abbreviates(wanted, text):
        return True
    return _likeness(" ".join(sorted(its_words - wanted_words)), " ".join(sorted(wanted_words - its_words))) >= 0.75


def _abbreviates(short: str, long: str) -> bool:
    """Whether one is the other's initials, as NSW is; or the same but for a shortened word, as St. Louis is."""
    short_words, long_words = (re.findall(r"\w+", unaccented(label)) for label in (short, long))
    if len(long_words) > 1 and "".join(short_words) == "".join(word[0] for word in long_words):
        return True
    if len(short_words) != len(long_words) or not set(short_words) & set(long_words):
        return False
    return all(
        word.startswith(stub) or (word.startswith(stub[:-1]) and len(stub) > 1 and word.endswith(stub[-1]))
        for stub, word in zip(short_words, long_words, strict=True)
    )


def _likeness(first: str, second: str) -> float:
    matcher = difflib.SequenceMatcher(None, first, second)
    return matcher.ratio() if matcher.real_quick_ratio() >= 0.75 and matcher.quick_ratio() >= 0.75 else 0.0

"""Among columns that count the same thing, the total wins over its parts, and counts over what is made from them."""

from __future__ import annotations

import itertools

import numpy as np

from estimation.drafting import column_values
from estimation.drafting.candidates import Candidate

_MOST_PARTS_TRIED = 10


def best_of(candidates: list[Candidate], role: str) -> list[Candidate]:
    """Return those that no other is plainly better than: one, unless several readings remain."""
    best_form = min((candidate.form for candidate in candidates), default=None)
    rivals = [candidate for candidate in candidates if candidate.form == best_form]
    parts = {candidate: _parts_of(candidate, rivals, levels=role == "beds") for candidate in rivals}
    beaten = set()
    for first, second in itertools.combinations(rivals, 2):
        if second in parts[first] or (first not in parts[second] and _is_better(first, second, role)):
            beaten.add(second)
        elif first in parts[second] or _is_better(second, first, role):
            beaten.add(first)
        elif first.name.disease == second.name.disease and column_values.agree(first.values, second.values):
            beaten.add(second)  # the same numbers under two names
    return [candidate for candidate in rivals if candidate not in beaten] or rivals


def _is_better(first: Candidate, second: Candidate, role: str) -> bool:
    """Whether the first is plainly the one to fit: the whole of which the second is a part, or the same but simpler."""
    one, other = first.name, second.name
    if one.disease != other.disease:
        if role == "cases":  # "cases" may be the total of "severe dengue", but not of "dengue"
            return one.disease is None and bool(one.roles) and one.qualifiers < other.qualifiers
        if one.disease is None:
            return other.says_part and not one.qualifiers and not one.says_occupied
        return other.disease is None and not one.says_part  # with no disease named, they are of all causes
    if one.says_unconfirmed != other.says_unconfirmed:
        return other.says_unconfirmed
    if one.has("discharges") != other.has("discharges"):
        return other.has("discharges")
    if one.qualifiers != other.qualifiers:
        if one.qualifiers < other.qualifiers:
            return not one.qualifiers or column_values.holds(first.per_period, second.per_period)
        is_total = one.says_total and not other.says_total and not first.is_running_total
        return is_total and not other.qualifiers < one.qualifiers and column_values.holds(first.values, second.values)
    if role == "beds" and one.says_occupied != other.says_occupied:
        return one.says_occupied  # "total beds" beside "beds occupied" is the capacity
    if role != "beds" and one.says_new != other.says_new:
        return one.says_new
    if role != "beds" and first.is_running_total != second.is_running_total:
        return second.is_running_total
    if role != "beds" and other.says_total and column_values.agree(first.values[1:], np.diff(second.values)):
        return True
    return one.says_total and not other.says_total and column_values.holds(first.values, second.values)


def _parts_of(whole: Candidate, rivals: list[Candidate], levels: bool) -> list[Candidate]:
    """Return the columns that add up to this one, if two or more do."""

    def values(candidate: Candidate) -> np.ndarray:
        return candidate.values if levels else candidate.per_period

    if whole.name.disease is None and any(rival.name.disease for rival in rivals):
        return []  # a total over several diseases is no epidemic
    smaller = [
        column
        for column in rivals
        if column is not whole and np.nansum(values(column)) > 0 and column_values.holds(values(whole), values(column))
    ]
    if len(smaller) > _MOST_PARTS_TRIED:
        groups = [tuple(smaller)]
    else:
        groups = [group for size in range(len(smaller), 1, -1) for group in itertools.combinations(smaller, size)]
    for group in groups:
        if column_values.agree(values(whole), np.sum([values(part) for part in group], axis=0)):
            return list(group)
    return []

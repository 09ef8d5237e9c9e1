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
    first_name, second_name = first.name, second.name
    if first_name.disease != second_name.disease:
        if role == "cases":  # "cases" may be the total of "severe dengue", but not of "dengue"
            return (
                first_name.disease is None and bool(first_name.roles) and first_name.qualifiers < second_name.qualifiers
            )
        if first_name.disease is None:
            return second_name.says_part and not first_name.qualifiers and not first_name.says_occupied
        return second_name.disease is None and not first_name.says_part  # with no disease named, they are of all causes
    if first_name.says_unconfirmed != second_name.says_unconfirmed:
        return second_name.says_unconfirmed
    if first_name.has("discharges") != second_name.has("discharges"):
        return second_name.has("discharges")
    if first_name.qualifiers != second_name.qualifiers:
        if first_name.qualifiers < second_name.qualifiers:
            return not first_name.qualifiers or column_values.holds(first.per_period, second.per_period)
        is_total = first_name.says_total and not second_name.says_total and not first.is_running_total
        return (
            is_total
            and not second_name.qualifiers < first_name.qualifiers
            and column_values.holds(first.values, second.values)
        )
    if role == "beds" and first_name.says_occupied != second_name.says_occupied:
        return first_name.says_occupied  # "total beds" beside "beds occupied" is the capacity
    if role != "beds" and first_name.says_new != second_name.says_new:
        return first_name.says_new
    if role != "beds" and first.is_running_total != second.is_running_total:
        return second.is_running_total
    if role != "beds" and second_name.says_total and column_values.agree(first.values[1:], np.diff(second.values)):
        return True
    return first_name.says_total and not second_name.says_total and column_values.holds(first.values, second.values)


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

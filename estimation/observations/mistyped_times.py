"""Finding the few times in a file of records that, if mistyped, would decide a rate by themselves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.errors import Problem

TRUST = "If the times are right, add trust_times = true."
SURPRISING = 1e-4
# Shares of the time at risk: from the first a rate moves visibly, and from the second too much to pass.
VISIBLE, DECISIVE = 0.02, 0.1

_TIMES_THE_NEXT = 4
_DAYS_A_YEAR = 365.25
_LONGEST_LIFE = 125 * _DAYS_A_YEAR
_PLACEHOLDER = 7000 * _DAYS_A_YEAR  # 9999-12-31 is meant, and no slip
_DECADES = 20 * _DAYS_A_YEAR
_MONTHS = 60  # days
_NEIGHBOURS = 20


class MistypedTime(Problem):
    """A mistake that ``trust_times`` overrules."""


@dataclass(frozen=True)
class Suspects:
    """The ``indices`` of some records, and the ``share`` of the time at risk that rests on them.

    Where they are ``typos``, they have the marks of a slip and move the rates too much to go on.
    """

    indices: NDArray
    share: float
    typos: bool


def outsized_lengths(
    lengths: NDArray, at_risk: NDArray, days_per_unit: float | None, either_side: bool = False
) -> Suspects | None:
    """Find a few lengths that stand far apart from the rest, further than constant rates would ever put them.

    ``at_risk`` is the part of each that counts. ``days_per_unit`` is given if they are differences of dates, where
    a slip in a year leaves an ordinary length plus whole years; or, ``either_side``, plus or minus one.
    """
    order = np.argsort(-lengths, kind="stable")
    ordered = lengths[order]
    few = _most_suspects(len(lengths))
    counts = np.arange(1, few + 1)
    if days_per_unit is not None:
        repeated = _repeated_slips(ordered * days_per_unit, either_side)
        counts = np.append(counts, repeated[repeated > few])
    shortest, next_longest = ordered[counts - 1], ordered[counts]
    others = np.cumsum(ordered[::-1])[::-1][counts] + counts * next_longest
    # Of exponential lengths, the gap below the k longest is exponential too, with 1/k of their mean.
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = (1 + counts * (shortest - next_longest) / others) ** -(len(lengths) - counts).astype(float)
    apart = (shortest > _TIMES_THE_NEXT * next_longest) & (next_longest > 0)
    for count, its_chance in zip(counts[apart][::-1], chance[apart][::-1], strict=True):
        indices, usual = order[:count], ordered[count]
        slips = days_per_unit is not None and bool(
            _years_out(lengths[indices] * days_per_unit, usual * days_per_unit, either_side).any()
        )
        share = float(at_risk[indices].sum() / at_risk.sum()) if at_risk.any() else 0.0
        surprising = its_chance < SURPRISING
        # With a handful of records nothing is surprising, yet a length of years among days is still a slip.
        if share > (VISIBLE if slips else DECISIVE) and (surprising or ordered[count - 1] > 20 * usual):
            # Where other stays last months, a true one of a year and a bit is common enough.
            beyond_doubt = usual * (days_per_unit or 0) < _MONTHS or ordered[count - 1] > 10 * usual
            return Suspects(np.sort(indices), share, bool(slips and beyond_doubt and share > DECISIVE and count <= few))
    return None


def _repeated_slips(days: NDArray, between_visits: bool) -> NDArray:
    """Return the numbers of the longest lengths that may share one fault, though they are more than a few.

    A placeholder may end every open stay, and last year's number may be typed all through January. But yearly
    visits among monthly ones are no slip.
    """
    counts = np.flatnonzero(days[:-1] > _TIMES_THE_NEXT * days[1:]) + 1
    sharing = []
    for count in counts:
        is_minority = count <= len(days) / 4 and not between_visits
        if days[count - 1] > _DECADES or (is_minority and _years_out(days[:count], days[count], False).all()):
            sharing.append(count)
    return np.array(sharing, dtype=int)


def _years_out(days: NDArray, longest_usual: float, either_side: bool) -> NDArray:
    years = np.round(days / _DAYS_A_YEAR)
    rest, slack = days - years * _DAYS_A_YEAR, 1.5 * longest_usual + 1
    ordinary = (rest <= slack) & (rest >= (-slack if either_side else -1))
    whole_years_out = (years >= 1) & ordinary & (slack < _DAYS_A_YEAR / 2)
    return (whole_years_out | (days > _LONGEST_LIFE)) & (days < _PLACEHOLDER)


def lone_last_times(
    last_times: NDArray, open_since: NDArray, events: int, closed_time: float, days_per_unit: float | None
) -> Suspects | None:
    """Find a few records after a silence at the file's end, through which every open stay would be followed.

    ``last_times`` are each record's latest, ``open_since`` the starts of the open stays, and ``closed_time`` the
    time at risk of the others. ``days_per_unit`` is given for dates.
    """
    order = np.argsort(-last_times, kind="stable")
    ordered = last_times[order]
    most = _most_suspects(len(ordered))
    gaps = -np.diff(ordered[: most + 1])
    worst = None
    for count in np.sort(np.argsort(-gaps)[:5]) + 1:
        quiet_from, gap = ordered[count], gaps[count - 1]
        waiting = open_since[open_since <= quiet_from]
        before = closed_time + np.sum(quiet_from - waiting)
        added = len(waiting) * gap
        if before <= 0 or added < DECISIVE * before:
            continue
        # The chance that none of the events falls in this share of the time at risk.
        if (before / (before + added)) ** events * most > SURPRISING and added < 3 * before:
            continue
        earlier = np.unique(ordered[count:])[-_NEIGHBOURS:]
        # Events that merely thin out, as when most people never leave, give a gap that is short beside the file.
        long = gap > quiet_from - ordered[-1] or gap * (days_per_unit or 0) > 0.75 * _DAYS_A_YEAR
        abrupt = long and len(earlier) > 3 and gap > 5 * np.diff(earlier).max()
        share = len(waiting) * (ordered[0] - quiet_from) / (before + len(waiting) * (ordered[0] - quiet_from))
        if worst is None or abrupt or not worst.typos:
            worst = Suspects(np.sort(order[:count]), float(share), bool(abrupt))
    return worst


def far_from_the_rest(times: NDArray) -> NDArray:
    """Return the indices of the few earliest times, if the wait after them is longer than all the others span."""
    if len(times) < _NEIGHBOURS:
        return np.empty(0, dtype=int)
    order = np.argsort(times, kind="stable")
    ordered, counts = times[order], np.arange(1, min(3, _most_suspects(len(times))) + 1)
    span = ordered[-1] - ordered[counts]
    apart = counts[(ordered[counts] - ordered[counts - 1] > span) & (span > 0)]
    return np.sort(order[: apart.max(initial=0)])


def _most_suspects(records: int) -> int:
    return max(min(1, records - 1), min(3, records // 4), records // 20)

"""All that is worked out from one source's fitted rates."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.number_text import figure
from estimation.observations.stays.lengths_of_stay import VISIBLE_GAP, observed_curves
from estimation.observations.stays.stays import Stays
from estimation.prognosis.course import Course
from estimation.prognosis.fitted_rates import FittedRates
from estimation.prognosis.outlook import Outlook
from estimation.prognosis.people import People
from estimation.prognosis.prevalence import Prevalence
from estimation.sources.extracts import SMALLEST_GROUP

_FOLLOWED_SHARE = 0.9  # the quantile of follow-up to which the times run
_MOST_TIMES = 5
_KOLMOGOROV = 1.63  # √n times the largest gap that chance gives 1 time in 100


@dataclass(frozen=True)
class Prognosis:
    """The rows of the tables ``prognosis`` and ``prevalence``, with ``notes`` on how to read them."""

    method: str
    times: list[float]
    outlook: list[dict[str, Any]]
    prevalence: list[dict[str, Any]]
    notes: list[str]


@dataclass(frozen=True)
class StageCheck:
    """Stays with hidden states beside the fit: their ``curves``, and a check of each ending."""

    curves: pd.DataFrame
    checks: dict[str, dict[str, Any]]
    warnings: list[str]


def prognosis_of(fitted: FittedRates) -> Prognosis | None:
    """Return None where nobody was followed for any time, or nobody can move."""
    source = fitted.source
    course, people = Course(source), People(source)
    if course.is_final.all() or not people.lengths.max() > 0:
        return None
    times = np.array(source.report_times) if source.report_times else _round_times(people.lengths)
    follows_time = fitted.changes_with_time and np.ptp(people.starts) == 0
    begins = float(people.starts[0] if follows_time else people.intervals.ends.max() * (1 - 1e-9))
    is_for_life = course.always_ends and not (fitted.changes_with_time or people.change_kind)
    starts = np.flatnonzero(~course.is_final)[: 1 if isinstance(source, Stays) else None]
    outlook = Outlook(fitted, course, starts, times, begins, bool(follows_time), is_for_life)
    prevalence, counts = Prevalence(fitted, course, people), list[dict[str, Any]]()
    for label, members in people.publishable_groups().items():
        if isinstance(source, Stays):
            counts += prevalence.of_stays(source, label, members, times)
        else:
            counts += prevalence.of_visits(label, members, times)
    rows = [row for group in people.kinds() for row in outlook.rows(group)]
    return Prognosis(fitted.method, times.tolist(), rows, counts, _notes(outlook, people))


def check_stages(stays: Stays, fitted: FittedRates) -> StageCheck | None:
    """A gap counts if it can be seen and chance would seldom give it, as for a constant rate."""
    observed = observed_curves(stays)
    if observed is None:
        return None
    expected = Prevalence(fitted, Course(stays), People(stays)).curves_of(stays, observed)
    if expected is None:
        return None
    # Censoring leaves a curve as uncertain as one from fewer stays.
    lasting = np.maximum(1 - observed.shares.sum(axis=0), 1 / len(stays.enter))
    by_chance = _KOLMOGOROV * np.sqrt(np.maximum(lasting / observed.at_risk, 1 / len(stays.enter)))
    checks, warnings = {}, []
    for ending, seen, curve in zip(stays.endings, observed.shares, expected, strict=True):
        gaps = np.abs(seen - curve)
        worst = (gaps / np.maximum(by_chance, VISIBLE_GAP)).argmax()
        fits = bool(gaps[worst] < max(by_chance[worst], VISIBLE_GAP))
        checks[ending] = {"fits": fits, "largest_gap": float(gaps.max())}
        if not fits:
            warnings.append(
                f"The model's stages do not fit {ending!r} in the stays {stays.name!r}: {seen[worst]:.0%} had left "
                f"that way within {observed.lengths[worst]:.3g} {stays.model.time_unit}s, where the fit gives "
                f"{curve[worst]:.0%}. Give the stay a single state with no stages, and its forms are then compared."
            )
    return StageCheck(observed.table(stays, fitted=expected), checks, warnings)


def _round_times(lengths: NDArray) -> NDArray:
    reach = float(np.quantile(lengths[lengths > 0], _FOLLOWED_SHARE))
    power = 10.0 ** math.floor(math.log10(reach / 3))
    step = max(factor * power for factor in (1, 2, 5) if factor * power <= reach / 3 * (1 + 1e-9))
    return np.array([float(f"{step * i:.3g}") for i in range(1, min(int(reach / step), _MOST_TIMES) + 1)])


def _notes(outlook: Outlook, people: People) -> list[str]:
    source, notes = outlook.fitted.source, []
    unit, longest = source.chain.model.time_unit, figure(np.sort(people.lengths)[-SMALLEST_GROUP:][0])
    if source.effects:
        notes.append("A group differs from the mean covariates in one column alone.")
    if source.affected_moves[:, [move.is_progress for move in source.chain.moves]].any():
        notes.append(
            "With stages, a hazard ratio speeds up the whole stay. It is a ratio of mean rates, so 2 halves the mean "
            "stay if nothing else ends it. It is not the ratio at each time that a Cox model gives."
        )
    if outlook.follows_time:
        notes.append(
            f"The rates change as fitted from t = {outlook.begins:g}. Mean stays are at the rates of that time."
        )
    elif outlook.fitted.changes_with_time:
        notes.append(f"The rates are held as they were at the end of the records, t = {outlook.begins:.4g}.")
    if people.change_kind:
        notes.append("A group keeps its age and its covariates, though the people in the records do not.")
    notes.append(f"Under five people were followed for over {longest} {unit}s. Later figures assume the same rates.")
    if not isinstance(source, Stays) and outlook.course.is_final.any():
        notes.append(
            "In the observed numbers, people stay counted in a final state while the others drop out at their last "
            "visit, so that late numbers in a final state run high."
        )
    return notes

"""A draft for stays: one state, and a transition for each way in which they end."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.drafting.records import vocabulary
from estimation.drafting.records.columns import RecordColumns, labels_in
from estimation.drafting.records.outline import Outline
from estimation.drafting.records.vocabulary import is_named, model_name, says
from estimation.reading.times import DAY, is_dated
from estimation.sources.clock_times import read_instants
from estimation.sources.extracts import SMALLEST_GROUP
from simulators.errors import InputError, listed
from simulators.reading.typed_files import cell_text

_COLUMN_COMMENTS = {
    "enter": "when each stay began",
    "leave": "when it ended; empty while it goes on",
    "duration": "how long each person was followed",
    "outcome": "how the stay ended",
}


def outline_stays(columns: RecordColumns, keys: Mapping[str, Any]) -> Outline:
    outline, outcome = Outline(), columns.by_key["outcome"]
    in_hospital = any(is_named(vocabulary.OF_HOSPITAL, column.name) for column in columns.by_key.values())
    state = model_name("in_hospital" if in_hospital else "at_risk", "state", outline.names)
    outline.source["state"], outline.states[state] = state, len(outcome)
    for key, column in columns.by_key.items():
        outline.propose(key, column.name, _COLUMN_COMMENTS[key])
    lengths, labels = _lengths(columns, keys, outline), labels_in(outcome)
    if "censored" in keys:
        given = {cell_text(value).casefold() for value in np.atleast_1d(np.array(keys["censored"], dtype=object))}
        censored = [label for label in labels.unique() if label.casefold() in given]
    else:
        censored = _censored(outcome.name, labels, np.isnan(lengths), in_hospital, outline)
    ways = _ways(outcome.name, [label for label in sorted(labels.unique()) if label not in censored], outline.names)
    if not ways:
        remedy = 'Give the values that mean so, as in `keys={"censored": ["alive"]}`.'
        raise InputError.at(
            outcome.file, f"every value of {outcome.name!r} seems to mean that no end was seen.", remedy
        )
    events = labels.map(ways).value_counts()
    for name in dict.fromkeys(ways.values()):
        target = model_name("dead" if name == "death" else f"after_{name}", "state", outline.names)
        outline.states[target] = 0
        outline.add_transition(name, state, target, events[name] / (np.nansum(lengths) or 1.0))
    if rare := [label for label, name in ways.items() if events[name] < SMALLEST_GROUP < events.max()]:
        outline.doubts.append(
            f"Under five stays end as {listed(map(repr, rare))}, and each has a transition of its own. If one is a "
            "slip, give it another's under 'transitions'."
        )
    outline.propose("transitions", ways, "the outcomes that end a stay")
    if censored:
        outline.propose("censored", censored, "the stay's end was not seen")
    by_way: dict[tuple[str, ...], int] = {(name,): int(events[name]) for name in outline.transitions}
    outline.add_effects(columns.others, np.arange(len(outcome)), by_way)
    return outline


def _lengths(columns: RecordColumns, keys: Mapping[str, Any], outline: Outline) -> NDArray:
    """Settle the model's unit of time, and return the lengths in it. An open stay has none."""
    if "duration" not in columns.by_key:
        entered, left = (times.values for times in read_instants([columns.by_key["enter"], columns.by_key["leave"]]))
        if is_dated(entered):
            return (left - entered) / DAY
        outline.time_unit = outline.settle_unit(columns.by_key["leave"], keys.get("time_unit"))
        return left - entered
    duration = columns.by_key["duration"]
    unit = outline.settle_unit(duration, keys.get("duration_unit") or keys.get("time_unit"))
    if unit == "hour":
        outline.propose("duration_unit", unit, "the model is in days")
        return duration.numbers(kind="time") / 24
    outline.time_unit = unit
    return duration.numbers(kind="time")


def _censored(header: str, labels: pd.Series, is_open: NDArray, in_hospital: bool, outline: Outline) -> list[str]:
    """To leave a hospital alive is an outcome. To be alive at the end of follow-up is not."""
    values = sorted(labels.unique())
    filled = [value for value in values if value]
    always_open = pd.Series(is_open).groupby(labels.to_numpy()).all()
    unfinished = [value for value in values if says(vocabulary.UNFINISHED, value) or always_open[value]]
    if all(says(f"{vocabulary.NO}|{vocabulary.YES}", value) for value in filled):
        if in_hospital and is_named(f"{vocabulary.DEATH}|{vocabulary.ALIVE}", header):
            return unfinished
        means_censored = vocabulary.YES if is_named(vocabulary.TRUE_IF_CENSORED, header) else vocabulary.NO
        coded = [value for value in filled if says(means_censored, value)]
        is_clear = not is_named("cens|cens(?!ored).*|status|outcome", header)
    elif all(value.removesuffix(".0").isdecimal() for value in filled):
        coded, is_clear = [min(filled, key=float)], False
    else:
        coded, is_clear = [value for value in filled if says(vocabulary.ALIVE, value) and not in_hospital], True
    if coded and not is_clear:
        outline.doubts.append(
            f"In {header!r}, {listed(coded)} is taken to mean that the stay's end was not seen. If that is wrong, so "
            'is every rate: draft again with the right value, as in `keys={"censored": ["1"]}`.'
        )
    return list(dict.fromkeys([*coded, *unfinished]))


def _ways(header: str, labels: list[str], taken: set[str]) -> dict[str, str]:
    """Return each outcome's transition. Those with the same meaning share one."""
    names: dict[str, str] = {}
    meanings = {label: _meaning(header, label, len(labels)) for label in labels}
    for meaning in dict.fromkeys(meanings.values()):
        names[meaning] = model_name(meaning, "outcome", taken)
    return {label: names[meaning] for label, meaning in meanings.items()}


def _meaning(header: str, label: str, count: int) -> str:
    for pattern, death, other in (
        (vocabulary.DEATH, vocabulary.YES, vocabulary.NO),
        (vocabulary.ALIVE, vocabulary.NO, vocabulary.YES),
    ):
        if is_named(pattern, header) and says(f"{death}|{other}", label):
            return "death" if says(death, label) else "discharge"
    if says(vocabulary.DEATH, label):
        return "death"
    if says(vocabulary.ALIVE, label):
        return "discharge"
    return "event" if count == 1 and says(rf"\d+|{vocabulary.YES}|{vocabulary.NO}", label) else vocabulary.plain(label)

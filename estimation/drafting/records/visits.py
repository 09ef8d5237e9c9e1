"""A draft for visits: a state for each that was seen, and the transitions that the pairs of visits call for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimation.drafting.records import vocabulary
from estimation.drafting.records.columns import RecordColumns, labels_in
from estimation.drafting.records.outline import Outline
from estimation.drafting.records.vocabulary import model_name, says
from estimation.reading.times import DAY, is_dated
from estimation.sources.clock_times import read_instants
from simulators.errors import InputError, listed
from simulators.language.model import DAYS_PER_UNIT

type _Pair = tuple[str, str]

_COLUMN_COMMENTS = {"id": "whose visit it is", "time": "when it was", "state": "the state that was seen"}
_DAYS_FOR_YEARS = 60  # between visits, from which a model is in years


def outline_visits(columns: RecordColumns, keys: Mapping[str, Any]) -> Outline:
    outline = Outline()
    for key, column in columns.by_key.items():
        outline.propose(key, column.name, _COLUMN_COMMENTS[key])
    visits = _visits_in_order(columns, keys, outline)
    labels = _in_order(visits)
    finals = [label for label in labels if _is_final(label, visits)]
    unknown = [label for label in labels if says(f"{vocabulary.UNKNOWN_STATE}|{vocabulary.ALIVE}", label)]
    living = [label for label in labels if label not in (*finals, *unknown)]
    if len(living) < 2:  # then "alive" is a state of its own
        unknown = [label for label in unknown if not says(vocabulary.ALIVE, label)]
    labels = [label for label in labels if label not in unknown]
    names = {label: model_name(label.removesuffix(".0"), "state", outline.names) for label in labels}
    alive = [name for label, name in names.items() if label not in finals]
    comment = "a list means one of these" if unknown else "a state of the model for each value"
    outline.propose("states", names | dict.fromkeys(unknown, alive), comment)
    _settle_exact(finals, names, outline)

    known = visits[visits["state"].isin(labels)]
    following = known.groupby("person").shift(-1)
    first_states = known.groupby("person")["state"].first()
    outline.states = {name: int(np.sum(first_states == label)) for label, name in names.items()}
    at_risk = (following["time"] - known["time"]).groupby(known["state"]).sum()
    pairs = zip(known["state"], following["state"], strict=True)
    moves = pd.Series([pair for pair in pairs if pair[1] in names and pair[0] != pair[1] and pair[0] not in finals])
    if moves.empty:
        raise InputError.at(columns.by_key["state"].file, "nobody is seen in two states.", "Check the columns.")
    counts: dict[_Pair, int] = moves.value_counts().to_dict()
    kinds: dict[str, dict[str, int]] = {}
    for source, target in sorted(counts, key=lambda pair: [labels.index(label) for label in pair]):
        if target in finals or not _is_by_way_of_another((source, target), counts):
            name = model_name(f"{names[source]}_to_{names[target]}", "move", outline.names)
            outline.add_transition(name, names[source], names[target], counts[source, target] / (at_risk[source] or 1))
            kind = target if target in finals else str(labels.index(target) > labels.index(source))
            kinds.setdefault(kind, {})[name] = counts[source, target]
    events = {tuple(of_kind): sum(of_kind.values()) for of_kind in kinds.values()}
    outline.add_effects(columns.others, columns.by_key["id"].codes, events)
    return outline


def _visits_in_order(columns: RecordColumns, keys: Mapping[str, Any], outline: Outline) -> pd.DataFrame:
    """Settle the model's unit of time, and return each visit's person, time and state."""
    person, time = columns.by_key["id"], columns.by_key["time"]
    times = read_instants([time], personal_clock=True)[0].values
    is_by_dates = is_dated(times)
    if is_by_dates:
        times = (times - np.nanmin(times)) / DAY
    visits = pd.DataFrame(
        {"person": person.codes, "time": times, "state": labels_in(columns.by_key["state"]).to_numpy()}
    )
    visits = visits[visits["state"] != ""].sort_values(["person", "time"], kind="stable")
    if not is_by_dates:
        outline.time_unit = outline.settle_unit(time, keys.get("time_unit"))
    elif visits.groupby("person")["time"].diff().median() > _DAYS_FOR_YEARS:
        outline.time_unit, visits["time"] = "year", visits["time"] / DAYS_PER_UNIT["year"]
    return visits


def _in_order(visits: pd.DataFrame) -> list[str]:
    """Numbered states are in the order of their numbers, and others in that in which people reach them."""
    labels = list(visits["state"].unique())
    if all(label.removesuffix(".0").isdecimal() for label in labels):
        return sorted(labels, key=float)
    lateness = visits.groupby("person")["time"].rank(pct=True).groupby(visits["state"]).mean()
    return sorted(labels, key=lambda label: (says(vocabulary.DEATH, label), lateness[label], label))


def _is_final(label: str, visits: pd.DataFrame) -> bool:
    if says(f"{vocabulary.UNKNOWN_STATE}|{vocabulary.ALIVE}", label):
        return False
    has_next = visits["person"].duplicated(keep="last")
    return says(vocabulary.DEATH, label) or not has_next[visits["state"] == label].any()


def _settle_exact(finals: list[str], names: Mapping[str, str], outline: Outline) -> None:
    """A state that ends every history in which it is seen, and has only a number, is most often death."""
    unnamed = [label for label in finals if label.removesuffix(".0").isdecimal()]
    deaths = [label for label in finals if says(vocabulary.DEATH, label) or label in unnamed]
    if deaths:
        outline.propose("exact", [names[label] for label in deaths], "entered at the row's very time, as a death is")
    if unnamed:
        outline.doubts.append(
            f"Nobody is seen again after the state {listed(unnamed)}, so it is taken for death, with exact times. If "
            "it is only found at visits, remove it from 'exact'."
        )


def _is_by_way_of_another(pair: _Pair, counts: Mapping[_Pair, int]) -> bool:
    """Whether a change between visits is rarer than both steps of some way round, and so may have gone that way."""
    source, target = pair
    between = (middle for first, middle in counts if first == source)
    return any(min(counts[source, middle], counts.get((middle, target), 0)) > counts[pair] for middle in between)

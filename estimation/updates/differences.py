"""How a study differs from the previous one, its data apart. Any of this may move the estimates too."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.inference.unknowns import Unknowns
from estimation.number_text import exact
from estimation.observations.series.series import Series
from estimation.results.description import describe_study
from estimation.results.summaries.study import StudyDescription
from estimation.study.study import Study
from estimation.updates.previous import PreviousFit
from simulators.errors import listed

_OF_A_TRANSITION = ("from", "to", "rate")


@dataclass(frozen=True)
class Difference:
    """``text`` is a clause. One that ``reshapes`` the posterior leaves the previous one no guide to it."""

    text: str
    reshapes: bool = True


def differences(previous: PreviousFit, study: Study) -> list[Difference]:
    before, now = previous.summary.study, describe_study(study)
    found = list(_of_sources(before, now))
    for series in study.series:
        if series.name in before.data.series and (reason := why_not_comparable(series, before)):
            found.append(Difference(f"{series.name} is not compared, as {reason}"))
    if previous.model is not None and _equations(previous.model) != _equations(study.model.to_dict()):
        found.insert(0, Difference("the model is another"))
    else:
        found += _of_unknowns(previous, study)
        found += _of_assumed_values(before, now)
    if previous.summary.is_stochastic != study.process.is_stochastic:
        found.append(Difference(f"the process is now {study.process.kind}"))
    if not previous.shares_times_with(study.clock):
        found.append(Difference("only one of the two studies has dates"))
    elif before.data.start != now.data.start:
        found.append(Difference(f"the start moved from {before.data.start} to {now.data.start}", reshapes=False))
    return found


def why_fresh(previous: PreviousFit, study: Study, method: str) -> str | None:
    """Say why the sampler cannot start from the previous fit; or None if it may."""
    if method != "bayes":
        return "maximum likelihood always searches afresh"
    if not len(Unknowns(study)):
        return "nothing is estimated"
    if previous.summary.posterior is None:
        return "the previous fit has no posterior"
    if not previous.summary.fit_converged:
        return "the previous fit did not converge"
    return next((difference.text for difference in differences(previous, study) if difference.reshapes), None)


def why_not_comparable(series: Series, before: StudyDescription) -> str | None:
    """Say why a series' rows are not those that the previous fit had under its name."""
    old, new = before.data.series[series.name], series
    old_periods, new_periods = (set(period.split(" and ")) for period in (old.period, new.period))
    if series.counts_events and old_periods.isdisjoint(new_periods):
        return f"its period went from {old.period} to {new.period}"
    if (old.out_of is None) != (new.out_of is None):
        return "it is a share of a denominator in one fit, and a plain count in the other"
    if old.selection and new.selection and old.selection != new.selection:  # a folder's own copy has none
        return f"its rows were those with {old.selection}, and are now those with {new.selection}"
    return None


def _equations(document: Mapping[str, Any]) -> tuple[Any, ...]:
    """What makes it the same model, whatever its name, its descriptions and its values."""
    transitions = {
        name: ["".join(str(entry.get(key)).split()) for key in _OF_A_TRANSITION]
        for name, entry in document.get("transitions", {}).items()
    }
    definitions = {
        name: entry.get("value") if isinstance(entry, Mapping) else entry
        for name, entry in document.get("definitions", {}).items()
    }
    return set(document.get("states", ())), transitions, definitions, document.get("time_unit")


def _of_sources(before: StudyDescription, now: StudyDescription) -> Iterator[Difference]:
    old, new = _source_names(before), _source_names(now)
    yield from _added_and_removed(old, new, "now fitted too", "no longer fitted")
    for name, series in now.data.series.items():
        earlier = before.data.series.get(name)
        if earlier is None:
            continue
        if earlier.measures != series.measures:
            yield Difference(f"{name} now measures {series.measures}, and not {earlier.measures}")
        if earlier.noise != series.noise:
            yield Difference(f"{name} now has {series.noise}, and not {earlier.noise}")
        if earlier.column and series.column and earlier.column != series.column:
            yield Difference(f"{name} is now read from the column {series.column!r}", reshapes=False)


def _source_names(study: StudyDescription) -> list[str]:
    data = study.data
    return [*data.series, *data.stays, *data.visits, *data.other_sources, *(["events"] if data.events else [])]


def _added_and_removed(old: Collection[str], new: Collection[str], added: str, removed: str) -> Iterator[Difference]:
    for names, others, fate in ((new, old, added), (old, new, removed)):
        if alone := [name for name in names if name not in others]:
            yield Difference(f"{listed(alone)} {'is' if len(alone) == 1 else 'are'} {fate}")


def _of_unknowns(previous: PreviousFit, study: Study) -> Iterator[Difference]:
    table, unknowns = previous.tables["parameters"], Unknowns(study)
    estimated = {*previous.summary.mle.parameters, *(item.name for item in unknowns.hyperparameters)}
    old_priors = {
        name: prior for name, prior in zip(table["parameter"], table["prior"], strict=True) if name in estimated
    }
    filtered = Unknowns(study, study.filtered_rates)
    hyperparameters = {item.name for item in unknowns.hyperparameters} - set(filtered.names)
    old = dict.fromkeys(_stem(name) for name in old_priors if name not in hyperparameters)
    new = dict.fromkeys(_stem(name) for name in (*filtered.names, *study.filtered_rates))
    yield from _added_and_removed(old, new, "now estimated", "no longer estimated")
    written = study.document.get("parameters", {})
    for block, _ in unknowns.estimated_blocks:
        if (block.name in previous.knot_times) != (block.knot_times is not None) and block.name in previous.draws:
            yield Difference(f"{block.name} {'now varies' if block.is_curve else 'no longer varies'} over time")
        elif block.name in previous.knot_times and block.knot_times is not None:
            spacing = np.diff(previous.times_on(study.clock, previous.knot_times[block.name][:2]))
            if not np.allclose(spacing, np.diff(block.knot_times[:2])):
                yield Difference(f"the knots of {block.name} are spaced otherwise")
        entry = written.get(block.name)
        # These priors are drawn up from the data, so they move with every revision.
        if block.role in ("observation", "effect") or (isinstance(entry, Mapping) and entry.get("prior") == "auto"):
            continue
        for item in (*block.unknowns, *block.hyperparameters):
            if item.prior is not None and old_priors.get(item.name, str(item.prior)) != str(item.prior):
                yield Difference(f"the prior of {item.name} went from {old_priors[item.name]} to {item.prior}")


def _stem(name: str) -> str:
    """A curve is the same unknown, however many knots it has."""
    return name.partition("[")[0]


def _of_assumed_values(before: StudyDescription, now: StudyDescription) -> Iterator[Difference]:
    for name, assumed in now.assumed.items():
        old = before.assumed.get(name, assumed).value
        # A file's name may change each week.
        if old != assumed.value and not str(old).startswith("follows "):
            yield Difference(f"{name} went from {exact(old)} to {exact(assumed.value)}", reshapes=False)

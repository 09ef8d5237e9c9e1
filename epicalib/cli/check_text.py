"""What ``check`` prints: each source as it was read."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from epicalib.cli.flags import reword_error
from estimation.number_text import exact
from estimation.observations.series.series import Series
from estimation.observations.stays.stays import Stays
from estimation.reading.record import Record
from estimation.study.regional import Regions
from estimation.study.study import Study
from simulators.errors import InputError, listed

_SPARK_WIDTH = 70


def check_lines(study: Study) -> Iterator[str]:
    clock = study.clock
    origin = "" if clock.origin is None else f"; t = 0 is the start of {clock.origin}"
    yield f"{study.name}: model {study.model.name}, in {study.model.time_unit}s{origin}"
    for title, key, details in _sources(study):
        record = study.sources[key]
        yield f"\n{title}, from {record.file}"
        yield from (f"  {line}" for line in (*_reading(record), *details))
    yield "\nTo estimate:" if study.estimated else "\nTo estimate: no parameter of the model"
    yield from (f"  {block.name}: {block.describe()}" for block in study.blocks if block.unknowns)


def check_regions(regions: Regions) -> tuple[dict[str, Any], list[str]]:
    """Return the result and its lines: one for each series of each region."""
    descriptions: dict[str, Any] = {}
    warnings = list(regions.warnings)
    lines = [f"{len(regions.names):,} regions by {regions.column}. For one in full, add --region NAME."]
    for name, study in regions.studies():
        lines.append(f"\n{name}")
        if isinstance(study, InputError):
            cause = " ".join(str(reword_error(study)).split())
            descriptions[name] = {"cause": cause}
            warnings.append(f"{name} cannot be fitted: {cause}")
            continue
        descriptions[name] = study.describe()
        warnings += [f"{name}: {text}" for text in study.warnings]
        for series in study.series:
            lines.append(f"  {sparkline(series.values)}  {series.name}: {len(series.observed().times):,} values")
        looked_up = [key.partition(".")[2] for key in study.sources if key.startswith("parameters.")]
        lines += [f"  {key} = {exact(study.model.inputs[key])}" for key in looked_up if key not in study.drivers]
    return {"warnings": warnings, "regions": descriptions}, lines


def _sources(study: Study) -> list[tuple[str, str, Iterable[str]]]:
    """Return each source's title, its key in ``study.sources``, and the lines on what it holds."""
    sources: list[tuple[str, str, Iterable[str]]] = []
    for series in study.series:
        sources.append((f"Series {series.name}", f"series.{series.name}", _series(series, study)))
    for stays in study.stays:
        sources.append((f"Stays {stays.name}", f"stays.{stays.name}", _stays(stays, study)))
    if study.event_log:
        sources.append(("Events", "events", _facts(study.event_log.facts())))
    for visits in study.visits:
        sources.append((f"Visits {visits.name}", f"visits.{visits.name}", _facts(visits.facts())))
    observed = {key for _, key, _ in sources}
    for key in study.sources:
        if key not in observed:
            name = key.partition(".")[2]
            sources.append((f"Parameter {name}", key, [_parameter(name, study)]))
    return sources


def _facts(facts: Mapping[str, Any]) -> Iterator[str]:
    for name, fact in facts.items():
        if name == "rows":  # the record of the reading has them
            continue
        if isinstance(fact, dict):
            text = listed(f"{exact(count)} {what}" for what, count in fact.items())
        else:
            text = exact(fact)
        yield f"{name.replace('_', ' ')}: {text}"


def _stays(stays: Stays, study: Study) -> Iterator[str]:
    yield from _facts(stays.facts())
    if not stays.calendar:
        return
    clock = study.clock
    first = f"t = {stays.start:g}" if clock.origin is None else clock.moment(stays.start).astype("datetime64[D]")
    yield f"from {first} to {clock.label(stays.end)}"
    yield f"under way: {sparkline(stays.occupancy(np.linspace(stays.start, stays.end, _SPARK_WIDTH)))}"


def _parameter(name: str, study: Study) -> str:
    if name in study.drivers:
        return sparkline(study.drivers[name].curve.values[::2])
    return f"value: {exact(study.model.inputs[name])}"


def _reading(record: Record) -> Iterator[str]:
    yield f"{record.to_dict()['kept']:,} of {record.rows:,} rows kept"
    for reason, entry in record.dropped.items():
        rows = listed(entry["first_rows"])
        if entry["count"] > len(entry["first_rows"]):
            rows += ", ..."
        noun = "rows" if entry["count"] > 1 else "row"
        yield f"  {entry['count']:,} dropped, {reason}: {noun} {rows}"
    yield from record.notes


def _series(series: Series, study: Study) -> Iterator[str]:
    seen, clock = series.observed(), study.clock

    def when(time: float) -> str:
        return f"t = {time:g}" + ("" if clock.origin is None else f" ({clock.day_ending(time)})")

    yield f"{len(seen.times):,} values and {len(series.times) - len(seen.times):,} missing; period: {series.period}"
    yield f"from {when(seen.times[0])} to {when(seen.times[-1])}"
    total = f", {exact(math.fsum(seen.values))} in all" if series.counts_events else ""
    yield f"between {exact(seen.values.min())} and {exact(seen.upper.max())}{total}"
    yield sparkline(series.values / (series.times - series.starts if series.counts_events else 1))
    if series.cumulative:
        yield "a running total: the first is a baseline, and each count is the gain since the total before it"
    if series.rolling:
        yield f"a rolling sum of {series.rolling} rows: counting back from the last, those that do not overlap are kept"
    spans = [dict.fromkeys([clock.label(gap["from"]), clock.label(gap["to"])]) for gap in series.gaps()]
    yield f"gaps: {listed(' to '.join(span) for span in spans) or 'none'}"
    for correction in series.corrections:
        row = f", row {correction.row}" if correction.row else ""
        yield f"correction at {correction.date}{row}: {correction.change:+,.10g}; {correction.action}"
    if series.censored.any():
        yield f"suppressed, and fitted as a range: {listed(map(clock.label, series.times[series.censored]))}"
    features = [str(series.noise)]
    if series.weekday is not None:
        features.append("weekday effects")
    if series.delay:
        features.append(f"a delay of {series.delay.mean:g} (sd {series.delay.sd:g})")
    yield f"measures {series.measures.text}, with {listed(features)}"


def sparkline(values: np.ndarray) -> str:
    """Draw the values as one line of bars, with a space where they are missing."""
    bars = "▁▂▃▄▅▆▇█" if "utf" in (getattr(sys.stdout, "encoding", None) or "utf").lower() else "_.-:=+*#"
    parts = [part[~np.isnan(part)] for part in np.array_split(values.astype(float), min(len(values), _SPARK_WIDTH))]
    means = np.array([part.mean() if len(part) else np.nan for part in parts])
    lowest = min(np.nanmin(means), 0.0)
    heights = (means - lowest) / (np.nanmax(means) - lowest or 1.0)
    return "".join(" " if np.isnan(height) else bars[round(7 * height)] for height in heights)

"""What ``check`` prints: each source as it was read."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from epicalib.cli.flags import reword_error
from estimation.number_text import exact
from estimation.observations.series.series import Series
from estimation.reading.record import Record
from estimation.study.regional import Regions
from estimation.study.study import Study
from simulators.errors import InputError, listed

_SPARK_WIDTH = 70


def check_lines(study: Study) -> Iterator[str]:
    clock, shown = study.clock, set()
    origin = "" if clock.origin is None else f"; t = 0 is the start of {clock.origin}"
    yield f"{study.name}: model {study.model.name}, in {study.model.time_unit}s{origin}"

    def opening(title: str, key: str) -> Iterator[str]:
        shown.add(key)
        yield f"\n{title}, from {study.sources[key].file}"
        yield from (f"  {line}" for line in _reading(study.sources[key]))

    for series in study.series:
        yield from opening(f"Series {series.name}", f"series.{series.name}")
        yield from (f"  {line}" for line in _series(series, study))
    others = [(f"Stays {own.name}", f"stays.{own.name}", own.facts()) for own in study.stays]
    others += [("Events", "events", log.facts())] if (log := study.event_log) else []
    others += [(f"Visits {own.name}", f"visits.{own.name}", own.facts()) for own in study.visits]
    for title, key, facts in others:
        yield from opening(title, key)
        for name, fact in facts.items():
            text = listed(f"{exact(n)} {what}" for what, n in fact.items()) if isinstance(fact, dict) else exact(fact)
            yield from [f"  {name.replace('_', ' ')}: {text}"] if name != "rows" else []
        for stays in (own for own in study.stays if key == f"stays.{own.name}" and own.calendar):
            first = (
                f"t = {stays.start:g}" if clock.origin is None else clock.moment(stays.start).astype("datetime64[D]")
            )
            yield f"  from {first} to {clock.label(stays.end)}"
            yield f"  under way: {sparkline(stays.occupancy(np.linspace(stays.start, stays.end, _SPARK_WIDTH)))}"
    for key in [key for key in study.sources if key not in shown]:
        yield from opening(f"Parameter {(name := key.partition('.')[2])}", key)
        driver = study.drivers.get(name)
        yield f"  {sparkline(driver.curve.values[::2])}" if driver else f"  value: {exact(study.model.inputs[name])}"
    yield f"\nTo estimate: {'' if study.estimated else 'no parameter of the model'}".rstrip()
    yield from (f"  {name}: {prior}" for name, prior in study.priors.items())
    yield from (f"  {name}: a random walk from {walk.first}" for name, walk in study.walks.items())


def check_regions(regions: Regions) -> tuple[dict[str, Any], list[str]]:
    """Return the result and its lines: one for each series of each region."""
    found: dict[str, Any] = {}
    warnings, lines = (
        list(regions.warnings),
        [f"{len(regions.names):,} regions by {regions.column}. For one in full, add --region NAME."],
    )
    for name, study in regions.studies():
        lines.append(f"\n{name}")
        if isinstance(study, InputError):
            found[name] = {"cause": " ".join(str(reword_error(study)).split())}
            warnings.append(f"{name} cannot be fitted: {found[name]['cause']}")
            continue
        found[name] = study.describe()
        warnings += [f"{name}: {text}" for text in study.warnings]
        for own in study.series:
            lines.append(f"  {sparkline(own.values)}  {own.name}: {len(own.observed().times):,} values")
        looked_up = [key.partition(".")[2] for key in study.sources if key.startswith("parameters.")]
        lines += [f"  {key} = {exact(study.model.inputs[key])}" for key in looked_up if key not in study.drivers]
    return {"warnings": warnings, "regions": found}, lines


def _reading(record: Record) -> Iterator[str]:
    yield f"{record.to_dict()['kept']:,} of {record.rows:,} rows kept"
    for reason, entry in record.dropped.items():
        rows = listed(entry["first_rows"]) + ", ..." * (entry["count"] > len(entry["first_rows"]))
        yield f"  {entry['count']:,} dropped, {reason}: row{'s' * (entry['count'] > 1)} {rows}"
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
    for own in series.corrections:
        yield f"correction at {own.date}{f', row {own.row}' if own.row else ''}: {own.change:+,.10g}; {own.action}"
    if series.censored.any():
        yield f"suppressed, and fitted as a range: {listed(map(clock.label, series.times[series.censored]))}"
    extras = [str(series.noise), *["weekday effects"] * (series.weekday is not None)]
    extras += [f"a delay of {series.delay.mean:g} (sd {series.delay.sd:g})"] if series.delay else []
    yield f"measures {series.measures.text}, with {listed(extras)}"


def sparkline(values: np.ndarray) -> str:
    """Draw the values as one line of bars, with a space where they are missing."""
    bars = "▁▂▃▄▅▆▇█" if "utf" in (getattr(sys.stdout, "encoding", None) or "utf").lower() else "_.-:=+*#"
    parts = [part[~np.isnan(part)] for part in np.array_split(values.astype(float), min(len(values), _SPARK_WIDTH))]
    means = np.array([part.mean() if len(part) else np.nan for part in parts])
    lowest = min(np.nanmin(means), 0.0)
    heights = (means - lowest) / (np.nanmax(means) - lowest or 1.0)
    return "".join(" " if np.isnan(height) else bars[round(7 * height)] for height in heights)

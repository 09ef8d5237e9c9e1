"""What ``check`` prints: each source as it was read."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

from epicalib.cli.flags import reword_error
from estimation.number_text import exact
from estimation.observations.facts_text import BARS, sparkline
from estimation.reading.record import Record
from estimation.study.regional import Regions
from estimation.study.study import Study
from simulators.errors import InputError, listed

_BARS_IN_ASCII = str.maketrans(BARS, "_.-:=+*#")


def check_lines(study: Study) -> Iterator[str]:
    clock = study.clock
    origin = "" if clock.origin is None else f"; t = 0 is the start of {clock.origin}"
    yield f"{study.name}: model {study.model.name}, in {study.model.time_unit}s{origin}"
    for title, key, details in _sources(study):
        record = study.sources[key]
        yield f"\n{title}, from {record.file}"
        yield from (f"  {_printable(line)}" for line in (*_reading(record), *details))
    yield "\nTo estimate:" if study.estimated else "\nTo estimate: no parameter of the model"
    yield from (f"  {block.name}: {block.describe()}" for block in study.blocks if block.unknowns)


def check_regions(regions: Regions) -> tuple[dict[str, Any], list[str]]:
    """Return the result and its lines: a few for each region."""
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
        for observation in study.observations:
            if (line := observation.overview_line()) is not None:
                lines.append(f"  {_printable(line)}")
        looked_up = [key.partition(".")[2] for key in study.sources if key.startswith("parameters.")]
        lines += [f"  {key} = {exact(study.model.inputs[key])}" for key in looked_up if key not in study.drivers]
    return {"warnings": warnings, "regions": descriptions}, lines


def _sources(study: Study) -> list[tuple[str, str, list[str]]]:
    """Return each source's title, its key in ``study.sources``, and the lines on what it holds."""
    sources = [
        (observation.title, observation.source_key, observation.check_lines(study.clock))
        for observation in study.observations
    ]
    observed = {key for _, key, _ in sources}
    for key in study.sources:
        if key not in observed:
            name = key.partition(".")[2]
            sources.append((f"Parameter {name}", key, [_parameter(name, study)]))
    return sources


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


def _printable(line: str) -> str:
    """Redraw a sparkline for a terminal that has no bars."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf"
    return line if "utf" in encoding.lower() else line.translate(_BARS_IN_ASCII)

"""What ``check`` prints: each source as it was read."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

from epicalib.cli.flags import reword_error
from estimation.number_text import exact
from estimation.observations.facts_text import BARS, sparkline
from estimation.observations.observation import Observation
from estimation.observations.series.group_lines import group_lines
from estimation.sources.part_rows import ANOTHER_GROUP
from estimation.study.groups import series_by_entry
from estimation.study.regional import Regions
from estimation.study.study import Study
from simulators.errors import InputError, listed
from simulators.language.model import Model
from simulators.language.strata.names import split_name
from simulators.reading.record import Record

_BARS_IN_ASCII = str.maketrans(BARS, "_.-:=+*#")
_MOST_NOTES = 8
_FILTERS = {
    "auto": "by the moment filter, whose posterior the particle filter corrects where that matters",
    "moments": "by the moment filter alone, which is an approximation",
    "particles": "by the moment filter, whose posterior the particle filter always corrects",
}


def check_lines(study: Study) -> Iterator[str]:
    clock = study.clock
    origin = "" if clock.origin is None else f"; t = 0 is the start of {clock.origin}"
    yield f"{study.name}: model {study.model.name}, in {study.model.time_unit}s{origin}"
    for title, key, details in _sources(study):
        record = study.sources[key]
        yield f"\n{title}, from {record.file}"
        yield from (f"  {_printable(line)}" for line in details)
    for name, notes in array_notes(study.model).items():
        yield f"\n{name}, by {' and '.join(study.model.strata.by(name))}"
        yield from (f"  {note}" for note in notes)
    yield "\nTo estimate:" if study.estimated else "\nTo estimate: no parameter of the model"
    yield from (f"  {line}" for line in _unknowns_lines(study))
    yield from (f"  {effect.description}: {effect.prior}" for source in study.histories for effect in source.effects)
    if study.path_observations:
        yield from _process_lines(study)


def _unknowns_lines(study: Study) -> Iterator[str]:
    """The levels of an array that have the same prior share a line."""
    alike: dict[tuple[str, str], list[str]] = {}
    for block in study.blocks:
        if block.unknowns:
            alike.setdefault((split_name(block.name)[0], block.describe()), []).append(block.name)
    for (array, prior), names in alike.items():
        yield f"{names[0]}: {prior}" if len(names) == 1 else f"{array}, in {len(names):,} levels: {prior}"


def array_notes(model: Model) -> dict[str, list[str]]:
    """Say how each array was read from its file, and which way round each matrix is."""
    notes = {name: list(array.notes) for name, array in model.readings.items()}
    for name, array in model.readings.items():
        if array.values.ndim == 1:
            pairs = zip(model.strata.dimensions[model.strata.by(name)[0]], array.values, strict=True)
            notes[name].append(f"Values: {listed(f'{level}: {_rounded(value)}' for level, value in pairs)}")
    for name, matrix in model.strata.arrays.matrices.items():
        by = model.strata.by(name)
        if len(by) == 2 and by[0] == by[1] and not model.strata.arrays.named_entries.get(name):
            levels = model.strata.dimensions[by[0]]
            notes.setdefault(name, []).append(
                f"Row i is for one person of group i: one of {levels[0]} has {matrix[0, -1]:.3g} with {levels[-1]}, "
                f"and one of {levels[-1]} has {matrix[-1, 0]:.3g} with {levels[0]}."
            )
    return notes


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def process_facts(study: Study) -> dict[str, Any]:
    """What a fit would take for the process. Which filter gives the estimates is known only after it."""
    return {"kind": study.process.kind, "step": study.process.step, "filtered_rates": study.filtered_rates}


def _process_lines(study: Study) -> Iterator[str]:
    options = study.process
    if not options.is_stochastic:
        yield "\nProcess: deterministic; the ODE is fitted"
    else:
        yield "\nProcess: stochastic; the Markov chain is fitted"
        if options.step is not None:
            yield f"  in binomial steps of {options.step:.4g} {study.model.time_unit}s"
        yield f"  {_FILTERS[options.filter]}"
        if options.particles is not None and options.filter != "moments":
            yield f"  with {options.particles:,} particles"
    if study.filtered_rates:
        yield f"  followed by the filter, so no knots are sampled: {listed(study.filtered_rates)}"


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
        descriptions[name] = study.describe() | {"process": process_facts(study)}
        warnings += [f"{name}: {text}" for text in study.warnings]
        by_entry = series_by_entry(study.series)
        lines += [f"  {name}: {len(parts):,} groups" for name, parts in by_entry.items()]
        for observation in _not_by_stratum(study):
            if (line := observation.overview_line()) is not None:
                lines.append(f"  {_printable(line)}")
        looked_up = [key.partition(".")[2] for key in study.sources if key.startswith("parameters.")]
        lines += [f"  {key} = {exact(study.value_of(key))}" for key in looked_up if key not in study.drivers]
    return {"warnings": warnings, "regions": descriptions}, lines


def _sources(study: Study) -> list[tuple[str, str, list[str]]]:
    """Return each source's title, its key in ``study.sources``, and the lines on what it holds."""
    sources = []
    for name, parts in series_by_entry(study.series).items():
        lines = [*_reading_of_groups([study.sources[series.source_key] for series in parts])]
        sources.append(
            (f"Series {name} in {len(parts):,} groups", parts[0].source_key, lines + group_lines(parts, study.clock))
        )
    for observation in _not_by_stratum(study):
        key = observation.source_key
        sources.append((observation.title, key, [*_reading(study.sources[key]), *observation.check_lines(study.clock)]))
    observed = {observation.source_key for observation in study.observations}
    for key in study.sources:
        if key not in observed:
            name = key.partition(".")[2]
            sources.append((f"Parameter {name}", key, [*_reading(study.sources[key]), _parameter(name, study)]))
    return sources


def _not_by_stratum(study: Study) -> list[Observation]:
    parts = {series.source_key for series in study.series if series.part is not None}
    return [observation for observation in study.observations if observation.source_key not in parts]


def _reading_of_groups(records: list[Record]) -> Iterator[str]:
    """Say what was done to the rows of every group alike, and give any group's notes."""
    for reason, entry in records[0].dropped.items():
        if reason != ANOTHER_GROUP and all(record.dropped.get(reason) == entry for record in records):
            yield f"{entry['count']:,} of {records[0].rows:,} rows dropped, {reason}"
    yield from list(dict.fromkeys(note for record in records for note in record.notes))[:_MOST_NOTES]


def _parameter(name: str, study: Study) -> str:
    if name in study.drivers:
        return sparkline(study.drivers[name].curve.values[::2])
    return f"value: {exact(study.value_of(name))}"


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

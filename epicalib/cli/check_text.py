"""What ``check`` prints: each source as it was read."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

from epicalib.cli.flags import reword_error
from estimation.number_text import exact
from estimation.observations.facts_text import BARS, sparkline
from estimation.study.regional import Regions
from estimation.study.study import Study
from simulators.errors import InputError, listed
from simulators.language.model import Model
from simulators.reading.record import Record

_BARS_IN_ASCII = str.maketrans(BARS, "_.-:=+*#")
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
        yield from (f"  {_printable(line)}" for line in (*_reading(record), *details))
    for name, notes in array_notes(study.model).items():
        yield f"\n{name}, by {' and '.join(study.model.strata.by(name))}"
        yield from (f"  {note}" for note in notes)
    yield "\nTo estimate:" if study.estimated else "\nTo estimate: no parameter of the model"
    yield from (f"  {block.name}: {block.describe()}" for block in study.blocks if block.unknowns)
    yield from (f"  {effect.description}: {effect.prior}" for source in study.histories for effect in source.effects)
    if study.path_observations:
        yield from _process_lines(study)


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

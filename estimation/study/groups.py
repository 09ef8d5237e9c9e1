"""The series of a study's entries with ``strata``, once each has been read by itself."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from estimation.observations.kinds import ObservationReader
from estimation.observations.observation import Observation
from estimation.observations.series.measures import at_levels
from estimation.observations.series.reader import SeriesReader
from estimation.observations.series.series import Series
from estimation.observations.series.totals import what_total_adds, with_shared_settings
from simulators.errors import InputError, Problems, listed
from simulators.language.model import Model
from simulators.reading.record import Record


def series_by_entry(observations: Iterable[Observation]) -> dict[str, list[Series]]:
    """Return the parts of each entry with ``strata``, by its name."""
    parts: dict[str, list[Series]] = {}
    for series in observations:
        if isinstance(series, Series) and series.part is not None:
            parts.setdefault(series.part.of, []).append(series)
    return parts


def settle_groups(
    observations: Sequence[Observation], model: Model, errors: Collection[str]
) -> tuple[list[Observation], list[str]]:
    """Return the observations with nobody counted twice, and what was done. ``errors`` are the censuses' factors."""
    settled = {id(observation): observation for observation in observations}
    without_errors = dict.fromkeys(map(sp.Symbol, errors), sp.S.One)
    warnings, entries_by_measure = [], dict[sp.Expr, list[str]]()
    for name, parts in series_by_entry(observations).items():
        groups = [series for series in parts if series.part and not series.part.is_total]
        if not groups or (first := groups[0].part) is None:
            continue
        whole = replace(first, levels={dimension: model.strata.dimensions[dimension] for dimension in first.levels})
        measure = _measure_of_all(groups[0], whole.places, model)
        entries_by_measure.setdefault(measure, []).append(name)
        for key, total in list(settled.items()):
            if not isinstance(total, Series) or any(total is group for group in groups):
                continue
            if total.part is None:
                is_total = sp.expand_mul(total.measures.expr.xreplace(without_errors)) == measure
            else:
                is_total = total.part.of == name
            if is_total:
                added, text = what_total_adds(total, groups, whole)
                warnings.append(f"Series {name!r}: {text}")
                del settled[key]
                if added is not None:
                    settled[key] = added
                    groups = [*groups, added]
    for names in entries_by_measure.values():
        if len(names) > 1:
            warnings.append(
                f"The series {listed(map(repr, names))} divide the same total. If they count the same people, those "
                "are counted twice and the intervals are too narrow: keep one."
            )
    in_order = [settled[id(each)] for each in observations if id(each) in settled]
    shared = {each.name: each for parts in series_by_entry(in_order).values() for each in with_shared_settings(parts)}
    return [shared.get(each.name, each) if isinstance(each, Series) else each for each in in_order], warnings


def without_values(
    parts: Sequence[ObservationReader], observations: Sequence[Observation], problems: Problems
) -> list[str]:
    """Say which groups have no value in the study's span. It is a mistake only if all those of an entry have none."""
    empty: dict[str, list[SeriesReader]] = {}
    for source in parts:
        if isinstance(source, SeriesReader) and source.part and source.no_values and not source.part.is_total:
            empty.setdefault(source.part.of, []).append(source)
    warnings = []
    for name, sources in empty.items():
        if name not in series_by_entry(observations) and (problem := sources[0].no_values):
            problems.add(problem.place, problem.cause, problem.remedy)
        names = listed(source.name for source in sources)
        warnings.append(f"Series {name!r}: these have no value in the study's span, and are left out: {names}.")
    return warnings


def _measure_of_all(series: Series, places: list[dict[str, str]], model: Model) -> sp.Expr:
    """Where levels cannot be added up, as of a logarithm, no other series is their total."""
    try:
        formula = at_levels(series.measures.as_written(), model, places, series.out_of is not None, series.cumulative)
    except InputError:
        return sp.Dummy()
    return sp.expand_mul(formula.expr)


def warnings_of_groups(parts: Sequence[Series], records: Mapping[str, Record]) -> list[str]:
    """Of warnings that differ only in their group and their figures, keep the first, and name the others' groups."""
    alike: dict[str, dict[str, list[str]]] = {}
    for series in parts:
        for warning in (*records[series.source_key].warnings, *series.warnings):
            kind = _kind_of(warning.replace(series.name, ""))
            alike.setdefault(kind, {}).setdefault(series.name, []).append(warning)
    warnings = []
    for by_group in alike.values():
        first = next(iter(by_group.values()))
        differing = [name for name, texts in by_group.items() if texts != first]
        warnings += [*first[:-1], f"{first[-1]} Likewise in {listed(differing)}." if differing else first[-1]]
    return warnings


def _kind_of(warning: str) -> str:
    """Return its words, without its figures, dates and days of the week, or the lists that they make."""
    words = re.findall(r"[^\W\d]{4,}", re.sub(r"\b\w+days?\b", "", warning))
    return " ".join(dict.fromkeys(word.removesuffix("s") for word in words))

"""What each kind of data adds to the description of a study. The rest of the description does not ask which kind."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath

import sympy as sp

from estimation.results.summaries.data import DataFacts
from estimation.study.study import Study
from simulators.language.expressions import names_in


def describe_data(study: Study) -> DataFacts:
    """Files are given by their names alone, so that the results are the same wherever the files lay."""
    document = study.describe()
    for series in study.series:
        facts = document["series"][series.name]
        for key in ("time", "value", "start"):  # the table of the fit has these
            del facts[key]
        facts["file"] = PurePath(series.file).name
    data = DataFacts.from_dict(document)
    sources = {key: replace(source, file=PurePath(source.file).name) for key, source in data.sources.items()}
    return replace(data, sources=sources)


def measured_names(study: Study) -> list[Collection[str]]:
    """Return, for each thing that the data measure, the names in it: a state or transition, and its factors."""
    measured: list[Collection[str]] = []
    for series in study.series:
        numerator, denominator = sp.fraction(study.model.expand(series.measures.expr))
        measured.append(names_in(numerator) | (names_in(denominator) & study.model.parameters.keys()))
    measured += [[name] for records in study.records for name in records.transitions]
    measured += [[stays.state] for stays in study.stays]
    if study.visits:
        measured += [[state] for state in study.model.states]
    return measured


def observed_names(study: Study) -> set[str]:
    """Return the names that a report should highlight, because the data show them."""
    in_series = {name for series in study.series for name in series.measures.names}
    in_stays = {name for stays in study.stays for name in (stays.state, *stays.transitions)}
    return in_series | in_stays


def inputs_used(study: Study) -> set[str]:
    """Return the parameters and initial states that something in the results rests on."""
    model = study.model
    if study.series or study.planned_controls is not None:
        occupied = [name for name, value in model.inputs.items() if value and name in model.states]
        return {*model.parameters, *occupied}
    names = names_in(*(model.rates[name] for records in study.records for name in records.transitions))
    names |= names_in(*(move.hazard for visits in study.visits for move in visits.moves))
    return names & model.parameters.keys()

"""What a study's data add to its description."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath

from estimation.observations.path_observation import inputs_of_path
from estimation.results.summaries.data import DataFacts
from estimation.study.study import Study, data_by_kind


def describe_data(study: Study) -> DataFacts:
    """Files are given by their names alone, so that the results are the same wherever the files lay."""
    data = DataFacts.from_dict(data_by_kind(study, lambda observation: observation.facts()))
    sources = {key: replace(source, file=PurePath(source.file).name) for key, source in data.sources.items()}
    return replace(data, sources=sources)


def measured_names(study: Study) -> list[Collection[str]]:
    """Return, for each thing that the data measure, the names in it: a state or transition, and its factors."""
    return [names for observation in study.observations for names in observation.measured_names(study.model)]


def observed_names(study: Study) -> set[str]:
    """Return the names that a report should highlight, because the data show them."""
    return {name for observation in study.observations for name in observation.highlighted_names}


def inputs_used(study: Study) -> set[str]:
    """Return the parameters and initial states that something in the results rests on."""
    names = {name for observation in study.observations for name in observation.inputs_used(study.model)}
    if study.planned_controls is not None:
        names |= inputs_of_path(study.model)
    return names

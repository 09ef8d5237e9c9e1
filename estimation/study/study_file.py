"""Reading a study from an example's name, a file or a dict, with all its mistakes reported together."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from estimation.sources.moments import moment_of
from estimation.study.examples import example_studies
from estimation.study.local_copies import with_local_copies
from estimation.study.study import Study
from estimation.study.study_reader import StudyReader
from simulators.errors import InputError, Problems, listed
from simulators.files import is_file
from simulators.language.model_file import built_in_models, locate
from simulators.language.sections import Section, read_toml
from simulators.reading.archives import TABLE_ENDINGS

StudySource = Study | str | os.PathLike[str] | Mapping[str, Any]
type AsOf = str | datetime.date | np.datetime64 | float | None


def load_study(
    source: StudySource, values: Mapping[str, float] | None = None, region: str | None = None, *, as_of: AsOf = None
) -> Study:
    """Return the study with this example's name, in this file or in this dict, with its data read.

    Parameters
    ----------
    source
        In a dict, a source's ``file`` may be a DataFrame.
    values
        Numbers that fix parameters or initial states, whatever the study says of them.
    region
        Picks one, in a study with ``by``.
    as_of
        Use only what had been reported by the end of this day.

    Raises
    ------
    InputError
        With every mistake in the study, its model and its data.
    """
    if isinstance(source, Study):
        if values or region:
            raise InputError.at("values", "the study is already loaded.", "Give the values to load_study instead.")
        if as_of is not None:
            raise InputError.at("as_of", "the study is already loaded.", "Give the date to load_study instead.")
        return source
    top, folder = open_study(source, as_of)
    return StudyReader(top if region is None else with_region(top, region), folder, values or {}).read()


def with_region(top: Section, region: str) -> Section:
    return replace(top, data={key: value for key, value in top.data.items() if key != "regions"} | {"region": region})


def open_study(source: str | os.PathLike[str] | Mapping[str, Any], as_of: AsOf = None) -> tuple[Section, Path]:
    """Return a study's keys, unchecked, and the folder that its paths start from. ``as_of`` takes its key's place."""
    top, folder = _read_keys(source)
    top = with_local_copies(top)
    return top if as_of is None else replace(top, data={**top.data, "as_of": as_of_key(as_of)}), folder


def as_of_key(as_of: AsOf) -> datetime.date | float:
    """Return the argument as a study file would hold it."""
    moment = moment_of(as_of)
    if moment is None:
        raise InputError.at("as_of", f"{as_of!r} is neither a date nor a time from 0 on.", "Write it as 2020-05-01.")
    return moment.item() if isinstance(moment, np.datetime64) else moment


def _read_keys(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[Section, Path]:
    problems = Problems()
    if isinstance(source, Mapping):
        return Section(source, "study", problems), Path()
    name = os.fspath(source)
    if name in built_in_models() and not Path(name).is_file():
        raise _model_for_study(name)
    if name not in example_studies() and is_file(Path(name, "study.toml")):
        raise InputError.at(name, "this is a folder, not a study file.", f"Did you mean '{Path(name, 'study.toml')}'?")
    if Path(name).suffix.lower() in (*TABLE_ENDINGS, ".zip"):
        remedy = f"Draft one: `draft_study({name!r})`"
        raise InputError.at(name, "this is a data file, where a study is needed.", remedy)
    path = locate(name, Path(), example_studies(), "study")
    top = read_toml(path, problems)
    if "model" not in top and "transitions" in top:
        raise _model_for_study(name)
    return top, path.parent


def _model_for_study(name: str) -> InputError:
    remedy = f"Name it in a study file (model = ...), or try an example: {listed(example_studies())}."
    return InputError.at(name, "this is a model, where a study is needed.", remedy)

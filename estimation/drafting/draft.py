"""Drafting a study from a data file."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from estimation.drafting.ages.age_draft import AgeDrafter, hint_of_ages
from estimation.drafting.column_names import ROLES
from estimation.drafting.disease_words import disease_named
from estimation.drafting.drafter import Draft, Drafter
from estimation.drafting.records.drafter import draft_records
from estimation.drafting.study_text import refuse_existing
from estimation.study.study_file import AsOf, as_of_key
from simulators.errors import InputError, Problem

__all__ = ["Draft", "draft_study"]


def draft_study(
    data: str | os.PathLike[str] | pd.DataFrame,
    *,
    model: str | os.PathLike[str] | None = None,
    disease: str | None = None,
    population: float | str | os.PathLike[str] | None = None,
    contacts: str | os.PathLike[str] | None = None,
    where: Mapping[str, Any] | None = None,
    cases: str | None = None,
    admissions: str | None = None,
    beds: str | None = None,
    deaths: str | None = None,
    sum: bool = False,
    sheet: str | int | None = None,
    start: str | datetime.date | float | None = None,
    end: str | datetime.date | float | None = None,
    keys: Mapping[str, Any] | None = None,
    values: Mapping[str, float] | None = None,
    folder: str | os.PathLike[str] = ".",
    output: str | os.PathLike[str] | None = None,
    as_of: AsOf = None,
) -> Draft:
    """Propose a study for a data file, a web address or a DataFrame.

    A file of stays or visits gets a model of its own, unless a model, a disease, a population or a series is named.

    Parameters
    ----------
    data
        A pattern such as ``cases_*.csv`` stands for versions with dates in their names.
        For a DataFrame, the draft's ``file`` is ``data_<digest>.csv``, which :meth:`Draft.save` writes.
    model
        A model file or a built-in name. By default it is the disease's.
    disease
        A preset such as "measles", which brings a model and cited values. By default it is guessed from the file.
    population
        A number; or a file of people by age, which gives a study by age if the data have ages.
    contacts
        A file with a contact matrix, for a study by age. Without one, the groups mix in proportion to their sizes.
    where
        The value that a column must hold for its row to be kept. It applies to whichever of the files has it.
    cases, admissions, beds, deaths
        The column that holds each, or "none" to leave it out. Those that are not given are looked for.
    sum
        Whether to add up the rows of one date, such as age groups.
    start, end
        The first and the last day to fit; or if the rows are numbered, their numbers in the file.
    keys
        Keys of a series that settle what the file leaves open, such as ``date_format``; or of stays or visits.
    values
        Numbers that fix parameters.
    folder
        Where the study will be saved, since its paths are relative to that.
    output
        A new file in which to save the study. It takes the place of ``folder``.
    as_of
        Use only what had been reported by the end of this day. The study keeps it as a key.

    Raises
    ------
    InputError
        Also where the columns can be read in two ways. It lists the argument that picks each, such as ``cases="NAME"``.
    """
    if output is not None:
        refuse_existing(Path(output))
        folder = Path(output).parent
    options = {"sum": sum or None, "sheet": sheet, "start": start, "end": end}
    options["as_of"] = None if as_of is None else as_of_key(as_of)
    all_keys = {**(keys or {}), **{key: value for key, value in options.items() if value is not None}}
    named = dict(zip(ROLES, (cases, admissions, beds, deaths), strict=True))

    def new_drafter(conditions: dict[str, Any]) -> Drafter:
        drafter = Drafter(
            data if isinstance(data, pd.DataFrame) else os.fspath(data),
            None if model is None else os.fspath(model),
            None if disease is None else disease_named(str(disease)),
            conditions,
            dict(all_keys),
            {role: str(header) for role, header in named.items() if header is not None},
        )
        drafter.proposal.parameters |= values or {}
        return drafter

    try:
        if isinstance(population, str | os.PathLike):
            matrix = None if contacts is None else os.fspath(contacts)
            draft = AgeDrafter(new_drafter, where or {}, os.fspath(population), matrix).draft(Path(folder))
        elif contacts is not None:
            cause = "a contact matrix is for a study by age, which needs the people of each age."
            raise InputError.at("contacts", cause, 'Add `population="FILE"`, with a file of those.')
        else:
            drafter = new_drafter(dict(where or {}))
            may_be_records = not (model or disease or population or sum or any(named.values()))
            of_records = draft_records(drafter, Path(folder)) if may_be_records else None
            draft = of_records or _draft_of_all_ages(drafter, population, Path(folder))
    except InputError as error:
        raise InputError(*dict.fromkeys(map(_in_terms_of_arguments, error.problems))) from None
    if output is not None:
        draft.save(output)
    return draft


def _draft_of_all_ages(drafter: Drafter, population: float | None, folder: Path) -> Draft:
    hint = hint_of_ages(drafter.found.table())
    try:
        draft = drafter.draft(population, folder)
    except InputError as error:
        first, *others = error.problems
        if hint is None or not re.search(r"sum = true|parts of one count", first.remedy):
            raise
        first = _in_terms_of_arguments(first)
        raise InputError(replace(first, remedy=f"{first.remedy}\n  {hint}"), *others) from None
    return draft if hint is None else replace(draft, guesses=[*draft.guesses, hint])


def _in_terms_of_arguments(problem: Problem) -> Problem:
    """The study's reader asks for keys of a study file, but there is no file yet."""
    remedy = problem.remedy.replace('where = { column = "value" }', '`where={"COLUMN": "VALUE"}`')
    remedy = remedy.replace("sum = true", "`sum=True`")
    if " = " in remedy and "\n" not in remedy:
        remedy += ' To `draft_study`, give such a key as `keys={"NAME": "VALUE"}`.'
    place = "draft_study" if problem.place.startswith("init (") else problem.place
    return Problem(place, problem.cause, remedy)

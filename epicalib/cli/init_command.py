"""The ``init`` command."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import estimation
from epicalib.cli.flags import reword, shell_word
from epicalib.cli.options import AsOf, Json, Settings, date_or_time, values_of
from epicalib.cli.output import finish
from simulators.errors import InputError


def _column_option(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The column of {meaning}, or none. By default it is looked for.")


def init(
    data: Annotated[str, typer.Argument(metavar="DATAFILE", help="Dated cases, deaths or beds; or stays or visits.")],
    disease: Annotated[
        str | None, typer.Option(metavar="NAME", help="One that 'epicalib models' lists. By default it is guessed.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="A model file or a built-in name; by default the disease's.")
    ] = None,
    population: Annotated[
        str | None,
        typer.Option(metavar="N|FILE", help="How many people the data cover, or a file of them by age."),
    ] = None,
    contacts: Annotated[str | None, typer.Option(metavar="FILE", help="A contact matrix, for a study by age.")] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep these rows alone. Repeatable.")
    ] = None,
    cases: Annotated[str | None, _column_option("new cases")] = None,
    admissions: Annotated[str | None, _column_option("people newly admitted")] = None,
    beds: Annotated[str | None, _column_option("people in hospital")] = None,
    deaths: Annotated[str | None, _column_option("deaths")] = None,
    add_up: Annotated[bool, typer.Option("--sum", help="Add up the rows of one date, such as age groups.")] = False,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day to fit.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day to fit.")] = None,
    keys: Annotated[
        list[str] | None, typer.Option("--key", metavar="NAME=VALUE", help="A series' key, such as date_format=dmy.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default the data's name with .toml.")
    ] = None,
    as_of: AsOf = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Draft a commented study from a data file, and print each guess.

    Example: epicalib init regions.csv --disease influenza --where region=North --population 2500000 -o north.toml
    """
    from estimation.reading.dated_files import file_stem
    from simulators.reading.downloads import file_name, is_address

    stem = file_stem(file_name(data) if is_address(data) else data).split(".")[0]
    output = output or Path(f"{stem or 'study'}.toml")
    chosen: dict[str, list[str]] = {}
    for column, value in _pairs("--where", where):
        chosen.setdefault(column, []).append(value)
    draft = estimation.draft_study(
        data,
        model=model,
        disease=disease,
        population=None if population is None else _people(population),
        contacts=contacts,
        where={column: values[0] if len(values) == 1 else values for column, values in chosen.items()},
        cases=cases,
        admissions=admissions,
        beds=beds,
        deaths=deaths,
        sum=add_up,
        sheet=sheet or None,
        start=_typed(start) if start else None,
        end=_typed(end) if end else None,
        keys={name: _typed(value) for name, value in _pairs("--key", keys)},
        values=values_of(settings),
        output=output,
        as_of=date_or_time(as_of),
    )
    notes = dict.fromkeys(note for record in draft.study.sources.values() for note in record.notes)
    guesses = [*draft.guesses, *notes]
    lines = ["The guesses:", *(f"  {reword(guess)}" for guess in guesses), "", f"The study is {output}. Next:"]
    lines += [f"  epicalib check {shell_word(output)}", f"  epicalib run {shell_word(output)} -o results"]
    finish({"warnings": draft.warnings, "study": str(output), "guesses": guesses}, as_json, lines)


def _pairs(option: str, given: list[str] | None) -> list[tuple[str, str]]:
    pairs = []
    for text in given or ():
        if "=" not in text[1:]:
            raise InputError.at(f"{option} {text}", "this has no name and value.", "Write it as in region=North.")
        name, _, value = text.partition("=")
        pairs.append((name.strip(), value.strip()))
    return pairs


def _typed(text: str) -> Any:
    """Take a number, a date or a list as TOML would, and anything else as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError, RecursionError:
        return text


def _people(text: str) -> float | str:
    """Return a number of people, or the name of a file of them."""
    from simulators.files import is_file
    from simulators.reading.numbers import readings

    whole = [value for value in readings(text.replace("_", "")) if 1 <= value < 1e13 and value == int(value)]
    if whole:
        return max(whole)
    if is_file(Path(text)) or re.search(r"[/\\]|\.[A-Za-z]{2,7}$", text):
        return text
    remedy = "Give one such as 2500000, or a file of people by age."
    raise InputError.at("--population", f"{text!r} is not a number of people.", remedy)

"""The options that several commands share."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

from simulators.errors import Problems


def _reserve(context: typer.Context, folder: Path | None) -> Path | None:
    """Keep other runs from the output folder until the command ends."""
    if folder is not None:
        from estimation.results.locks import reserved

        # If a later option is refused, only the outermost context is closed.
        context.find_root().with_resource(reserved(folder))
    return folder


Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, alone on standard output.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same numbers. By default one is drawn.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter or an initial state. Repeatable."),
]
Folder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Write tables and plots here.", callback=_reserve)
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local Dask workers, of one core each.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")]
Region = Annotated[str | None, typer.Option(metavar="NAME", help="In a study with 'by', take this region alone.")]
AsOf = Annotated[
    str | None, typer.Option(metavar="DATE", help="Use only what had been reported by the end of this day.")
]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a name from 'epicalib models'.")]
StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a name from 'epicalib examples'.")]


def date_or_time(text: str | None) -> str | float | None:
    is_number = text is not None and text.replace(".", "", 1).isdecimal()
    return float(text) if text and is_number else text


def values_of(settings: list[str] | None) -> dict[str, float]:
    problems, values = Problems(), {}
    for setting in settings or ():
        name, sign, text = (part.strip() for part in setting.rpartition("="))
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = math.nan
        if not (name and sign):
            problems.add(f"--set {setting}", "this is not NAME=VALUE.", "Write it as in --set beta=0.5.")
        elif not math.isfinite(values[name]):
            problems.add(f"--set {name}", f"{text!r} is not a number.", "Give a finite number, such as 0.5.")
    problems.raise_if_any()
    return values

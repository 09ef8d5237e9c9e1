"""The command that converts between model files and SBML."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import estimation
from epicalib.cli.options import Json, Settings, values_of
from epicalib.cli.output import aligned, finish


def convert(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="An SBML file, a model file or a built-in name.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A model file (.toml), or SBML (.xml or .sbml).")
    ],
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="What an SBML file's rates are per: day, week, month or year.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Convert a model to SBML, or SBML to a model file, as the files' endings say.

    Example: epicalib convert seirs -o seirs.xml

    Example: epicalib convert published.xml -o model.toml
    """
    conversion = estimation.convert_model(model, output, values=values_of(settings), time_unit=time_unit, force=force)
    written = conversion.model
    sizes = f"states: {len(written.states):,}; transitions: {len(written.transitions):,}"
    lines = [f"The model is {output} ({sizes}; time unit: {written.time_unit}).", *conversion.notes]
    if conversion.renamed:
        lines += ["", *aligned(["Was", "Is now"], list(conversion.renamed.items()), words=2)]
    finish(conversion.to_dict(), as_json, lines)

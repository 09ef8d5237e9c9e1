"""The ``reproduce`` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import estimation
from epicalib.cli.options import Json, Seed, Settings, values_of
from epicalib.cli.output import finish, tell


def reproduce(
    paper: Annotated[str, typer.Argument(metavar="PAPER", help="The name of a published model, such as cvd_seihr.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Write the page, tables and figures.")
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Rebuild a paper's tables and figures, and check its claims.

    Example: epicalib reproduce dengue_sirsi -o dengue
    """
    results = estimation.reproduce(paper, output, values=values_of(settings), seed=seed, progress=tell)
    lines = []
    for claim in results.summary["claims"]:
        lines.append(f"{claim['verdict']:<18}{claim['claim']}")
        numbers = "; ".join(f"{key} {claim[f'{key}_text']}" for key in ("printed", "computed") if claim[f"{key}_text"])
        if numbers:
            lines.append(f"{'':<18}{numbers}")
    if output is not None:
        lines.append(f"\nThe page is {output / 'report.html'}.")
    finish(results.summary, as_json, lines)
    raise typer.Exit(0 if results.converged else 3)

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
    from epicalib.cli.results_text import reproduction_lines
    from estimation.results.summaries.reproduction import ReproductionSummary

    results = estimation.reproduce(paper, output, values=values_of(settings), seed=seed, progress=tell)
    lines = list(reproduction_lines(ReproductionSummary.from_dict(results.summary)))
    if output is not None:
        lines.append(f"\nThe page is {output / 'report.html'}.")
    finish(results.summary, as_json, lines)
    raise typer.Exit(0 if results.converged else 3)

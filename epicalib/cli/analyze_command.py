"""The ``analyze`` command."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

import simulators
from epicalib.cli.options import Folder, Json, ModelName, Seed, Settings, values_of
from epicalib.cli.output import aligned, finish
from simulators.errors import InputError

if TYPE_CHECKING:
    from estimation.report.analysis_folder import AnalysisResults

_POINTS = 21
_MOST_POINTS = 1000
_LONGEST_FORMULA = 160
_MOST_ROWS_SHOWN = 25


def analyze(
    model: ModelName,
    latex: Annotated[
        bool, typer.Option("--latex", help="Print the equations, Hamiltonian, adjoints and control law.")
    ] = False,
    outcome: Annotated[
        str | None, typer.Option(help="R0, or peak, peak_time, final, total or equilibrium(EXPRESSION).")
    ] = None,
    ranges: Annotated[
        list[str] | None, typer.Option("--range", metavar="NAME=LOW:HIGH", help="For Sobol and PRCC. Repeatable.")
    ] = None,
    sweeps: Annotated[
        list[str] | None, typer.Option("--sweep", metavar="NAME=LOW:HIGH[:N]", help="Or NAME=A,B,C. Give one or two.")
    ] = None,
    until: Annotated[float | None, typer.Option(help="The outcome's span. By default the horizon, or 100.")] = None,
    samples: Annotated[int, typer.Option(help="For Sobol and PRCC.")] = 1024,
    time_limit: Annotated[float, typer.Option(help="Seconds for each piece of symbolic work.")] = 5.0,
    output: Folder = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Derive R0, equilibria, stability, sensitivity, positivity and controllability.

    Example: epicalib analyze dengue_sirsi -o analysis

    Example: epicalib analyze sir --outcome "peak(I)" --range beta=0.3:0.8 --range gamma=0.1:0.3
    """
    from estimation.report.analysis_folder import AnalysisResults, latex_text
    from estimation.results.folder import check_destination

    if outcome is not None and not (ranges or sweeps):
        raise InputError.at("--outcome", "nothing is to be varied.", "Add --sweep or --range.")
    if output is not None:
        check_destination(output)
    loaded = simulators.load_model(model).with_values(values_of(settings), "--set")
    grid, spans = _named(sweeps, "--sweep"), _named(ranges, "--range")
    analysis = simulators.analyze(loaded, time_limit=time_limit)
    if outcome is None and (grid or spans) and analysis.R0 is None:
        raise InputError.at(
            "--outcome", "the model has no R0 to follow.", f'Add --outcome "peak({next(iter(loaded.states))})".'
        )
    found = AnalysisResults(
        analysis,
        simulators.sweep(loaded, grid, outcome or "R0", until) if grid else None,
        simulators.global_sensitivity(loaded, spans, outcome or "R0", until, samples=samples, seed=seed)
        if spans
        else None,
    )
    if output is not None:
        found.write(output)
    lines = (
        [latex_text(analysis.latex())]
        if latex
        else [*_lines(found), *([f"\nTables and plots are in {output}."] if output else [])]
    )
    finish(found.results().summary | ({"latex": analysis.latex()} if latex else {}), as_json, lines)


def _named(texts: list[str] | None, option: str) -> dict[str, list[float]]:
    found: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, rest = (part.strip() for part in text.partition("="))
        try:
            numbers = [float(part) for part in rest.split(":" if ":" in rest else ",")]
        except ValueError:
            numbers = [math.nan]
        ranged = ":" in rest and len(numbers) in ((2, 3) if option == "--sweep" else (2,)) and numbers[0] < numbers[1]
        count = numbers[2] if len(numbers) == 3 and ranged else _POINTS
        listed = option == "--sweep" and ":" not in rest
        if name in found or not (
            all(map(math.isfinite, numbers)) and (listed or (ranged and count in range(2, _MOST_POINTS + 1)))
        ):
            more = f", with :N for 2 to {_MOST_POINTS} points; or list the values, as in beta=0.3,0.5" * (
                option == "--sweep"
            )
            raise InputError.at(f"{option} {text}", "this is not a range of a new name.", f"Write beta=0.3:0.8{more}.")
        steps = (
            [numbers[0] + (numbers[1] - numbers[0]) * i / (count - 1) for i in range(int(count) - 1)] if ranged else []
        )
        found[name] = [*steps, numbers[1]] if ranged and option == "--sweep" else numbers
    return found


def _lines(found: AnalysisResults) -> Iterator[str]:
    from estimation.number_text import figure
    from estimation.report.text import analysis_text as say

    analysis = found.analysis
    yield from say.threshold_lines(analysis) if analysis.R0 else ["There is no R0."]
    for i, equilibrium in enumerate(analysis.equilibria, start=1):
        yield f"\nEquilibrium {i}: {say.heading(equilibrium)}"
        own = [*aligned(**vars(say.state_grid(equilibrium, _LONGEST_FORMULA))), *say.linearisation_lines(equilibrium)]
        yield from (f"  {line}" for line in own)
    if analysis.sensitivity:
        yield from ["", *aligned(**vars(say.indices_grid(analysis)))]
    yield from ["", *say.invariance_lines(analysis)]
    if varied := found.varied:
        yield f"\n{varied.outcome.text} over the ranges; {varied.samples:,} samples, seed {varied.seed}"
        yield from aligned(**vars(say.global_grid(varied.table)))
    if swept := found.swept:
        table = swept.table()
        rows = [[figure(value, 5) for value in row] for row in table.head(_MOST_ROWS_SHOWN).to_numpy()]
        yield from ["", *aligned(list(table), rows, words=0)]
        if len(table) > len(rows):
            yield f"... and {len(table) - len(rows):,} more rows, which -o and --json give."

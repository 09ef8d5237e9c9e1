"""The ``analyze`` command."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import typer

import simulators
from epicalib.cli.options import Folder, Json, ModelName, Seed, Settings, values_of
from epicalib.cli.output import aligned, finish
from simulators.errors import InputError

if TYPE_CHECKING:
    from estimation.analyses import AnalysisResults

_POINTS = 21
_MOST_POINTS = 1000
_LONGEST_FORMULA = 160
_MOST_ROWS_SHOWN = 25
_HOW_TO_SWEEP = f"Write beta=0.3:0.8, with :N for 2 to {_MOST_POINTS} points; or list the values, as in beta=0.3,0.5."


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
    from estimation.analyses import AnalysisResults
    from estimation.report.text.analysis_text import latex_text
    from estimation.results.folder import check_destination

    if outcome is not None and not (ranges or sweeps):
        raise InputError.at("--outcome", "nothing is to be varied.", "Add --sweep or --range.")
    if output is not None:
        check_destination(output)
    loaded = simulators.load_model(model).with_values(values_of(settings))
    grid = _by_name(sweeps, "--sweep", _sweep_values, _HOW_TO_SWEEP)
    spans = _by_name(ranges, "--range", _range_ends, "Write beta=0.3:0.8.")
    analysis = simulators.analyze(loaded, time_limit=time_limit)
    if outcome is None and (grid or spans) and analysis.R0 is None:
        first_state = loaded.strata.element_of(next(iter(loaded.states)))
        raise InputError.at("--outcome", "the model has no R0 to follow.", f'Add --outcome "peak({first_state})".')
    swept = varied = None
    if grid:
        swept = simulators.sweep(loaded, grid, outcome or "R0", until)
    if spans:
        varied = simulators.global_sensitivity(loaded, spans, outcome or "R0", until, samples=samples, seed=seed)
    results = AnalysisResults(analysis, swept, varied)
    if output is not None:
        results.write(output)
    summary = results.typed().summary.to_json()
    if latex:
        finish(summary | {"latex": analysis.latex()}, as_json, [latex_text(analysis.latex())])
        return
    lines = list(_lines(results))
    if output is not None:
        lines.append(f"\nTables and plots are in {output}.")
    finish(summary, as_json, lines)


def _by_name(
    texts: list[str] | None, option: str, read: Callable[[str], list[float] | None], remedy: str
) -> dict[str, list[float]]:
    """Read each NAME=... of an option. ``read`` takes what follows the sign, and returns None to refuse it."""
    numbers_by_name: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, rest = (part.strip() for part in text.rpartition("="))
        numbers = read(rest)
        if numbers is None or not name or name in numbers_by_name:
            raise InputError.at(f"{option} {text}", "this is not a range of a new name.", remedy)
        numbers_by_name[name] = numbers
    return numbers_by_name


def _range_ends(text: str) -> list[float] | None:
    """Read LOW:HIGH."""
    ends = _finite_numbers(text.split(":"))
    if ends is None or len(ends) != 2 or ends[0] >= ends[1]:
        return None
    return ends


def _sweep_values(text: str) -> list[float] | None:
    """Read LOW:HIGH, LOW:HIGH:N or A,B,C."""
    if ":" not in text:
        return _finite_numbers(text.split(","))
    numbers = _finite_numbers(text.split(":"))
    if numbers is None or len(numbers) > 3:
        return None
    low, high = numbers[:2]
    count = numbers[2] if len(numbers) == 3 else _POINTS
    if low >= high or count not in range(2, _MOST_POINTS + 1):
        return None
    return [*(low + (high - low) * i / (count - 1) for i in range(int(count) - 1)), high]


def _finite_numbers(texts: list[str]) -> list[float] | None:
    try:
        numbers = [float(text) for text in texts]
    except ValueError:
        return None
    return numbers if all(map(math.isfinite, numbers)) else None


def _unless_long(formula: str) -> str:
    return formula if len(formula) <= _LONGEST_FORMULA else "(long: see --json)"


def _lines(results: AnalysisResults) -> Iterator[str]:
    from estimation.number_text import figure
    from estimation.report.tables import analysis_tables
    from estimation.report.text import analysis_text

    analysis = results.analysis
    if analysis.R0:
        yield from analysis_text.threshold_lines(analysis)
    else:
        yield "There is no R0."
    for i, equilibrium in enumerate(analysis.equilibria, start=1):
        yield f"\nEquilibrium {i}: {analysis_text.heading(equilibrium)}"
        details = [
            *aligned(**vars(analysis_tables.equilibrium_table(equilibrium, _unless_long))),
            *analysis_text.linearisation_lines(equilibrium),
        ]
        yield from (f"  {line}" for line in details)
    if analysis.sensitivity:
        yield from ["", *aligned(**vars(analysis_tables.local_sensitivity_table(analysis)))]
    yield from ["", *analysis_text.invariance_lines(analysis)]
    if varied := results.varied:
        yield f"\n{varied.outcome.text} over the ranges; {varied.samples:,} samples, seed {varied.seed}"
        yield from aligned(**vars(analysis_tables.global_sensitivity_table(varied.table)))
    if swept := results.swept:
        table = swept.table()
        rows = [[figure(value, 5) for value in row] for row in table.head(_MOST_ROWS_SHOWN).to_numpy()]
        yield from ["", *aligned(list(table), rows, words=0)]
        if len(table) > len(rows):
            yield f"... and {len(table) - len(rows):,} more rows, which -o and --json give."

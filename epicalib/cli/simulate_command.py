"""The ``simulate`` command."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import estimation
import simulators
from epicalib.cli.options import Json, Seed, Settings, values_of
from epicalib.cli.output import aligned, finish, tell
from simulators.errors import InputError
from simulators.files import refuse_same_files, writing

if TYPE_CHECKING:
    from simulators import Simulation

_MOST_LEVELS_SHOWN = 40


def simulate(
    until: Annotated[float, typer.Option(help="The last time, in the model's unit.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The CSV of run, time and states.")],
    model: Annotated[str | None, typer.Argument(metavar="MODEL", help="A model file, or a built-in name.")] = None,
    every: Annotated[float, typer.Option(help="The spacing of the rows.")] = 1.0,
    method: Annotated[
        str | None,
        typer.Option(help="ode; ssa (exact); tau (leaping); or gillespy2. By default as fitted, or ode."),
    ] = None,
    runs: Annotated[int, typer.Option(help="How many paths.")] = 1,
    fit: Annotated[Path | None, typer.Option("--from", metavar="DIR", help="Take one posterior draw a path.")] = None,
    from_end: Annotated[bool, typer.Option("--from-end", help="With --from, start at the end of the data.")] = False,
    plans: Annotated[
        list[Path] | None, typer.Option("--plan", metavar="FILE", help="Follow this CSV of time and controls.")
    ] = None,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="Log run, time and transition here.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the bands beside the ODE.")] = None,
    bands: Annotated[Path | None, typer.Option(metavar="FILE", help="Write those bands as CSV.")] = None,
    max_events: Annotated[int | None, typer.Option(help="Stop a path beyond this; by default a billion.")] = None,
    threads: Annotated[int | None, typer.Option(help="By default one for each core.")] = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Simulate a model's ODE or its Markov chain, at given values or from a fit.

    Example: epicalib simulate sir --method ssa --runs 1000 --until 100 -o paths.csv --plot paths.png

    Example: epicalib simulate --from results --method tau --runs 200 --until 270 -o paths.csv
    """
    if (fit is None and (model is None or from_end)) or (model is not None and fit is not None):
        remedy = "Give one of them. A fit brings its own model, and --from-end needs a fit."
        raise InputError.at("MODEL, --from", "it is not clear what to simulate.", remedy)
    if plot is not None:
        from estimation.report.figures.simulation_plot import (  # matplotlib is slow to import
            picture_kind,
            simulation_picture,
        )

        kind = picture_kind(plot, "--plot")
    if plans and len(set(plans)) > 1:
        remedy = "Simulate each in turn. To score several side by side, give them to 'epicalib control'."
        raise InputError.at("--plan", "a simulation follows one plan, and several are given.", remedy)
    plan = plans[0] if plans else None
    values = values_of(settings)
    fitted = None if fit is None else estimation.load_fit(fit, values)
    loaded = fitted.unknowns.study.model if fitted else simulators.load_model(str(model)).with_values(values)
    inputs = {"the model": Path(loaded.file), "--plan": plan}
    refuse_same_files({**inputs, "-o": output, "--events": events, "--plot": plot, "--bands": bands})
    options: dict[str, Any] = {"runs": runs, "seed": seed, "threads": threads}
    options |= {"events": events or False, "max_events": max_events, "schedule": None, "progress": tell}
    if method is not None:
        options["method"] = method
    if plan is not None:
        from estimation.study.plans import read_schedule

        options["schedule"] = read_schedule(plan, loaded, fitted.unknowns.study.clock if fitted else None, (0.0, until))
    with ExitStack() as stack:  # opened first, so that a path that cannot be written shows before the long work
        table = stack.enter_context(writing(output, binary=True))
        picture = stack.enter_context(writing(plot, binary=True)) if plot else None
        band_table = stack.enter_context(writing(bands, binary=True)) if bands else None
        if fitted:
            simulation = fitted.simulate(until, every, from_end=from_end, **options)
        else:
            simulation = simulators.simulate(loaded, until, every, **options)
        simulation.paths.to_csv(table, index=False, lineterminator="\n")
        if band_table:
            simulation.bands().to_csv(band_table, index=False, lineterminator="\n")
        if picture:
            origin = fitted.unknowns.study.clock.start_date if fitted else None
            picture.write(simulation_picture(simulation, kind, origin))
    warnings = list(simulation.warnings)
    if bands or plot:
        warnings += simulation.band_warnings()
    result: dict[str, Any] = {
        "warnings": warnings,
        "events": simulation.event_count,
        "runs": runs,
        "seed": simulation.seed,
    }
    result["summary"] = None if simulation.outbreaks is None else simulation.outbreaks.to_dict()
    lines = list(_lines(simulation, output, events))
    if simulation.model.decision.outcomes:
        from epicalib.cli.outcomes_text import simulated_outcomes

        try:
            result["outcomes"], table_lines = simulated_outcomes(simulation)
            lines += table_lines
        except InputError as error:  # the paths are written, and are worth having without them
            warnings.append(f"The outcomes could not be worked out: {' '.join(str(error).split())}")
    finish(result, as_json, lines)
    raise typer.Exit(3 if fitted and not fitted.converged else 0)


def _lines(simulation: Simulation, output: Path, events: Path | None) -> Iterator[str]:
    from estimation.number_text import exact, with_interval

    def cell(spread: dict[str, float]) -> str:
        ends = spread["lower"], spread["upper"]
        return exact(round(ends[0], 2)) if ends[0] == ends[1] else with_interval(spread["median"], *ends)

    yield f"Wrote {len(simulation.paths):,} rows to {output}." + (
        "" if simulation.seed is None else f" Seed {simulation.seed}."
    )
    if simulation.outbreaks is None:
        return
    yield f"{simulation.event_count:,} events fired" + (f", logged in {events}." if events else ".")
    summary, runs = simulation.outbreaks.to_dict(), len(simulation.states)
    if runs > 1 and (early := summary["early_extinction"]):
        yield f"Chance of early extinction: {early['chance']:.1%} ({early['lower']:.1%} to {early['upper']:.1%})."
    if runs > 1 and summary["ongoing"]:
        yield f"In {summary['ongoing']:.1%} of the runs some are still infected, so their final size is not final."
    columns = {"All runs": summary}
    if summary["major"] and summary["early_extinction"]["chance"]:
        columns["Those that took off"] = summary["major"]
    rows = []
    for label, statistic, name in _statistics(simulation, summary["final_size"]):
        rows.append([f"{label} {name}", *(cell(column[statistic][name]) for column in columns.values())])
    yield from ["", *aligned(["Median (95% of runs)" if runs > 1 else "", *columns], rows)]
    yield from _by_level(simulation, list(columns.items())[-1], cell)


def _by_level(
    simulation: Simulation, column: tuple[str, dict[str, Any]], cell: Callable[[dict[str, float]], str]
) -> Iterator[str]:
    """Yield a row for each level, with those of the totals' figures that have it."""
    from simulators.language.strata.names import array_of, split_name, total_name

    heading, summary = column
    columns = {}
    for label, statistic, name in _statistics(simulation, summary["final_size"]):
        array = array_of(name)
        if name == total_name(array) and statistic != "peak_time":
            columns[f"{label} {array}"] = {
                ", ".join(split_name(element)[1]): cell(spread)
                for element, spread in summary[statistic].items()
                if split_name(element)[0] == array
            }
    levels = dict.fromkeys(level for cells in columns.values() for level in cells)
    if len(levels) > _MOST_LEVELS_SHOWN:
        yield f"\n--json gives these for each of the {len(levels)} levels."
    elif levels:
        rows = [[level, *(cells.get(level, "–") for cells in columns.values())] for level in levels]
        yield from ["", *aligned([heading if len(simulation.states) > 1 else "", *columns], rows)]


def _statistics(simulation: Simulation, infections: Collection[str]) -> Iterator[tuple[str, str, str]]:
    """Yield each row's label, its key in the summary of outbreaks, and the transition or state that it is of."""
    from simulators.language.strata.totals import in_brief

    start = simulation.times[0]
    label = f"Infections after t = {start:g}, by" if start else "Final size, by"
    for transition in in_brief(infections):
        yield label, "final_size", transition
    for state in simulation.leading_states()[: 2 if infections else 10]:
        yield "Peak of", "peak", state
        yield "Time of the peak of", "peak_time", state

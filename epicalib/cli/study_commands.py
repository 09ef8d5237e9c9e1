"""Commands on studies and their results."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import estimation
from epicalib.cli.catalogue import refuse_settings
from epicalib.cli.options import (
    AsOf,
    Folder,
    Json,
    Region,
    ResultsFolder,
    Scheduler,
    Seed,
    Settings,
    StudyName,
    Workers,
    date_or_time,
    values_of,
)
from epicalib.cli.output import aligned, finish, tell
from simulators.errors import InputError, listed


def run(
    study: StudyName,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The results folder.")],
    method: Annotated[str, typer.Option(help="bayes, or mle to stop before sampling.")] = "bayes",
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
    bootstrap: Annotated[int, typer.Option(metavar="N", help="Simulate from the MLE and refit, N times.")] = 0,
    region: Region = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_of: AsOf = None,
    previous: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Start from these results, and report what changed.")
    ] = None,
) -> None:
    """Fit a study, plan from the fit, and write a report.

    Example: epicalib run porto_alegre -o results --seed 1

    Example: epicalib run italy_regions -o regions --workers 2

    Example: epicalib run study.toml -o results --previous results
    """
    from estimation.study.regional import has_regions

    options: dict[str, Any] = {"method": method, "seed": seed, "progress": tell, "bootstrap": bootstrap}
    options |= {"workers": workers, "scheduler": scheduler, "previous": previous}
    if region is None and has_regions(study):
        results = estimation.run(study, output, values=values_of(settings), as_of=date_or_time(as_of), **options)
    else:
        # Mistakes show before the slow imports.
        loaded = estimation.load_study(study, values_of(settings), region, as_of=date_or_time(as_of))
        results = estimation.run(loaded, output, **options)
    from epicalib.cli.results_text import run_lines

    finish(results.summary, as_json, run_lines(results.typed(), output))
    raise typer.Exit(0 if results.converged else 3)


def check(
    study: StudyName, region: Region = None, settings: Settings = None, as_json: Json = False, as_of: AsOf = None
) -> None:
    """Show a study's data as they were read. Nothing is fitted.

    Example: epicalib check porto_alegre
    """
    from epicalib.cli.check_text import array_notes, check_lines, check_regions, process_facts
    from estimation.study.regional import Regions, has_regions

    if region is None and has_regions(study):
        result, lines = check_regions(Regions(study, values_of(settings), date_or_time(as_of)))
        finish(result, as_json, lines)
        raise typer.Exit(2 if any("cause" in entry for entry in result["regions"].values()) else 0)
    loaded = estimation.load_study(study, values_of(settings), region, as_of=date_or_time(as_of))
    facts = {"warnings": loaded.warnings, **loaded.describe(), "process": process_facts(loaded)}
    if arrays := array_notes(loaded.model):
        facts["arrays"] = arrays
    finish(facts, as_json, check_lines(loaded))


def rates(
    source: Annotated[str, typer.Argument(metavar="STUDY|MODEL", help="A study; or with --events, a model.")],
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="A log of time, transition and run.")] = None,
    until: Annotated[float | None, typer.Option(help="The time up to which the log was kept.")] = None,
    runs: Annotated[int | None, typer.Option(help="How many runs, if some left no row.")] = None,
    as_printed: Annotated[bool, typer.Option("--as-printed", help="The COVID paper's biased estimators.")] = False,
    region: Region = None,
    output: Folder = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Estimate rates from stays, an event log or visits: in closed form where there is one.

    Example: epicalib rates heart_failure -o rates

    Example: epicalib rates sir --events events.csv --until 100
    """
    from epicalib.cli.clinical_text import clinical_lines
    from estimation.report.tables.fit_tables import effects_table, groups_table, rates_table
    from estimation.results.folder import check_destination
    from estimation.results.rates import rates_results

    if output is not None:
        check_destination(output)
    if events is None and until is None and runs is None:
        study = estimation.load_study(source, values_of(settings), region)
    elif events is None or until is None:
        missing = "--events" if events is None else "--until"
        remedy = "Give both --events FILE and --until T, the time up to which the log was kept."
        raise InputError.at(missing, "this option is missing.", remedy)
    else:
        keys = {"file": str(events), "until": until}
        if runs is not None:
            keys["runs"] = runs
        study = estimation.load_study({"model": source, "events": keys}, values_of(settings))
    if as_printed:
        estimates = estimation.printed_rates(study)
    else:
        estimates = estimation.estimate_rates(study, everything=bool(events))
    results = rates_results(study, estimates)
    lines = aligned(**vars(rates_table(results.summary.rates)))
    if estimates.effects:
        lines += ["", *aligned(**vars(effects_table(results.summary.effects)))]
    if estimates.published_groups is not None:
        lines += ["", *aligned(**vars(groups_table(estimates.published_groups)))]
    held = {name: value for rate in estimates.rates.values() for name, value in rate.assumes.items()}
    if (log := study.event_log) and (log.initial == log.initial[0]).all():
        held |= {f"{state}(0)": value for state, value in zip(study.model.states, log.initial[0], strict=True)}
    lines += ["", f"Rates are per {study.model.time_unit}."]
    if estimates.effects:
        by_group = " Those by group are events over exposure alone." if estimates.published_groups is not None else ""
        lines.append(f"A rate with hazard ratios is that at the records' mean covariates.{by_group}")
    numerical = [name for name, rate in estimates.rates.items() if rate.method == "numerical"]
    if numerical:
        lines.append(f"Found numerically, with profile intervals: {listed(numerical)}.")
    if held:
        lines.append(f"Taken as known: {listed(f'{name} = {value:g}' for name, value in held.items())}.")
    lines += clinical_lines(results.summary, study.model.time_unit)
    if output is not None:
        from estimation.report.folders import write_partial_folder  # matplotlib is slow to import

        write_partial_folder(results, output)
        lines += ["", f"Tables and any plots are in {output}."]
    finish(results.summary.to_json(), as_json, lines)
    raise typer.Exit(0 if results.summary.converged else 3)


def report(
    folder: ResultsFolder,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Make a results folder's report again.

    Example: epicalib report results
    """
    refuse_settings(settings)
    results = estimation.load_results(folder)
    path = estimation.write_report(results)
    finish({"report": str(path), "warnings": results.edits}, as_json, [f"The report is {path}."])

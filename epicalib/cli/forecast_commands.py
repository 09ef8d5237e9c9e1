"""Commands that look ahead, and that judge fits by how well they do so."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import estimation
from epicalib.cli.catalogue import refuse_settings
from epicalib.cli.hub_text import check_hub_options, comparison_lines, hub_file_lines, read_horizons
from epicalib.cli.options import (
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
from simulators.errors import listed

Horizon = Annotated[float | None, typer.Option(help="How far ahead, in the model's unit of time.")]
Window = Annotated[int | None, typer.Option(metavar="DAYS", help="Give totals over this many days, such as 7.")]
WeekEnds = Annotated[str | None, typer.Option(metavar="DAY", help="The last day of each week, such as saturday.")]
Target = Annotated[str | None, typer.Option(metavar="NAME", help="The hub's target, such as 'wk inc flu hosp'.")]
SeriesName = Annotated[str | None, typer.Option(metavar="NAME", help="The series that is the hub's target.")]

_MOST_ROWS = 12  # four weeks of three series


def forecast(
    folder: ResultsFolder,
    horizon: Horizon = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The CSV, or with --hub the model's folder there; by default it is printed.",
        ),
    ] = None,
    location: Annotated[
        str | None, typer.Option(help="For the column 'location'; by default the study's name.")
    ] = None,
    window: Window = None,
    week_ends: WeekEnds = None,
    model_alone: Annotated[
        bool, typer.Option("--model-alone", help="The model's own forecast, where the study asks for an average.")
    ] = False,
    hub: Annotated[bool, typer.Option("--hub", help="Write one series' weeks as a hubverse hub takes them.")] = False,
    reference_date: Annotated[str | None, typer.Option(metavar="DATE", help="The date of the hub's round.")] = None,
    target: Target = None,
    horizons: Annotated[
        str | None, typer.Option(metavar="H1,H2", help="Weeks after the reference date, as 0,1,2,3 or 0:3.")
    ] = None,
    series: SeriesName = None,
    append: Annotated[bool, typer.Option("--append", help="Keep the hub file's other locations and targets.")] = False,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Forecast a fit's series, as quantiles in the forecast hubs' table format.

    A value from --set holds from the end of the data.

    Example: epicalib forecast results --horizon 28 -o forecast.csv

    Example: epicalib forecast results --hub --reference-date 2024-01-06 --target "wk inc flu hosp" --location 06
    """
    from epicalib.cli.outcomes_text import outcome_lines
    from estimation.results.formats import table_text

    if hub or append or any(option is not None for option in (reference_date, target, horizons, series)):
        check_hub_options(reference_date, target, location, window, week_ends)
        assert reference_date is not None and target is not None and location is not None
        for_hub = estimation.hub_forecast(
            folder,
            reference_date,
            target,
            location,
            None if horizons is None else read_horizons(horizons),
            series=series,
            horizon=horizon,
            seed=seed,
            values=values_of(settings),
            output=output,
            append=append,
            model_alone=model_alone,
        )
        prediction, table, warnings, path = for_hub.forecast, for_hub.table, for_hub.warnings, for_hub.path
        overview = hub_file_lines(for_hub)
    else:
        prediction = estimation.forecast(
            folder,
            horizon,
            seed,
            values=values_of(settings),
            location=location,
            output=output,
            window=window,
            week_ends=week_ends,
            model_alone=model_alone,
        )
        table, warnings, path, overview = prediction.table(), prediction.warnings, output, _overview(prediction)
    result = {"warnings": warnings, "seed": prediction.seed, "converged": prediction.converged}
    result |= {"chance_over": prediction.chance_over, "chance_dies_out": prediction.chance_dies_out}
    result |= {"imports": prediction.imports, "averaged": prediction.averaged}
    result |= {"model_file": None if prediction.model_file is None else str(prediction.model_file)}
    result |= {"file": None if path is None else str(path)}
    if (as_json or (output is not None and not hub)) and prediction.study.model.decision.outcomes:
        outcomes = estimation.project_outcomes(folder, horizon, prediction.seed, values=values_of(settings))
        result["outcomes"] = outcomes
        title = "Outcome over the forecast, by the model alone"
        overview = [*overview, *outcome_lines(prediction.study.model, outcomes, title)]
    remarks = [*_average_lines(prediction), *_extinction_lines(prediction, is_what_if=bool(settings))]
    if output is None:
        lines = [table_text(table).rstrip()]
        for line in remarks:  # standard output must stay a table
            tell(line)
    else:
        lines = [*overview, "", f"The forecast, with seed {prediction.seed}, is {path}.", *remarks]
    finish(result | {"forecast": table.to_dict("records")}, as_json, lines)
    raise typer.Exit(0 if prediction.converged else 3)


def _overview(prediction: estimation.Forecast) -> list[str]:
    """Show a short forecast whole, and of a longer one each series' last period."""
    from estimation.number_text import estimate
    from estimation.report.tables.level_tables import in_brief_if_long
    from estimation.report.tables.text_table import TextTable

    bands = prediction.bands()
    is_whole = len(bands) <= _MOST_ROWS
    if not is_whole:
        bands = bands.groupby("series", sort=False).tail(1)
    rows = []
    for band in bands.itertuples():
        texts = estimate(band.median, band.lower, band.upper)
        # A count of 3 is not 3.0.
        counts = [" ".join(word.removesuffix(".0") for word in text.split()) for text in texts]
        rows.append([band.series, prediction.study.clock.label(band.time), *counts])
    time_header = "Period ends" if is_whole else "Last period ends"
    table = TextTable(["Series", time_header, "Median", "95% interval"], rows, words=2)
    return aligned(**vars(in_brief_if_long(table)))


def _average_lines(prediction: estimation.Forecast) -> list[str]:
    if not prediction.averaged:
        return []
    from simulators.language.strata.totals import in_brief

    where_alone = "--model-alone gives the model's own"
    if prediction.model_file is not None:
        where_alone = f"The model's own is {prediction.model_file}"
    average = "it is the average of the model's and a statistical forecast"
    return [f"For {listed(in_brief(prediction.averaged))}, {average}. {where_alone}."]


def _extinction_lines(prediction: estimation.Forecast, is_what_if: bool) -> list[str]:
    from estimation.report.text.process_text import extinction_sentences
    from estimation.report.text.wording import BASELINE

    model = prediction.study.model
    return extinction_sentences(
        prediction.chance_over,
        prediction.chance_dies_out,
        horizon=max(float(times[-1]) for times in prediction.times.values()) - prediction.study.end,
        unit=model.time_unit,
        imports=[model.transitions[model.strata.parts(name)[0]].description or name for name in prediction.imports],
        condition="the values that were set hold" if is_what_if else BASELINE,
    )


def backtest(
    study: StudyName,
    horizon: Horizon = None,
    origins: Annotated[
        int | None, typer.Option(help="How many past dates to forecast from: 8, or all of a hub's.")
    ] = None,
    dates: Annotated[str | None, typer.Option(metavar="D1,D2", help="Those dates, or model times.")] = None,
    method: Annotated[str, typer.Option(help="bayes, or mle for the normal approximation.")] = "bayes",
    window: Window = None,
    week_ends: WeekEnds = None,
    against: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="A hub's file or folder, to score its models too.")
    ] = None,
    target: Target = None,
    location: Annotated[str | None, typer.Option(metavar="CODE", help="The hub's location, such as 06.")] = None,
    series: SeriesName = None,
    data_lag: Annotated[
        int | None, typer.Option(metavar="DAYS", help="From each fit's last data to the date of the hub's round.")
    ] = None,
    region: Region = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Folder = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Refit at past dates with no sight of later rows, and score the forecasts against no change.

    Example: epicalib backtest italy --horizon 14 -o backtest

    Example: epicalib backtest flu.toml --against FluSight-forecast-hub --target "wk inc flu hosp" --location 06
    """
    from estimation.number_text import figure

    scored = estimation.backtest(
        estimation.load_study(study, values_of(settings), region),
        horizon,
        origins=origins,
        dates=[date_or_time(text.strip()) for text in dates.split(",")] if dates else None,
        method=method,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=tell,
        output=output,
        window=window,
        week_ends=week_ends,
        against=against or None,
        target=target,
        location=location,
        series=series,
        data_lag=data_lag,
    )
    result = scored.to_dict()
    by_label = {}
    for name, scores in result["series"].items():
        by_label[name] = scores
        if "model_alone" in scores:
            by_label[f"{name}, by the model alone"] = scores["model_alone"]
    rows = [
        [name, str(scores["forecasts"]), *map(figure, (scores["wis"], scores["baseline_wis"], scores["relative_wis"]))]
        + [f"{scores[key]:.0%}" for key in ("coverage_50", "coverage_95")]
        for name, scores in by_label.items()
    ]
    ahead = f"{scored.horizon:g} {scored.study.model.time_unit}s ahead"
    subject = {None: "Forecasts", 7: "Weekly forecasts"}.get(scored.window, f"Forecasts of windows of {scored.window},")
    lines = [f"{subject} {ahead}. A lower score (WIS) is better.", ""]
    lines += aligned(["Series", "Forecasts", "Score", "No change", "Ratio", "In 50%", "In 95%"], rows)
    if scored.hub is not None:
        lines += ["", *comparison_lines(scored.hub, result["series"][scored.hub.series]["all_horizons"])]
    if output is not None:
        lines += ["", f"Tables and plots are in {output}."]
    finish(result, as_json, lines)
    raise typer.Exit(0 if scored.converged else 3)


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results folders of the same data.")],
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Rank fits of the same data by leave-one-out cross-validation.

    Example: epicalib compare constant seasonal
    """
    refuse_settings(settings)
    ranking = estimation.compare_fits(folders)
    columns = {"aic": "AIC", "difference": "Difference"}
    if ranking.criterion == "loo":
        columns = {"elpd_loo": "LOO", "se": "SE", "difference": "Difference", "difference_se": "its SE"}
    rows = [
        [row["folder"], *(f"{row[key]:,.1f}" for key in columns), str(row.get("pareto_warnings", "–"))]
        for row in ranking.rows
    ]
    best, second = ranking.rows[:2]
    if not ranking.reliable:
        verdict = "Do not rely on this order: see the warnings."
    elif abs(second["difference"]) > max(2 * second.get("difference_se", 0), 4):
        verdict = f"{best['folder']} predicts best."
    else:
        verdict = "The first two are too close to tell apart."
    lines = [*aligned(["Fit", *columns.values(), "Pareto k > 0.7"], rows), "", verdict]
    finish(ranking.to_dict(), as_json, lines)
    raise typer.Exit(0 if ranking.converged else 3)

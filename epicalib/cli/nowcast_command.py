"""The ``nowcast`` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import estimation
from epicalib.cli.catalogue import refuse_settings
from epicalib.cli.options import AsOf, Json, Region, Settings, StudyName, date_or_time
from epicalib.cli.output import aligned, finish

_PERIODS_SHOWN, _SERIES_SHOWN_AT_LENGTH = 7, 3


def nowcast(
    study: StudyName,
    as_of: AsOf = None,
    window: Annotated[int, typer.Option(metavar="N", help="Give sums over N periods, such as 7 days.")] = 1,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="The CSV of quantiles. The plot goes beside it."),
    ] = None,
    location: Annotated[
        str | None, typer.Option(help="For the column 'location'; by default the study's name.")
    ] = None,
    region: Region = None,
    seed: Annotated[int | None, typer.Option(help="For the draws. By default the study's, or else 1.")] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Estimate what recent periods will come to once their reports are in. No model is needed.

    Example: epicalib nowcast germany_nowcast --as-of 2022-02-07 --window 7 -o nowcast.csv
    """
    from estimation.nowcasting import plot_path

    refuse_settings(settings)
    result = estimation.nowcast(
        study, date_or_time(as_of), window=window, region=region, location=location, seed=seed, output=output
    )
    lines = _lines(result)
    document = {"warnings": result.warnings, "seed": result.seed, "window": result.window}
    document["reports"] = [{"target": each.name, "location": each.location, **each.reports} for each in result.series]
    if output is not None:
        lines += ["", f"The quantiles are in {output}, and the plot is {plot_path(output)}."]
        document["plot"] = str(plot_path(output))
    finish(document | {"nowcast": result.table().to_dict("records")}, as_json, lines)


def _lines(result: estimation.Nowcast) -> list[str]:
    from estimation.number_text import figure

    def number(value: float) -> str:
        return f"{value:,.0f}" if value % 1 == 0 else figure(value)

    has_places, rows = len({series.location for series in result.series}) > 1, []
    for series in result.series:
        name = f"{series.name}, {series.location}" if has_places else series.name
        shown = _PERIODS_SHOWN if len(result.series) <= _SERIES_SHOWN_AT_LENGTH else 1
        for band in series.bands().tail(shown).to_dict("records"):
            interval = f"{number(band['lower'])} to {number(band['upper'])}"
            rows.append(
                [name, str(band["target_end_date"]), number(band["reported"]), number(band["median"]), interval]
            )
    known_by = result.series[0].reports["as_of"]
    what = "Each period" if result.window == 1 else f"Sums over {result.window} periods"
    table = aligned(["Series", "Ending", "Reported", "Expected", "95% interval"], rows, words=2)
    return [f"{what}, from the reports up to {known_by}:", "", *table]
